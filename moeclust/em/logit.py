"""The gate's M-step: a multinomial logit of soft targets, by Newton's method with step halving."""

import numpy as np

from ..numerics import Array
from ..numerics.slots import Slots
from .gate import FIRST_STEP, GATE_RIDGE, GATE_ROUNDING, logit_information
from .problem import Rules


def _log_probabilities(coefficients: Array, design: Array) -> Array:
    """(classes, n), from the coefficients of every class but the first."""
    linear = np.zeros((len(coefficients) // design.shape[1] + 1, len(design)))
    linear[1:] = coefficients.reshape(-1, design.shape[1]) @ design.T
    linear -= linear.max(axis=0)
    return linear - np.log(np.exp(linear).sum(axis=0))


def fit_logit(
    targets: Array, design: Array, beta: Array, rules: Rules, slots: Slots | None
) -> Array:
    """The new ``beta[1:]``, for (n, classes) targets. ``slots`` has any support and penalty.

    A tiny ridge keeps each step finite as the gate separates, and halving keeps it uphill.
    """
    values, weights, n = beta[1:].ravel(), targets.sum(axis=1), len(design)
    logs, penalty = _log_probabilities(values, design), np.zeros(len(values))
    for steps in range(rules.gate_itmax):
        tau = np.exp(logs[1:])
        slope = ((targets.T[1:] - weights * tau) @ design).ravel()
        curvature = logit_information(design, tau.T, weights) + GATE_RIDGE * n * np.eye(len(values))
        if slots:
            step, penalty, gain = slots.maximise(values, slope, curvature, rules.covariance_tol)
        else:
            gain = slope @ (step := np.linalg.solve(curvature, slope))
        if not gain >= rules.gate_tol * (1.0 if steps else FIRST_STEP):
            break
        least = np.vdot(targets.T, logs) - penalty @ np.abs(values) - GATE_ROUNDING * n
        for trial in (values + step / 2**halvings for halvings in range(50)):
            new = _log_probabilities(trial, design)
            if np.vdot(targets.T, new) - penalty @ np.abs(trial) >= least:
                values, logs = trial, new
                break
        else:
            break
    return values.reshape(beta[1:].shape)
