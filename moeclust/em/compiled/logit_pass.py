"""The passes over the gate's distinct rows, which give the sums for a Newton step."""

from ...numerics import Array, linalg, products
from ...numerics.jit import Routine, kernel
from ...numerics.lanes import WIDTH, load, log, repeat, store, total
from ...numerics.products import FIRST, LOWER, WHOLE
from .blocks import chunk_bounds, columns_from, exponentials, linear, spare_rows
from .shared_passes import HESSIAN
from .workspace import Logit, Sums


@Routine
def logit_pass(logit: Logit, sums: Sums, scratch: Array, chunk: int, kind: int) -> int:
    """On one chunk of patterns: new probabilities and their sums, or the last ones' Hessian."""
    ratios, block, weighted = scratch[0], scratch[1], scratch[2]
    (classes, r), width = logit.beta.shape, ratios.shape[1] - WIDTH // 2
    D, expected, outer = (classes - 1) * r, sums.expected[chunk], sums.outer[chunk]
    linalg.clear(outer if kind == HESSIAN else expected)
    log_norms = repeat(0.0)
    begin, end = chunk_bounds(logit.patterns.shape[1], chunk, len(sums.outer))
    for first in range(begin, end, width):
        size = min(width, end - first)
        design = columns_from(logit.patterns, first, size, block[D:])
        if kind == HESSIAN:
            _add_information(logit, design, first, size, block, weighted, outer)
            continue
        _probabilities(logit, design, first, size, ratios)
        for i in range(0, size, WIDTH):
            weight = load(logit.weight, 0, first + i)
            log_norms += weight * load(logit.log_norm, 0, first + i)
            for k in range(1, classes):
                store(weighted, k - 1, i, weight * load(logit.tau, k, first + i))
        products.add_cross_products(weighted[: classes - 1], design, size, WHOLE, expected)
    sums.tallies[chunk].log_norm = total(log_norms)
    return 0


@kernel
def _probabilities(logit: Logit, design: Array, first: int, size: int, ratios: Array) -> None:
    """``logit.tau`` and ``logit.log_norm`` at beta."""
    classes = len(logit.beta)
    top, mass = spare_rows(classes)
    for i in range(0, size, WIDTH):
        store(ratios, 0, i, repeat(0.0))
        for k in range(1, classes):
            store(ratios, k, i, linear(logit.beta, k, design, i))
    exponentials(ratios, classes, size)
    for i in range(0, size, WIDTH):
        store(logit.log_norm, 0, first + i, load(ratios, top, i) + log(load(ratios, mass, i)))
        share = 1.0 / load(ratios, mass, i)
        for k in range(classes):
            store(logit.tau, k, first + i, load(ratios, k, i) * share)


@kernel
def _add_information(
    logit: Logit, design: Array, first: int, size: int, block: Array, weighted: Array, out: Array
) -> None:
    """Minus the Hessian. Classes k and l weigh the design's products by tau_k ([k = l] - tau_l)."""
    classes, r = logit.beta.shape
    for k in range(1, classes):
        own, rows = (k - 1) * r, weighted[:r]
        for a in range(r):
            for i in range(0, size, WIDTH):
                tau, x = load(logit.tau, k, first + i), load(design, a, i)
                store(weighted, a, i, load(logit.weight, 0, first + i) * tau * x)
                store(block, own + a, i, x - tau * x)
        products.add_products_at(rows, block[own : own + r], size, LOWER, out[own:], own)
        products.add_products_at(rows, block[:own], size, WHOLE, out[own:], FIRST)
        for a in range(r if k + 1 < classes else 0):  # for the later classes
            for i in range(0, size, WIDTH):
                store(block, own + a, i, 0.0 - load(logit.tau, k, first + i) * load(design, a, i))
