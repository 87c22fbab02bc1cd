"""The start from a plain Gaussian mixture, as mclust would fit it."""

import numpy as np

from ..em.arrays import COLLAPSE, expert_arrays, scale_responses
from ..em.cell import CellFitter, Method
from ..em.density import log_joint
from ..em.gate import Gate
from ..em.problem import Problem, Rules
from ..em.threads import Threads
from ..gpcm.models import available
from ..numerics import Array


def mixture_labels(points: Array, z: Array, criterion: str, threads: Threads) -> Array:
    """The classes of the best covariance model from the start z, or z's own if all fail."""
    points = points[:, np.ptp(points, axis=0) > 0]
    n, ones = len(points), np.ones((len(points), 1))
    expert = expert_arrays(scale_responses(points, centred=True), ones)
    problem = Problem(expert, None, Gate(len(z)), 0.0, expert.floor(COLLAPSE))
    method = Method("compiled", "EM", Rules(aitken=False), plain_first=False)
    fitter = CellFitter(problem, method, threads)
    cells = [fitter.fit(name, z) for name in available(*points.shape)]
    for cell in sorted((c for c in cells if not c.failed), key=lambda c: c.rank(criterion)):
        assert cell.parameters is not None
        return log_joint(cell.parameters, points, ones, ones, 0.0).argmax(axis=1)
    return z[:, :n].argmax(axis=0)
