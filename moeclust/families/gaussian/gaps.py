"""Missing responses: what a Gaussian expects of them, given the rest of their row."""

from typing import NamedTuple

import numpy as np

from ...numerics import Array
from ..gaps import Pattern, gap_patterns


class Conditional(NamedTuple):
    """A pattern's whole row, given the part that is seen."""

    carry: Array  # (p, seen) its mean, from that part
    root: Array  # (p, gaps) its covariance is root root'

    def blur(self, seen: Array, rounding: Array | None) -> Array:
        """The covariance that rounding of the part that is seen gives the mean."""
        if rounding is None:
            return np.zeros((len(seen), len(seen)))
        return self.carry * rounding[seen] @ self.carry.T


def conditionals(sigma: Array, patterns: list[Pattern]) -> list[Conditional]:
    """Each pattern's, under N(0, sigma). Only the gaps' block of the precision is factored."""
    whiten, result = np.linalg.inv(np.linalg.cholesky(sigma)), []
    precision, identity = whiten.T @ whiten, np.eye(len(sigma))
    for seen, _ in patterns:
        carry, root, rows = identity[:, seen], identity[:, ~seen], precision[~seen]
        root = root @ np.linalg.inv(np.linalg.cholesky(rows[:, ~seen])).T
        result.append(Conditional(carry - root @ (root[~seen].T @ rows[:, seen]), root))
    return result


def completed(residuals: Array, patterns: list[Pattern], given: list[Conditional]) -> Array:
    """Residuals with each gap filled by its conditional mean."""
    filled = np.empty(residuals.shape)
    for (seen, rows), (carry, _) in zip(patterns, given, strict=True):
        filled[rows] = residuals[np.ix_(rows, seen)] @ carry.T
    return filled


def expected_rows(
    y: Array,
    means: Array,
    sigma: Array,
    weights: Array,
    rounding: Array | None,
    patterns: list[Pattern],
    scales: Array | float = 1.0,
) -> tuple[Array, Array]:
    """One component's filled-in responses, and the weighted scatter that those do not show.

    A t expert's ``scales`` u do not weigh the gaps' own covariance, which they also divide.
    """
    given, unseen = conditionals(sigma, patterns), np.zeros(sigma.shape)
    scaled = weights * scales
    for (seen, rows), one in zip(patterns, given, strict=True):
        unseen += weights[rows].sum() * one.root @ one.root.T
        unseen += scaled[rows].sum() * one.blur(seen, rounding)
    return means + completed(y - means, patterns, given), unseen


def filled_in(y: Array, weights: Array | None, rounds: int = 4) -> Array:
    """Responses with their gaps filled from one Gaussian, for the starts and the first M-step."""
    weights, patterns = np.ones(len(y)) if weights is None else weights, gap_patterns(y)
    seen = ~np.isnan(y)
    filled = np.where(seen, y, weights @ np.where(seen, y, 0.0) / (weights @ seen))
    unseen = np.zeros((y.shape[1], y.shape[1]))
    for _ in range(rounds):
        mean = weights @ filled / weights.sum()
        sigma = ((filled - mean).T * weights @ (filled - mean) + unseen) / weights.sum()
        sigma += 0.01 * np.diag(sigma.diagonal())  # there may be fewer rows than responses
        filled, unseen = expected_rows(y, mean, sigma, weights, None, patterns)
    return np.where(seen, y, filled)
