"""Residuals, distances and cross-products on a block of rows, stored rows-last.

A block's loops are short, so a branch inside one costs as much as its arithmetic. Where a kernel
calls the same inlined loop under each of ONE, TWO and THREE, LLVM compiles its branches away.
"""

from typing import Any

import numpy as np

from . import Array
from .jit import inlined, kernel
from .lanes import WIDTH, add_product, empty_sum, load, repeat, store, total

# numba would compile a kernel once more for each of Python's own True, False and 0.
LOWER, WHOLE = YES, NO = np.True_, np.False_
_NUMBERS: Any = np.arange(4, dtype=np.int64)
FIRST, ONE, TWO, THREE = _NUMBERS


@inlined
def _slopes(coef: Array, j: int, a: int) -> tuple[float, float, float]:
    """Response j's coefficients from a on. Up to three terms at a time stay in registers."""
    last = coef.shape[1] - 1
    return coef[j, a], coef[j, min(a + 1, last)], coef[j, min(a + 2, last)]


@inlined
def _less(value: Any, slopes: Any, terms: int, block: Array, a: int, i: int) -> Any:
    """A value less one, two or three terms, from column a on."""
    value -= slopes[0] * load(block, a, i)
    if terms > 1:
        value -= slopes[1] * load(block, a + 1, i)
        if terms > 2:
            value -= slopes[2] * load(block, a + 2, i)
    return value


@inlined
def _subtract(
    source: Array, start: int, coef: Array, a: int, terms: int, size: int, block: Array
) -> None:
    p, q = coef.shape
    for j in range(p):
        slopes = _slopes(coef, j, a)
        for i in range(0, size, WIDTH):
            store(block, q + j, i, _less(load(source, j, start + i), slopes, terms, block, a, i))


@kernel
def subtract_terms(
    y: Array, coef: Array, skipped: int, first: int, size: int, block: Array
) -> None:
    """Below the q design columns that ``block`` holds, write y less all but the first terms."""
    q = coef.shape[1]
    for a in range(skipped, q, THREE):
        source, start = (y, first) if a == skipped else (block[q:], 0)
        if q - a == ONE:
            _subtract(source, start, coef, a, ONE, size, block)
        elif q - a == TWO:
            _subtract(source, start, coef, a, TWO, size, block)
        else:
            _subtract(source, start, coef, a, THREE, size, block)


@inlined
def residuals(y: Array, coef: Array, first: int, size: int, block: Array) -> None:
    """Below the q design columns that ``block`` holds, write the residuals ``y - coef x``."""
    subtract_terms(y, coef, FIRST, first, size, block)


@kernel
def diagonal_distances(
    y: Array, coef: Array, whiten: Array, first: int, size: int, block: Array, out: Array
) -> None:
    """``squared_distances`` of the residuals into ``out[0]``, for a diagonal ``whiten``."""
    p, q = coef.shape
    subtract_terms(y, coef, THREE, first, size, block)
    source, start = (y, first) if q <= THREE else (block[q:], 0)
    for i in range(0, size, WIDTH):
        distance = repeat(0.0)
        for j in range(p):
            value = _less(load(source, j, start + i), _slopes(coef, j, FIRST), q, block, FIRST, i)
            value *= whiten[j, j]
            distance += value * value
        store(out, 0, i, distance)


@kernel
def squared_distances(whiten: Array, block: Array, size: int, out: Array, row: int) -> None:
    """``out[row]`` = |whiten r|^2 for each column r of ``block``; whiten is lower triangular."""
    p = len(whiten)
    for i in range(0, size, WIDTH):
        distance = repeat(0.0)
        if p % 2:
            first = whiten[0, 0] * load(block, 0, i)
            distance = first * first
        for j in range(p % 2, p, 2):  # two rows at a time share their loads
            upper, lower = repeat(0.0), whiten[j + 1, j + 1] * load(block, j + 1, i)
            for k in range(j + 1):
                value = load(block, k, i)
                upper += whiten[j, k] * value
                lower += whiten[j + 1, k] * value
            distance += upper * upper
            distance += lower * lower
        store(out, row, i, distance)


@kernel
def weigh(block: Array, weights: Array, size: int, out: Array) -> None:
    """``out = block * weights[0]``."""
    for j in range(len(block)):
        for i in range(0, size, WIDTH):
            store(out, j, i, load(block, j, i) * load(weights, 0, i))


@kernel
def add_products_at(a: Array, b: Array, size: int, part: np.bool_, out: Array, column: int) -> None:
    """``out[:, column:] += a b'`` over a block; the ``part`` is LOWER or WHOLE.

    Tiles of two by two keep the multipliers busy.
    """
    for j in range(0, len(a), 2):
        j1 = min(j + 1, len(a) - 1)
        columns = min(j + 1, len(b)) if part == LOWER else len(b)
        for k in range(0, columns, 2):
            k1 = min(k + 1, len(b) - 1)
            s00 = s01 = s10 = s11 = empty_sum()
            for i in range(0, size, WIDTH):
                a0, a1, b0, b1 = load(a, j, i), load(a, j1, i), load(b, k, i), load(b, k1, i)
                s00, s01 = add_product(s00, a0, b0), add_product(s01, a0, b1)
                s10, s11 = add_product(s10, a1, b0), add_product(s11, a1, b1)
            out[j, column + k] += total(s00)
            if k + 1 < columns:
                out[j, column + k1] += total(s01)
            if j1 > j:
                out[j1, column + k] += total(s10)
                if k1 > k:
                    out[j1, column + k1] += total(s11)


@inlined
def add_cross_products(a: Array, b: Array, size: int, part: np.bool_, out: Array) -> None:
    """``out += a b'`` over a block."""
    add_products_at(a, b, size, part, out, FIRST)


@inlined
def _add_design_sums(block: Array, z: Array, lead: int, size: int, out: Array) -> None:
    """Those among the ``lead`` first columns."""
    s00 = s10 = s11 = s20 = s21 = s22 = empty_sum()
    for i in range(0, size, WIDTH):
        x0, weight = load(block, 0, i), load(z, 0, i)
        s00 = add_product(s00, weight * x0, x0)
        if lead > 1:
            x1 = load(block, 1, i)
            s10, s11 = add_product(s10, weight * x1, x0), add_product(s11, weight * x1, x1)
            if lead > 2:
                x2 = load(block, 2, i)
                s20, s21 = add_product(s20, weight * x2, x0), add_product(s21, weight * x2, x1)
                s22 = add_product(s22, weight * x2, x2)
    out[0, 0] += total(s00)
    if lead > 1:
        out[1, 0] += total(s10)
        out[1, 1] += total(s11)
    if lead > 2:
        out[2, 0] += total(s20)
        out[2, 1] += total(s21)
        out[2, 2] += total(s22)


@inlined
def _add_leading_sums(given: Any, lead: int, kept: np.bool_) -> None:
    """Each later column's with the ``lead`` first, and with itself. Its values may be ``kept``."""
    y, coef, first, size, z, block, weighted, out = given
    p, q = coef.shape
    for j in range(lead, q + p):
        source, row, start = (y, j - q, first) if q == lead else (block, j, 0)
        slopes = _slopes(coef, j - q, FIRST) if j >= q else (0.0, 0.0, 0.0)
        square = s0 = s1 = s2 = empty_sum()
        for i in range(0, size, WIDTH):
            value = _less(load(source, row, start + i), slopes, lead, block, FIRST, i)
            weighed = value * load(z, 0, i)
            square = add_product(square, weighed, value)
            s0 = add_product(s0, weighed, load(block, 0, i))
            if lead > 1:
                s1 = add_product(s1, weighed, load(block, 1, i))
            if lead > 2:
                s2 = add_product(s2, weighed, load(block, 2, i))
            if kept:
                store(block, j, i, value)
                store(weighted, j, i, weighed)
        out[j, j] += total(square)
        out[j, 0] += total(s0)
        if lead > 1:
            out[j, 1] += total(s1)
        if lead > 2:
            out[j, 2] += total(s2)


@inlined
def _add_first_sums(given: Any, lead: int, kept: bool) -> None:
    _, _, _, size, z, block, _, out = given
    _add_design_sums(block, z, lead, size, out)
    if kept:
        _add_leading_sums(given, lead, YES)
    else:
        _add_leading_sums(given, lead, NO)


@kernel
def add_weighted_sums(
    y: Array,
    coef: Array,
    first: int,
    size: int,
    z: Array,
    block: Array,
    weighted: Array,
    diagonal: bool,
    out: Array,
) -> None:
    """Add the cross-products of the design and the residuals, weighted by ``z[0]``.

    With ``diagonal``, those of one residual with another are left out. Storing is slower than
    multiplying, so the first three columns and the squares are summed while the rows are weighed.
    """
    (p, q), lead = coef.shape, min(coef.shape[1], THREE)
    given, kept = (y, coef, first, size, z, block, weighted, out), q > lead or not diagonal
    subtract_terms(y, coef, lead, first, size, block)
    if lead == ONE:
        _add_first_sums(given, ONE, kept)
    elif lead == TWO:
        _add_first_sums(given, TWO, kept)
    else:
        _add_first_sums(given, THREE, kept)
    if kept:
        others = block[lead : q if diagonal else q + p - 1]
        add_products_at(weighted[lead + 1 : q + p], others, size, LOWER, out[lead + 1 :], lead)
