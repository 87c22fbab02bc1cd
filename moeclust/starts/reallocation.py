"""The paper's Algorithm 1: move each row to the expert regression that fits it best."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..em.roles import PLAIN, Roles
from ..em.threads import Threads
from ..numerics import Array
from ..numerics.regression import solve_normal_equations
from .hierarchical import fixed_sample

# Past this many rows or groups the partition settles on a fixed sample, and the rest follow once.
SAMPLE_ROWS = 20_000
_NUMBERS_AT_ONCE = 1_000_000  # subsets are regressed together while their residuals fit in this
ALIASED = 1e-11  # of a column's sum of squares in the subset, if no more than this is unexplained


class CategoricalCovariate(NamedTuple):
    """A categorical covariate of the experts."""

    codes: Array  # (n,) each row's level
    columns: Array  # (q,) which design columns involve it


def _regress(x: Array, y: Array, members: Array) -> tuple[Array, Array]:
    """Least squares of y (p, n) on x (q, n) in each subset, a row of ``members``.

    Returns the residuals of all rows, (subsets, p, n), and the ranks.
    """
    q, both = len(x), np.vstack([x, y]).T
    own = (both[np.flatnonzero(rows)] for rows in members)
    system = np.array([rows[:, :q].T @ rows for rows in own])
    least = ALIASED * system.diagonal(axis1=1, axis2=2)
    coef, rank = solve_normal_equations(system, least, members.sum(axis=1))
    fitted = coef.transpose(0, 2, 1).reshape(-1, q) @ x
    return y - fitted.reshape(len(members), *y.shape), rank


def mahalanobis(residuals: Array, degrees: Array, identity: bool) -> Array:
    """Squared distances, (subsets, n), under Psi = residual cross-products over ``degrees``.

    A singular Psi is pseudo-inverted.
    """
    if not identity:
        cross = residuals @ residuals.transpose(0, 2, 1)
        size = np.sqrt(cross.diagonal(axis1=1, axis2=2))[:, :, None] + 1e-150
        spread, axes = np.linalg.eigh(cross / size / size.transpose(0, 2, 1))
        inverse = np.maximum(degrees, 1)[:, None] / np.where(spread > 1e-13, spread, np.inf)
        residuals = (axes * np.sqrt(inverse)[:, None, :] / size).transpose(0, 2, 1) @ residuals
    return np.einsum("gjn,gjn->gn", residuals, residuals)


class Unsupported(Exception):
    """A subset cannot support the whole expert formula, and ``drop_break`` forbids repairs."""


@dataclass
class Experts:
    """The regression that each subset is given."""

    x: Array  # (q, n)
    y: Array  # (p, n)
    factors: list[CategoricalCovariate]
    identity: bool  # Euclidean distance, not Mahalanobis
    strict: bool
    roles: Roles = PLAIN  # a group moves as one
    _stand_ins: dict[bytes, tuple[Array, Array]] = field(default_factory=dict)

    @property
    def unit_rows(self) -> float:
        """The mean number of rows in a unit."""
        return self.x.shape[1] / self.roles.units(self.x.shape[1])

    def on_units(self, units: Array) -> "Experts":
        """The same for some of the rows or groups."""
        rows, roles = self.roles.on_units(units)
        factors = [CategoricalCovariate(codes[rows], columns) for codes, columns in self.factors]
        return Experts(self.x[:, rows], self.y[:, rows], factors, self.identity, self.strict, roles)

    def _stand_in(self, lacking: list[Array]) -> tuple[Array, Array]:
        """The rows whose levels a subset lacks, and their residuals without those factors."""
        key = b"".join(levels.tobytes() for levels in lacking)
        if key not in self._stand_ins:
            dropped = [
                (f, gone) for f, gone in zip(self.factors, lacking, strict=True) if gone.any()
            ]
            rows = np.flatnonzero(np.any([gone[f.codes] for f, gone in dropped], axis=0))
            x = self.x[~np.any([f.columns for f, _ in dropped], axis=0)][:, rows]
            everyone = np.ones((1, len(rows)))
            x = x if len(x) else everyone
            self._stand_ins[key] = rows, _regress(x, self.y[:, rows], everyone)[0][0]
        return self._stand_ins[key]

    def _lacking(self, labels: Array, G: int) -> list[Array]:
        """For each factor, which levels each subset lacks. None are listed if none can be."""
        lacking = []
        for codes, _ in self.factors if self._has_many_levels else ():
            levels = codes.max() + 1
            counts = np.bincount(labels * levels + codes, minlength=(G + 1) * levels)
            counts = counts.reshape(G + 1, levels)
            # A factor with one level in a subset is just an aliased constant there.
            varies = np.count_nonzero(counts[:G], axis=1)[:, None] > 1
            lacking.append((counts[:G] == 0) & counts.any(axis=0) & varies)
        return lacking

    @cached_property
    def _has_many_levels(self) -> bool:
        return any(codes.max() > 1 for codes, _ in self.factors)

    def distances(self, labels: Array, G: int) -> Array:
        """Every unit's squared distance from every subset's expert. A label of G is in none."""
        labels = self.roles.by_row(labels)
        (q, n), lacking = self.x.shape, self._lacking(labels, G)
        incomplete = np.any([gone.any(axis=1) for gone in lacking] or [np.zeros(G, bool)], axis=0)
        result = np.empty((G, n))
        batch = max(1, _NUMBERS_AT_ONCE // (n * (q + len(self.y))))
        for first in range(0, G, batch):
            subsets = np.arange(first, min(first + batch, G))
            residuals, rank = _regress(self.x, self.y, labels == subsets[:, None])
            if self.strict and (rank < q).any():
                raise Unsupported
            for g in subsets[incomplete[subsets]]:
                rows, values = self._stand_in([gone[g] for gone in lacking])
                residuals[g - first][:, rows] = values
            result[subsets] = mahalanobis(residuals, n - rank, self.identity)
        return self.roles.summed(result.T).T


class Reallocation(NamedTuple):
    """Where Algorithm 1 ended."""

    labels: Array  # a subset that empties ends the moves, and is left empty
    filled: Array  # the last partition in which none was empty
    error: float  # the total distance, by which the paper chooses among starts


def _nearest(distances: Array) -> Array:
    """``argmin`` down the columns, which NumPy is slow at if they are many."""
    if distances.shape[1] < 2000:
        return distances.argmin(axis=0)
    least, labels = distances.min(axis=0), np.zeros(distances.shape[1], dtype=np.intp)
    for g in range(len(distances) - 1, -1, -1):
        labels[distances[g] == least] = g
    return labels


def reallocate(
    experts: Experts, labels: Array, G: int, most: int | None, threads: Threads
) -> Reallocation:
    """Repeat until the partition equals one of the last two, or ``most`` times."""
    n, labels = len(labels), labels.astype(np.intp)
    if n > SAMPLE_ROWS:
        rows, sampled = fixed_sample(n, SAMPLE_ROWS), np.full(n, G)
        _, sampled[rows], error = reallocate(experts.on_units(rows), labels[rows], G, most, threads)
        moved = experts.distances(sampled, G).argmin(axis=0)
        moved = moved if np.bincount(moved, minlength=G).all() else labels
        return Reallocation(moved, moved, error)

    seen: set[bytes] = set()
    filled, distances = labels, np.full((1, 1), np.inf)
    while (key := labels.tobytes()) not in seen:  # this also ends a cycle longer than two
        threads.check()
        if np.count_nonzero(np.bincount(labels, minlength=G)) < G:
            return Reallocation(labels, filled, np.inf)
        if most is not None and len(seen) >= most:
            break
        seen.add(key)
        filled, distances = labels, experts.distances(labels, G)
        labels = _nearest(distances)
    return Reallocation(labels, labels, float(distances.min(axis=0).sum()))
