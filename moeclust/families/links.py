"""From linear predictors to means. A link acts on one response's, which are the last axis."""

from collections.abc import Callable
from typing import NamedTuple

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


LARGEST_LOG = 300.0  # of a mean, so that its square does not overflow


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
