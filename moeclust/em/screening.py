"""Which slopes the lasso would let in: each one's score statistic, at some fit."""

import numpy as np

from ..families.protocol import Parameters
from ..numerics import Array
from ..numerics.scaling import centred_design
from .density import log_priors
from .gate import gate_targets
from .problem import Problem, Rules


def _statistics(slope: Array, information: Array) -> Array:
    return np.abs(slope) / np.sqrt(np.maximum(information, 1e-200))


def expert_scores(problem: Problem, scaled: Parameters, z: Array) -> Array:
    """(G, q, p). A shared term's are those of all the components together."""
    step = problem.m_step("", Rules())
    slope, information = problem.family.slope_scores(step, problem.row_weights(z), scaled)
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
            x, information[k] = centred_design(design, mass * tau[:, k] * (1 - tau[:, k]))
            slope[k] = (targets[:, k] - mass * tau[:, k]) @ x
    return _statistics(slope, information)
