"""Counts that vary more than Poisson's: the variance is mean + mean^2 / theta."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Array
from ..links import LARGEST_LOG
from ..protocol import Derivatives, Line, MStep, Parameters
from .derivatives import DiscreteDerivatives
from .poisson import Poisson
from .tally import Observed

_LEAST, _MOST = 1e-6, 1e6  # of theta; the latter in units of the largest count
_ALL_BUT_POISSON = 1e4  # times the typical mean: such a theta has no standard error
_LONGEST_MOVE = 2.0  # of ln theta


class Dispersions(NamedTuple):
    """The negative binomial's spread."""

    theta: Array  # (G, p)


def _of_counts(function: Callable[[Array, Array], Array], y: Array, theta: Array) -> Array:
    """``function(y, theta)`` for (n,) counts and (G, 1) theta. Counts repeat, so a table pays."""
    if (top := y.max(initial=0)) < len(y):
        return function(np.arange(top + 1), theta)[:, y.astype(int)]
    return function(y, theta)


def _log_rising(y: Array, theta: Array) -> Array:
    """ln(Gamma(y + theta) / Gamma(theta) / theta^y), which tends to 0 as theta grows."""
    from scipy.special import gammaln

    stirling = (y + theta - 0.5) * np.log1p(y / theta) - y - y / (12 * theta * (y + theta))
    return np.where(theta > 1e3, stirling, gammaln(y + theta) - gammaln(theta) - y * np.log(theta))


def _with_theta(y: Array, means: Array, theta: Array) -> Array:
    """The terms of ln f that have theta in them, (G, n). They are 0 in a gap."""
    return _of_counts(_log_rising, y, theta) - (y + theta) * np.log1p(means / theta)


def _in_log_theta(y: Array, means: Array, theta: Array) -> tuple[Array, Array]:
    """The derivative of ln f in ln theta, and minus the second derivative."""
    from scipy.special import digamma, polygamma

    first = _of_counts(lambda y, t: digamma(y + t) - digamma(t), y, theta)
    second = _of_counts(lambda y, t: polygamma(1, y + t) - polygamma(1, t), y, theta)
    short = (means - y) / (theta + means)
    slope = theta * (first - np.log1p(means / theta) + short)
    return slope, -slope - theta**2 * (second + (means / theta - short) / (theta + means))


class _NegativeBinomialDerivatives(DiscreteDerivatives):
    """The spread's parameters are the logarithms of theta."""

    def __init__(self, family: Any, parameters: Parameters) -> None:
        super().__init__(family, parameters)
        self.size = self.spread.theta.size
        self.places = [*np.arange(self.size).reshape(self.spread.theta.shape)]

    def of_spread(self, g: int, own: Observed, linear: Array) -> tuple[Array, Array, Array]:
        y, theta = own.y[:, 0], self.spread.theta[g, own.j]
        usual = self._family.link.mean(linear)
        means, seen = own.exposure[:, 0] * usual, own.exposure[:, 0] > 0
        if not seen.any() or theta > _ALL_BUT_POISSON * np.median(means[seen]):
            return 0 * y, 0 * y, 0 * y
        slope, curvature = _in_log_theta(y, means, np.array([[theta]]))
        return slope[0], curvature[0], -theta * means * (y - means) / (theta + means) ** 2

    def of_reported(self, order: Array) -> Iterator[tuple[Array, Array]]:
        return ((np.diag(self.spread.theta[g]), self.places[g]) for g in order)


class NegativeBinomial(Poisson):
    """Each component has a theta for each response."""

    spread_type, is_canonical = Dispersions, False

    def kernel(self, linear: Array, own: Observed, spread: Any) -> Array:
        # The link caps the mean. Without the same cap here, ln f would grow without bound.
        linear, y = np.minimum(linear[..., 0], LARGEST_LOG), own.y[:, 0]
        means = own.exposure[:, 0] * self.link.mean(linear)
        return y * linear + _with_theta(y, means, spread.theta[:, [own.j]])

    def slopes(self, linear: Array, own: Observed, spread: Any) -> tuple[Array, Array]:
        means, theta = own.exposure * self.link.mean(linear), spread.theta[:, own.j, None, None]
        shrink = theta / (theta + means)
        return (own.y - means) * shrink, means * shrink**2 * (1 + own.y / theta)

    def first_spread(self, G: int) -> Dispersions:
        return Dispersions(np.ones((G, len(self.widths))))

    def improved_spread(self, step: MStep, weights: Array, gamma: Array, spread: Any) -> Any:
        """A step of Newton's method in ln theta, halved until it climbs."""
        improved, x = spread.theta.copy(), step.rows.by_row[1]
        for own in self.fitted_tally(step.rows):
            y, theta = own.y[:, 0], spread.theta[:, [own.j]]
            means = own.exposure[:, 0] * self.link.mean(gamma[:, :, own.j] @ x.T)
            slope, curvature = ((weights * a).sum(axis=1) for a in _in_log_theta(y, means, theta))
            move = slope / np.maximum(curvature, np.abs(slope) / _LONGEST_MOVE + 1e-300)
            least = (weights * _with_theta(y, means, theta)).sum(axis=1)
            for _ in range(6):
                ahead = (theta * np.exp(move[:, None])).clip(_LEAST, _MOST * max(y.max(), 1))
                if not (falls := (weights * _with_theta(y, means, ahead)).sum(1) < least).any():
                    break
                move[falls] /= 2
            improved[~falls, own.j] = ahead[~falls, 0]
        return Dispersions(improved)

    def spread_count(self, model: str, G: int, p: int) -> int:
        return G * p

    def flattened(self, parameters: Parameters, shares: Array) -> tuple[Array, Array]:
        (point, metric), theta = super().flattened(parameters, shares), parameters.spread.theta
        return np.append(point, np.log(theta)), np.append(
            metric, shares[:, None] / (1 + theta) ** 2
        )

    def unflattened(self, step: MStep, point: Array, like: Parameters, weights: Array) -> Any:
        theta, ahead = like.spread.theta, point[: like.gamma.size]
        move = point[like.gamma.size :].reshape(theta.shape) - np.log(theta)
        spread = Dispersions(
            (theta * np.exp(move.clip(-_LONGEST_MOVE, _LONGEST_MOVE))).clip(_LEAST)
        )
        return super().unflattened(step, ahead, like, weights)._replace(spread=spread)

    def distribution(self, linear: Array, exposure: Array, spread: Any, j: int) -> tuple[Any, ...]:
        from scipy.stats import nbinom

        theta = spread.theta[:, j]
        return nbinom, theta, theta / (theta + exposure * self.link.mean(linear))

    def glm_family(self, spread: Any, j: int) -> Any:
        from statsmodels.genmod import families

        return families.NegativeBinomial(alpha=1 / spread.theta[j])

    def derivatives(
        self, parameters: Parameters, model: str, floored: tuple[int, ...]
    ) -> Derivatives:
        return _NegativeBinomialDerivatives(self, parameters)

    def reported(self, spread: Any, model: str, names: Sequence[Hashable]) -> dict[Line, float]:
        return {(g, names[j], "theta"): value for (g, j), value in np.ndenumerate(spread.theta)}

    def limits(self, lines: dict[Line, float], reach: Array) -> Array:
        return self.link.limits(np.array([*lines.values()]), reach)

    def describe(self, parameters: Parameters) -> list[str]:
        each = (", ".join(f"{value:.4g}" for value in own) for own in parameters.spread.theta)
        return ["Theta: " + "; ".join(each)] if len(parameters.gamma) else []

    def read_spread(self, read: Callable[..., Any], model: str, G: int, p: int) -> Dispersions:
        return Dispersions(read("theta", G, p, low=1e-300))
