"""Counts, whose mean is the exposure times exp(x gamma)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...numerics import Array
from ..links import LOG_LINK
from ..protocol import Fault
from .family import Discrete
from .tally import Observed, Tally


def faults_of_counts(y: Array) -> Iterator[Fault]:
    """The values that no count can have."""
    yield Fault(y < 0, "is negative", "Correct those, or set them to NaN if they mean missing.")
    remedy = "Give the counts themselves, not rates or shares."
    yield Fault(y % 1 > 0, "is not a whole number", remedy)
    yield Fault(y > 1e12, "is too large for a count", "Model its logarithm as Gaussian.")


class Poisson(Discrete):
    """The variance is the mean."""

    link, exposed_by = LOG_LINK, "offset"

    @staticmethod
    def faults(y: Array, exposure: Array | None) -> Iterator[Fault]:
        return faults_of_counts(y)

    def start_points(self, y: Array) -> Array:
        return super().start_points(np.sqrt(y / (1.0 if self.exposure is None else self.exposure)))

    def cumulant(self, linear: Array) -> Array:
        return self.link.mean(linear)

    def constants(self, tally: Tally) -> Array:
        from scipy.special import gammaln, xlogy

        exposure = 1.0 if tally.exposure is None else tally.exposure
        return (xlogy(tally.y, exposure) - gammaln(tally.y + 1)).sum(axis=1)

    def slopes(self, linear: Array, own: Observed, spread: Any) -> tuple[Array, Array]:
        means = own.exposure * self.link.mean(linear)
        return own.y - means, means

    def from_totals(self, counts: Array, exposures: Array) -> Array:
        return np.log(counts / exposures)

    def weigh(self, means: Array) -> Array:
        return means / (means.max(axis=0) + 1e-300)

    def distribution(self, linear: Array, exposure: Array, spread: Any, j: int) -> tuple[Any, ...]:
        from scipy.stats import poisson

        return poisson, exposure * self.link.mean(linear)

    def glm_family(self, spread: Any, j: int) -> Any:
        """statsmodels' name for it."""
        from statsmodels.genmod.families import Poisson

        return Poisson()

    def by_statsmodels(
        self, own: Observed, x: Array, weights: Array, gamma: Array, spread: Any
    ) -> Array:
        from statsmodels.genmod.generalized_linear_model import GLM

        seen, family = own.exposure[:, 0] > 0, self.glm_family(spread, own.j)
        rows = {"exposure": own.exposure[seen, 0], "var_weights": weights[seen] + 1e-300}
        model = GLM(own.y[seen, 0], x[seen], family, **rows)
        return model.fit(gamma[:, 0], maxiter=1, scale=1.0).params[:, None]
