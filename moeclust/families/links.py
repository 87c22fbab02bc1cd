"""From linear predictors to means. A link acts on one response's, which are the last axis."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..numerics import Array
from ..numerics.logit import log_sum_exp


class Link(NamedTuple):
    """A response has one predictor and one mean, or one of each for each level."""

    mean: Callable[[Array], Array]
    slope: Callable[[Array, int], Array]  # of the k-th mean, in each predictor
    change: Callable[[Array, Array], Array]  # in the means, if the predictors move by so much
    limits: Callable[[Array, Array], Array]  # of a mean, from how far normal ones would reach
    ratio: str = ""  # what the exponential of a coefficient is
    terms: tuple[str, ...] = ()  # the lines of the spread's table on which the mean depends too
    pulls: Callable[[Array], list[Array]] = lambda linear: []  # its derivative in each of those


LARGEST_LOG = 300.0  # of a mean, so that its square does not overflow
_STEP = 1e-3
# Gauss and Hermite's rule, for the mean of a function of a standard normal variable.
NORMAL_NODES, NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(20)
NORMAL_WEIGHTS /= NORMAL_WEIGHTS.sum()


def _exp(linear: Array) -> Array:
    return np.exp(np.minimum(linear, LARGEST_LOG))


def _expit(linear: Array) -> Array:
    return 1 / (1 + _exp(-linear))


def _softmax(linear: Array) -> Array:
    return np.exp(linear - log_sum_exp(linear))


def _softmax_slope(linear: Array, k: int) -> Array:
    means = _softmax(linear)
    return means[..., [k]] * ((np.arange(means.shape[-1]) == k) - means)


def _probability_limits(mean: Array, reach: Array) -> Array:
    mean = mean.clip(1e-15, 1 - 1e-15)
    return _expit(np.log(mean / (1 - mean)) + reach / (mean * (1 - mean)))


def curved_link(mean: Callable[..., Array], spread: dict[str, Array]) -> Link:
    """That of ``mean(linear, *spread)``, by central differences. The variance comes first.

    The spread's values are of one component, or (G,) for (G, n, 1) predictors.
    """
    values = [
        np.reshape(value, (-1, 1, 1)) if np.ndim(value) else value for value in spread.values()
    ]
    steps: list[Any] = [_STEP * np.sqrt(values[0]), _STEP * values[0], *[_STEP] * (len(values) - 1)]

    def slope(linear: Array, k: int) -> Array:
        given = [linear, *values]
        up, down = (
            [*given[:k], given[k] + move, *given[k + 1 :]] for move in (steps[k], -steps[k])
        )
        return (mean(*up) - mean(*down)) / (2 * steps[k])

    return Link(
        lambda linear: mean(linear, *values),
        slope,
        lambda linear, move: mean(linear + move, *values) - mean(linear, *values),
        np.add,
        terms=(*spread,),
        pulls=lambda linear: [slope(linear, k + 1) for k in range(len(values))],
    )


IDENTITY_LINK = Link(
    lambda linear: linear, lambda linear, _: np.ones_like(linear), lambda _, move: move, np.add
)
LOG_LINK = Link(
    _exp,
    lambda linear, _: _exp(linear),
    lambda linear, move: _exp(linear) * np.expm1(move),
    lambda mean, reach: mean * _exp(reach / np.maximum(mean, 1e-300)),
    "rate_ratio",
)
LOGIT_LINK = Link(
    _expit,
    lambda linear, _: _expit(linear) * _expit(-linear),
    lambda linear, move: _expit(linear + move) - _expit(linear),
    _probability_limits,
    "odds_ratio",
)
MULTINOMIAL_LOGIT_LINK = Link(
    _softmax,
    _softmax_slope,
    lambda linear, move: _softmax(linear + move) - _softmax(linear),
    _probability_limits,
    "odds_ratio",
)
