"""The response matrix, and what is asked of it more than once."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import listed
from ..families.gaussian.gaps import filled_in
from ..numerics import Array
from ..numerics.regression import independent_columns
from .data.lattice import lattice_step, value_counts
from .kinds import Kind


class GivenRows(NamedTuple):
    """The rows as the user gave them, before any were dropped."""

    length: int
    kept: Array  # each fitted row's position among them
    labelled: bool  # whether their index is the user's, not made up by us


@dataclass(frozen=True)
class Responses:
    """The response matrix with its labels."""

    values: Array  # (n, p), with NaN for gaps
    names: tuple[Hashable, ...]
    index: pd.Index
    named: bool = True  # whether the names are the user's, not made up by us or by pandas
    counts: Array | None = None  # (n,) how often each row occurs, once those of weight 0 are gone
    origin: GivenRows | None = None  # None for resamples, and for fits saved by 0.2.0
    kinds: tuple[Kind, ...] = ()  # by default all continuous
    exposure: Array | None = None  # (n, p) trials, or exp(offset); None for 1

    def __post_init__(self) -> None:
        self.values.flags.writeable = False
        object.__setattr__(self, "kinds", self.kinds or (Kind(),) * len(self.names))

    @cached_property
    def discrete(self) -> Array:
        """(p,) which responses are."""
        return np.array([kind.type.is_discrete for kind in self.kinds])

    @cached_property
    def continuous(self) -> Array:
        """The places of the others."""
        return np.flatnonzero(~self.discrete)

    @cached_property
    def _outcomes(self) -> list[list[Hashable]]:
        pairs = zip(self.names, self.kinds, strict=True)
        return [kind.type.outcomes(name, kind.levels) for name, kind in pairs]

    @cached_property
    def outcomes(self) -> tuple[Hashable, ...]:
        """The names of what has a mean: a response, or each level of a categorical one."""
        return tuple(name for own in self._outcomes for name in own)

    @cached_property
    def owners(self) -> Array:
        """(m,) each outcome's response."""
        return np.repeat(np.arange(len(self.names)), [*map(len, self._outcomes)])

    @cached_property
    def probabilities(self) -> dict[int, tuple[Hashable, Hashable]]:
        """The outcomes whose means are probabilities, each with its response and level."""
        found: dict[int, tuple[Hashable, Hashable]] = {}
        for j, (name, kind) in enumerate(zip(self.names, self.kinds, strict=True)):
            places = np.flatnonzero(self.owners == j).tolist() if kind.type.most_levels else []
            levels = (kind.levels or ("success",))[-len(places) :]
            found |= {k: (name, level) for k, level in zip(places, levels, strict=False)}
        return found

    def as_outcomes(self, y: Array) -> Array:
        """(n, m) from some rows' (n, p) responses."""
        if len(self.outcomes) == len(self.names):
            return y
        each = zip(self.kinds, y.T, map(len, self._outcomes), strict=True)
        return np.hstack([kind.as_outcomes(column, width) for kind, column, width in each])

    def frame(self, y: Array, index: pd.Index) -> pd.DataFrame:
        """Some rows' responses, with the user's levels."""
        if not self.discrete.any():
            return pd.DataFrame(y.copy(), index.copy(), list(self.names))
        frame = pd.DataFrame({j: kind.values(y[:, j]) for j, kind in enumerate(self.kinds)})
        return frame.set_axis(index.copy()).set_axis(list(self.names), axis=1)

    @property
    def given(self) -> GivenRows:
        """``origin``; where that is not known, these rows as they are."""
        return self.origin or GivenRows(len(self.index), np.arange(len(self.index)), True)

    @cached_property
    def gaps(self) -> Array | None:
        """Which values are missing; None if none is."""
        missing = np.isnan(self.values)
        return missing if missing.any() else None

    @cached_property
    def filled(self) -> Array:
        """The values, with a first guess in each gap."""
        if self.gaps is None:
            return self.values
        filled, own = np.nan_to_num(self.values), self.continuous
        if self.gaps[:, own].any():
            filled[:, own] = filled_in(self.values[:, own], self.counts)
        return filled

    @property
    def occurrences(self) -> float:
        """The number of rows, each as often as it occurs."""
        return len(self.index) if self.counts is None else float(self.counts.sum())

    @cached_property
    def collinear(self) -> str:
        """Words that name the responses which depend exactly on those before; "" if none do."""
        y, names = self.values[:, self.continuous], [self.names[j] for j in self.continuous]
        if not 0 < len(names) < len(y := y[~np.isnan(y).any(axis=1)]):
            return ""
        kept = independent_columns(y - y.mean(axis=0), 1e-6)
        dependent = [name for j, name in enumerate(names) if j not in kept]
        return f"those before determine {listed(dependent)}" if dependent else ""

    @cached_property
    def variances(self) -> Array:
        """Each response's."""
        mean = np.average(self.filled, 0, self.counts)
        return np.average((self.filled - mean) ** 2, 0, self.counts)

    @cached_property
    def value_counts(self) -> list[tuple[Array, Array]]:
        """Each response's distinct values, and how many rows have each."""
        return [value_counts(column, self.counts) for column in self.values.T]

    @cached_property
    def lattice_steps(self) -> Array:
        """The steps that ``resolution="auto"`` finds."""
        steps = np.zeros(len(self.names))
        steps[self.continuous] = [lattice_step(*self.value_counts[j]) for j in self.continuous]
        return steps

    def same_as(self, other: "Responses") -> bool:
        """Whether both hold the same numbers, so that their likelihoods are comparable."""
        if self.values.shape != other.values.shape:
            return False
        return np.array_equal(self.values, other.values[:, other.order_of(self)], equal_nan=True)

    def order_of(self, other: "Responses") -> Any:
        """What puts our columns in another's order: by name if it has the same names."""
        by_name = set(self.names) == set(other.names)
        return [self.names.index(name) for name in other.names] if by_name else np.s_[:]

    def difference(self, other: "Responses") -> str:
        """Sentences on how another's numbers differ from these, and what to do about it."""
        if len(self.names) != len(other.names) or self.same_as(other):
            return f"One has the responses {listed(self.names)}, the other {listed(other.names)}."
        n, m = len(self.index), len(other.index)
        if np.array_equal(np.sort(self.values, 0), np.sort(other.values, 0), equal_nan=True):
            return "The rows are in another order. Sort them alike."
        if n != m or not self.index.equals(other.index):
            rows = f"They have {n} and {m} rows" if n != m else "Their indexes differ"
            return f"{rows}. If missing covariates dropped some, drop those from every fit."
        return (
            "The rows are the same but the values differ. A likelihood of log y, or of rescaled "
            "or other columns, is on another scale than that of y."
        )
