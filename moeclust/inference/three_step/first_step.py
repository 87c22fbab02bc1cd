"""The fit, as the later steps see it: its units, and how each sways its parameters."""

from typing import Any, NamedTuple

import numpy as np

from ...numerics import Array
from ...results.fitted.estimate import Estimate
from ..survey import Survey
from ..wald import wald_of


class Comparison(NamedTuple):
    """Some estimates that each class has, whose equality can be tested."""

    network: str
    response: Any
    term: str
    values: Array  # (classes, k)
    cov: Array  # (classes k, classes k)


class Finding(NamedTuple):
    """The lines of the table for one outcome, or for the predictors."""

    keys: list[tuple[Any, ...]]
    estimates: Array
    errors: Array
    are_shares: bool
    comparisons: list[Comparison]


class FirstStep:
    """An estimate is nearly a weighted sum of the units' *influences*, so those give its error."""

    def __init__(self, fit: Estimate, survey: Survey | None) -> None:
        self.fit, self.survey, self.wald = fit, survey, wald_of(fit)
        self.weights = fit.counted.unit_weights

    def influences(self, gradients: Array) -> Array:
        """(units, k) through the fit's parameters, on quantities with (k, parameters) gradients."""
        moves = self.wald.curvature.inverse @ gradients.T
        return np.vstack([scores @ moves for _, scores in self.wald.coordinates.scores()])

    def covariance(self, influences: Array) -> Array:
        """The sandwich. A count is so many independent units; a sampling weight scales one."""
        if self.survey:
            return self.survey.spread([(np.arange(len(influences)), influences)])
        weights = self.weights**2 if self.fit.roles.sampled else self.weights
        return influences.T @ (weights[:, None] * influences)
