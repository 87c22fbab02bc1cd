"""Everything that the compiled loop reads and writes, allocated in advance."""

import math
from typing import NamedTuple

import numpy as np

from ...families.gaussian.prior import PseudoRows
from ...gpcm.factor_step import Factors, new_factors
from ...gpcm.factors import FactorModel
from ...gpcm.models import Constraints
from ...gpcm.mstep import Covariances, new_covariances
from ...numerics import Array
from ...numerics.lanes import WIDTH, aligned_zeros, whole_lanes
from ..gate import Gate
from ..problem import Problem, Rules
from .role_arrays import PaddedRoles, padded_roles
from .slot_steps import SlotArrays, slot_arrays
from .tail_arrays import PaddedTails, padded_tails

ROWS_PER_CHUNK = 4096
# The places in ``Work.routines``.
ROW_PASS, LOGIT_PASS, GATE_STEP, COVARIANCE_STEP, FACTOR_STEP, LEAP_STEP, LOOP = range(7)


class PaddedData(NamedTuple):
    """The data, rows last. The start and the gate's arrays have a column for each unit."""

    n: int
    total: float  # the units' weight
    grouped: bool
    y: Array  # (p, N)
    x: Array  # (q, N)
    start: Array  # (K, N) the memberships for the first M-step
    gate_x: Array  # (r, N)
    pattern_of: Array  # (N,) each row's place among the gate's distinct rows
    gate_weight: Array  # (1, N) each row's weight in the logit, under ungated noise


class Components(NamedTuple):
    """The parameters, as the E-step wants them."""

    gamma: Array  # (G, p, q) gives the densities
    anchor: Array  # (G, p, q) gives the residuals that are summed; the next gamma
    whiten: Array  # (G, p, p)
    offset: Array  # (K,) the part of each log-density that is the same for all rows
    diagonal: Array  # (1,) whether ``whiten`` is, and so only the scatters' diagonals are needed
    log_tau: Array  # (K,) part of ``offset``, except that a group counts it only once


class Logit(NamedTuple):
    """The gate's regression, on the distinct rows of its design."""

    by_row: bool  # whether they are just the units, in their order
    patterns: Array  # (r, U)
    weight: Array  # (1, U)
    beta: Array  # (classes, r)
    log_norm: Array  # (1, U) ln sum_k exp(x beta_k)
    tau: Array  # (classes, U) the probabilities


class Sums(NamedTuple):
    """What a pass adds up, one slice for each chunk of rows. The first ends as the total."""

    cross: Array  # (chunks, G (q + p), q + p) of design and residuals, weighted by z
    sizes: Array  # (chunks, 2, K) of z's columns over the rows; and over any groups
    observed: Array  # (chunks, classes, r) z'x, without the first class
    expected: Array  # (chunks, classes, r) tau'x, likewise
    outer: Array  # (chunks, D, D) minus the Hessian; D = (classes - 1) r
    tallies: Array  # (chunks,) of TALLY


def _record(**fields: type) -> np.dtype:
    """Named numbers that compiled code can change, which those of a tuple are not."""
    return np.dtype(list(fields.items()), align=True)


TALLY = _record(
    top=float,  # sum_i max_k ln(tau f)
    uncertainty=float,  # -sum_i ln max_k z; with ``top``, the log-likelihood
    positive=float,  # how many rows have a log-density above 0
    log_norm=float,  # the weighted sum of ``Logit.log_norm``
)
MEMORY = _record(
    known=bool,  # whether this record and the rest of ``Newton`` come from this run
    curved=float,  # Newton.last_step . Newton.last_change; 0 if the Hessian is newer
    moved=bool,  # whether beta has just been set, as by a leap
    log_norm=float,  # the tally of that name at beta
)


class Newton(NamedTuple):
    """What the gate's solver remembers from one M-step to the next."""

    memory: Array  # (1,) of MEMORY
    factor: Array  # (D, D) of the latest Hessian
    expected: Array  # (D,) tau'x at beta
    gradient: Array  # (D,)
    step: Array  # (D,)
    before: Array  # (D,) beta before the step
    last_step: Array  # (D,) the first of the latest M-step
    last_change: Array  # (D,) what that did to ``expected``
    spare: Array  # (1, U) under ungated noise


class Trail(NamedTuple):
    """The parameters, and the points that led to them. Each is flat: tau, beta, gamma, Sigma."""

    state: Array  # (2, S) all that a round hands to the next; and a copy to retreat to
    points: Array  # (2, P) within the state: the current point, and the one before
    spare: Array  # (2, P) the one before that; and the metric
    tau: Array  # (K,) within the current point, as are ``Logit.beta`` and ``Components.gamma``
    sigma: Array  # (G p, p) likewise


class StateBuffer:
    """Hands out arrays that lie side by side, so that one copy saves them all."""

    def __init__(self, size: int) -> None:
        self.rows, self._used = np.zeros((2, size)), 0

    def take(self, *shape: int) -> Array:
        """The next free part of the first row."""
        first, self._used = self._used, self._used + math.prod(shape)
        return self.rows[0, first : self._used].reshape(shape)


class PaddedPrior(NamedTuple):
    """``prior.PseudoRows``, rows last. Without a prior there are none."""

    block: Array  # (q + p + 1, M) the design; room for the residuals; and for their distances
    y: Array  # (p, M)
    weight: Array  # (1,)

    def hold(self, rows: PseudoRows) -> None:
        """Take in the rows of one cell."""
        count, q = rows.x.shape
        self.block[:q, :count], self.y[:, :count], self.weight[0] = rows.x.T, rows.y.T, rows.weight


class Extras(NamedTuple):
    """What the M-step of an extended problem has beside that of a plain one."""

    experts: SlotArrays
    gate: SlotArrays
    factors: Factors  # with k = 0 for the other covariance models
    factor_room: Array  # within ``Trail.state``, for their loadings and uniquenesses


class Solver(NamedTuple):
    """All that the M-step needs beside the sums, and what it makes of them."""

    covariances: Covariances
    floor: Array  # (p,) a variance below this has collapsed
    log_unit: float
    log_volume: float
    rounding: Array  # (p,) the variance of each response's rounding
    prior: PaddedPrior
    newton: Newton
    trail: Trail
    extras: Extras | None  # None compiles the plain M-step alone


class Work(NamedTuple):
    """All that a pass over the rows needs."""

    gate: Gate
    data: PaddedData
    components: Components
    logit: Logit
    sums: Sums
    scratch: Array  # (threads, 3, height, width) each thread's cache-sized blocks
    board: Array  # counters through which the threads share out the chunks
    stop: Array
    routines: Array  # the address of each step of the loop that is compiled by itself
    roles: PaddedRoles | None  # None compiles the plain pass alone
    tails: PaddedTails | None


class Job(NamedTuple):
    """All that one call of the loop is given."""

    work: Work
    solver: Solver
    constraints: Constraints
    rules: Rules
    progress: Array  # (1,) of ``acceleration.PROGRESS``
    trace: Array  # the log-likelihoods of one call


def chunk_count(n: int) -> int:
    """How many chunks a pass falls into. It must not depend on the number of threads."""
    return max(1, min(64, n // ROWS_PER_CHUNK))


def _writable(array: Array) -> Array:
    """numba would compile afresh for a read-only array, as a remote worker may be sent."""
    return array if array.flags.writeable else array.copy()


_NO_ROWS, _NO_INDEX = np.zeros((1, 0)), np.zeros(0, dtype=np.intp)
_NO_PRIOR = PaddedPrior(_NO_ROWS, _NO_ROWS, np.zeros(1))
_NO_FACTORS = new_factors(FactorModel(True, True, True, 0), 0, np.ones(1), np.ones(1), None, None)


def allocate(problem: Problem, threads: int, stop: Array) -> tuple[Work, Solver]:
    """The arrays for fits of one problem."""
    gate, gating = problem.gate, problem.gating
    y, x = _writable(problem.expert.responses.y), _writable(problem.expert.x)
    (G, p, q, r), K, classes, N = problem.shapes, gate.K, gate.classes, y.shape[1]
    D, m = max(classes - 1, 0) * r, q + p
    size = K + classes * r + G * p * (q + p)
    buffer = StateBuffer(2 * size + G * (p * p + 1) + problem.extended * G * (p * p + p + 2))
    tau, beta, gamma = buffer.take(K), buffer.take(classes, r), buffer.take(G, p, q)
    sigma, points = buffer.take(G * p, p), buffer.rows[0, : 2 * size].reshape(2, size)
    trail = Trail(buffer.rows, points, np.zeros((2, size)), tau, sigma)
    buffer.take(size)

    if gating:
        gate_weight = np.zeros((1, gating.x.shape[1])) if gate.ungated_noise else _NO_ROWS
        by_row = _writable(gating.x), _writable(gating.pattern_of), gate_weight
        weight = gating.counts.copy() if gate.ungated_noise else _writable(gating.counts)
        patterns = _writable(gating.patterns)
        own = aligned_zeros(1 + classes, weight.size)
        logit = Logit(gating.by_row, patterns, weight, beta, own[:1], own[1:])
    else:
        by_row = _NO_ROWS, _NO_INDEX, _NO_ROWS
        logit = Logit(False, _NO_ROWS, _NO_ROWS, beta, _NO_ROWS, _NO_ROWS)

    chunks = min(chunk_count(problem.n), math.ceil(4e6 / (G * m * m + D * D)))
    sums = Sums(
        cross=np.zeros((chunks, G * m, m)),
        sizes=np.zeros((chunks, 2, K)),
        observed=np.zeros((chunks, classes, r)),
        expected=np.zeros((chunks, classes, r)),
        outer=np.zeros((chunks, D, D)),
        tallies=np.zeros(chunks, TALLY),
    )

    covariances = new_covariances(G, p, buffer.take)
    offset, log_tau = np.zeros(K), np.zeros(K)
    components = Components(
        gamma, np.zeros((G, p, q)), covariances.whiten, offset, np.zeros(1, dtype=bool), log_tau
    )
    # Two blocks should fit the first-level cache. The extra half lane staggers their rows in it.
    width = min(N, WIDTH * max(4, min(16, 128 // (q + p)))) + WIDTH // 2
    scratch = aligned_zeros(min(threads, chunks), 3, max(m + 1, K + 2, D + r), width)
    board = np.array([0, 0, chunks, 0, 0], dtype=np.int64)
    roles = padded_roles(problem, len(scratch), *scratch.shape[2:])
    data = PaddedData(
        problem.n, float(problem.total), problem.roles.groups is not None, y, x, _NO_ROWS, *by_row
    )
    if tails := padded_tails(problem):
        tails = tails._replace(nu=buffer.take(len(tails.nu)), earlier_nu=buffer.take(len(tails.nu)))
    routines = np.zeros(LOOP + 1, dtype=np.int64)
    work = Work(gate, data, components, logit, sums, scratch, board, stop, routines, roles, tails)

    spare = np.zeros(logit.weight.shape) if gate.ungated_noise else _NO_ROWS
    vectors = *np.zeros((6, D)), spare
    newton = Newton._make([np.zeros(1, MEMORY), np.zeros((D, D)), *vectors])
    constants = problem.floor.copy(), problem.log_unit, problem.noise.log_volume
    rounding = problem.family.rounding
    rounding = np.zeros(p) if rounding is None else rounding.copy()
    prior, extras, M = _NO_PRIOR, None, whole_lanes(q + p)
    if problem.family.prior:
        prior = PaddedPrior(np.zeros((m + 1, M)), np.zeros((p, M)), np.zeros(1))
    if problem.extended:
        slots = slot_arrays(problem.expert_slots), slot_arrays(problem.gate_slots)
        extras = Extras(*slots, _NO_FACTORS, buffer.take(G * p * (p + 1)))
    return work, Solver(covariances, *constants, rounding, prior, newton, trail, extras)
