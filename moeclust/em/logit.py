"""The gate's M-step: a multinomial logit of soft targets, by Newton's method with step halving."""

import numpy as np

from ..numerics import Array
from ..numerics.logit import FIRST_STEP, GATE_RIDGE, GATE_ROUNDING, logit_information
from ..numerics.slots import Slots
from .problem import Rules


def _at(values: Array, design: Array, weights: Array, observed: Array) -> tuple[Array, float]:
    """The probabilities of every class but the first, (classes - 1, n), and the objective."""
    linear = values.reshape(-1, design.shape[1]) @ design.T
    top = linear.max(axis=0, initial=0.0)
    ratios = np.exp(linear - top)
    mass = ratios.sum(axis=0) + np.exp(-top)
    return ratios / mass, observed @ values - weights @ (top + np.log(mass))


def fit_logit(
    targets: Array, design: Array, beta: Array, rules: Rules, slots: Slots | None
) -> Array:
    """The new ``beta[1:]``, for (n, classes) targets. ``slots`` has any support and penalty.

    A tiny ridge keeps each step finite as the gate separates, and halving keeps it uphill.
    """
    values, weights, n = beta[1:].ravel(), targets.sum(axis=1), len(design)
    observed, penalty = (targets.T[1:] @ design).ravel(), np.zeros(len(values))
    tau, objective = _at(values, design, weights, observed)
    inverse, gain = None, np.inf
    for steps in range(rules.gate_itmax):
        slope, last_gain = observed - (tau * weights @ design).ravel(), gain
        gain = np.inf if inverse is None else slope @ (step := inverse @ slope)
        if not gain < 0.01 * last_gain:  # the last curvature serves while steps converge fast
            curvature = logit_information(design, tau.T, weights)
            curvature += GATE_RIDGE * n * np.eye(len(values))
            if slots:
                step, penalty, gain = slots.maximise(values, slope, curvature, rules.covariance_tol)
            else:
                gain = slope @ (step := (inverse := np.linalg.inv(curvature)) @ slope)
        if not gain >= rules.gate_tol * (1.0 if steps else FIRST_STEP):
            break
        least = objective - penalty @ np.abs(values) - GATE_ROUNDING * n
        for trial in (values + step / 2**halvings for halvings in range(50)):
            tau, objective = _at(trial, design, weights, observed)
            if objective - penalty @ np.abs(trial) >= least:
                values = trial
                break
        else:
            break
    return values.reshape(beta[1:].shape)
