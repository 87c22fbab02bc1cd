"""Which slopes the lasso would let in: each one's score statistic, at some fit."""

import numpy as np

from ..numerics import Array
from .arrays import slopes_of
from .density import Parameters, log_priors
from .gate import gate_targets
from .problem import Problem
from .weighted_rows import weighted_rows


def _centred(x: Array, weights: Array) -> tuple[Array, Array]:
    """An (n, q) design with its intercept profiled out, and its weighted sums of squares."""
    if not slopes_of(x.T, len(x))[0]:
        x = x - weights @ x / max(weights.sum(), 1e-300)
    return x, weights @ (x * x)


def _statistics(slope: Array, information: Array) -> Array:
    return np.abs(slope) / np.sqrt(np.maximum(information, 1e-200))


def expert_scores(problem: Problem, scaled: Parameters, z: Array) -> Array:
    """(G, q, p). A shared term's are those of all the components together."""
    slope, information = np.zeros((2, *scaled.gamma.shape))
    for g, rows in enumerate(weighted_rows(problem, z, scaled, None)):
        (x, squares), precision = _centred(rows.x, rows.weights), np.linalg.inv(scaled.sigma[g])
        pulls = rows.weights[:, None] * (rows.y - rows.x @ scaled.gamma[g]) @ precision
        slope[g], information[g] = x.T @ pulls, np.outer(squares, precision.diagonal())
    if (shared := problem.expert.shared) is not None:
        for part in (slope, information):
            part[:, shared] = part[:, shared].sum(axis=0)
    return _statistics(slope, information)


def gate_scores(problem: Problem, scaled: Parameters, z: Array) -> Array:
    """(classes, r)."""
    slope, information = np.zeros((2, *scaled.beta.shape))
    if problem.gating:
        design = problem.gating.x[:, : len(z)].T
        targets = problem.roles.weighted(gate_targets(problem.gate, z))
        tau = np.exp(log_priors(scaled._replace(tau=np.ones(len(slope))), design))
        mass = targets.sum(axis=1)
        for k in range(1, len(slope)):
            x, information[k] = _centred(design, mass * tau[:, k] * (1 - tau[:, k]))
            slope[k] = (targets[:, k] - mass * tau[:, k]) @ x
    return _statistics(slope, information)
