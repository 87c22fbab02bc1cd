"""Weighted least squares from cross-products, and aliased columns."""

import math
from typing import Any

import numpy as np

from . import Array
from .jit import kernel

# A design column is aliased when the columns before it explain all but ALIASED of its weighted
# sum of squares, or when the rows on which it is not zero hold under ABSENT of the weight.
ALIASED, ABSENT = 1e-13, 1e-20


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


def solve_normal_equations(systems: Array, least: Array, most: Any = np.inf) -> tuple[Array, Array]:
    """The coefficients and the ranks of several regressions, each given as [X'X, X'Y].

    Gauss-Jordan elimination in column order drops aliased columns as R's ``lm`` does: those whose
    pivot is at most ``least``, or that would raise the rank above ``most``. They get 0.
    """
    q, ranks = systems.shape[1], np.zeros(len(systems))
    for a in range(q):
        pivot = systems[:, a, a]
        kept = (pivot > least[:, a]) & (ranks < most)
        row = systems[:, a] / np.where(kept, pivot, np.inf)[:, None]
        systems = systems - systems[:, :, a, None] * row[:, None, :]
        systems[:, a] = row
        ranks += kept
    return systems[:, :, q:], ranks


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
