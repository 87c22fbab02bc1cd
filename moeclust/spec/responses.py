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

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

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
        return self.values if self.gaps is None else filled_in(self.values, self.counts)

    @property
    def occurrences(self) -> float:
        """The number of rows, each as often as it occurs."""
        return len(self.index) if self.counts is None else float(self.counts.sum())

    @cached_property
    def collinear(self) -> str:
        """Words that name the responses which depend exactly on those before; "" if none do."""
        y = self.values if self.gaps is None else self.values[~self.gaps.any(axis=1)]
        if len(y) <= len(self.names):
            return ""
        kept = independent_columns(y - y.mean(axis=0), 1e-6)
        dependent = [name for j, name in enumerate(self.names) if j not in kept]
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
        return np.array([lattice_step(*counted) for counted in self.value_counts])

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
