"""The power transforms: Box and Cox's for a positive response, and else Yeo and Johnson's.

Both are centre + unit * s * (exp(a L) - 1) / a. For a positive response, L is the logarithm of y
over its geometric mean, s is 1 and a is the power. For any other, L is ln(1 + |v|) of the
standardised value v, s is the sign of v, and below 0 a is 2 less the power. A power of 1 gives y.
"""

import math
from typing import NamedTuple

import numpy as np

from ...numerics import Array

LEAST_POWER, MOST_POWER = -2.0, 3.0
_REACH = 5.0  # deviations of s L. Some normal values have no inverse, and get that of this far out


class PowerScale(NamedTuple):
    """What the fitted rows decide of the transforms. Each part is (p,)."""

    chosen: Array  # which responses have a power; the others keep 1
    positive: Array
    centre: Array
    unit: Array
    log_mean: Array  # that of s L, which is the logarithm of the slope at a power of 2
    log_deviation: Array

    def of(self, which: Array | list[int]) -> "PowerScale":
        """That of some responses."""
        return PowerScale(*(part[which] for part in self))

    def _signs_and_logs(self, y: Array) -> tuple[Array, Array]:
        v = (y - self.centre) / self.unit
        with np.errstate(divide="ignore", invalid="ignore"):  # outside the domain, it is NaN
            logs = np.where(self.positive, np.log(y / self.unit), np.log1p(np.abs(v)))
        return np.where(self.positive | (v >= 0), 1.0, -1.0), logs

    def log_slopes(self, y: Array) -> Array:
        """s L. Times the power less 1, it is the logarithm of the Jacobian. A gap has 0."""
        signs, logs = self._signs_and_logs(y)
        return np.where(np.isnan(y) | ~self.chosen, 0.0, signs * logs)

    def transformed(self, y: Array, power: Array) -> Array:
        """Of (..., p) responses."""
        signs, logs = self._signs_and_logs(y)
        a = 1 + signs * (power - 1)
        with np.errstate(all="ignore"):
            core = np.where(a == 0, logs, np.expm1(a * logs) / a)
        return np.where(self.chosen, self.centre + self.unit * signs * core, y)

    def slopes(self, y: Array, power: Array) -> tuple[Array, Array]:
        """The first two derivatives of ``transformed`` in the power; 0 in a gap."""
        signs, logs = self._signs_and_logs(y)
        logs = np.where(np.isnan(logs) | ~self.chosen, 0.0, logs)
        x = (1 + signs * (power - 1)) * logs
        near, x_far = np.abs(x) < 0.01, np.where(np.abs(x) < 0.01, 1.0, x)
        first = (np.exp(x_far) - np.expm1(x_far) / x_far) / x_far
        second = (np.exp(x_far) - 2 * first) / x_far
        first = np.where(near, 1 / 2 + x * (1 / 3 + x * (1 / 8 + x / 30)), first)
        second = np.where(near, 1 / 3 + x / 4, second)
        squares = self.unit * logs * logs
        return squares * first, squares * signs * logs * second

    def _logs_from(self, values: Array, power: Array) -> Array:
        """s L of transformed values; infinite where they have no inverse."""
        v = (values - self.centre) / self.unit
        a = np.where(self.positive | (v >= 0), power, power - 2)
        with np.errstate(all="ignore"):
            return np.where(a == 0, v, np.log1p(np.maximum(a * v, -1.0)) / a)

    def inverse(self, values: Array, power: Array, middle: Array) -> Array:
        """The responses of some transformed values, from a distribution about ``middle``."""
        reach = _REACH * self.log_deviation + math.log(2)
        middle = self._logs_from(middle, power).clip(-3 * reach, 3 * reach)
        low, high = np.minimum(middle, 0) - reach, np.maximum(middle, 0) + reach
        logs = self._logs_from(values, power).clip(low, high)
        other = self.centre + self.unit * np.sign(logs) * np.expm1(np.abs(logs))
        y = np.where(self.positive, self.unit * np.exp(logs), other)
        return np.where(self.chosen, y, values)

    def blur(self, power: Array) -> tuple[Array, Array]:
        """The mean squared slope, taking s L as normal, and the derivative of its logarithm.

        A rounding error's variance is so many times larger on the transformed scale, on average.
        """
        bend = 2 * (power - 1) * self.log_deviation**2
        logs = np.minimum((power - 1) * (2 * self.log_mean + bend), 100.0)
        return np.exp(logs), 2 * (self.log_mean + bend)


def power_scale(y: Array, weights: Array | None, chosen: Array) -> PowerScale:
    """That of (n, p) responses with NaN for gaps."""
    shares = ~np.isnan(y) * (1.0 if weights is None else weights[:, None])
    shares = shares / shares.sum(axis=0)

    def moments(values: Array) -> tuple[Array, Array]:
        mean = np.nansum(shares * values, axis=0)
        return mean, np.sqrt(np.nansum(shares * (values - mean) ** 2, axis=0))

    positive, (mean, deviation) = chosen & ~(y <= 0).any(axis=0), moments(y)
    geometric = np.exp(moments(np.log(np.where(positive, y, 1.0)))[0])
    anchors = np.where(positive, geometric, [mean, np.where(chosen, deviation, 1.0)])
    scale = PowerScale(chosen, positive, *anchors, *np.zeros((2, len(chosen))))
    log_mean, log_deviation = moments(scale.log_slopes(y))
    return scale._replace(log_mean=log_mean, log_deviation=log_deviation)
