"""The scores and the information of a model with random effects."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...numerics import Array
from ..protocol import Derivatives, Parameters
from .groups import GroupedRows, Residuals, Whitened
from .variances import Variances


class RandomEffectsDerivatives(Derivatives):
    """The effects are integrated out, so a group has one score. It stands on its first row."""

    def __init__(self, family: Any, parameters: Parameters, model: str) -> None:
        self._family, self._model, self._basis = family, model, family.basis
        variance, root = family.in_basis(parameters.spread)
        self._variances = Variances(variance, root, model, family.random_cov)
        layout = self._variances.layout
        self.size, self._own = layout.shape[2], [own.any(axis=1) for own in layout]
        self.places = [own.argmax(axis=1)[own.any(axis=1)] for own in layout]

    def of_rows(self, g: int, y: Array, x: Array, linear: Array, weights: Array) -> list[Array]:
        family, at, q = self._family, self._variances, x.shape[1]
        groups = GroupedRows(family.random @ self._basis, np.hstack([x, y - linear]), family.groups)
        whitened = Whitened(groups, at.variance[[g]], at.root[[g]], family.blur)
        residuals, weights = Residuals(whitened, np.zeros((1, q))), weights[None, groups.firsts]
        in_gamma, joint = residuals.of_coefficients(weights)
        in_spread = residuals.scores()
        chained = at.chained(
            (in_spread @ weights[0]).repeat(len(at.root), axis=0), residuals.information(weights)
        )
        jacobian, known = (part[g, self._own[g]] for part in chained)
        scores, joint = np.zeros((len(x), q + len(jacobian))), joint[0] @ jacobian.T
        scores[groups.firsts] = np.vstack([in_gamma[0], jacobian @ in_spread[0]]).T
        of_gamma = whitened.cross_products(weights)[0, :q, :q]
        information = np.block([[of_gamma, joint], [joint.T, known[:, self._own[g]]]])
        return [scores, information, np.zeros(information.shape)]

    def of_reported(self, order: Array) -> Iterator[tuple[Array, Array]]:
        at, family = self._variances, self._family
        for g in order[: None if self._model == "V" else 1]:
            yield at.variance[[g], None], self.places[g][-1:]
        for g in order[: 1 if family.random_cov == "equal" else None]:
            root, slopes = self._basis @ at.root[g], self._basis @ at.root_slopes()[g, self._own[g]]
            half = slopes @ root.T
            gradients = (half + half.swapaxes(1, 2)).T[np.triu_indices(len(root))]
            yield np.where(gradients.any(axis=1)[:, None], gradients, np.nan), self.places[g]
