"""The conjugate prior (Fraley and Raftery 2007), as made-up rows that each component also fits.

q rows lie on one regression of all the data, and draw each expert towards it. p rows have no
covariates, so they add to the scatter whatever the coefficients are.
"""

from typing import NamedTuple

import numpy as np

from ...gpcm.factors import factor_model
from ...gpcm.models import is_diagonal, varies
from ...numerics import Array
from ..rows import PooledRegression


class Prior(NamedTuple):
    """The prior's settings."""

    shrinkage: float  # kappa, in rows
    dof: float | None  # nu; None for the default
    scale: Array | None  # Lambda, (p, p); None for the default

    def dimension_and_dof(self, model: str, p: int) -> tuple[int, float]:
        """A model with variances, and no whole matrix, takes the prior of one response for each."""
        dimension = 1 if is_diagonal(model) or factor_model(model) else p
        return dimension, dimension + 2.0 if self.dof is None else self.dof


class PseudoRows(NamedTuple):
    """What the prior adds to each component."""

    x: Array  # (q + p, q)
    y: Array  # (q + p, p)
    weight: float  # added to n_g in the covariance step

    def log_prior(self, gamma: Array, sigma: Array) -> float:
        """The log of the prior density of all the components, but for a constant."""
        residuals = self.y - self.x @ gamma
        traces = np.linalg.solve(sigma, residuals.transpose(0, 2, 1) @ residuals).trace(0, 1, 2)
        return -0.5 * float((self.weight * np.linalg.slogdet(sigma)[1] + traces).sum())


def pseudo_rows(prior: Prior, pooled: PooledRegression, G: int, model: str) -> PseudoRows:
    """The rows for one cell. Components that share a matrix share its prior out among them."""
    q, p = pooled.coef.shape
    sharing = 1 if varies(model) else G
    scale = pooled.cov / G ** (2 / p) if prior.scale is None else prior.scale
    x = np.sqrt(prior.shrinkage) * pooled.root
    spread = np.sqrt(scale.diagonal())  # a response that the design explains wholly has none
    correlation = scale / np.outer(*[np.where(spread > 0, spread, 1.0)] * 2) + np.diag(spread == 0)
    root = np.linalg.cholesky(correlation).T * spread / np.sqrt(sharing)
    weight = (sum(prior.dimension_and_dof(model, p)) + 1) / sharing + q * (prior.shrinkage > 0)
    return PseudoRows(np.vstack([x, np.zeros((p, q))]), np.vstack([x @ pooled.coef, root]), weight)
