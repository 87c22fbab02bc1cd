"""The scores and the information of transformed responses: the inner family's, and the powers'."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...numerics import Array
from ..protocol import Derivatives, Parameters
from .scale import LEAST_POWER, MOST_POWER

_STEP = 1e-4  # of a power, for the derivatives of the scores


def power_scores(slopes: Array, jacobian: Array, by_blur: Array, pulls: Any) -> Array:
    """(n, p) from a component's ``pulls``, and what ``PowerScale`` has for the other three."""
    return pulls[0] * slopes + pulls[1] * by_blur + jacobian


class PowerDerivatives(Derivatives):
    """A power at one of its limits is held there, and has no error."""

    def __init__(self, family: Any, parameters: Parameters, inner: Derivatives) -> None:
        self._family, self._spread, self._inner = family, parameters.spread, inner
        self._power = power = parameters.spread.power[0]
        self._free = np.flatnonzero(
            family.scale.chosen & (power > LEAST_POWER) & (power < MOST_POWER)
        )
        self.size = inner.size + len(self._free)
        self._own = np.arange(inner.size, self.size)
        self.places = [np.append(places, self._own) for places in inner.places]

    def of_rows(self, g: int, y: Array, x: Array, linear: Array, weights: Array) -> list[Array]:
        scale, count = self._family.scale, len(self._free)

        def at(power: Array) -> list[Array]:
            inner, values = self._family.at(power), scale.transformed(y, power)
            scores, *others = self._inner.for_rows(inner).of_rows(g, values, x, linear, weights)
            pulls = inner.pulls(self._spread, g, values - linear)
            own = power_scores(
                scale.slopes(y, power)[0], scale.log_slopes(y), scale.blur(power)[1], pulls
            )
            return [np.hstack([scores, own[:, self._free]]), *others]

        scores, complete, missing = at(self._power)
        complete, missing = np.pad(complete, (0, count)), np.pad(missing, (0, count))
        for k, move in enumerate(_STEP * np.eye(len(self._power))[self._free], -count):
            change = weights @ (at(self._power - move)[0] - at(self._power + move)[0])
            complete[k] = complete[:, k] = change / (2 * _STEP)
        return [scores, complete, missing]

    def of_reported(self, order: Array) -> Iterator[tuple[Array, Array]]:
        yield from self._inner.of_reported(order)
        for j in np.flatnonzero(self._family.scale.chosen):
            own = self._own[self._free == j]
            yield (
                (np.ones((1, 1)), own) if len(own) else (np.full((1, 1), np.nan), np.zeros(1, int))
            )
