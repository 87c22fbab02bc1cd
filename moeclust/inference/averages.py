"""Averages of the gate's probabilities and of the mixture's means over rows, with gradients.

A gradient is in ``table.coefficients``, for the delta method.
"""

import numpy as np

from ..numerics import Array
from ..results.estimate import Estimate
from .table import estimated_shares


def _through_gate(e: Estimate, gating: Array, tau: Array, pulls: Array) -> Array:
    """The gate's part of a gradient, from the derivatives ``pulls`` in each row's tau."""
    classes, shares = e.gate.classes, estimated_shares(e.gate)
    if not classes:
        return pulls.sum(axis=0)[shares]
    chances = tau[:, :classes] / e.parameters.tau[0]  # the logit's, without the noise's share
    centred = pulls[:, :classes] - (chances * pulls[:, :classes]).sum(axis=1, keepdims=True)
    logit = (tau[:, 1:classes] * centred[:, 1:]).T @ gating
    noise = pulls[:, -1].sum() - (chances * pulls[:, :classes]).sum()  # it takes from all alike
    return np.append(logit, [noise] * len(shares))


def probabilities(e: Estimate, gating: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted sum of each class's probability, and its gradient."""
    tau, experts = e.priors(gating), np.zeros(e.parameters.gamma.size)
    gradients = [_through_gate(e, gating, tau, np.outer(weights, one)) for one in np.eye(e.gate.K)]
    return weights @ tau, np.array([np.append(own, experts) for own in gradients])


def means(e: Estimate, gating: Array, expert: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted sum of each response's mean, as ``predict`` has it, and its gradient."""
    tau, (G, q, p), region = e.priors(gating), e.parameters.gamma.shape, e.spec.sample.region
    centre = None if region is None or e.spec.control.discard_noise else region.centre
    counts = np.arange(e.gate.K) < G + (centre is not None)
    mass = np.maximum(tau @ counts, 1e-300)[:, None]
    shares, values, gradients = tau * counts / mass, [], []
    of_experts = (weights[:, None] * shares[:, :G]).T @ expert
    for j in range(p):
        own = np.full(tau.shape, 0.0 if centre is None else centre[j])
        own[:, :G] = expert @ e.parameters.gamma[:, :, j].T
        mean = (shares * own).sum(axis=1, keepdims=True)
        gate = _through_gate(e, gating, tau, weights[:, None] * counts * (own - mean) / mass)
        experts = np.zeros((G, p, q))
        experts[:, j] = of_experts
        values.append(weights @ mean[:, 0])
        gradients.append(np.append(gate, experts))
    return np.array(values), np.array(gradients)
