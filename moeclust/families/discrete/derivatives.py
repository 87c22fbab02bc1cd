"""The scores and the information of discrete responses."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...numerics import Array
from ..protocol import Derivatives, Parameters
from .tally import Observed, prior_weights


class DiscreteDerivatives(Derivatives):
    """The responses are independent, so the information has a block for each."""

    def __init__(self, family: Any, parameters: Parameters) -> None:
        super().__init__(len(parameters.gamma))
        self._family, self.spread = family, parameters.spread

    def of_spread(self, g: int, own: Observed, linear: Array) -> tuple[Array, Array, Array] | None:
        """If each response has one parameter more, each row's score in that, (n,).

        Then minus the second derivatives: in that parameter, and in it and the predictor.
        """
        return None

    def of_rows(self, g: int, y: Array, x: Array, linear: Array, weights: Array) -> list[Array]:
        family, (n, q), m = self._family, x.shape, linear.shape[1]
        size, spread = q * m + len(self.places[g]), self.spread._make(a[[g]] for a in self.spread)
        scores, information = np.zeros((n, size)), np.zeros((size, size))
        for own in family.tally(y):
            pulls, curvature = family.slopes(linear[None, :, own.columns], own, spread)
            free = np.arange(m)[own.columns][-pulls.shape[-1] :]
            places = (free[:, None] + m * np.arange(q)).ravel()
            scores[:, places] = (pulls[0, :, :, None] * x[:, None]).reshape(n, -1)
            information[np.ix_(places, places)] = family.information(x, curvature, weights[None])[0]
            if extra := self.of_spread(g, own, linear[:, own.j]):
                k = q * m + own.j
                scores[:, k], information[k, k] = extra[0], weights @ extra[1]
                information[k, places] = information[places, k] = weights * extra[2] @ x
        return [scores, information, np.zeros((size, size))]

    def of_prior(
        self, x: Array, y: Array, gaps: Array | None, weights: Array | None, gamma: Array
    ) -> Iterator[Array]:
        if self._family.prior:
            y = y if gaps is None else np.where(gaps, np.nan, y)
            made_up = prior_weights(weights, len(x), len(gamma))
            yield from (self.of_rows(g, y, x, x @ own, made_up)[1] for g, own in enumerate(gamma))
