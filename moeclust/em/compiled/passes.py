"""The work that touches every row: the first three of ``em.core``'s four steps.

A pass takes a cache-sized block of rows through the E-step and, while it is still in cache, adds
it to the sums that the next M-step needs. The n-by-K matrix z is never stored. ``role_pass``
takes the same steps for rows with weights, labels, groups or gaps.
"""

from typing import Any

from ...numerics import Array, linalg, products
from ...numerics.jit import Routine, kernel
from ...numerics.lanes import WIDTH, if_greater, load, log, positions, repeat, store, total
from ...numerics.products import WHOLE
from ..gate import LEAST_TARGET, Gate
from .blocks import chunk_bounds, columns_from, copy_block, exponentials, linear, spare_rows
from .shared_passes import FROM_START, HARD
from .workspace import Components, Logit, PaddedData, Work


@Routine
def row_pass(work: Work, thread: int, chunk: int, kind: int) -> int:
    """The E-step on one chunk of rows, and the next M-step's sums."""
    gate, data, components, sums = work.gate, work.data, work.components, work.sums
    z, block, weighted = work.scratch[thread, 0], work.scratch[thread, 1], work.scratch[thread, 2]
    cross, sizes, observed = sums.cross[chunk], sums.sizes[chunk], sums.observed[chunk]
    K, width, tally = len(components.offset), z.shape[1] - WIDTH // 2, sums.tallies[chunk]
    linalg.clear(cross)
    linalg.clear(sizes)
    linalg.clear(observed)
    tally.top = tally.uncertainty = tally.positive = 0.0
    begin, end = chunk_bounds(data.y.shape[1], chunk, len(sums.cross))
    for first in range(begin, end, width):
        size = min(width, end - first)
        copy_block(data.x, first, size, block)
        if kind == FROM_START:
            copy_block(data.start, first, size, z)
        else:
            log_densities(data.y, components, first, size, block, z)
            if gate.classes:
                add_log_gate(data, work.logit, first, size, K, z)
            memberships(z, K, size, data.n - first, kind == HARD, tally)
        add_sizes(z, size, sizes[0])
        add_expert_sums(data.y, components, first, size, z, block, weighted, cross)
        if gate.classes:
            gate_targets(z, gate, first, size, data.gate_weight)
            design = columns_from(data.gate_x, first, size, block)
            products.add_cross_products(z[1 : gate.classes], design, size, WHOLE, observed)
    return 0


# 1. Each row's log-density under each component.


@kernel
def log_densities(
    y: Array, components: Components, first: int, size: int, block: Array, logs: Array
) -> None:
    """ln of each density times the constant part of its prior, into ``logs[:K]``."""
    G, _, q = components.gamma.shape
    for g in range(G):
        gamma, whiten = components.gamma[g], components.whiten[g]
        if components.diagonal[0]:
            products.diagonal_distances(y, gamma, whiten, first, size, block, logs[g:])
        else:
            products.residuals(y, gamma, first, size, block)
            products.squared_distances(whiten, block[q:], size, logs, g)
    for k in range(len(components.offset)):
        offset = repeat(components.offset[k])
        for i in range(0, size, WIDTH):
            store(logs, k, i, offset - 0.5 * load(logs, k, i) if k < G else offset)


# 2. Log-densities become memberships.


@kernel
def add_log_gate(
    data: PaddedData, logit: Logit, first: int, size: int, K: int, logs: Array
) -> None:
    """Add ln of each class's probability under the logit."""
    norms, row, start = (logit.log_norm, 0, first) if logit.by_row else (logs, K, 0)
    if not logit.by_row:
        for i in range(size):
            logs[K, i] = logit.log_norm[0, data.pattern_of[first + i]]
    for i in range(0, size, WIDTH):
        log_norm = load(norms, row, start + i)
        store(logs, 0, i, load(logs, 0, i) - log_norm)  # the first class has no coefficients
        for k in range(1, len(logit.beta)):
            log_gate = linear(logit.beta, k, data.gate_x, first + i) - log_norm
            store(logs, k, i, load(logs, k, i) + log_gate)


@kernel
def memberships(z: Array, K: int, size: int, real: int, hard: bool, tally: Any) -> None:
    """Turn logs into z, and add to the log-likelihood. Rows from ``real`` on are padding."""
    tops, positive, masses = repeat(0.0), repeat(0.0), repeat(1.0)
    top_row, mass_row = spare_rows(K)
    exponentials(z, K, size)
    for i in range(0, size, WIDTH):
        unclaimed = if_greater(float(real - i), positions(), 1.0, 0.0)
        top, mass = load(z, top_row, i), load(z, mass_row, i)
        tops += if_greater(unclaimed, 0.0, top, 0.0)
        positive += if_greater(top, 0.0, unclaimed, 0.0)
        if hard:  # the largest ratio is exactly 1, and the first to have it wins
            for k in range(K):
                claim = if_greater(1.0, load(z, k, i), 0.0, unclaimed)
                store(z, k, i, claim)
                unclaimed -= claim
        else:
            masses *= if_greater(unclaimed, 0.0, mass, 1.0)  # at most K ** 16: one log will do
            share = unclaimed / mass
            for k in range(K):
                store(z, k, i, load(z, k, i) * share)
    tally.top += total(tops)
    tally.uncertainty += total(log(masses))
    tally.positive += total(positive)


# 3. Memberships become sums.


@kernel
def add_sizes(z: Array, size: int, sizes: Array) -> None:
    """The sums of z's columns."""
    for k in range(len(sizes)):
        weight = repeat(0.0)
        for i in range(0, size, WIDTH):
            weight += load(z, k, i)
        sizes[k] += total(weight)


@kernel
def add_expert_sums(
    y: Array,
    components: Components,
    first: int,
    size: int,
    z: Array,
    block: Array,
    weighted: Array,
    cross: Array,
) -> None:
    """Each component's cross-products of the design and the residuals at ``anchor``."""
    (G, p, q), diagonal = components.anchor.shape, components.diagonal[0]
    for g in range(G):
        anchor, own = components.anchor[g], cross[g * (q + p) :]
        products.add_weighted_sums(y, anchor, first, size, z[g:], block, weighted, diagonal, own)


@kernel
def gate_targets(z: Array, gate: Gate, first: int, size: int, weight: Array) -> None:
    """Turn z into the logit's targets, as ``gate.gate_targets`` does."""
    kept = 1.0 - gate.classes * LEAST_TARGET
    for i in range(0, size, WIDTH):
        mass = repeat(1.0)
        if gate.noise and gate.classes == gate.G:  # ungated noise
            mass = repeat(0.0)
            for g in range(gate.G):
                mass += load(z, g, i)
            if not gate.exact:
                for g in range(gate.G):
                    store(z, g, i, if_greater(mass, 0.0, load(z, g, i) / mass, 0.0))
                mass = if_greater(mass, 0.0, 1.0, 0.0)
            store(weight, 0, first + i, mass)
        for k in range(1, gate.classes):
            store(z, k, i, kept * load(z, k, i) + LEAST_TARGET * mass)
