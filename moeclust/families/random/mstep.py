"""The M-step: generalised least squares for the coefficients, then Newton for the variances."""

import numpy as np

from ...numerics import Array
from ..newton import newton_step
from ..protocol import Collapsed, MStep
from .groups import GroupedRows, Residuals, Whitened
from .variances import Variances

_HALVINGS = 10
_NEGLIGIBLE = 1e-11  # of the log-likelihood: a smaller gain could be lost in rounding


def coefficients(step: MStep, whitened: Whitened, weights: Array, gamma: Array) -> Array:
    """The best at these variances, (G, q). Those that a component has no rows for stay."""
    if step.by_statsmodels and step.rows.shared is None:
        from statsmodels.regression.linear_model import WLS

        each = (whitened.rows(g, own) for g, own in enumerate(weights))
        return np.array([WLS(rows[:, -1], rows[:, :-1], own).fit().params for rows, own in each])
    products = whitened.cross_products(weights)
    gradient = products[:, :-1, -1:] - products[:, :-1, :-1] @ gamma[..., None]
    return gamma + newton_step(gradient, products[:, :-1, :-1], step.rows.shared)[..., 0]


def first_guess(step: MStep, groups: GroupedRows, weights: Array) -> tuple[Array, Array, Array]:
    """Least squares; and its residuals' variance within the groups, and in all."""
    (G, _), r, q = weights.shape, len(groups.between), len(groups.within) - 1
    plain = Whitened(groups, np.ones(G), np.zeros((G, r, r)), 0.0)
    gamma = coefficients(step, plain, weights, np.zeros((G, q)))
    combination = np.append(-gamma, np.ones((G, 1)), axis=1)
    squares = np.einsum("ga,gab,gb->g", combination, plain.cross_products(weights), combination)
    total = np.maximum(squares / (weights @ groups.count), 10 * step.floor)
    within = (weights * groups.summed((combination @ groups.within) ** 2)).sum(axis=1)
    variance = (within + total) / (weights @ (groups.count - groups.ranks) + 1)
    between = np.maximum(total - variance, variance / 10) / r
    return gamma, variance, np.sqrt(between)[:, None, None] * np.eye(r)


def climb(
    step: MStep, at: Variances, now: Residuals, weights: Array, gamma: Array
) -> tuple[Array, Array, Residuals]:
    """A step of Newton's method, halved until it gains: the variances, roots and residuals."""
    gradient = (now.scores() @ weights[..., None])[..., 0]
    move, gain = at.newton_step(gradient, now.information(weights))
    least = np.vdot(weights, now.log_densities)
    for _ in range(_HALVINGS):
        variance, root = at.moved(move)
        whitened = Whitened(now.whitened.groups, variance, root, now.whitened.rounding)
        ahead = Residuals(whitened, gamma)
        if gain < _NEGLIGIBLE * abs(least) or np.vdot(weights, ahead.log_densities) >= least:
            if variance.min() < step.floor[0]:
                raise Collapsed(variance.argmin())
            return variance, root, ahead
        move /= 2
    return at.variance, at.root, now
