"""Answers with several levels: a multinomial logit against the first, whose coefficients are 0."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ...numerics import Array
from ...numerics.logit import log_sum_exp, logit_information
from ..links import MULTINOMIAL_LOGIT_LINK
from ..protocol import Parameters
from .family import Discrete
from .tally import Observed


class Categorical(Discrete):
    """A response holds its level's number, from 0. Each level is an outcome of its own."""

    link, most_levels = MULTINOMIAL_LOGIT_LINK, 100

    @staticmethod
    def outcomes(name: Hashable, levels: Sequence[Hashable]) -> list[Hashable]:
        return [f"{name}[{level}]" for level in levels]

    @property
    def baselines(self) -> Array:
        return self.firsts[:-1]

    def value_counts(self) -> Array:
        return np.array(self.widths, dtype=float)

    def start_points(self, y: Array) -> Array:
        points = np.empty((len(y), sum(self.widths)), dtype=np.float32, order="F")
        for column, (own, _) in zip(y.T[:, :, None], self.links(), strict=True):
            indicators = column == np.arange(own.stop - own.start)
            points[:, own] = np.where(np.isnan(column), np.nan, indicators)
        return points

    def cumulant(self, linear: Array) -> Array:
        return log_sum_exp(linear)

    def cumulants(self, intercepts: Array) -> Array:
        return np.logaddexp.reduceat(intercepts, self.baselines, axis=-1)

    def means(self, linear: Array) -> Array:
        return np.exp(linear - self.cumulants(linear).repeat(self.widths, axis=-1))

    def noise_means(self, centre: Array) -> Array:
        return 1 / np.repeat(self.widths, self.widths)

    def kernel(self, linear: Array, own: Observed, spread: Any) -> Array:
        return (own.y * (linear - self.cumulant(linear))).sum(axis=-1)

    def slopes(self, linear: Array, own: Observed, spread: Any) -> tuple[Array, Array]:
        means = own.exposure * self.link.mean(linear)
        return (own.y - means)[..., 1:], means[..., 1:]

    def information(self, x: Array, curvature: Array, weights: Array) -> Array:
        each = zip(curvature, weights, strict=True)
        return np.array([logit_information(x, means, own) for means, own in each])

    def from_totals(self, counts: Array, exposures: Array) -> Array:
        logs = np.log(counts)
        return logs - logs[:, self.baselines].repeat(self.widths, axis=1)

    def by_statsmodels(
        self, own: Observed, x: Array, weights: Array, gamma: Array, spread: Any
    ) -> Array:
        from ...numerics.mnlogit import fit_mnlogit

        others = fit_mnlogit(weights[:, None] * own.y, x, gamma.T, 0.0, 1).params
        return np.column_stack([gamma[:, 0], others])

    def _at_most(self, parameters: Parameters, j: int, x: Array) -> Array:
        """(n, G, levels) the probability of each level or an earlier one."""
        columns, link = self.links()[j]
        return link.mean(x @ parameters.gamma[:, :, columns]).cumsum(axis=-1).transpose(1, 0, 2)

    def cdf(self, parameters: Parameters, j: int, x: Array, values: Array) -> Array:
        reached = np.arange(self.widths[j]) <= values[:, None, None]
        return (self._at_most(parameters, j, x) * reached).max(axis=-1)

    def quantiles(self, parameters: Parameters, j: int, x: Array, share: Any) -> Array:
        return (self._at_most(parameters, j, x)[..., :-1] < share).sum(axis=-1).astype(float)

    def draws(self, parameters: Parameters, j: int, x: Array, rng: Any) -> Array:
        return self.quantiles(parameters, j, x, rng.random((len(x), 1, 1)))
