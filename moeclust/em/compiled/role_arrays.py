"""The arrays of weights, labels, groups and gaps, allocated in advance."""

import math
from typing import NamedTuple

import numpy as np

from ...numerics import Array
from ...numerics.lanes import WIDTH, aligned_zeros, padded, whole_lanes
from ..problem import Problem


class Groups(NamedTuple):
    """Without groups, every array is empty."""

    members: Array  # (n,) the rows, group by group
    bounds: Array  # (units + 1,) where each group's begin
    group_of: Array  # (N,) each row's; the padding's is a column of ``shares`` that stays 0
    logs: Array  # (K, N) the rows' log-densities
    shares: Array  # (K, U + WIDTH) the groups' weighted memberships


class Gaps(NamedTuple):
    """Rows of one pattern lie together. Without gaps, there are no patterns."""

    pattern_of: Array  # (n,)
    ends: Array  # (patterns,) the row after each one's last
    counts: Array  # (patterns,) how many responses each lacks
    absent: Array  # (patterns, p) which ones, followed by the others
    precision: Array  # (G, p, p) each Sigma's inverse
    rounding: Array  # (p,)
    log_sides: Array  # (p,) of the noise's box
    resumed: Array  # (1,) whether there are parameters to fill the start's gaps by
    log_gap: float  # what a Gaussian's constant gains by each response fewer


class PaddedRoles(NamedTuple):
    """``Roles`` and the gaps, rows last."""

    units: int
    weights: Array  # (1, U), and 0 for the padding
    labels: Array  # (1, U), or empty
    groups: Groups
    gaps: Gaps
    shares: Array  # (threads, height, width) a block's weighted memberships
    moves: Array  # (threads, p, q) from one component's gamma to its anchor
    room: Array  # (threads, 4, p, max(p, WIDTH)) for one pattern's small matrices


def _indices(values: Array | list[int]) -> Array:
    return np.array(values, dtype=np.intp)


def _groups(problem: Problem) -> Groups:
    roles, K, N = problem.roles, problem.gate.K, whole_lanes(problem.n)
    if roles.groups is None:
        return Groups(_indices([]), _indices([]), _indices([]), np.zeros((K, 0)), np.zeros((K, 0)))
    U = whole_lanes(roles.units(problem.n))
    group_of = _indices(np.append(roles.groups, np.full(N - problem.n, U)))
    members, bounds = map(_indices, roles.members)
    return Groups(members, bounds, group_of, aligned_zeros(K, N), aligned_zeros(K, U + WIDTH))


def _gaps(problem: Problem) -> Gaps:
    responses, p = problem.expert.responses, len(problem.floor)
    gaps = np.zeros((0, p), dtype=bool) if responses.gaps is None else responses.gaps
    ends, absent = responses.runs
    sides, rounding = (
        np.zeros(p) if a is None else a.copy()
        for a in (problem.noise.log_sides, problem.family.rounding)
    )
    return Gaps(
        pattern_of=_indices(np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))),
        ends=_indices(ends),
        counts=_indices(gaps[ends - 1].sum(axis=1)),
        absent=_indices(absent),
        precision=np.zeros((problem.gate.G, p, p)),
        rounding=rounding,
        log_sides=sides,
        resumed=np.zeros(1, dtype=bool),
        log_gap=0.5 * math.log(2 * math.pi) + math.log(responses.scale),
    )


def padded_roles(problem: Problem, threads: int, height: int, width: int) -> PaddedRoles | None:
    """None for a problem that has none of these, and is not extended."""
    roles, units = problem.roles, problem.roles.units(problem.n)
    if not (problem.has_roles or problem.extended):
        return None
    p = len(problem.floor)
    return PaddedRoles(
        units=units,
        weights=padded(roles.weighted(np.ones((units, 1)))),
        labels=np.zeros((1, 0)) if roles.labels is None else padded(roles.labels[:, None]),
        groups=_groups(problem),
        gaps=_gaps(problem),
        shares=aligned_zeros(threads, height, width),
        moves=np.zeros((threads, p, len(problem.expert.x))),
        room=aligned_zeros(threads, 4, p, max(p, WIDTH)),
    )
