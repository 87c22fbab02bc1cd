"""Everything that the compiled loop reads and writes, allocated in advance."""

import math
from typing import NamedTuple

import numpy as np

from ...gpcm.mstep import Covariances, new_covariances
from ...numerics import Array
from ...numerics.lanes import WIDTH, aligned_zeros
from ..problem import Problem

ROWS_PER_CHUNK = 4096


class PaddedData(NamedTuple):
    """The data, rows last."""

    n: int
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


class Logit(NamedTuple):
    """The gate's regression, on the distinct rows of its design."""

    patterns: Array  # (r, U)
    weight: Array  # (1, U)
    beta: Array  # (classes, r)
    log_norm: Array  # (1, U) ln sum_k exp(x beta_k)


class Sums(NamedTuple):
    """What a pass adds up, one slice for each chunk of rows. The first ends as the total."""

    cross: Array  # (chunks, G (q + p + 1), q + p + 1) of design and residuals, weighted by z
    totals: Array  # (chunks, 1, K + 3) of z's columns, then as the names below say
    observed: Array  # (chunks, classes, r + 1) z'x, without the first class
    expected: Array  # (chunks, D + 1, r + 1) tau'x or its derivatives; D = (classes - 1) r
    outer: Array  # (chunks, D + 1, D + 1) the rest of the Hessian
    log_norm: Array  # (chunks, 1, 1)


# The last three totals, summed over rows: max_k ln(tau f), -ln max_k z and ln(tau f) > 0.
TOP, DOUBT, POSITIVE = -3, -2, -1

PROGRESS = np.dtype(
    [
        *((name, np.int64) for name in ("status", "culprit", "rounds", "kept", "uncounted")),
        *((name, np.float64) for name in ("l1", "l2", "l3", "log_unit", "log_volume")),
        ("positive", np.bool_),
    ],
    align=True,
)


class Newton(NamedTuple):
    """What the gate's solver remembers from one M-step to the next."""

    factor: Array  # (D, D) of the latest Hessian; 0 before there is one
    vectors: Array  # (4, D) expected sums at beta, gradient, step, and beta before the step
    log_norm: Array  # (1,) the weighted sum of ``Logit.log_norm``
    spare: Array  # (U,) under ungated noise


class LastTwo(NamedTuple):
    """The results. The first slice is current, and the second is from the round before."""

    tau: Array  # (2, 1, K)
    beta: Array  # (2, classes, r)
    gamma: Array  # (2, G p, q)
    sigma: Array  # (2, G p, p)


class Work(NamedTuple):
    """All that a pass over the rows needs."""

    rows: PaddedData
    model: Components
    logit: Logit
    sums: Sums
    blocks: Array  # (threads, 3, height, width) each thread's cache-sized scratch
    board: Array  # counters through which the threads share out the chunks
    stop: Array


def chunk_count(n: int) -> int:
    """How many pieces a pass falls into. It must not depend on the number of threads."""
    return max(1, min(64, n // ROWS_PER_CHUNK))


def _writable(array: Array) -> Array:
    """numba would compile afresh for a read-only array, as a remote worker may be sent."""
    return array if array.flags.writeable else array.copy()


_NO_ROWS, _NO_INDEX = np.zeros((1, 0)), np.zeros(0, dtype=np.intp)


def allocate(
    problem: Problem, threads: int, stop: Array
) -> tuple[Work, Covariances, Newton, LastTwo]:
    """The arrays for fits of one problem."""
    gate, gating = problem.gate, problem.gating
    y, x = _writable(problem.expert.responses.y), _writable(problem.expert.x)
    G, K, classes, (p, N), q = gate.G, gate.K, gate.classes, y.shape, len(x)
    r = len(gating.x) if gating else 1
    D, m = max(classes - 1, 0) * r, q + p + 1
    estimates = LastTwo(
        np.zeros((2, 1, K)), np.zeros((2, classes, r)), np.zeros((2, G * p, q)),
        np.zeros((2, G * p, p)),
    )  # fmt: skip

    if gating:
        gate_weight = np.zeros((1, N)) if gate.ungated_noise else _NO_ROWS
        by_row = _writable(gating.x), _writable(gating.pattern_of), gate_weight
        weight = gating.counts.copy() if gate.ungated_noise else _writable(gating.counts)
        logit = Logit(_writable(gating.patterns), weight, estimates.beta[0], np.zeros(weight.shape))
    else:
        by_row = _NO_ROWS, _NO_INDEX, _NO_ROWS
        logit = Logit(_NO_ROWS, _NO_ROWS, estimates.beta[0], _NO_ROWS)

    chunks = min(chunk_count(problem.n), math.ceil(4e6 / (G * m * m + D * D)))
    shapes = (G * m, m), (1, K + 3), (classes, r + 1), (D + 1, r + 1), (D + 1, D + 1), (1, 1)
    sums = Sums(*(np.zeros((chunks, *shape)) for shape in shapes))

    covariances = new_covariances(G, p)
    gamma = estimates.gamma[0].reshape(G, p, q)
    model = Components(gamma, np.zeros((G, p, q)), covariances.whiten, np.zeros(K))
    # Two blocks should fit the first-level cache. The extra half lane staggers their rows in it.
    width = min(N, WIDTH * max(4, min(16, 128 // (q + p)))) + WIDTH // 2
    blocks = aligned_zeros(threads, 3, max(m, K + 2, D, r), width)
    board = np.array([0, chunks, 0, 0], dtype=np.int64)
    work = Work(
        PaddedData(problem.n, y, x, _NO_ROWS, *by_row), model, logit, sums, blocks, board, stop
    )
    spare = np.zeros(logit.weight.size if gate.ungated_noise else 0)
    newton = Newton(np.zeros((D, D)), np.zeros((4, D)), np.zeros(1), spare)
    return work, covariances, newton, estimates
