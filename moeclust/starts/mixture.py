"""The start from a plain Gaussian mixture, as mclust would fit it."""

import numpy as np

from ..em.cell import CellFitter, Method, best_cell
from ..em.problem import Rules, plain_problem
from ..em.threads import Threads
from ..gpcm.models import available
from ..numerics import Array


def mixture_labels(points: Array, z: Array, criterion: str, engine: str, threads: Threads) -> Array:
    """The classes of the best covariance model from the start z, or z's own if all fail."""
    points = points[:, np.ptp(points, axis=0) > 0]
    method = Method(engine, "EM", Rules(aitken=False), plain_first=False)
    problem = plain_problem(points, len(z))
    fitter = CellFitter(problem, method, threads)
    best = best_cell((fitter.fit(model, z) for model in available(*points.shape)), criterion)
    if best is None or best.parameters is None:
        return z[:, : len(points)].argmax(axis=0)
    logs = problem.family.log_densities(best.parameters, points, np.ones((len(points), 1)))
    return (logs + np.log(best.parameters.tau)).argmax(axis=1)
