"""The experts' regressions: each component's weighted rows, and three ways to solve them."""

from typing import NamedTuple

import numpy as np

from ...numerics import Array
from ...numerics.regression import ABSENT, ALIASED, independent_columns, solve_normal_equations
from ...numerics.slots import Slots
from ..protocol import Parameters
from .prior import PseudoRows


class WeightedRows(NamedTuple):
    """All that one component's M-step sees of the data."""

    x: Array  # (n, q)
    y: Array  # (n, p)
    weights: Array  # (n,)
    size: float  # n_g, by which the covariance step divides
    unseen: Array  # (p, p) the scatter that y does not show

    def scatter(self, gamma: Array) -> Array:
        """The weighted cross-products of the residuals."""
        residuals = self.y.T - gamma.T @ self.x.T
        return residuals * self.weights @ residuals.T + self.unseen

    def joined_by(self, prior: PseudoRows) -> "WeightedRows":
        """The same, and the prior's rows."""
        x, y = np.vstack([self.x, prior.x]), np.vstack([self.y, prior.y])
        weights = np.append(self.weights, np.ones(len(prior.x)))
        return WeightedRows(x, y, weights, self.size + prior.weight, self.unseen)


def least_squares(shares: list[WeightedRows]) -> Array:
    """Every expert's coefficients, (G, q, p). A column that its weights cannot support gets 0."""
    systems = np.array([x.T * weights @ np.hstack([x, y]) for x, y, weights, *_ in shares])
    squares, totals = systems.diagonal(0, 1, 2), np.array([[own.weights.sum()] for own in shares])
    least = np.where(squares > ABSENT * totals, ALIASED * squares, np.inf)
    return solve_normal_equations(systems, least)[0]


def least_squares_by_statsmodels(shares: list[WeightedRows]) -> Array:
    """The same, from one WLS for each."""
    from statsmodels.regression.linear_model import WLS

    gamma = np.zeros((len(shares), shares[0].x.shape[1], shares[0].y.shape[1]))
    for g, (x, y, weights, *_) in enumerate(shares):
        squares = weights @ x**2
        kept = np.flatnonzero(squares > ABSENT * weights.sum())
        kept = kept[independent_columns(x[:, kept] * np.sqrt(weights)[:, None], np.sqrt(ALIASED))]
        if len(kept):
            size = np.sqrt(squares[kept])  # so that WLS finds no column negligible
            fitted = WLS(y, x[:, kept] / size, weights=weights, hasconst=False).fit()
            gamma[g, kept] = fitted.params.reshape(len(kept), -1) / size[:, None]
    return gamma


def constrained_least_squares(
    shares: list[WeightedRows], before: Parameters | None, slots: Slots, tol: float
) -> Array:
    """All the experts at once, by generalised least squares at the covariances ``before``."""
    from scipy.linalg import block_diag

    gamma, slopes, curvatures = before.gamma if before else np.zeros(slots.places.shape), [], []
    for g, (x, y, weights, *_) in enumerate(shares):
        precision = np.linalg.inv(before.spread.sigma[g]) if before else np.eye(y.shape[1])
        slopes.append(x.T * weights @ (y - x @ gamma[g]) @ precision)
        curvatures.append(np.kron(x.T * weights @ x, precision))
    step = slots.maximise(gamma.ravel(), np.ravel(slopes), block_diag(*curvatures), tol)[0]
    return gamma + step.reshape(gamma.shape)
