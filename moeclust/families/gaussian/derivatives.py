"""The scores and the information of Gaussian experts, with gaps and rounding."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...gpcm.models import is_diagonal, varies
from ...numerics import Array
from ..gaps import gap_patterns
from ..protocol import Derivatives, Family
from ..rows import pooled_regression
from .density import Spread
from .directions import directions
from .gaps import completed, conditionals
from .prior import pseudo_rows


def reported_entries(model: str, p: int) -> tuple[Array, ...]:
    """The rows and the columns of those entries of Sigma that a model has, the variances first."""
    pairs = np.triu_indices(p * (not is_diagonal(model)), 1)
    return tuple(np.append(np.arange(p), part) for part in pairs)


class GaussianDerivatives(Derivatives):
    """The spread's parameters are the ``directions`` in which the covariance model can move."""

    def __init__(
        self, family: Family, spread: Spread, model: str, floored: tuple[int, ...]
    ) -> None:
        self._family, self._spread, self._model = family, spread, model
        self._directions = directions(model, spread, floored)
        self.places = [own.parameter for own in self._directions]
        self.size = int(np.concatenate(self.places).max()) + 1

    def _known(
        self, g: int, x: Array, u: Array, weights: Array, scatter: Array, size: float
    ) -> Array:
        """The information of complete rows that surely belong to g."""
        d, weighted = self._directions[g], weights[:, None] * x
        both = d.with_coefficients(weighted.T @ u)
        of_gamma = np.kron(weighted.T @ x, d.whiten.T @ d.whiten)
        return np.block([[of_gamma, both], [both.T, d.information(scatter, size)]])

    def _given_scales(
        self, g: int, residuals: Array, x: Array, weights: Array, scales: Array
    ) -> tuple[Array, Array, Array, Array]:
        """For rows whose precision is multiplied by ``scales``: the part of the scores that those
        leave alone, the part that they multiply, and the complete and the missing information.
        """
        d, rounding, patterns = self._directions[g], self._family.rounding, gap_patterns(residuals)
        given, first = conditionals(self._spread.sigma[g], patterns), x.shape[1] * len(d.whiten)
        u = completed(residuals, patterns, given) @ d.whiten.T
        # Such a row is a Gaussian one whose x and u are the scale's root times larger.
        scaled_x, scaled_u = np.sqrt(scales)[:, None] * x, np.sqrt(scales)[:, None] * u
        scatter, size = scaled_u.T @ (weights[:, None] * scaled_u), first + len(d.matrices)
        (steady, pulls), missing = np.zeros((2, len(x), size)), np.zeros((size, size))
        pulls[:, :first] = (x[:, :, None] * (u @ d.whiten)[:, None, :]).reshape(len(x), -1)
        for (seen, own), one in zip(patterns, given, strict=True):
            root, blur = d.whiten @ one.root, d.whiten @ one.blur(seen, rounding) @ d.whiten.T
            pulls[own, first:] = d.pulls(u[own], blur)
            steady[own, first:] = d.pulls(0 * u[:1], root @ root.T - np.eye(len(blur)))
            blur = blur * (weights[own] @ scales[own])
            scatter += blur + weights[own].sum() * root @ root.T
            if not seen.all():
                missing += d.variance_in_gaps(
                    root, scaled_x[own], scaled_u[own], weights[own], blur
                )
        return (
            steady,
            pulls,
            self._known(g, scaled_x, scaled_u, weights, scatter, weights.sum()),
            missing,
        )

    def of_rows(self, g: int, y: Array, x: Array, linear: Array, weights: Array) -> list[Array]:
        steady, pulls, *information = self._given_scales(g, y - linear, x, weights, np.ones(len(y)))
        return [steady + pulls, *information]

    def of_prior(
        self, x: Array, y: Array, gaps: Array | None, weights: Array | None, gamma: Array
    ) -> Iterator[Array]:
        """Its curvature makes the errors those of the posterior at its mode."""
        if prior := self._family.prior:
            x, y, size = pseudo_rows(
                prior, pooled_regression(x, y, weights), len(gamma), self._model
            )
            for g, own in enumerate(gamma):
                u = (y - x @ own) @ self._directions[g].whiten.T
                known = self._known(g, x, u, np.ones(len(x)), u.T @ u, size)
                yield np.pad(known, (0, own.size + len(self.places[g]) - len(known)))

    def of_reported(self, order: Array) -> Iterator[tuple[Array, Array]]:
        entries: Any = reported_entries(self._model, self._spread.sigma.shape[1])
        for d in (self._directions[g] for g in (order if varies(self._model) else order[:1])):
            gradients = d.changes()[:, entries[0], entries[1]].T
            for part in np.array_split(gradients, 1 + len(gradients) // 2000):
                yield part, d.parameter
