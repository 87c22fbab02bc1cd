"""Model-based agglomeration (Fraley 1998), compiled.

Clusters sit in slots. A merged cluster takes the lower slot of its parts, and the last slot's
cluster moves into the higher. Among equal costs the last pair by (higher, lower) slot wins.

R's VVV rule knows the scatter matrix of the newest cluster only. For an older one of m rows it
uses ``u[a] u[b] min(a, b, m - 1)``, where u is the first row of that matrix's triangular
factor. Doing the same is what makes these trees equal R's.
"""

from typing import NamedTuple

import numpy as np

from ..numerics import Array
from ..numerics.backend import math
from ..numerics.jit import entry, inlined, kernel
from ..numerics.lanes import (
    WIDTH,
    aligned_zeros,
    exp,
    if_greater,
    load,
    log,
    repeat,
    store,
    total,
    whole_lanes,
)

WARD, SPHERICAL, ELLIPSOIDAL = range(3)
SIZE, TRACE, TERM, MEAN = range(4)  # a cluster's column: three numbers, its mean, then its u


class Forest(NamedTuple):
    """The clusters so far."""

    method: int
    alpha: float  # keeps the terms of tiny clusters finite
    clusters: Array  # (3 + 2p, slots)
    scatter: Array  # (p, p) the newest cluster's, in the lower triangle
    newest: Array  # (1,) its slot
    prices: Array  # (1, slots) the cost of merging it with each other cluster
    spare: Array  # (p * p + p, WIDTH)


class Costs(NamedTuple):
    """The cost of merging each pair, and each slot's cheapest pair with a lower one."""

    pairs: Array  # of slots i > j, at i (i - 1) / 2 + j
    least: Array  # (n,) exact, or only a lower bound
    partner: Array  # (n,) the lower slot; -1 if ``least`` is only a bound


def new_forest(points: Array, method: int) -> tuple[Forest, Costs]:
    """Every row in a cluster of its own."""
    n, p = points.shape
    alpha = max(float(points.var(axis=0).mean()), 1e-300)
    clusters, prices = aligned_zeros(MEAN + 2 * p, whole_lanes(n)), aligned_zeros(1, whole_lanes(n))
    clusters[SIZE], clusters[TERM] = 1.0, 0.0 if method == WARD else math.log(alpha)
    clusters[MEAN : MEAN + p, :n] = points.T
    spare = aligned_zeros(p * p + p, WIDTH)
    forest = Forest(method, alpha, clusters, np.zeros((p, p)), np.full(1, -1), prices, spare)
    return forest, Costs(np.empty(n * (n - 1) // 2), np.full(n, -math.inf), np.full(n, -1))


@inlined
def _at(i: int, j: int) -> int:
    return max(i, j) * (max(i, j) - 1) // 2 + min(i, j)


@kernel
def _price_rows(f: Forest, costs: Costs, i: int) -> None:
    """The costs of merging row i with each row before it."""
    c, row = f.clusters, costs.pairs[_at(i, 0) :]
    for j in range(i):
        distance = 0.0
        for a in range(MEAN, MEAN + len(f.scatter)):
            distance += (c[a, i] - c[a, j]) * (c[a, i] - c[a, j])
        row[j] = distance / 2
        if f.method != WARD:
            row[j] = 2 * math.log((row[j] + f.alpha) / 2) - 2 * c[TERM, i]


@kernel
def _price_newest(f: Forest, count: int) -> None:
    """The cost of merging the newest cluster with each of the others, a lane at a time."""
    c, new, p, work = f.clusters, f.newest[0], len(f.scatter), f.spare
    gaps = p * p  # where the gaps between the means are kept, below the merged scatter
    for i in range(0, count, WIDTH):
        size = load(c, SIZE, i)
        m, distance = size + c[SIZE, new], repeat(0.0)
        weight = size * c[SIZE, new] / m
        for a in range(p):
            gap = load(c, MEAN + a, i) - c[MEAN + a, new]
            store(work, gaps + a, 0, gap)
            distance += gap * gap
        if f.method == WARD:
            store(f.prices, 0, i, weight * distance)
            continue
        term = log((load(c, TRACE, i) + c[TRACE, new] + weight * distance + f.alpha) / m)
        # Add det(W / m), from W = L D L'. It is 0 while m <= p, as for most pairs of wide rows.
        if f.method == ELLIPSOIDAL and total(if_greater(m, float(p), 1.0, 0.0)) > 0.0:
            log_det = if_greater(m, float(p), 0.0, -math.inf)
            for a in range(p):
                u, gap = load(c, MEAN + p + a, i), weight * load(work, gaps + a, 0)
                for b in range(a + 1):
                    times = if_greater(size, b + 1.0, b + 1.0, size - 1.0)
                    whole = f.scatter[a, b] + gap * load(work, gaps + b, 0)
                    whole += u * load(c, MEAN + p + b, i) * times
                    value = whole
                    for k in range(b):  # L is kept above the diagonal, L D below, 1 / D on it
                        value -= load(work, a * p + k, 0) * load(work, k * p + b, 0)
                    if b < a:
                        store(work, a * p + b, 0, value)
                        store(work, b * p + a, 0, value * load(work, b * p + b, 0))
                    else:
                        store(
                            work, a * p + a, 0, if_greater(value, 1e-14 * whole, 1.0 / value, 0.0)
                        )
                        log_det += if_greater(value, 1e-14 * whole, log(value / m), -math.inf)
            high = if_greater(term, log_det, term, log_det)
            term = high + log(1.0 + exp(if_greater(term, log_det, log_det, term) - high))
        store(f.prices, 0, i, m * term - (load(c, TERM, i) + c[TERM, new]))


@kernel
def _cheapest_pair(costs: Costs, count: int) -> int:
    """The higher slot of the next merge. A slot is rescanned only when its bound is the least."""
    while True:
        high, least = 1, math.inf
        for i in range(1, count):
            if costs.least[i] <= least:
                high, least = i, costs.least[i]
        if costs.partner[high] >= 0:
            return high
        _rescan(costs, high)


@kernel
def _rescan(costs: Costs, i: int) -> None:
    row, low, least = costs.pairs[_at(i, 0) :], 0, math.inf
    for j in range(i):
        if row[j] <= least:
            low, least = j, row[j]
    costs.least[i], costs.partner[i] = least, low


@kernel
def _set_costs(costs: Costs, slot: int, count: int, prices: Array) -> None:
    """Record what it costs to merge one slot with each other."""
    row = costs.pairs[_at(slot, 0) :]
    for j in range(slot):
        row[j] = prices[j]
    _rescan(costs, slot)
    for i in range(slot + 1, count):
        cost = costs.pairs[i * (i - 1) // 2 + slot] = prices[i]
        if cost < costs.least[i] or (cost == costs.least[i] and 0 <= costs.partner[i] <= slot):
            costs.least[i], costs.partner[i] = cost, slot
        elif costs.partner[i] == slot:
            costs.partner[i] = -1


@kernel
def _join(f: Forest, low: int, high: int, cost: float) -> None:
    """Merge two clusters into the lower slot. The term is the one that was priced."""
    c, p, newest, scatter = f.clusters, len(f.scatter), f.newest[0], f.scatter
    m, u = c[SIZE, low] + c[SIZE, high], MEAN + p
    weight, trace = c[SIZE, low] * c[SIZE, high] / m, c[TRACE, low] + c[TRACE, high]
    for a in range(p):
        gap = c[MEAN + a, low] - c[MEAN + a, high]
        trace += weight * gap * gap
        if f.method != ELLIPSOIDAL:
            continue
        for b in range(a + 1):
            value = weight * gap * (c[MEAN + b, low] - c[MEAN + b, high])
            for slot in (low, high):
                stand_in = c[u + a, slot] * c[u + b, slot] * min(b + 1.0, c[SIZE, slot] - 1.0)
                value += scatter[a, b] if slot == newest else stand_in
            scatter[a, b] = value
    # With tied values in the first column the scatter gives no u, and a part's is inherited.
    heir = low if newest == low or (newest != high and c[SIZE, high] == 1.0) else high
    for a in range(p):
        gap = c[MEAN + a, low] - c[MEAN + a, high]
        if scatter[0, 0] > 0.0:
            c[u + a, low] = scatter[a, 0] / math.sqrt(scatter[0, 0])
        else:
            c[u + a, low] = gap / math.sqrt(2.0) if m == 2.0 else c[u + a, heir]
        c[MEAN + a, low] -= gap * (c[SIZE, high] / m)  # in this form, ties keep their mean exactly
    c[TERM, low] = cost + (c[TERM, low] + c[TERM, high])
    c[SIZE, low], c[TRACE, low], f.newest[0] = m, trace, low


@entry
def grow(f: Forest, costs: Costs, merges: Array, begin: int, end: int) -> None:
    """Take steps ``begin`` to ``end``, noting the two slots of each merge, the lower first.

    The n steps before step 0 each price one row's pairs.
    """
    n, prices = len(costs.least), f.prices[0]
    for step in range(begin, end):
        if step < 0:
            _price_rows(f, costs, n + step)
            _rescan(costs, n + step)
            continue
        last = n - step - 1
        high = _cheapest_pair(costs, last + 1)
        low = costs.partner[high]
        merges[step, 0], merges[step, 1] = low, high
        _join(f, low, high, costs.least[high])
        if high < last:
            for a in range(len(f.clusters)):
                f.clusters[a, high] = f.clusters[a, last]
            _set_costs(costs, high, last, costs.pairs[_at(last, 0) :])
        _price_newest(f, last)
        _set_costs(costs, low, last, prices)
