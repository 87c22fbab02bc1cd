"""``Experts.distances`` for the regular case, compiled: on few rows NumPy's calls are the cost."""

import math
from typing import NamedTuple

import numpy as np

from ..numerics import Array, linalg, products
from ..numerics.jit import entry, kernel
from ..numerics.lanes import aligned_zeros, padded
from ..numerics.products import FIRST, LOWER

ALIASED = 1e-11  # of a column's sum of squares in the subset, if no more than this is unexplained
_NEAR_SINGULAR = 1e-9


class Subsets(NamedTuple):
    """The rows, last and padded, and room for one subset's regression."""

    n: int
    rows: Array  # (q + p, N) the design, then the responses
    block: Array  # (q + p, N) the design, then the residuals
    weighted: Array  # (q + p + 1, N) the subset's rows, then which they are
    cross: Array  # (q + p, q + p)
    coef: Array  # (p, q)
    psi: Array  # (p, p)


def new_subsets(x: Array, y: Array) -> Subsets:
    """From the design (q, n) and the responses (p, n)."""
    (q, n), p, rows = x.shape, len(y), padded(np.vstack([x, y]).T)
    block, weighted = padded(rows.T), aligned_zeros(q + p + 1, rows.shape[1])
    small = np.zeros((q + p, q + p)), np.zeros((p, q)), np.zeros((p, p))
    return Subsets(n, rows, block, weighted, *small)


@kernel
def _regress(s: Subsets, labels: Array, g: int) -> int:
    """Put all rows' residuals into the block. Returns the rank, or -1 for too few rows."""
    (p, q), N, size, rank = s.coef.shape, s.rows.shape[1], 0, 0
    for i in range(s.n):
        s.weighted[q + p, i] = labels[i] == g
        size += labels[i] == g
    products.weigh(s.rows, s.weighted[q + p :], N, s.weighted)
    linalg.clear(s.cross)
    products.add_cross_products(s.weighted[: q + p], s.rows[:q], N, LOWER, s.cross)
    linalg.cholesky(s.cross, q, ALIASED)
    for a in range(q):
        rank += s.cross[a, a] != 0.0
    for j in range(p):
        for a in range(q):
            s.coef[j, a] = s.cross[q + j, a]
        linalg.solve_factored(s.cross, s.coef[j])
    products.residuals(s.rows[q:], s.coef, FIRST, N, s.block)
    return rank if size > q else -1


@entry
def regular_distances(s: Subsets, labels: Array, identity: bool, out: Array) -> bool:
    """Fill ``out``, (G, N). Returns False if a subset is tiny, or its Psi is near singular."""
    (p, q), N = s.coef.shape, s.rows.shape[1]
    residuals = s.block[q:]
    for g in range(len(out)):
        rank = _regress(s, labels, g)
        linalg.clear(s.psi)
        if identity:
            for j in range(p):
                s.psi[j, j] = max(s.n - rank, 1)
        else:
            products.add_cross_products(residuals, residuals, N, LOWER, s.psi)
        for j in range(p):
            for k in range(j + 1):
                s.psi[j, k] /= max(s.n - rank, 1)
        if rank < 0 or linalg.cholesky(s.psi, p, _NEAR_SINGULAR) == -math.inf:
            return False
        linalg.invert_factor(s.psi, p)
        products.squared_distances(s.psi, residuals, N, out, g)
    return True
