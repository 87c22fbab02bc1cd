"""``acceleration``'s leap, on the readable engine's parameters."""

from typing import Any

import numpy as np

from ..numerics import Array
from . import acceleration
from .density import Parameters
from .problem import Problem
from .tails import fit_nu


def _flat(parameters: Parameters) -> Array:
    """The inverse of ``Problem.unflattened``."""
    tau, beta, gamma, sigma = parameters[:4]
    return np.concatenate([tau, beta, gamma.transpose(0, 2, 1), sigma], axis=None)


def _is_possible(problem: Problem, parameters: Parameters) -> bool:
    if parameters.tau.min() < 0 or np.linalg.eigvalsh(parameters.sigma).min() <= 0:
        return False
    return bool((np.linalg.inv(parameters.sigma).diagonal(0, 1, 2) * problem.floor < 1).all())


def leapt(problem: Problem, path: list[Parameters], z: Array, now: Any) -> Parameters:
    """Where three iterations lead. ``z`` made the last. It leaves the leap's length in ``now``."""
    last, weights = path[-1], problem.roles.by_row(problem.roles.weighted(z))
    first, second, third = map(_flat, path)
    metric, out = np.zeros((2, len(first)))
    sizes, q = weights.sum(axis=0), last.gamma.shape[1]
    acceleration.measure(last.tau, sizes, problem.total, last.sigma, q, metric)
    now["length"] = acceleration.leap_length(first, second, third, metric, now["longest"])
    while now["length"] > 1:
        acceleration.leap(first, second, third, now["length"], out)
        if _is_possible(problem, ahead := Parameters(*problem.unflattened(out)[:4], *last[4:])):
            if problem.nu is None:
                return ahead
            return ahead._replace(nu=fit_nu(problem.nu, weights, problem.distances(ahead)))
        now["length"] = acceleration.shorter(now["length"])
    return last
