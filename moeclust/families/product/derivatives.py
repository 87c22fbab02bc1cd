"""The scores and the information of a product of families."""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np

from ...numerics import Array
from ..protocol import Derivatives
from .parts import Part


class ProductDerivatives(Derivatives):
    """Each part's, put in their places. The spreads' parameters go part by part."""

    def __init__(self, parts: tuple[Part, ...], each: list[Derivatives]) -> None:
        self._parts, self._each = parts, each
        *self._firsts, self.size = np.cumsum([0, *(own.size for own in each)]).tolist()
        self.places = [
            np.concatenate([first + own for first, own in zip(self._firsts, places, strict=True)])
            for places in zip(*(own.places for own in each), strict=True)
        ]

    def for_rows(self, family: Any) -> Derivatives:
        result = copy(self)
        result._each = [
            own.for_rows(part.family) for part, own in zip(family.parts, self._each, strict=True)
        ]
        return result

    def _placed(self, g: int, q: int) -> Iterator[tuple[Part, Derivatives, Array]]:
        """Each part, with the places of its parameters among all of component g's."""
        m = sum(len(part.columns) for part in self._parts)
        first = q * m
        for part, own in zip(self._parts, self._each, strict=True):
            of_gamma, count = m * np.arange(q)[:, None] + part.columns, len(own.places[g])
            yield part, own, np.append(of_gamma, first + np.arange(count))
            first += count

    def of_rows(self, g: int, y: Array, x: Array, linear: Array, weights: Array) -> list[Array]:
        size = x.shape[1] * linear.shape[1] + len(self.places[g])
        scores, information = np.zeros((len(x), size)), np.zeros((2, size, size))
        for (_, responses, columns), own, places in self._placed(g, x.shape[1]):
            scores[:, places], *both = own.of_rows(
                g, y[:, responses], x, linear[:, columns], weights
            )
            information[:, places[:, None], places] = both
        return [scores, *information]

    def of_prior(
        self, x: Array, y: Array, gaps: Array | None, weights: Array | None, gamma: Array
    ) -> Iterator[Array]:
        each = [
            own.of_prior(x, y[:, j], None if gaps is None else gaps[:, j], weights, gamma[..., k])
            for (_, j, k), own in zip(self._parts, self._each, strict=True)
        ]
        for g, blocks in enumerate(zip(*each, strict=True)):
            whole = np.zeros(2 * (gamma[g].size + len(self.places[g]),))
            for (*_, places), block in zip(self._placed(g, x.shape[1]), blocks, strict=True):
                whole[np.ix_(places, places)] = block
            yield whole

    def of_reported(self, order: Array) -> Iterator[tuple[Array, Array]]:
        for first, own in zip(self._firsts, self._each, strict=True):
            yield from ((gradients, first + places) for gradients, places in own.of_reported(order))
