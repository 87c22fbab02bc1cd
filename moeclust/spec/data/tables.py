"""Whatever holds the user's data becomes a DataFrame, and its rows are matched to the others'."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import DataError, listed
from ...numerics import Array
from . import columns


class Table(NamedTuple):
    """A frame, and whether its index and column names are the user's own or made up."""

    frame: pd.DataFrame
    indexed: bool
    named: bool


def _library(value: Any) -> str:
    return type(value).__module__.split(".")[0]


def is_frame(value: Any) -> bool:
    """Whether a value is a table with named columns."""
    return _library(value) in ("pandas", "polars") and hasattr(value, "columns")


def is_vector(value: Any) -> bool:
    """Whether a value could hold a number or a level for each row."""
    kinds = pd.Series, pd.Index, pd.api.extensions.ExtensionArray, list, tuple, range
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, kinds) or (_library(value) == "polars" and hasattr(value, "dtype"))


def _from_polars(series: Any) -> Any:
    kind = str(series.dtype)
    if kind.startswith(("Enum", "Categorical")):
        order = series.dtype.categories.to_list() if kind.startswith("Enum") else None
        return pd.Categorical(series.to_list(), categories=order)
    return series.to_numpy()


def _as_frame(value: Any) -> tuple[pd.DataFrame, bool]:
    if isinstance(value, pd.DataFrame):
        return value, True
    if isinstance(value, pd.Series):
        return value.to_frame(), value.name is not None
    if _library(value) == "polars":
        series = value.get_columns() if is_frame(value) else [value]
        frame = pd.DataFrame({one.name: _from_polars(one) for one in series})
        return frame, all(frame.columns)
    if _library(value) == "pyarrow":
        return _as_frame(value.to_pandas())
    if isinstance(value, Mapping):
        return pd.DataFrame({k: [v] if np.ndim(v) == 0 else v for k, v in value.items()}), True
    if isinstance(value, np.ndarray):
        native = value.astype(value.dtype.newbyteorder("="), copy=False)
        return pd.DataFrame(native), value.dtype.names is not None
    if not is_vector(value):
        raise TypeError(f"it is a {type(value).__name__}")
    if isinstance(value, list | tuple):
        if any(isinstance(row, pd.Series) for row in value):
            raise ValueError("Series in a list may be rows or columns, so join them with concat")
        if len({len(row) if is_vector(row) else None for row in value}) > 1:
            raise ValueError("its rows differ in length")
        return pd.DataFrame(list(value)), bool(value) and isinstance(value[0], Mapping)
    return pd.Series(value).to_frame(), False


def as_table(value: Any, what: str, stem: str) -> Table:
    """Read a DataFrame, Series, array, list or dict. Unnamed columns become stem1, stem2, ..."""
    try:
        frame, named = _as_frame(value)
    except (TypeError, ValueError, AttributeError) as error:
        raise DataError(
            f"{what} must be a DataFrame, Series, list, or array of one or two dimensions: {error}."
        ) from None
    if not named:
        count = frame.shape[1]
        frame = frame.set_axis([stem + str(j + 1) * (count > 1) for j in range(count)], axis=1)
    names = [str(name) for name in frame.columns]
    if len(set(names)) < len(names):
        repeated = sorted({name for name in names if names.count(name) > 1})
        raise DataError(f"{what} has duplicate column names: {listed(repeated)}. Rename them.")
    parts = value.values() if isinstance(value, Mapping) else [value]
    return Table(frame, any(isinstance(part, pd.Series | pd.DataFrame) for part in parts), named)


def as_numbers(value: Any, what: str) -> Array:
    """A table that must be all numbers, none missing, as a matrix."""
    frame = as_table(value, what, "x").frame
    if frame.empty or frame.isna().any(axis=None):
        raise DataError(f"{what} must not be empty or have missing values.")
    cleaned = [columns.clean(name, column) for name, column in frame.items()]
    if any(map(columns.is_categorical, cleaned)):
        raise DataError(f"{what} must hold numbers only.")
    return np.column_stack(cleaned).astype(float)


def as_memberships(value: Any, what: str) -> Array:
    """A table whose rows are probabilities, as a matrix."""
    z = as_numbers(value, what)
    if (z < 0).any() or not np.allclose(z.sum(axis=1), 1, atol=1e-4):
        raise DataError(f"The rows of {what} must be probabilities that sum to 1.")
    return z


class Aligner:
    """Puts every input's rows in one order. The first pandas input gives them their labels."""

    def __init__(self, first: Table, what: str) -> None:
        self.index, self._indexed, self._owner = first.frame.index, first.indexed, what

    def __len__(self) -> int:
        return len(self.index)

    def align(self, table: Table, what: str) -> pd.DataFrame:
        """The table's frame with its rows in our order: by label if both have labels."""
        frame = table.frame
        if len(frame) != len(self):
            raise DataError(
                f"{what} has {len(frame)} rows, but {self._owner} has {len(self)}. "
                "Give both the same rows."
            )
        if table.indexed and not self._indexed:
            self.index, self._indexed, self._owner = frame.index, True, what
        if not table.indexed or frame.index.equals(self.index):
            return frame
        remedy = "If the rows are already in the same order, call reset_index(drop=True) on both."
        if not (frame.index.is_unique and self.index.is_unique):
            raise DataError(
                f"The indexes of {what} and {self._owner} differ and have duplicate labels, "
                f"so their rows cannot be matched. {remedy}"
            )
        same_kind = frame.index.nlevels == self.index.nlevels
        order = frame.index.get_indexer(self.index) if same_kind else np.full(len(self), -1)
        if (order < 0).any():
            raise DataError(
                f"The index of {what} lacks labels that {self._owner} has: "
                f"{listed(self.index[order < 0], 5)}. {remedy}"
            )
        return frame.iloc[order]

    def numbers(self, value: Any, what: str) -> Array:
        """An input with numbers for each row, as a matrix in our order."""
        return as_numbers(self.align(as_table(value, what, "x"), what), what)

    def marked(self, value: Any, what: str) -> Array:
        """Which rows are picked by one True or False (1 or 0) for each, or by positions from 0."""
        marks, n = as_numbers(value, what)[:, 0], len(self)
        if np.asarray(value).dtype.kind in "bO" or (len(marks) == n and marks.max() <= 1):
            return self.numbers(value, what)[:, 0] > 0
        if not np.isin(marks, np.arange(n)).all():
            raise DataError(f"The row positions in {what} must be among 0 to {n - 1}.")
        return np.isin(np.arange(n), marks)
