"""The pass for weights, labels, groups, gaps and t experts. A plain fit does not compile it.

Without groups a block goes through all three steps at once, as in ``passes``. A group's rows may
lie anywhere, so with groups each step is a pass of its own, and what it finds is stored.
"""

import math
from typing import Any

from ...numerics import Array, linalg, products
from ...numerics.jit import Routine, kernel
from ...numerics.lanes import WIDTH, if_greater, load, log, repeat, store, total
from ...numerics.products import WHOLE
from ..roles import NOT_NOISE
from . import passes
from .blocks import chunk_bounds, columns_from, copy_block, spare_rows, store_block
from .gap_steps import add_expected_sums, marginal_log_densities
from .role_arrays import Groups, PaddedRoles
from .shared_passes import DENSITIES, DISTANCES, FROM_START, HARD, MEMBERSHIPS, STEP, SUMS
from .tail_arrays import PaddedTails
from .tail_steps import distance_pass, scale_shares, t_log_densities
from .workspace import Work


@Routine
def pass_with_roles(work: Work, thread: int, chunk: int, kind: int) -> int:
    """As ``passes.row_pass``."""
    _pass_of_kind(work, work.roles, work.tails, thread, chunk, kind)
    return 0


@kernel
def _pass_of_kind(
    work: Work, roles: Any, tails: PaddedTails | None, thread: int, chunk: int, kind: int
) -> None:
    """``tails`` is an argument so that numba leaves out what its being None rules out."""
    if tails is not None and kind == DISTANCES:
        distance_pass(work, roles, tails, thread, chunk)
    else:
        step = work.board[STEP]
        role_pass(work, roles, tails, thread, chunk, step, kind == FROM_START, kind == HARD)


@kernel
def role_pass(
    work: Work,
    roles: PaddedRoles,
    tails: PaddedTails | None,
    thread: int,
    chunk: int,
    step: int,
    from_start: bool,
    hard: bool,
) -> None:
    """One step on one chunk of rows or of groups; without groups, all three."""
    data, components, sums, grouped = work.data, work.components, work.sums, work.data.grouped
    z, block, weighted = work.scratch[thread, 0], work.scratch[thread, 1], work.scratch[thread, 2]
    shares, room, groups, gaps = roles.shares[thread], roles.room[thread], roles.groups, roles.gaps
    K, width = len(components.offset), z.shape[1] - WIDTH // 2
    cross, sizes, observed = sums.cross[chunk], sums.sizes[chunk], sums.observed[chunk]
    tally = sums.tallies[chunk]
    if step == DENSITIES:
        linalg.clear(cross)
        linalg.clear(sizes)
        linalg.clear(observed)
        tally.top = tally.uncertainty = tally.positive = 0.0
    columns = roles.weights if step == MEMBERSHIPS else data.y
    begin, end = chunk_bounds(columns.shape[1], chunk, len(sums.cross))
    for first in range(begin, end, width):
        size = min(width, end - first)
        if step != MEMBERSHIPS:
            copy_block(data.x, first, size, block)

        if step == DENSITIES and not from_start:
            if tails is not None and len(tails.nu):
                t_log_densities(tails, first, size, z)
            elif len(gaps.ends):
                marginal_log_densities(
                    data.y, components, gaps, first, size, block, z, weighted, room
                )
            else:
                passes.log_densities(data.y, components, first, size, block, z)
            if grouped:
                store_block(z[:K], first, size, groups.logs)

        if step == MEMBERSHIPS or not grouped:
            if from_start:
                copy_block(data.start, first, size, z)
            else:
                if grouped:
                    _sum_over_groups(groups, components.log_tau, first, size, z)
                if work.gate.classes:
                    passes.add_log_gate(data, work.logit, first, size, K, z)
                if roles.labels.shape[1]:
                    _rule_out_other_classes(roles.labels, first, size, z[:K])
                _weighted_memberships(z, K, size, roles.weights, first, hard, tally)
            _weigh(z[:K], roles.weights, first, size, shares)
            if grouped:
                passes.add_sizes(shares, size, sizes[1])
                store_block(shares[:K], first, size, groups.shares)
            if work.gate.classes:
                _add_gate_sums(work.gate, data, roles.weights, first, size, z, weighted, observed)

        if step == SUMS or not grouped:
            if grouped:
                _spread_over_rows(groups, first, size, shares)
            passes.add_sizes(shares, size, sizes[0])
            scaled = shares
            if tails is not None and len(tails.nu):
                scaled = z
                scale_shares(tails, gaps.rounding, first, size, shares, scaled, cross)
            if len(gaps.ends) and (gaps.resumed[0] or not from_start):
                add_expected_sums(work, roles, thread, first, size, shares, scaled, cross)
            else:
                passes.add_expert_sums(
                    data.y, components, first, size, scaled, block, weighted, cross
                )


@kernel
def _sum_over_groups(groups: Groups, log_tau: Array, first: int, size: int, logs: Array) -> None:
    """A group's rows' log-densities add up, and its prior counts once."""
    real, members, bounds = min(size, len(groups.bounds) - 1 - first), groups.members, groups.bounds
    for k in range(len(log_tau)):
        own = groups.logs[k]
        for u in range(real):
            value = log_tau[k]
            for i in range(bounds[first + u], bounds[first + u + 1]):
                value += own[members[i]]
            logs[k, u] = value
        for u in range(real, size):
            logs[k, u] = 0.0


@kernel
def _spread_over_rows(groups: Groups, first: int, size: int, shares: Array) -> None:
    group_of = groups.group_of[first:]
    for k in range(len(groups.shares)):
        own, out = groups.shares[k], shares[k]
        for i in range(size):
            out[i] = own[group_of[i]]


@kernel
def _rule_out_other_classes(labels: Array, first: int, size: int, logs: Array) -> None:
    for k in range(len(logs)):
        for i in range(0, size, WIDTH):
            label, value = load(labels, 0, first + i), load(logs, k, i)
            if_known = if_greater((label - float(k)) * (label - float(k)), 0.0, -math.inf, value)
            if k == len(logs) - 1:
                value = if_greater(label, NOT_NOISE + 0.5, value, -math.inf)
            store(logs, k, i, if_greater(0.0, label, value, if_known))


@kernel
def _weighted_memberships(
    z: Array, K: int, size: int, weights: Array, first: int, hard: bool, tally: Any
) -> None:
    """``passes.memberships``, with each unit's part of the tally weighted."""
    top, uncertainty, positive = tally.top, tally.uncertainty, tally.positive
    passes.memberships(z, K, size, size, hard, tally)
    top_row, mass_row = spare_rows(K)
    tops = repeat(0.0)
    uncertainties = repeat(0.0)
    positives = repeat(0.0)
    for i in range(0, size, WIDTH):
        weight, largest = load(weights, 0, first + i), load(z, top_row, i)
        tops += if_greater(weight, 0.0, weight * largest, 0.0)
        positives += if_greater(largest, 0.0, weight, 0.0)
        if not hard:
            uncertainties += if_greater(weight, 0.0, weight * log(load(z, mass_row, i)), 0.0)
    tally.top, tally.uncertainty = top + total(tops), uncertainty + total(uncertainties)
    tally.positive = positive + total(positives)


@kernel
def _weigh(z: Array, weights: Array, first: int, size: int, out: Array) -> None:
    """The padding's memberships may be anything, and become 0."""
    for k in range(len(z)):
        for i in range(0, size, WIDTH):
            weight = load(weights, 0, first + i)
            store(out, k, i, if_greater(weight, 0.0, weight * load(z, k, i), 0.0))


@kernel
def _add_gate_sums(
    gate: Any,
    data: Any,
    weights: Array,
    first: int,
    size: int,
    z: Array,
    room: Array,
    observed: Array,
) -> None:
    passes.gate_targets(z, gate, first, size, data.gate_weight)
    _weigh(z[: gate.classes], weights, first, size, z)
    if data.gate_weight.shape[1]:
        for i in range(first, first + size):
            data.gate_weight[0, i] *= weights[0, i]
    design = columns_from(data.gate_x, first, size, room)
    products.add_cross_products(z[1 : gate.classes], design, size, WHOLE, observed)
