"""How rows count: their weights, their known classes, and the groups that share a component.

A *unit* is what has a membership: a group, or without groups a row.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics import Array
from ..numerics.logit import log_sum_exp
from .density import memberships

NOT_NOISE = -2  # the label of a simulated unit that lies outside the noise's region
_MOST_COPIES = 200_000  # rows


@dataclass(frozen=True, eq=False)
class Roles:
    """Each part is None where it would change nothing."""

    weights: Array | None = None  # (units,)
    labels: Array | None = None  # (units,) the known component; or -1, or NOT_NOISE
    groups: Array | None = None  # (n,) each row's unit, numbered in the order of their first rows
    sampled: bool = False  # the weights are sampling weights, of mean 1, and not counts

    @property
    def plain(self) -> bool:
        """Whether every row is just one unit of unknown class."""
        return self.weights is None and self.labels is None and self.groups is None

    @property
    def counts(self) -> Array | None:
        """The weights, if they say how often each unit occurs."""
        return None if self.sampled else self.weights

    @property
    def design_effect(self) -> float:
        """How many sampled units are worth one of equal weight (Kish 1965)."""
        return float((self.weights**2).mean()) if self.sampled and self.weights is not None else 1.0

    @cached_property
    def members(self) -> tuple[Array, Array]:
        """The rows in the order of their groups, and where each group begins, and the last ends."""
        assert self.groups is not None
        bounds = np.append(0, np.bincount(self.groups).cumsum())
        return np.argsort(self.groups, kind="stable"), bounds

    def units(self, n: int) -> int:
        """How many there are among n rows."""
        return n if self.groups is None else len(self.members[1]) - 1

    def total(self, n: int) -> float:
        """The n of the criteria: the number of units, each as often as it counts."""
        return self.units(n) if self.counts is None else float(self.counts.sum())

    def by_row(self, values: Array) -> Array:
        """Each row's unit's values."""
        return values if self.groups is None else values.T.take(self.groups, axis=-1).T

    def firsts(self, values: Array) -> Array:
        """Each unit's first row's values."""
        return values if self.groups is None else values[self.members[0][self.members[1][:-1]]]

    def summed(self, values: Array) -> Array:
        """Each unit's sum over its rows."""
        if self.groups is None:
            return values
        rows, bounds = self.members  # column by column is several times quicker
        return np.add.reduceat(values.T.take(rows, axis=-1), bounds[:-1], axis=-1).T

    def means(self, values: Array) -> Array:
        """Each unit's mean over its rows, of (n, k) values."""
        if self.groups is None:
            return values
        return self.summed(values.astype(float)) / np.diff(self.members[1])[:, None]

    def weighted(self, values: Array) -> Array:
        """(units, k) values times the units' weights."""
        return values if self.weights is None else values * self.weights[:, None]

    @property
    def row_weights(self) -> Array | None:
        """Each row's unit's weight."""
        return None if self.weights is None else self.by_row(self.weights)

    def _ruled_out(self, K: int) -> Array:
        assert self.labels is not None
        labels, k = self.labels[:, None], np.arange(K)
        return np.where(labels == NOT_NOISE, k == K - 1, (labels >= 0) & (labels != k))

    def log_joint(self, densities: Array, priors: Array) -> Array:
        """ln of each unit's prior times its rows' densities; -inf outside a known class."""
        logs = self.summed(densities) + priors
        if self.labels is not None:
            logs[self._ruled_out(logs.shape[1])] = -np.inf
        return logs

    def memberships(self, logs: Array, hard: bool) -> tuple[Array, float]:
        """Each unit's z, and the weighted log-likelihood."""
        z, loglik = memberships(logs, hard)
        if self.weights is None:
            return z, loglik
        return z, float(self.weights @ (logs.max(axis=1) if hard else log_sum_exp(logs)[:, 0]))

    def obeyed(self, z: Array) -> Array:
        """The units' first memberships, with the known classes put in and no other left empty."""
        if self.labels is None:
            return z
        z = np.where(self._ruled_out(z.shape[1]), 0.0, np.maximum(z, 1e-8))
        return z / z.sum(axis=1, keepdims=True)

    def _on_units(self, units: Array, groups: Array | None) -> "Roles":
        weights, labels = (None if a is None else a[units] for a in (self.weights, self.labels))
        if weights is not None and self.sampled:
            weights = weights / weights.mean()
        grouped = groups is not None and len(units) < len(groups)
        return Roles(weights, labels, groups if grouped else None, self.sampled)

    def on_rows(self, rows: Array) -> "Roles":
        """Those of some rows. Rows of one group stay together."""
        if self.groups is None:
            return self._on_units(rows, None)
        units, first, inverse = np.unique(self.groups[rows], return_index=True, return_inverse=True)
        order = first.argsort()
        return self._on_units(units[order], order.argsort()[inverse])

    def on_units(self, units: Array) -> tuple[Array, "Roles"]:
        """The rows and the roles of some units. A unit that is taken twice becomes two."""
        if self.groups is None:
            return units, self._on_units(units, None)
        members, bounds = self.members
        sizes = np.diff(bounds)[units]
        groups = np.repeat(np.arange(len(units)), sizes)
        within = np.arange(len(groups)) - (sizes.cumsum() - sizes)[groups]
        return members[bounds[units][groups] + within], self._on_units(units, groups)

    def copies(self) -> Array:
        """Each unit, as often as it counts."""
        assert self.counts is not None
        return np.repeat(np.arange(len(self.counts)), self.counts.astype(np.intp))

    def over_copies(self, values: Array) -> Array:
        """Each unit's mean over its ``copies``, of (copies, k) values."""
        assert self.counts is not None
        firsts = (self.counts.cumsum() - self.counts).astype(np.intp)
        return np.add.reduceat(values.astype(float), firsts) / self.counts[:, None]

    @property
    def can_be_copied(self) -> bool:
        """Whether there are frequency weights, few enough for the starts to write the rows out."""
        return self.counts is not None and self.by_row(self.counts).sum() <= _MOST_COPIES


PLAIN = Roles()
