"""What every multinomial logit needs: the gate's, and a categorical response's."""

import numpy as np

from . import Array

# Per row of an orthonormal design: the ridge that keeps a Newton step finite under separation,
# and a change in the logit's objective too small to tell from rounding.
GATE_RIDGE, GATE_ROUNDING = 1e-14, 1e-13
# An M-step's first Newton step is taken down to this share of the tolerance, so that EM's
# small last moves are not lost.
FIRST_STEP = 0.01


def log_sum_exp(logs: Array) -> Array:
    """ln sum_k exp(logs[..., k]), as a column, without overflow."""
    top = logs.max(axis=-1, keepdims=True)
    return top + np.log(np.exp(logs - top).sum(axis=-1, keepdims=True))


def logit_information(design: Array, tau: Array, weights: Array) -> Array:
    """Minus the Hessian of a multinomial logit, given tau for every class but the first."""
    n, r = design.shape
    spread = (tau.T[:, None] * design.T).reshape(-1, n)  # rows last, which is twice as fast
    weighted = spread * weights
    information, own = -(weighted @ spread.T), weighted @ design
    for block in (np.s_[k * r : (k + 1) * r] for k in range(tau.shape[1])):
        information[block, block] += own[block]
    return information
