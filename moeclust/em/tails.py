"""t experts: a t is a Gaussian whose precision each row scales by a gamma variable.

A far row's expected scale u is small, so it pulls little on the coefficients and the scatter.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics import Array
from ..numerics.jit import on_both_sides
from .gaps import Pattern, gap_patterns

LEAST_NU, MOST_NU = 2.0, 200.0  # the range in which nu is estimated


@on_both_sides
def log_constant(nu: float, p: float) -> float:
    """ln of the t's constant over the Gaussian's, in p dimensions."""
    a, h = nu / 2, p / 2
    if a < 1000:
        return math.lgamma(a + h) - math.lgamma(a) - h * math.log(a)
    return (a + h - 0.5) * math.log1p(h / a) - h - h / (12 * a * (a + h))  # Stirling's series


def nu_count(nu: str | float | None, G: int) -> int:
    """How many degrees of freedom are estimated."""
    return G if nu == "variable" else min(G, int(nu == "equal"))


class Distances(NamedTuple):
    """All that a t density needs of each row. A row with gaps has those of its marginal."""

    squared: Array  # Mahalanobis's, with what rounding adds
    seen: Array  # how many responses it has
    log_det: Array

    def log_density(self, nu: float) -> Array:
        """ln f of each row."""
        constants = np.array([log_constant(nu, p) for p in range(self.seen.max(initial=0) + 1)])
        gaussian = self.seen * math.log(2 * math.pi) + self.log_det
        return constants[self.seen] - (gaussian + (nu + self.seen) * self._log_ratio(nu)) / 2

    def _log_ratio(self, nu: float) -> Array:
        return np.log1p(self.squared / nu)

    def scales(self, nu: float) -> Array:
        """Each row's u."""
        return (nu + self.seen) / (nu + self.squared)

    def slopes(self, nu: float) -> Array:
        """The derivative of each ln f by nu."""
        from scipy.special import digamma

        gammas = digamma((nu + self.seen) / 2) - digamma(nu / 2)
        return (gammas - self._log_ratio(nu) + 1 - self.scales(nu)) / 2

    def curvatures(self, nu: float) -> Array:
        """The second derivative."""
        from scipy.special import polygamma

        gammas = (polygamma(1, (nu + self.seen) / 2) - polygamma(1, nu / 2)) / 2
        return (gammas + (self.squared / nu - 1 + self.scales(nu)) / (nu + self.squared)) / 2


def distances(
    residuals: Array, sigma: Array, rounding: Array | None, patterns: list[Pattern] | None = None
) -> Distances:
    """Those of (n, p) residuals, with NaN for gaps, under the scale matrix ``sigma``."""
    squared, log_det = np.zeros((2, len(residuals)))
    for seen, rows in patterns or gap_patterns(residuals):
        factor = np.linalg.cholesky(sigma[np.ix_(seen, seen)])
        whiten = np.linalg.inv(factor)
        blur = 0.0 if rounding is None else (whiten**2 @ rounding[seen]).sum()
        whitened = residuals[np.ix_(rows, seen)] @ whiten.T
        squared[rows] = np.einsum("ij,ij->i", whitened, whitened) + blur
        log_det[rows] = 2 * np.log(factor.diagonal()).sum()
    return Distances(np.minimum(squared, 1e300), (~np.isnan(residuals)).sum(axis=1), log_det)


def fit_nu(nu: str | float, weights: Array, each: list[Distances]) -> Array:
    """The degrees of freedom that maximise sum_ig weights_ig ln f_g(y_i)."""
    from scipy.optimize import brentq

    def best(components: range) -> float:
        def slope(value: float) -> float:
            return sum(float(weights[:, g] @ each[g].slopes(value)) for g in components)

        if slope(MOST_NU) >= 0:
            return MOST_NU
        return LEAST_NU if slope(LEAST_NU) <= 0 else brentq(slope, LEAST_NU, MOST_NU)

    G = len(each)
    if nu == "variable":
        return np.array([best(range(g, g + 1)) for g in range(G)])
    return np.full(G, best(range(G)) if nu == "equal" else nu)
