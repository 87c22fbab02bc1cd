"""Averages over rows of the gate's probabilities and the mixture's means, with their gradients.

A gradient is in ``coefficients`` and any ``spread_width`` lines more, for the delta method.
"""

from typing import NamedTuple

import numpy as np

from ..em.density import log_priors
from ..numerics import Array
from ..results.fitted.estimate import Estimate
from .coefficients import estimated_shares, spread_pulls, spread_width


class Shift(NamedTuple):
    """A network's design before and after a change, less any columns that are 0 in both."""

    columns: Array  # the places of the others
    before: Array
    after: Array


def _priors(e: Estimate, gating: Array, columns: Array) -> Array:
    return np.exp(log_priors(e.parameters._replace(beta=e.parameters.beta[:, columns]), gating))


def _through_gate(e: Estimate, gating: Array, columns: Array, tau: Array, pulls: Array) -> Array:
    """The gate's part of a gradient, from the derivatives ``pulls`` in each row's tau."""
    classes, shares = e.gate.classes, estimated_shares(e.gate)
    if not classes:
        return pulls.sum(axis=0)[shares]
    chances = tau[:, :classes] / e.parameters.tau[0]  # the logit's, without the noise's share
    centred = pulls[:, :classes] - (chances * pulls[:, :classes]).sum(axis=1, keepdims=True)
    logit = np.zeros(e.parameters.beta[1:].shape)
    logit[:, columns] = (tau[:, 1:classes] * centred[:, 1:]).T @ gating
    noise = pulls[:, -1].sum() - (chances * pulls[:, :classes]).sum()  # it takes from all alike
    return np.append(logit, [noise] * len(shares))


def probabilities(
    e: Estimate, gating: Array, weights: Array, columns: Array | None = None
) -> tuple[Array, Array]:
    """The weighted sum of each class's probability, and its gradient."""
    columns = np.arange(gating.shape[1]) if columns is None else columns
    tau, experts = _priors(e, gating, columns), np.zeros(e.parameters.gamma.size + spread_width(e))
    pulls = (np.outer(weights, one) for one in np.eye(e.gate.K))
    gradients = [np.append(_through_gate(e, gating, columns, tau, own), experts) for own in pulls]
    return weights @ tau, np.array(gradients)


def change_in_probabilities(e: Estimate, gate: Shift, weights: Array) -> tuple[Array, Array]:
    """That of ``probabilities``."""
    old, new = (probabilities(e, x, weights, gate.columns) for x in (gate.before, gate.after))
    return new[0] - old[0], new[1] - old[1]


def change_in_means(
    e: Estimate, gate: Shift, expert: Shift, weights: Array, exposure: Array | None = None
) -> tuple[Array, Array]:
    """That of the weighted sum of each outcome's mean, as ``predict`` has it, and its gradient.

    Each row's means are taken from where it began, so that a large response loses no digits.
    """
    (G, q, m), region = e.parameters.gamma.shape, e.spec.sample.region
    centre = None if region is None or e.spec.control.discard_noise else region.centre
    counts = np.arange(e.gate.K) < G + (centre is not None)
    taus = [_priors(e, x, gate.columns) for x in (gate.before, gate.after)]
    masses = [np.maximum(tau @ counts, 1e-300)[:, None] for tau in taus]
    old, new = (tau * counts / mass for tau, mass in zip(taus, masses, strict=True))
    move, width, values, gradients = expert.after - expert.before, spread_width(e), [], []
    noise = np.zeros(m) if centre is None else e.family.exposed(exposure).noise_means(centre)
    for j, (columns, link) in enumerate(e.family.links(e.parameters.spread)):
        gamma = e.parameters.gamma[:, expert.columns, columns]
        linear, shift = expert.before @ gamma, move @ gamma  # (G, n, the response's outcomes)
        size = 1.0 if exposure is None else exposure[:, [j]]
        starts, changes = size * link.mean(linear), size * link.change(linear, shift)
        spread = [spread_pulls(e, j, link, at) for at in (linear, linear + shift)]
        for k in range(gamma.shape[2]):
            before = np.zeros(old.shape) + noise[..., [columns.start + k]]
            before[:, :G] = starts[:, :, k].T
            before -= (old * before).sum(axis=1, keepdims=True)
            after = before.copy()
            after[:, :G] += changes[:, :, k].T
            means, of_gate = [], []
            for x, tau, mass, own in zip(gate[1:], taus, masses, (before, after), strict=True):
                means.append((tau * counts / mass * own).sum(axis=1, keepdims=True))
                pulls = weights[:, None] * counts * (own - means[-1]) / mass
                of_gate.append(_through_gate(e, x, gate.columns, tau, pulls))
            first, last = (
                weights * (size * tau.T[:G, :, None] * link.slope(at, k)).transpose(0, 2, 1)
                for tau, at in ((old, linear), (new, linear + shift))
            )
            experts = np.zeros((G, m, q))
            experts[:, columns, expert.columns] = last @ move + (last - first) @ expert.before
            values.append(weights @ (means[1] - means[0])[:, 0])
            of_spread = np.zeros(width)
            for (places, at_start), (_, at_end) in zip(*spread, strict=True):
                change = new.T[:G] * at_end[..., 0] - old.T[:G] * at_start[..., 0]
                np.add.at(of_spread, places, change @ weights)
            gradients.append(np.concatenate([of_gate[1] - of_gate[0], experts, of_spread], None))
    return np.array(values), np.array(gradients)
