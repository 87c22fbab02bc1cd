"""The work that touches every row, done a cache-sized block at a time.

One pass takes the E-step and, while the block is still in cache, the sums that the next
M-step needs. The n-by-K matrix z is never stored.
"""

import math
from typing import Any

from ...numerics import Array, linalg, regression
from ...numerics.jit import inlined, kernel
from ...numerics.lanes import WIDTH, exp, if_greater, load, log, positions, repeat, store, total
from ..gate import LEAST_TARGET, Gate
from .workspace import DOUBT, POSITIVE, TOP, Components, Logit, PaddedData, Sums


@kernel
def _softmax(logs: Array, K: int, size: int) -> None:
    """Turn the first K rows from logs into probabilities.

    Row K is left with the largest log, and row K + 1 with one over the largest probability.
    """
    for i in range(0, size, WIDTH):
        top = load(logs, 0, i)
        for k in range(1, K):
            top = if_greater(load(logs, k, i), top, load(logs, k, i), top)
        store(logs, K, i, top)
        store(logs, K + 1, i, repeat(0.0))
    for k in range(K):
        for i in range(0, size, WIDTH):
            value = exp(load(logs, k, i) - load(logs, K, i))
            store(logs, k, i, value)
            store(logs, K + 1, i, load(logs, K + 1, i) + value)
    for i in range(0, size, WIDTH):
        share = 1.0 / load(logs, K + 1, i)
        for k in range(K):
            store(logs, k, i, load(logs, k, i) * share)


@inlined
def _linear(beta: Array, k: int, x: Array, i: int) -> Any:
    """Class k's linear predictor, for the lanes from row i on."""
    value = beta[k, 0] * load(x, 0, i)
    for a in range(1, len(x)):
        value += beta[k, a] * load(x, a, i)
    return value


@kernel
def _log_joint(
    rows: PaddedData, model: Components, logit: Logit, first: int, size: int, z: Array, block: Array
) -> None:
    """ln of prior times density for a block, into ``z[:K]``."""
    G, K, classes, q = len(model.gamma), len(model.offset), len(logit.beta), len(rows.x)
    for g in range(G):
        regression.residuals(rows.y, model.gamma[g], first, size, block)
        regression.squared_distances(model.whiten[g], block[q:], size, z, g)
    for i in range(size if classes else 0):
        z[K, i] = logit.log_norm[0, rows.pattern_of[first + i]]
    for k in range(K):
        offset = repeat(model.offset[k])
        for i in range(0, size, WIDTH):
            value = offset - 0.5 * load(z, k, i) if k < G else offset
            if k < classes:
                value += _linear(logit.beta, k, rows.gate_x, first + i) - load(z, K, i)
            store(z, k, i, value)


@kernel
def _memberships(z: Array, K: int, size: int, real: int, hard: bool, totals: Array) -> None:
    """Turn logs into z, and add to the log-likelihood. Rows from ``real`` on are padding."""
    tops, positive, masses = repeat(0.0), repeat(0.0), repeat(1.0)
    _softmax(z, K, size)
    for i in range(0, size, WIDTH):
        unclaimed = if_greater(float(real - i), positions(), 1.0, 0.0)
        top, mass = load(z, K, i), load(z, K + 1, i)
        tops += if_greater(unclaimed, 0.0, top, 0.0)
        positive += if_greater(top, 0.0, unclaimed, 0.0)
        if hard:  # the largest share is exactly 1 / mass, and the first to have it wins
            for k in range(K):
                claim = if_greater(1.0 / mass, load(z, k, i), 0.0, unclaimed)
                store(z, k, i, claim)
                unclaimed -= claim
        else:
            masses *= if_greater(unclaimed, 0.0, mass, 1.0)  # at most K ** 16: one log will do
            for k in range(K if real - i < WIDTH else 0):
                store(z, k, i, load(z, k, i) * unclaimed)
    totals[TOP] += total(tops)
    totals[DOUBT] += total(log(masses))
    totals[POSITIVE] += total(positive)


@kernel
def _gate_targets(z: Array, gate: Gate, first: int, size: int, weight: Array) -> None:
    """Turn z into the logit's targets, as ``networks.gate_targets`` does."""
    ungated = gate.noise and gate.classes == gate.G
    for i in range(0, size, WIDTH):
        mass = repeat(0.0 if ungated else 1.0)
        for g in range(gate.G if ungated else 0):
            mass += load(z, g, i)
        if ungated and not gate.exact:
            for g in range(gate.G):
                store(z, g, i, if_greater(mass, 0.0, load(z, g, i) / mass, 0.0))
            mass = if_greater(mass, 0.0, 1.0, 0.0)
        if ungated:
            store(weight, 0, first + i, mass)
        for k in range(1, gate.classes):
            store(
                z, k, i, (1.0 - gate.classes * LEAST_TARGET) * load(z, k, i) + LEAST_TARGET * mass
            )


@kernel
def _copy_block(source: Array, first: int, size: int, out: Array) -> None:
    for j in range(len(source)):
        for i in range(0, size, WIDTH):
            store(out, j, i, load(source, j, first + i))


@kernel
def _chunk_bounds(length: int, chunk: int, chunks: int) -> tuple[int, int]:
    per_chunk = WIDTH * math.ceil(length / (WIDTH * chunks))
    return chunk * per_chunk, min((chunk + 1) * per_chunk, length)


@kernel
def row_pass(
    rows: PaddedData,
    model: Components,
    logit: Logit,
    sums: Sums,
    gate: Gate,
    scratch: Array,
    chunk: int,
    from_start: bool,
    hard: bool,
) -> None:
    """The E-step on one chunk of rows, and the next M-step's sums."""
    z, block, weighted = scratch[0], scratch[1], scratch[2]
    K, m, width = len(model.offset), len(rows.x) + len(rows.y), z.shape[1] - WIDTH // 2
    cross, totals, observed = sums.cross[chunk], sums.totals[chunk], sums.observed[chunk]
    linalg.fill(cross, 0.0)
    linalg.fill(totals, 0.0)
    linalg.fill(observed, 0.0)
    begin, end = _chunk_bounds(rows.y.shape[1], chunk, len(sums.cross))
    for first in range(begin, end, width):
        size = min(width, end - first)
        _copy_block(rows.x, first, size, block)
        if from_start:
            _copy_block(rows.start, first, size, z)
        else:
            _log_joint(rows, model, logit, first, size, z, block)
            _memberships(z, K, size, rows.n - first, hard, totals[0])
        for k in range(K):
            weight = repeat(0.0)
            for i in range(0, size, WIDTH):
                weight += load(z, k, i)
            totals[0, k] += total(weight)
        for g in range(gate.G):
            regression.residuals(rows.y, model.anchor[g], first, size, block)
            regression.weigh(block[:m], z, g, size, weighted)
            regression.add_cross_products(weighted[:m], block[:m], size, True, cross[g * (m + 1) :])
        if gate.classes:
            _gate_targets(z, gate, first, size, rows.gate_weight)
            _copy_block(rows.gate_x, first, size, block)
            design = block[: len(rows.gate_x)]
            regression.add_cross_products(z[1 : gate.classes], design, size, False, observed)


@kernel
def logit_pass(logit: Logit, sums: Sums, scratch: Array, chunk: int, hessian: bool) -> None:
    """The logit's probabilities on one chunk of patterns, and the sums for a Newton step."""
    tau, block, weighted = scratch[0], scratch[1], scratch[2]
    (classes, r), width = logit.beta.shape, tau.shape[1] - WIDTH // 2
    D = (classes - 1) * r
    expected, outer = sums.expected[chunk], sums.outer[chunk]
    linalg.fill(expected, 0.0)
    if hessian:
        linalg.fill(outer, 0.0)
    log_norms = repeat(0.0)
    begin, end = _chunk_bounds(logit.patterns.shape[1], chunk, len(sums.outer))
    for first in range(begin, end, width):
        size = min(width, end - first)
        for k in range(classes):
            for i in range(0, size, WIDTH):
                store(tau, k, i, _linear(logit.beta, k, logit.patterns, first + i))
        _softmax(tau, classes, size)
        for i in range(0, size, WIDTH):
            log_norm = load(tau, classes, i) + log(load(tau, classes + 1, i))
            weight = load(logit.weight, 0, first + i)
            store(logit.log_norm, 0, first + i, log_norm)
            store(tau, 0, i, weight)  # the first class is not needed again
            log_norms += weight * log_norm
        if hessian:
            for k in range(1, classes):
                for a in range(r):
                    for i in range(0, size, WIDTH):
                        value = load(tau, k, i) * load(logit.patterns, a, first + i)
                        store(block, (k - 1) * r + a, i, value)
            regression.weigh(block[:D], tau, 0, size, weighted)
            regression.add_cross_products(weighted[:D], block[:D], size, True, outer)
        else:
            regression.weigh(tau[1:classes], tau, 0, size, weighted)
        _copy_block(logit.patterns, first, size, block)
        left = weighted[: D if hessian else classes - 1]
        regression.add_cross_products(left, block[:r], size, False, expected)
    sums.log_norm[chunk, 0, 0] = total(log_norms)
