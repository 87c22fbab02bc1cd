"""The pass over the gate's distinct rows, which gives the sums for a Newton step."""

from ...numerics import Array, linalg, products
from ...numerics.jit import Part
from ...numerics.lanes import WIDTH, load, log, repeat, store, total
from ...numerics.products import LOWER, WHOLE
from .blocks import chunk_bounds, columns_from, exponentials, linear, spare_rows
from .workspace import Logit, Sums


@Part
def logit_pass(logit: Logit, sums: Sums, scratch: Array, chunk: int, hessian: bool) -> int:
    """The logit's probabilities on one chunk of patterns, and the sums for a Newton step."""
    ratios, block, weighted = scratch[0], scratch[1], scratch[2]
    (classes, r), width = logit.beta.shape, ratios.shape[1] - WIDTH // 2
    D, (top, mass) = (classes - 1) * r, spare_rows(classes)
    expected, outer = sums.expected[chunk], sums.outer[chunk]
    linalg.clear(expected)
    if hessian:
        linalg.clear(outer)
    log_norms = repeat(0.0)
    begin, end = chunk_bounds(logit.patterns.shape[1], chunk, len(sums.outer))
    for first in range(begin, end, width):
        size = min(width, end - first)
        design = columns_from(logit.patterns, first, size, block[D:])
        for i in range(0, size, WIDTH):
            store(ratios, 0, i, repeat(0.0))
            for k in range(1, classes):
                store(ratios, k, i, linear(logit.beta, k, design, i))
        exponentials(ratios, classes, size)
        for i in range(0, size, WIDTH):
            log_norm = load(ratios, top, i) + log(load(ratios, mass, i))
            weight, share = load(logit.weight, 0, first + i), 1.0 / load(ratios, mass, i)
            store(logit.log_norm, 0, first + i, log_norm)
            log_norms += weight * log_norm
            for k in range(1, classes):
                tau = load(ratios, k, i) * share
                if hessian:
                    for a in range(r):
                        value = tau * load(design, a, i)
                        store(block, (k - 1) * r + a, i, value)
                        store(weighted, (k - 1) * r + a, i, weight * value)
                else:
                    store(weighted, k - 1, i, weight * tau)
        if hessian:
            products.add_cross_products(weighted[:D], block[:D], size, LOWER, outer)
        left = weighted[: D if hessian else classes - 1]
        products.add_cross_products(left, design, size, WHOLE, expected)
    sums.tallies[chunk].log_norm = total(log_norms)
    return 0
