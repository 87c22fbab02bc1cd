"""The pass over the gate's distinct rows, which gives the sums for a Newton step."""

from ...numerics import Array, linalg, regression
from ...numerics.jit import Part
from ...numerics.lanes import WIDTH, load, log, repeat, store, total
from ...numerics.regression import LOWER, WHOLE
from .blocks import chunk_bounds, copy_block, linear, softmax, spare_rows
from .workspace import Logit, Sums


@Part
def logit_pass(logit: Logit, sums: Sums, scratch: Array, chunk: int, hessian: bool) -> int:
    """The logit's probabilities on one chunk of patterns, and the sums for a Newton step."""
    tau, block, weighted = scratch[0], scratch[1], scratch[2]
    (classes, r), width = logit.beta.shape, tau.shape[1] - WIDTH // 2
    D, (top, mass) = (classes - 1) * r, spare_rows(classes)
    expected, outer = sums.expected[chunk], sums.outer[chunk]
    linalg.fill(expected, 0.0)
    if hessian:
        linalg.fill(outer, 0.0)
    log_norms = repeat(0.0)
    begin, end = chunk_bounds(logit.patterns.shape[1], chunk, len(sums.outer))
    for first in range(begin, end, width):
        size = min(width, end - first)
        for k in range(classes):
            for i in range(0, size, WIDTH):
                store(tau, k, i, linear(logit.beta, k, logit.patterns, first + i))
        softmax(tau, classes, size)
        for i in range(0, size, WIDTH):
            log_norm = load(tau, top, i) + log(load(tau, mass, i))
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
            regression.weigh(block[:D], tau, size, weighted)
            regression.add_cross_products(weighted[:D], block[:D], size, LOWER, outer)
        else:
            regression.weigh(tau[1:classes], tau, size, weighted)
        copy_block(logit.patterns, first, size, block)
        left = weighted[: D if hessian else classes - 1]
        regression.add_cross_products(left, block[:r], size, WHOLE, expected)
    sums.tallies[chunk].log_norm = total(log_norms)
    return 0
