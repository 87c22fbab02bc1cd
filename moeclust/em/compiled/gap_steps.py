"""Missing responses in a block of rows: the compiled twin of ``gaussian.gaps``.

With P the precision and m the gaps, their conditional covariance is C = inv(P[m, m]), and a
residual r is completed by r[m] -= C P[m] r, whatever r[m] held. The completed row has the
marginal squared distance, so the usual kernels serve from there on.
"""

from typing import Any

from ...numerics import Array, linalg, products
from ...numerics.jit import inlined, kernel
from ...numerics.lanes import WIDTH, if_greater, load, positions, repeat, store, total
from ...numerics.products import FIRST, LOWER
from .role_arrays import Gaps, PaddedRoles
from .workspace import Components, Work

FACTOR, COVARIANCE, PULLS, CARRY = range(4)  # the matrices of a thread's ``room``


@kernel
def prepare_gaps(roles: PaddedRoles | None, whiten: Array) -> None:
    """Each precision, after an M-step."""
    if roles is not None and len(roles.gaps.ends):
        for g in range(len(whiten)):
            linalg.precision_from(whiten[g], roles.gaps.precision[g])


@inlined
def _run_at(gaps: Gaps, first: int, begin: int, real: int) -> tuple[Array, int]:
    """The gaps of the block's row ``begin``, and where in the block its pattern ends."""
    pattern = gaps.pattern_of[first + begin]
    return gaps.absent[pattern, : gaps.counts[pattern]], min(gaps.ends[pattern] - first, real)


@inlined
def _within(i: int, begin: int, end: int) -> Any:
    """1 for those of the lanes from i on that lie in a run, else 0."""
    before_end = if_greater(float(end - i), positions(), 1.0, 0.0)
    return if_greater(float(begin - i), positions(), 0.0, before_end)


@kernel
def _complete(
    precision: Array, absent: Array, begin: int, end: int, residuals: Array, room: Array
) -> float:
    """Fill a run's gaps, and leave C in the room. Returns ln det P[m, m]."""
    factor, covariance, pulls, m = room[FACTOR], room[COVARIANCE], room[PULLS], len(absent)
    for a in range(m):
        for b in range(a + 1):
            factor[a, b] = precision[absent[a], absent[b]]
    log_det = linalg.cholesky(factor, m, 0.0)
    linalg.invert_factor(factor, m)
    for a in range(m):
        for b in range(a + 1):
            value = 0.0
            for k in range(a, m):
                value += factor[k, a] * factor[k, b]
            covariance[a, b] = covariance[b, a] = value
    for i in range(begin - begin % WIDTH, end, WIDTH):
        inside = _within(i, begin, end)
        for a in range(m):
            pull = repeat(0.0)
            for j in range(len(precision)):
                pull += precision[absent[a], j] * load(residuals, j, i)
            store(pulls, a, 0, pull * inside)
        for a in range(m):
            filled = load(residuals, absent[a], i)
            for b in range(m):
                filled -= covariance[a, b] * load(pulls, b, 0)
            store(residuals, absent[a], i, filled)
    return log_det


@kernel
def _carry_rounding(precision: Array, absent: Array, rounding: Array, room: Array) -> float:
    """Leave F = C P[m] in the room. Returns what the gaps take off trace(P D)."""
    covariance, carry, less = room[COVARIANCE], room[CARRY], 0.0
    for a in range(len(absent)):
        for j in range(len(precision)):
            carry[a, j] = 0.0
            for b in range(len(absent)):
                carry[a, j] += covariance[a, b] * precision[absent[b], j]
            less += rounding[j] * precision[absent[a], j] * carry[a, j]
    return less


@inlined
def _is_rounded(gaps: Gaps) -> bool:
    rounded = False
    for j in range(len(gaps.rounding)):
        rounded |= gaps.rounding[j] > 0.0
    return rounded


@inlined
def _add_to_run(logs: Array, k: int, begin: int, end: int, value: float) -> None:
    for i in range(begin - begin % WIDTH, end, WIDTH):
        store(logs, k, i, load(logs, k, i) + value * _within(i, begin, end))


@kernel
def marginal_distances(
    y: Array,
    components: Components,
    gaps: Gaps,
    first: int,
    size: int,
    block: Array,
    logs: Array,
    squared: Array,
    room: Array,
) -> None:
    """The squared distances of the responses that each row has, and the rest of its ``logs``."""
    (G, _, q), K = components.gamma.shape, len(components.offset)
    real, rounded = min(size, len(gaps.pattern_of) - first), _is_rounded(gaps)
    for k in range(K):
        for i in range(0, size, WIDTH):
            store(logs, k, i, repeat(components.offset[k]))
            store(squared, k, i, repeat(0.0))
        if k < G:
            products.residuals(y, components.gamma[k], first, size, block)
        begin = 0
        while begin < real:
            absent, end = _run_at(gaps, first, begin, real)
            gain = 0.0
            if k == G:
                for a in range(len(absent)):
                    gain += gaps.log_sides[absent[a]]
            elif len(absent):
                log_det = _complete(gaps.precision[k], absent, begin, end, block[q:], room)
                gain = len(absent) * gaps.log_gap - 0.5 * log_det
                if rounded:
                    less = _carry_rounding(gaps.precision[k], absent, gaps.rounding, room)
                    _add_to_run(squared, k, begin, end, -less)
            if len(absent):
                _add_to_run(logs, k, begin, end, gain)
            begin = end
        if k < G:
            products.squared_distances(components.whiten[k], block[q:], size, squared, K)
            for i in range(0, size, WIDTH):
                store(squared, k, i, load(squared, k, i) + load(squared, K, i))


@kernel
def marginal_log_densities(
    y: Array,
    components: Components,
    gaps: Gaps,
    first: int,
    size: int,
    block: Array,
    logs: Array,
    squared: Array,
    room: Array,
) -> None:
    """As ``passes.log_densities``, of the responses that each row has."""
    marginal_distances(y, components, gaps, first, size, block, logs, squared, room)
    for g in range(len(components.gamma)):
        for i in range(0, size, WIDTH):
            store(logs, g, i, load(logs, g, i) - 0.5 * load(squared, g, i))


@inlined
def _run_total(z: Array, g: int, begin: int, end: int) -> float:
    weight = repeat(0.0)
    for i in range(begin - begin % WIDTH, end, WIDTH):
        weight += load(z, g, i) * _within(i, begin, end)
    return total(weight)


@kernel
def _add_carried_rounding(
    absent: Array, weight: float, rounding: Array, carry: Array, q: int, cross: Array
) -> None:
    """The M-step adds D to the scatter, where (I - F) D (I - F)' is due."""
    for a in range(len(absent)):
        for j in range(len(rounding)):
            value = weight * carry[a, j] * rounding[j]
            for b in range(a + 1):
                cross[q + absent[a], q + absent[b]] += value * carry[b, j]
            twice = 2.0 if j == absent[a] else 1.0
            cross[q + max(absent[a], j), q + min(absent[a], j)] -= twice * value


@kernel
def add_expected_sums(
    work: Work,
    roles: PaddedRoles,
    thread: int,
    first: int,
    size: int,
    z: Array,
    scaled: Array,
    cross: Array,
) -> None:
    """As ``passes.add_expert_sums``, with the gaps' conditional means and covariances.

    ``scaled`` is z, or for t experts z u.
    """
    components = work.components
    gaps = roles.gaps
    move = roles.moves[thread]
    room = roles.room[thread]
    block = work.scratch[thread, 1]
    weighted = work.scratch[thread, 2]
    G, p, q = components.gamma.shape
    m, real, rounded = q + p, min(size, len(gaps.pattern_of) - first), _is_rounded(gaps)
    for g in range(G):
        own, begin, moved = cross[g * m :], 0, False
        products.residuals(work.data.y, components.gamma[g], first, size, block)
        while begin < real:
            absent, end = _run_at(gaps, first, begin, real)
            if len(absent):
                _complete(gaps.precision[g], absent, begin, end, block[q:], room)
                weight = _run_total(z, g, begin, end)
                for a in range(len(absent)):
                    for b in range(a + 1):
                        own[q + absent[a], q + absent[b]] += weight * room[COVARIANCE, a, b]
                if rounded:
                    _carry_rounding(gaps.precision[g], absent, gaps.rounding, room)
                    weight = _run_total(scaled, g, begin, end)
                    _add_carried_rounding(absent, weight, gaps.rounding, room[CARRY], q, own)
            begin = end
        for j in range(p):
            for a in range(q):
                move[j, a] = components.anchor[g, j, a] - components.gamma[g, j, a]
                moved |= move[j, a] != 0.0
        if moved:
            products.residuals(block[q:], move, FIRST, size, block)
        products.weigh(block[:m], scaled[g:], size, weighted)
        products.add_cross_products(weighted[:m], block[:m], size, LOWER, own)
