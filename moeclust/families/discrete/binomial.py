"""Yes-no answers, or successes out of some trials, with log odds x gamma."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from ...errors import DataError
from ...numerics import Array
from ..links import LOGIT_LINK
from ..protocol import Fault
from .family import LEAST_TOTAL, Discrete
from .poisson import faults_of_counts
from .tally import Observed, Tally


class Binomial(Discrete):
    """The exposure is the number of trials."""

    link, exposed_by, most_levels = LOGIT_LINK, "trials", 2

    @staticmethod
    def faults(y: Array, exposure: Array | None) -> Iterator[Fault]:
        yield from faults_of_counts(y)
        remedy = "trials must count the successes and the failures together."
        trials = 1 if exposure is None else exposure
        yield Fault(y > trials, "has more successes than trials", remedy)

    def check(self, y: Array, names: Sequence[Hashable]) -> None:
        failures = (1.0 if self.exposure is None else self.exposure) - y
        for name, own, others in zip(names, y.T, failures.T, strict=True):
            if not (np.nansum(own) and np.nansum(others)):
                outcome = "successes" if np.nansum(own) else "failures"
                raise DataError(f"The response {name!r} has only {outcome}. Drop it.")

    def start_points(self, y: Array) -> Array:
        shares = (y + 0.01) / (0.02 + (1.0 if self.exposure is None else self.exposure))
        return shares if self.exposure is None else np.arcsin(np.sqrt(shares))

    def whole_range(self, y: Array) -> Array:
        return np.outer([0.0, 1.0], np.ones(y.shape[1]))

    def noise_stretch(self) -> Array | None:
        return None if self.exposure is None else (self.exposure + 1) / 2

    def value_counts(self) -> Array:
        trials = np.ones((1, len(self.widths))) if self.exposure is None else self.exposure
        return trials.max(axis=0) + 1

    def cumulant(self, linear: Array) -> Array:
        return np.maximum(linear, 0) + np.log1p(np.exp(-np.abs(linear)))

    def constants(self, tally: Tally) -> Array | float:
        if self.exposure is None or tally.exposure is None:
            return 0.0
        from scipy.special import gammaln

        y, trials = tally.y, tally.exposure
        return (gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)).sum(axis=1)

    def from_totals(self, counts: Array, exposures: Array) -> Array:
        return np.log(counts / (exposures - counts).clip(LEAST_TOTAL))

    def distribution(self, linear: Array, exposure: Array, spread: Any, j: int) -> tuple[Any, ...]:
        from scipy.stats import binom

        return binom, exposure.astype(np.int64), self.link.mean(linear)

    def by_statsmodels(
        self, own: Observed, x: Array, weights: Array, gamma: Array, spread: Any
    ) -> Array:
        from statsmodels.genmod.families import Binomial
        from statsmodels.genmod.generalized_linear_model import GLM

        seen = own.exposure[:, 0] > 0
        y, trials = own.y[seen, 0], own.exposure[seen, 0]
        model = GLM(y / trials, x[seen], Binomial(), var_weights=weights[seen] * trials + 1e-300)
        return model.fit(gamma[:, 0], maxiter=1, scale=1.0).params[:, None]
