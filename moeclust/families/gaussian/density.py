"""Distances from a component, from which both the Gaussian's density and the t's follow."""

import math
from typing import NamedTuple

import numpy as np

from ...numerics import Array
from ..gaps import Pattern, gap_patterns


class Spread(NamedTuple):
    """The parameters of Gaussian or t experts, beside their coefficients."""

    sigma: Array  # (G, p, p) the covariances; for t experts, the scale matrices
    nu: Array | None = None  # (G,) the degrees of freedom of t experts
    loadings: Array | None = None  # (G, p, k) of a factor model
    psi: Array | None = None  # (G, p) its uniquenesses


class Distances(NamedTuple):
    """All that a density needs of each row. A row with gaps has those of its marginal."""

    squared: Array  # Mahalanobis's, with what rounding adds to it on average
    seen: Array  # how many responses it has
    log_det: Array

    def log_normal(self) -> Array:
        """Each row's Gaussian log-density."""
        return -0.5 * (self.squared + (self.seen * math.log(2 * math.pi) + self.log_det))


def whitening(sigma: Array) -> tuple[Array, Array]:
    """The inverse of Cholesky's factor, and the log-determinant, of one matrix or several."""
    factor = np.linalg.cholesky(sigma)
    return np.linalg.inv(factor), 2 * np.log(factor.diagonal(0, -2, -1)).sum(axis=-1)


def of_whole_rows(
    residuals: Array, whiten: Array, log_det: Array, rounding: Array | None
) -> Distances:
    """``distances`` without gaps, when ``seen`` and ``log_det`` are single numbers."""
    whitened = whiten @ residuals.T
    squared = np.einsum("ji,ji->i", whitened, whitened)
    if rounding is not None:
        squared += (whiten**2 @ rounding).sum()
    # Finite, so that rows still compare.
    return Distances(np.minimum(squared, 1e300), np.array(len(whiten)), log_det)


def patterns_if_any(y: Array) -> list[Pattern]:
    """``gap_patterns``, or none if there are no gaps."""
    return gap_patterns(y) if np.isnan(y).any() else []


def distances(
    residuals: Array,
    sigma: Array,
    rounding: Array | None = None,
    patterns: list[Pattern] | None = None,
) -> Distances:
    """Those of (n, p) residuals under ``sigma``. If they have gaps, give their ``patterns``."""
    if not patterns:
        return of_whole_rows(residuals, *whitening(sigma), rounding)
    squared, log_det = np.zeros((2, len(residuals)))
    for seen, rows in patterns:
        own = residuals[np.ix_(rows, seen)], *whitening(sigma[np.ix_(seen, seen)])
        squared[rows], _, log_det[rows] = of_whole_rows(
            *own, None if rounding is None else rounding[seen]
        )
    return Distances(squared, (~np.isnan(residuals)).sum(axis=1), log_det)
