"""Model-based agglomeration (Fraley 1998), compiled.

Clusters sit in slots. A merged cluster takes the lower slot of its parts, and the last slot's
cluster moves into the higher. Among equal costs the last pair by (higher, lower) slot wins.
These rules and ``_stand_in`` are what make the trees equal those of R.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics import Array, linalg
from ..numerics.jit import entry, inlined, kernel

WARD, SPHERICAL, ELLIPSOIDAL = range(3)
SIZE, TRACE, TERM, VECTORS = range(4)  # a cluster's row: three numbers, its mean, then its u


class Forest(NamedTuple):
    """The clusters so far, and the cost of merging each pair of them."""

    method: int
    alpha: float  # keeps the terms of tiny clusters finite
    clusters: Array  # (n, 3 + 2p)
    cost: Array  # of slots i > j, at i (i - 1) / 2 + j
    least: Array  # (n,) the least cost of slot i with a lower one, or a bound below it
    partner: Array  # (n,) that lower slot; -1 if ``least`` is only a bound
    newest: Array  # (1,) the slot of the latest merge
    matrices: Array  # (2, p, p) the newest cluster's scatter, and a spare
    merges: Array  # (n - 1, 2) the slots merged at each step, lower first


def new_forest(points: Array, method: int) -> Forest:
    """Every row in a cluster of its own."""
    n, p = points.shape
    alpha = max(float(points.var(axis=0).mean()), 1e-300)
    clusters = np.zeros((n, VECTORS + 2 * p))
    clusters[:, SIZE], clusters[:, TERM] = 1.0, 0.0 if method == WARD else math.log(alpha)
    clusters[:, VECTORS : VECTORS + p] = points
    nearest = np.full(n, -math.inf), np.full(n, -1), np.full(1, -1)
    scratch = np.zeros((2, p, p)), np.zeros((n - 1, 2), dtype=np.intp)
    return Forest(method, alpha, clusters, np.empty(n * (n - 1) // 2), *nearest, *scratch)


@inlined
def _stand_in(cluster: Array, p: int, out: Array) -> None:
    """Add what R's VVV rule uses for an older cluster's scatter: u[a] u[b] min(a, b, m - 1)."""
    for a in range(p if cluster[SIZE] > 1.0 else 0):
        for b in range(a + 1):
            product = cluster[VECTORS + p + a] * cluster[VECTORS + p + b]
            out[a, b] += product * min(b + 1.0, cluster[SIZE] - 1.0)


@inlined
def _merged_scatter(clusters: Array, i: int, j: int, newest: int, matrices: Array) -> None:
    """The lower triangle of the scatter of slots i and j together, into ``matrices[1]``."""
    one, other, out = clusters[i], clusters[j], matrices[1]
    p, exact = len(out), i == newest or j == newest
    weight = one[SIZE] * other[SIZE] / (one[SIZE] + other[SIZE])
    for a in range(p):
        gap = weight * (one[VECTORS + a] - other[VECTORS + a])
        for b in range(a + 1):
            between = gap * (one[VECTORS + b] - other[VECTORS + b])
            out[a, b] = between + matrices[0, a, b] if exact else between
    for slot in (i, j):
        if slot != newest:
            _stand_in(clusters[slot], p, out)


@kernel
def _merged_term(f: Forest, i: int, j: int) -> tuple[float, float]:
    """The trace of the scatter of slots i and j together, and their term of the criterion."""
    c, p = f.clusters, f.matrices.shape[1]
    m, distance = c[i, SIZE] + c[j, SIZE], 0.0
    for a in range(VECTORS, VECTORS + p):
        distance += (c[i, a] - c[j, a]) ** 2
    trace = c[i, TRACE] + c[j, TRACE] + distance * (c[i, SIZE] * c[j, SIZE] / m)
    if f.method == WARD:
        return trace, trace
    term = math.log((trace + f.alpha) / m)
    if f.method == ELLIPSOIDAL and m > p:
        _merged_scatter(c, i, j, f.newest[0], f.matrices)
        log_det = linalg.cholesky(f.matrices[1], p, 1e-14) - p * math.log(m)
        term = max(term, log_det) + math.log1p(math.exp(-abs(term - log_det)))
    return trace, m * term


@inlined
def _at(i: int, j: int) -> int:
    return max(i, j) * (max(i, j) - 1) // 2 + min(i, j)


@kernel
def _cheapest_pair(f: Forest, count: int) -> int:
    """The higher slot of the next merge. A slot is rescanned only when its bound is the least."""
    while True:
        high = 1
        for i in range(2, count):
            if f.least[i] <= f.least[high]:
                high = i
        if f.partner[high] >= 0:
            return high
        row, low = _at(high, 0), 0
        for j in range(1, high):
            if f.cost[row + j] <= f.cost[row + low]:
                low = j
        f.least[high], f.partner[high] = f.cost[row + low], low


@inlined
def _set_cost(f: Forest, a: int, b: int, cost: float) -> None:
    i, j = max(a, b), min(a, b)
    f.cost[_at(i, j)] = cost
    if cost < f.least[i] or (cost == f.least[i] and 0 <= f.partner[i] <= j):
        f.least[i], f.partner[i] = cost, j
    elif f.partner[i] == j:
        f.partner[i] = -1


@kernel
def _join(f: Forest, low: int, high: int) -> None:
    c, p, newest = f.clusters, f.matrices.shape[1], f.newest[0]
    trace = _merged_term(f, low, high)[0]
    term = trace if f.method == WARD else f.cost[_at(low, high)] + (c[low, TERM] + c[high, TERM])
    m, u = c[low, SIZE] + c[high, SIZE], VECTORS + p
    if f.method == ELLIPSOIDAL:
        _merged_scatter(c, low, high, newest, f.matrices)
        linalg.copy(f.matrices[1], f.matrices[0])
        heir = low if newest == low or (newest != high and c[high, SIZE] == 1.0) else high
        for a in range(p):  # u is the first row of the scatter's triangular factor
            if f.matrices[0, 0, 0] > 0.0:
                c[low, u + a] = f.matrices[0, a, 0] / math.sqrt(f.matrices[0, 0, 0])
            elif m == 2.0:
                c[low, u + a] = (c[low, VECTORS + a] - c[high, VECTORS + a]) / math.sqrt(2.0)
            else:
                c[low, u + a] = c[heir, u + a]
    for a in range(VECTORS, u):  # in this form, tied values keep their mean exactly
        c[low, a] += (c[high, a] - c[low, a]) * (c[high, SIZE] / m)
    c[low, SIZE], c[low, TRACE], c[low, TERM] = m, trace, term
    f.newest[0] = low


@entry
def grow(f: Forest, begin: int, end: int) -> None:
    """Take steps ``begin`` to ``end``. The n steps before step 0 each price one row's pairs."""
    c, n = f.clusters, len(f.least)
    for step in range(begin, end):
        changed = count = n + step
        if step >= 0:
            count = n - step - 1
            high = _cheapest_pair(f, count + 1)
            changed = f.partner[high]
            f.merges[step, 0], f.merges[step, 1] = changed, high
            _join(f, changed, high)
            for a in range(c.shape[1]):
                c[high, a] = c[count, a]
            f.least[high], f.partner[high] = -math.inf, -1
            for k in range(count if high < count else 0):
                if k != high:
                    _set_cost(f, high, k, f.cost[_at(count, k)])
        f.least[changed], f.partner[changed] = math.inf, -1
        for k in range(count):
            if k != changed:
                cost = _merged_term(f, changed, k)[1] - (c[changed, TERM] + c[k, TERM])
                _set_cost(f, changed, k, cost)
