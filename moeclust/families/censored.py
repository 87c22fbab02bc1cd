"""Floors, ceilings and limits of detection: a value at a limit is only known to be at or past it.

This is the tobit model. The covariances are diagonal, so each response has its own probability.
"""

import math
import textwrap
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..gpcm.models import DIAGONAL, available
from ..numerics import Array
from .gaussian.density import Spread
from .gaussian.derivatives import GaussianDerivatives
from .gaussian.family import Gaussian
from .gaussian.regression import WeightedRows
from .links import Link, curved_link
from .protocol import Derivatives, Family, MStep, Parameters
from .rows import ExpertArrays

_NEARLY_NONE = 0.05  # exact values, for each at a limit


class _Rows(NamedTuple):
    """(n, p) responses, as a component's density needs them."""

    values: Array  # at a limit, the value past which the response lies; 0 in a gap
    side: Array  # -1 at the lower limit, 1 at the upper, and else 0
    exact: Array  # neither at a limit nor a gap

    def log_densities(self, means: Array, variances: Array, blur: Array | float) -> Array:
        from scipy.special import log_ndtr

        u, at = (self.values - means) / np.sqrt(variances), self.side != 0
        logs = -0.5 * self.exact * (u * u + blur / variances + np.log(2 * math.pi * variances))
        logs[at] = log_ndtr(-self.side[at] * u[at])
        return logs

    def moments(self, means: Array, variances: Array, count: int = 2) -> list[Array]:
        """The first few of each unlimited value's standardised residual, given what is seen."""
        from scipy.special import erfcx

        u, at = (self.values - means) / np.sqrt(variances), self.side != 0
        edge = np.zeros(u.shape)  # the density at the limit, over the probability past it
        edge[at] = self.side[at] * math.sqrt(2 / math.pi) / erfcx(self.side[at] * u[at] / 2**0.5)
        found = [np.ones(u.shape), edge]
        for k in range(2, count + 1):
            found.append((k - 1) * found[k - 2] + u ** (k - 1) * edge)
        return [np.where(self.exact, u**k, found[k]) for k in range(1, count + 1)]


def _mean(lower: float, upper: float, linear: Array, variance: Array) -> Array:
    """That of a normal variable once it is held within limits."""
    from scipy.special import ndtr

    def excess(by: Array) -> Array:
        u = by / np.sqrt(variance)
        return by * ndtr(u) + np.sqrt(variance / (2 * math.pi)) * np.exp(-u * u / 2)

    below = excess(lower - linear) if lower > -math.inf else 0.0
    return linear + below - (excess(linear - upper) if upper < math.inf else 0.0)


class _CensoredDerivatives(GaussianDerivatives):
    """By Louis's identity: the Gaussian's, and the variance of its scores past the limits."""

    def of_rows(self, g: int, y: Array, x: Array, linear: Array, weights: Array) -> list[Array]:
        family = self._family
        rows, variances, d = family.rows(y), self._spread.sigma[g].diagonal(), self._directions[g]
        first, second, third, fourth = rows.moments(linear, variances, 4)
        unsure = ~rows.exact * np.array(
            [second - first**2, third - first * second, fourth - second**2]
        )
        second = second + rows.exact * family.blur / variances
        deviations, (n, q), p = np.sqrt(variances), x.shape, len(variances)
        stretches = d.changes().diagonal(0, 1, 2) / variances / 2  # (directions, p)
        of_gamma = (x[:, :, None] * (first / deviations)[:, None]).reshape(n, -1)
        scores = np.hstack([of_gamma, (second - 1) @ stretches.T])

        whiten = d.whiten * deviations
        u, hidden = first @ whiten.T, weights @ (second - first**2)
        scatter = u.T * weights @ u + whiten * hidden @ whiten.T
        missing, own = np.zeros((scores.shape[1],) * 2), np.s_[q * p :]
        for j, (of_first, of_both, of_second) in enumerate(
            (weights[:, None] * unsure).transpose(2, 0, 1)
        ):
            places = np.s_[j : q * p : p]
            missing[places, places] = x.T * of_first @ x / variances[j]
            missing[places, own] = np.outer(of_both @ x / deviations[j], stretches[:, j])
            missing[own, places] = missing[places, own].T
            missing[own, own] += of_second.sum() * np.outer(stretches[:, j], stretches[:, j])
        return [scores, self._known(g, x, u, weights, scatter, weights.sum()), missing]


@dataclass(frozen=True, kw_only=True)
class Censored(Gaussian):
    """Its coefficients and variances are those of the unlimited responses."""

    ends: Array  # (2, p) the limits, in the user's units even inside EM; infinite for none
    names: tuple[Hashable, ...]

    is_iterative, is_wls = True, False

    @staticmethod
    def models(n: int, p: int) -> tuple[str, ...]:
        return tuple(model for model in available(n, p) if p == 1 or model in DIAGONAL)

    @property
    def blur(self) -> Any:
        """The variances of the rounding errors."""
        return 0.0 if self.rounding is None else self.rounding

    def rows(self, y: Array, ends: Array | None = None) -> _Rows:
        """What is rounded to a limit lies up to half a step short of it."""
        lower, upper = self.ends if ends is None else ends
        side, gaps = 1.0 * (y >= upper) - (y <= lower), np.isnan(y)
        values = y.clip(lower, upper) - side * np.sqrt(3 * self.blur)
        return _Rows(np.where(gaps, 0.0, values), side, ~gaps & (side == 0))

    def _fitted_rows(self, rows: ExpertArrays) -> _Rows:
        own = rows.responses
        return own.once(
            "limits", lambda: self.rows(own.observed, (self.ends - own.centre) / own.scale)
        )

    def at_limits(self, y: Array) -> Array:
        return ((y <= self.ends[0]) | (y >= self.ends[1])).any(axis=1)

    def _log_densities(self, parameters: Parameters, rows: _Rows, x: Array) -> Array:
        each = zip(parameters.gamma, parameters.spread.sigma, strict=True)
        logs = (rows.log_densities(x @ gamma, sigma.diagonal(), self.blur) for gamma, sigma in each)
        return np.array([own.sum(axis=1) for own in logs]).T

    def log_densities(self, parameters: Parameters, y: Array, x: Array) -> Array:
        return self._log_densities(parameters, self.rows(y), x)

    def fitted_log_densities(self, parameters: Parameters, rows: ExpertArrays) -> Array:
        """EM brings each value's density to the user's units, and a probability has none."""
        own = self._fitted_rows(rows)
        units = np.abs(own.side).sum(axis=1, keepdims=True) * math.log(rows.responses.scale)
        return self._log_densities(parameters, own, rows.by_row[1]) + units

    def shares(self, step: MStep, weights: Array, before: Parameters | None) -> list[WeightedRows]:
        """Each component fills in what it expects past the limits."""
        if before is None:  # one that starts on a limit alone must not collapse
            spare = np.diag(step.rows.yardstick)
            plain = super().shares(step, weights, before)
            return [own._replace(unseen=own.unseen + spare) for own in plain]
        rows, x, shares = self._fitted_rows(step.rows), step.rows.by_row[1], []
        for own, gamma, sigma in zip(weights.T, before.gamma, before.spread.sigma, strict=True):
            first, second = rows.moments(means := x @ gamma, variances := sigma.diagonal())
            unseen = own @ (second - first**2) * variances + own @ rows.exact * self.blur
            filled = means + first * np.sqrt(variances)
            shares.append(WeightedRows(x, filled, own, own.sum(), np.diag(unseen)))
        return shares

    def maximise(
        self, step: MStep, weights: Array, before: Parameters | None, memory: dict[str, Any]
    ) -> tuple[Array, Spread]:
        """EM crawls where nearly all of a component is past a limit. There it goes further."""
        gamma, spread = super().maximise(step, weights, before, memory)
        if before is None or step.slots or self.prior:
            return gamma, spread
        rows, x = self._fitted_rows(step.rows), step.rows.by_row[1]
        hidden = weights.T @ rows.exact < _NEARLY_NONE * (weights.T @ (rows.side != 0))
        for g in np.flatnonzero(hidden.any(axis=1)):
            variances, move = spread.sigma[g].diagonal(), gamma[g] - before.gamma[g]
            first, second = rows.moments(x @ gamma[g], variances)
            seen = weights[:, g] @ (1 - (second - first**2) * ~rows.exact)  # the information left
            # Newton's method would go so many times as far.
            ahead = before.gamma[g] + move * weights[:, g].sum() / seen.clip(1e-9)
            old, new = (
                weights[:, g] @ rows.log_densities(x @ own, variances, self.blur)
                for own in (gamma[g], ahead)
            )
            gamma[g] = np.where(hidden[g] & (new > old), ahead, gamma[g])
        return gamma, spread

    # Prediction, of the limited responses

    def observed(self, spread: Any, j: int, values: Array, middle: Array) -> Array:
        return values.clip(*self.ends[:, j])

    def link_at(self, spread: Any, j: int, g: Any) -> Link:
        return curved_link(partial(_mean, *self.ends[:, j]), {"variance": spread.sigma[g, j, j]})

    def expert_means(self, parameters: Parameters, g: int, x: Array) -> Array:
        variances = parameters.spread.sigma[g].diagonal()
        return np.column_stack([*map(_mean, *self.ends, (x @ parameters.gamma[g]).T, variances)])

    def gap_means(self, parameters: Parameters, g: int, y: Array, x: Array) -> Array:
        return self.expert_means(parameters, g, x)

    def cdf(self, parameters: Parameters, j: int, x: Array, values: Array) -> Array:
        (lower, upper), shares = self.ends[:, j], super().cdf(parameters, j, x, values)
        return np.where(values[:, None] >= upper, 1.0, shares * (values[:, None] >= lower))

    def quantiles(self, parameters: Parameters, j: int, x: Array, share: float) -> Array:
        return super().quantiles(parameters, j, x, share).clip(*self.ends[:, j])

    def draw(self, parameters: Parameters, x: Array, component: Array, rng: Any) -> Array:
        return super().draw(parameters, x, component, rng).clip(*self.ends)

    def gap_draws(
        self, parameters: Parameters, y: Array, x: Array, component: Array, rng: Any
    ) -> Array:
        return self.draw(parameters, x, component, rng)

    def marginal(
        self, parameters: Parameters, g: int, which: list[int], points: Array, x: Array
    ) -> Array:
        """At or past a limit, it is the probability of that."""
        return Family.marginal(replace(self, rounding=None), parameters, g, which, points, x)

    def ellipses(self, parameters: Parameters) -> tuple[Array, str]:
        return self.dispersion(parameters), "span one standard deviation, up to the limits"

    def derivatives(
        self, parameters: Parameters, model: str, floored: tuple[int, ...]
    ) -> Derivatives:
        return _CensoredDerivatives(self, parameters.spread, model, floored)

    def describe(self, parameters: Parameters) -> list[str]:
        each = [
            f"{name} at {' and '.join(f'{end:.6g}' for end in ends if math.isfinite(end))}"
            for name, ends in zip(self.names, self.ends.T, strict=True)
            if np.isfinite(ends).any()
        ]
        text = f"Censored: {'; '.join(each)}. Coefficients and variances are before the limits."
        return [textwrap.fill(text, 100, subsequent_indent="    ")]
