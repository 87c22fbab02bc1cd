"""t experts: a t is a Gaussian whose precision each row scales by a gamma variable.

A far row's expected scale u is small, so it pulls little on the coefficients and the scatter.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..numerics import Array
from ..numerics.jit import on_both_sides
from .gaps import gap_patterns
from .gaussian.density import Distances, Spread, distances, patterns_if_any
from .gaussian.derivatives import GaussianDerivatives
from .gaussian.family import Gaussian
from .links import NORMAL_NODES
from .protocol import Derivatives, Line, MStep, Parameters

LEAST_NU, MOST_NU = 2.0, 200.0  # the range in which nu is estimated
_FIRST_FACTOR = 1.05


@on_both_sides
def log_constant(nu: float, p: float) -> float:
    """ln of the t's constant over the Gaussian's, in p dimensions."""
    a, h = nu / 2, p / 2
    if a < 1000:
        return math.lgamma(a + h) - math.lgamma(a) - h * math.log(a)
    return (a + h - 0.5) * math.log1p(h / a) - h - h / (12 * a * (a + h))  # Stirling's series


def _scales(nu: float, rows: Distances) -> Array:
    """Each row's u."""
    return (nu + rows.seen) / (nu + rows.squared)


def _slopes(nu: float, rows: Distances) -> Array:
    """The derivative of each ln f by nu."""
    from scipy.special import digamma

    gammas = digamma((nu + np.arange(rows.seen.max() + 1)) / 2)[rows.seen] - digamma(nu / 2)
    return (gammas - np.log1p(rows.squared / nu) + 1 - _scales(nu, rows)) / 2


def _curvatures(nu: float, rows: Distances) -> Array:
    """The second derivative."""
    from scipy.special import polygamma

    gammas = (polygamma(1, (nu + rows.seen) / 2) - polygamma(1, nu / 2)) / 2
    return (gammas + (rows.squared / nu - 1 + _scales(nu, rows)) / (nu + rows.squared)) / 2


def _best_nu(weights: Array, each: list[Distances], near: float) -> float:
    """The one that maximises sum_ig weights_ig ln f_g(y_i), over some components."""
    from scipy.optimize import brentq

    @cache
    def slope(nu: float) -> float:
        return sum(float(w @ _slopes(nu, rows)) for w, rows in zip(weights.T, each, strict=True))

    # Ever longer steps uphill from the last value soon pass the maximum.
    rising = slope(near) > 0
    factor = _FIRST_FACTOR if rising else 1 / _FIRST_FACTOR
    while (far := min(max(near * factor, LEAST_NU), MOST_NU)) != near:
        if (slope(far) > 0) != rising:
            return brentq(slope, near, far, rtol=1e-10)
        near, factor = far, factor**4
    return near


class _StudentDerivatives(GaussianDerivatives):
    """The Gaussian's, and each nu that is estimated and not at a limit."""

    def __init__(
        self, family: "StudentT", spread: Any, model: str, floored: tuple[int, ...]
    ) -> None:
        super().__init__(family, spread, model, floored)
        self._count = family.nu_count(len(spread.nu))
        self._free = (spread.nu > LEAST_NU) & (spread.nu < MOST_NU) & (self._count > 0)
        places = self.size + (self._free.cumsum() - 1) * (family.nu == "variable")
        for g in np.flatnonzero(self._free):
            self.places[g], self.size = np.append(self.places[g], places[g]), places[g] + 1

    def of_rows(self, g: int, y: Array, x: Array, linear: Array, weights: Array) -> list[Array]:
        spread: Any = self._spread
        rows = distances(y - linear, spread.sigma[g], self._family.rounding, patterns_if_any(y))
        u = _scales(nu := spread.nu[g], rows)
        steady, pulls, complete, missing = self._given_scales(g, y - linear, x, weights, u)
        missing += pulls.T * (weights * 2 * u**2 / (nu + rows.seen)) @ pulls  # u is not known
        scores = steady + u[:, None] * pulls
        if not self._free[g]:
            return [scores, complete, missing]
        complete, missing = np.pad(complete, (0, 1)), np.pad(missing, (0, 1))
        complete[-1, :-1] = complete[:-1, -1] = -(weights * (1 - u) / (nu + rows.squared)) @ pulls
        complete[-1, -1] = -weights @ _curvatures(nu, rows)
        return [np.column_stack([scores, _slopes(nu, rows)]), complete, missing]

    def of_reported(self, order: Array) -> Iterator[tuple[Array, Array]]:
        yield from super().of_reported(order)
        for g in order[: self._count]:  # one at a limit has no error
            yield np.array([[1.0 if self._free[g] else np.nan]]), self.places[g][-1:]


@dataclass(frozen=True)
class StudentT(Gaussian):
    """Sigma_g is a scale matrix, and nu_g the degrees of freedom."""

    nu: str | float = "equal"  # "equal" or "variable" to estimate them, or their value

    options, terms = ("nu",), ("scale", "scale")
    is_iterative, is_wls, reach = True, False, 6.0

    def nu_count(self, G: int) -> int:
        """How many are estimated."""
        return G if self.nu == "variable" else min(G, int(self.nu == "equal"))

    def spread_count(self, model: str, G: int, p: int) -> int:
        return super().spread_count(model, G, p) + self.nu_count(G)

    def log_density(self, spread: Any, g: int, own: Distances) -> Array:
        nu, (squared, seen, log_det) = spread.nu[g], own
        constants = np.array([log_constant(nu, p) for p in range(seen.max(initial=0) + 1)])
        gaussian = seen * math.log(2 * math.pi) + log_det
        return constants[seen] - (gaussian + (nu + seen) * np.log1p(squared / nu)) / 2

    def fitted_distances(self, step: MStep, parameters: Parameters) -> list[Distances]:
        """``distances`` of the rows that EM works on."""
        responses, x = step.rows.responses, step.rows.by_row[1]
        return [*self.distances(parameters, responses.observed, x, responses.patterns)]

    def scales(self, step: MStep, before: Parameters | None) -> list[Any]:
        if before is None:
            return super().scales(step, before)
        return [*map(_scales, before.spread.nu, self.fitted_distances(step, before))]

    def _with_best_nu(
        self, step: MStep, weights: Array, parameters: Parameters, last: Parameters | None
    ) -> Spread:
        each = self.fitted_distances(step, parameters) if isinstance(self.nu, str) else []
        near = (last.spread.nu if last else np.full(step.G, 10.0)).tolist()
        if self.nu == "variable":
            nu = np.array([_best_nu(weights[:, [g]], [each[g]], near[g]) for g in range(step.G)])
        else:
            nu = np.full(step.G, _best_nu(weights, each, near[0]) if each else self.nu)
        return parameters.spread._replace(nu=nu)

    def maximise(
        self, step: MStep, weights: Array, before: Parameters | None, memory: dict[str, Any]
    ) -> tuple[Array, Spread]:
        gamma, spread = super().maximise(step, weights, before, memory)
        return gamma, self._with_best_nu(
            step, weights, Parameters(gamma, gamma, gamma, spread), before
        )

    def unflattened(self, step: MStep, point: Array, like: Parameters, weights: Array) -> Any:
        ahead = super().unflattened(step, point, like, weights)
        return ahead and ahead._replace(spread=self._with_best_nu(step, weights, ahead, like))

    def pulls(self, spread: Any, g: int, residuals: Array) -> tuple[Array, Array]:
        rows = distances(residuals, spread.sigma[g], self.rounding, patterns_if_any(residuals))
        u, (pulls, of_blur) = (
            _scales(spread.nu[g], rows)[:, None],
            super().pulls(spread, g, residuals),
        )
        return u * pulls, u * of_blur

    def nodes(self, spread: Any) -> Array:
        from scipy.special import ndtr, stdtrit

        return -np.sign(NORMAL_NODES) * stdtrit(spread.nu[:, None], ndtr(-np.abs(NORMAL_NODES)))

    def gap_scales(self, parameters: Parameters, g: int, y: Array, x: Array) -> Array:
        (sigma, nu), residuals = parameters.spread[:2], y - x @ parameters.gamma[g]
        rows = distances(residuals, sigma[g], None, gap_patterns(y))
        stretch = (nu[g] + rows.squared) / np.maximum(nu[g] + rows.seen - 2, 1)
        return np.sqrt(stretch)[:, None] * super().gap_scales(parameters, g, y, x)

    def cdf(self, parameters: Parameters, j: int, x: Array, values: Array) -> Array:
        from scipy.special import stdtr

        centres, scales = self.normals(parameters, j, x)
        return stdtr(parameters.spread.nu, (values[:, None] - centres) / scales)

    def quantiles(self, parameters: Parameters, j: int, x: Array, share: float) -> Array:
        from scipy.special import stdtrit

        centres, scales = self.normals(parameters, j, x)
        return centres + scales * stdtrit(parameters.spread.nu, share)

    def stretches(self, spread: Any, g: int, own: Distances, rng: Any) -> Array:
        """A row that is far out in what it has is less sure in what it lacks."""
        u = rng.gamma((spread.nu[g] + own.seen) / 2, 2 / (spread.nu[g] + own.squared))
        return 1 / np.sqrt(np.maximum(u, 1e-200))[:, None]

    def covariances(self, parameters: Parameters) -> Array:
        sigma, nu = parameters.spread.sigma, parameters.spread.nu[:, None, None]
        return np.where(nu > 2, sigma * nu / np.where(nu > 2, nu - 2, 1.0), np.inf)

    def ellipses(self, parameters: Parameters) -> tuple[Array, str]:
        """They hold as much as a Gaussian's do."""
        sigma, nu = parameters.spread.sigma, parameters.spread.nu[:, None, None]
        return sigma * nu * np.expm1(1 / nu), "hold about 39% of a t component"

    def derivatives(
        self, parameters: Parameters, model: str, floored: tuple[int, ...]
    ) -> Derivatives:
        return _StudentDerivatives(self, parameters.spread, model, floored)

    def reported(self, spread: Any, model: str, names: Sequence[Hashable]) -> dict[Line, float]:
        count, G = self.nu_count(len(spread.nu)), len(spread.nu)
        own: dict[Line, float] = {
            (g if count == G else None, "", "nu"): spread.nu[g] for g in range(count)
        }
        return super().reported(spread, model, names) | own

    def limits(self, lines: dict[Line, float], reach: Array) -> Array:
        """The likelihood is nearly quadratic in 1 / nu."""
        limits, own = super().limits(lines, reach), np.array([term == "nu" for *_, term in lines])
        nu = np.array([*lines.values()])[own]
        limits[:, own] = 1 / np.clip(1 / nu - reach[:, own] / nu**2, 1 / MOST_NU, 1 / LEAST_NU)
        return limits

    def describe(self, parameters: Parameters) -> list[str]:
        nu, note = parameters.spread.nu, "fixed"
        values = ", ".join(f"{value:.4g}" for value in (nu if self.nu == "variable" else nu[:1]))
        if isinstance(self.nu, str):
            note = self.nu + "; 200 is the upper limit, and all but Gaussian" * bool(MOST_NU in nu)
            note += "; 2 is the lower limit, and has no variance" * bool(LEAST_NU in nu)
        return [f"Family: t, nu = {values} ({note})"]

    def read_spread(self, read: Callable[..., Any], model: str, G: int, p: int) -> Spread:
        nu = read("nu", G, low=1e-300) if G else None
        return super().read_spread(read, model, G, p)._replace(nu=nu)
