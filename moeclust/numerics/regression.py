"""Weighted least squares from cross-products, on blocks of rows stored rows-last."""

import math
from typing import Any

import numpy as np

from . import Array
from .jit import inlined, kernel
from .lanes import WIDTH, add_product, empty_sum, load, repeat, store, total

# A design column is aliased when the columns before it explain all but ALIASED of its weighted
# sum of squares, or when the rows on which it is not zero hold under ABSENT of the weight.
ALIASED, ABSENT = 1e-13, 1e-20
# numba would compile a kernel once more for each of Python's own True, False and 0.
LOWER, WHOLE = np.True_, np.False_
FIRST: Any = np.int64(0)


def triangular_factor(matrix: Array) -> Array:
    """The R of a QR decomposition: columns with the same lengths and angles, in few rows."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def independent_columns(matrix: Array, tol: float) -> list[int]:
    """The columns left when, in order, those within ``tol`` of the span so far are dropped."""
    triangle = triangular_factor(matrix)
    lengths = np.linalg.norm(triangle, axis=0)
    if len(triangle) == len(lengths) and (np.abs(triangle.diagonal()) > tol * lengths).all():
        return list(range(len(lengths)))
    kept: list[int] = []
    span = np.zeros((len(triangle), 0))
    for j, column in enumerate(triangle.T):
        for _ in range(2):  # the second pass removes the rounding error of the first
            column = column - span @ (span.T @ column)
        if (length := np.linalg.norm(column)) > tol * lengths[j]:
            kept.append(j)
            span = np.column_stack([span, column / length])
    return kept


@kernel
def subtract_terms(
    y: Array, coef: Array, skipped: int, first: int, size: int, block: Array
) -> None:
    """Below the q design columns that ``block`` holds, write y less all but the first terms."""
    p, q = coef.shape
    for j in range(p):
        # Up to three terms at a time stay in registers. Missing ones repeat the last, times 0.
        for a in range(skipped, q, 3):
            b, c = min(a + 1, q - 1), min(a + 2, q - 1)
            on_a, on_b, on_c = coef[j, a], coef[j, b] * (b > a), coef[j, c] * (c > b)
            source, row, start = (y, j, first) if a == skipped else (block, q + j, 0)
            if b == a:
                for i in range(0, size, WIDTH):
                    store(block, q + j, i, load(source, row, start + i) - on_a * load(block, a, i))
                continue
            for i in range(0, size, WIDTH):
                value = load(source, row, start + i) - on_a * load(block, a, i)
                store(block, q + j, i, value - on_b * load(block, b, i) - on_c * load(block, c, i))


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
    subtract_terms(y, coef, FIRST + 1, first, size, block)
    source, start = (y, first) if q == 1 else (block[q:], 0)
    for i in range(0, size, WIDTH):
        distance, x = repeat(0.0), load(block, 0, i)
        for j in range(p):
            value = (load(source, j, start + i) - coef[j, 0] * x) * whiten[j, j]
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
    multiplying, so the first column and the squares are summed while the rows are weighed.
    """
    p, q = coef.shape
    subtract_terms(y, coef, FIRST + 1, first, size, block)
    for j in range(q + p):
        source, row, start = (y, j - q, first) if q == 1 and j else (block, j, 0)
        slope, with_first, square = coef[j - q, 0] if j >= q else 0.0, empty_sum(), empty_sum()
        for i in range(0, size, WIDTH):
            x = load(block, 0, i)
            value = load(source, row, start + i) - slope * x
            weighed = value * load(z, 0, i)
            with_first, square = (
                add_product(with_first, weighed, x),
                add_product(square, weighed, value),
            )
            if q > 1 or not diagonal:
                store(block, j, i, value)
                store(weighted, j, i, weighed)
        out[j, 0] += total(with_first)
        out[j, j] += total(square) if j else 0.0
    others = block[1 : q if diagonal else q + p - 1]
    add_products_at(weighted[2 : q + p], others, size, LOWER, out[2:], FIRST + 1)


@kernel
def improve_coefficients(cross: Array, weight: float, coef: Array, scatter: Array) -> bool:
    """Move ``coef`` (p, q) to the least squares solution and give its residual ``scatter``.

    ``cross`` holds the weighted cross-products of the design and the residuals at ``coef``.
    It is overwritten, and its diagonal is then 0 for the aliased columns, whose coefficients
    are 0. Starting from residuals keeps the digits of a cluster far from the origin. Returns
    False if the move was too large for that: take the cross-products again and repeat.
    """
    p, q = coef.shape
    accurate = True
    for a in range(q):
        pivot = cross[a, a]
        for b in range(a):
            pivot -= cross[a, b] * cross[a, b]
        kept = pivot > ALIASED * cross[a, a] and cross[a, a] > ABSENT * weight
        cross[a, a] = 1.0 / math.sqrt(pivot) if kept else 0.0
        for i in range(a + 1, q + p):
            value = cross[i, a]
            for b in range(a):
                value -= cross[i, b] * cross[a, b]
            cross[i, a] = value * cross[a, a]
    for j in range(p):
        for k in range(j + 1):
            value = cross[q + j, q + k]
            for a in range(q):
                value -= cross[q + j, a] * cross[q + k, a]
            scatter[j, k] = scatter[k, j] = value
        accurate &= scatter[j, j] >= 1e-3 * cross[q + j, q + j]
    for j in range(p):
        for a in range(q - 1, -1, -1):
            step = cross[q + j, a] * cross[a, a]
            for b in range(a):
                cross[q + j, b] -= cross[a, b] * step
            coef[j, a] += step
            if cross[a, a] == 0.0 and coef[j, a] != 0.0:
                coef[j, a], accurate = 0.0, False
    return accurate
