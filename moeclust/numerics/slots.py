"""Linear constraints on the coefficients: some are shared by the components, and some are 0.

Both say which *slot*, or free number, each coefficient is, so one M-step serves both.
"""

from typing import NamedTuple

import numpy as np

from . import Array
from .quadratic import Quadratic, maximise_quadratic, new_quadratic


class Slots(NamedTuple):
    """One network's free numbers."""

    places: Array  # each coefficient's slot, or -1 if it is held at 0
    size: int
    free: int  # the first so many have no penalty
    penalty: float

    def room(self) -> Quadratic:
        """For their M-step."""
        return new_quadratic(self.size, self.free, self.penalty)

    def matrix(self) -> Array:
        """The coefficients, flattened, are this times the free numbers."""
        return np.equal.outer(self.places.ravel(), np.arange(self.size)).astype(float)

    def maximise(
        self, values: Array, gradient: Array, curvature: Array, tol: float
    ) -> tuple[Array, Array, float]:
        """``solve_quadratic``'s step, weights and gain, for all the coefficients flattened."""
        f, matrix = self.room(), self.matrix()
        f.curvature[:], f.gradient[:] = matrix.T @ curvature @ matrix, gradient @ matrix
        f.values[:] = values @ matrix / matrix.sum(axis=0)
        gain = maximise_quadratic(f, tol)
        return matrix @ f.step, matrix @ f.weights, gain


def slots_of(kept: Array, shared: Array, slopes: Array, penalty: float = 0.0) -> Slots:
    """Number the ``kept`` coefficients, (components, terms, ...), given masks of the terms.

    Each component's own come first, then the shared ones, and last the slopes if penalised.
    """
    by_term = (-1,) + (1,) * (kept.ndim - 2)
    shared, penalised = shared.reshape(by_term), slopes.reshape(by_term) & (penalty > 0)
    numbers = np.arange(kept.size).reshape(kept.shape)
    keys = np.where(shared, numbers[:1] + kept.size, numbers) + 2 * kept.size * penalised
    distinct, inverse = np.unique(keys[kept], return_inverse=True)
    places = np.full(kept.shape, -1)
    places[kept] = inverse
    return Slots(places, len(distinct), int((distinct < 2 * kept.size).sum()), penalty)
