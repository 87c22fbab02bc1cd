"""Whatever holds the user's data becomes a DataFrame, and its rows are matched to the others'."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import DataError, listed, warn
from ...numerics import Array
from . import columns
from .misread import check_reading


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


def _is_long(values: Any) -> bool:
    """Whether some are whole numbers that a float would round, as beside a gap. Ids would merge."""
    return any(isinstance(value, int | np.integer) and abs(int(value)) > 2**53 for value in values)


def _from_polars(series: Any) -> Any:
    kind = str(series.dtype)
    if kind.startswith(("Enum", "Categorical")):
        order = series.dtype.categories.to_list() if kind.startswith("Enum") else None
        return pd.Categorical(series.to_list(), categories=order)
    long = series.dtype.is_integer() and _is_long([series.min(), series.max()])
    if series.dtype.is_nested() or (long and (series.null_count() or "128" in kind)):
        return pd.Series(series.to_list(), dtype=object)
    return series.to_numpy()


def _column(value: Any) -> Any:
    if np.ndim(value) == 0:
        return [np.nan if value is np.ma.masked else value]
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        kind = float if value.dtype.kind in "iuf" and not _is_long(value.compressed()) else object
        return np.where(value.mask, np.nan, value.data.astype(kind))
    if isinstance(value, list | tuple) and _is_long(value):
        return np.array(value, dtype=object)
    return _native(value) if isinstance(value, np.ndarray | pd.Series) else value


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
        return _as_frame(value.to_pandas(integer_object_nulls=True))
    if isinstance(value, Mapping):
        return pd.DataFrame({key: _column(part) for key, part in value.items()}), True
    if isinstance(value, np.ndarray) and value.dtype.names:
        return pd.DataFrame({name: _column(value[name]) for name in value.dtype.names}), True
    if isinstance(value, np.ndarray):
        return pd.DataFrame(_native(value)), False
    if not is_vector(value):
        raise TypeError(f"it is a {type(value).__name__}")
    if isinstance(value, list | tuple):
        if any(isinstance(row, pd.Series) for row in value):
            raise ValueError("Series in a list may be rows or columns, so join them with concat")
        if len({len(row) if is_vector(row) else None for row in value}) > 1:
            raise ValueError("its rows differ in length")
        frame = pd.DataFrame(_column(value) if _is_long(value) else list(value))
        return frame, bool(value) and isinstance(value[0], Mapping)
    return pd.Series(value).to_frame(), False


def _made_up(count: int, stem: str) -> list[str]:
    return [stem + str(j + 1) * (count > 1) for j in range(count)]


def levels_of_index(index: pd.Index) -> list[pd.Index]:
    """Each level's labels. Asked for a level by position, pandas would give one of that name."""
    unnamed = index.set_names([None] * index.nlevels)
    return [unnamed.get_level_values(k).rename(name) for k, name in enumerate(index.names)]


def are_made_up(names: Sequence[Any], stem: str) -> bool:
    """Whether names are those that unnamed columns get, from us or from pandas."""
    return list(names) in (_made_up(len(names), stem), list(range(len(names))))


def _is_swapped(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and not dtype.isnative


def _native(values: Any) -> Any:
    return values.astype(values.dtype.newbyteorder("=")) if _is_swapped(values.dtype) else values


def _in_native_order(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas cannot reorder big-endian numbers, as FITS and NetCDF files hold them."""
    if not any(map(_is_swapped, (*frame.dtypes, frame.index.dtype))):
        return frame
    parts = {j: _native(frame.iloc[:, j]).array for j in range(frame.shape[1])}
    return pd.DataFrame(parts, _native(frame.index)).set_axis(frame.columns, axis=1)


def as_table(value: Any, what: str, stem: str) -> Table:
    """Read a DataFrame, Series, array, list or dict. Unnamed columns become stem1, stem2, ..."""
    try:
        frame, named = _as_frame(value)
    except (TypeError, ValueError, AttributeError) as error:
        raise DataError(
            f"{what} must be a DataFrame, Series, list, or array of one or two dimensions: {error}."
        ) from None
    frame = _in_native_order(frame)
    if named:
        check_reading(frame, what)
    else:
        frame = frame.set_axis(_made_up(frame.shape[1], stem), axis=1)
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


def is_fresh(index: pd.Index) -> bool:
    """Whether an index is pandas' default one."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def renumbering_caveat(
    ours: pd.Index, theirs: pd.Index, order: Array, owner: str, what: str
) -> str:
    """Words for a match by labels 0, 1, 2, ..., which may be none at all, as in scikit-learn's."""
    fresh = what if is_fresh(theirs) else owner if is_fresh(ours) else None
    if not (fresh and (np.diff(order) < 0).any()):
        return ""
    return (
        f"The rows of {what} and {owner} were matched by label, which reordered them, and {fresh} "
        "has the default index 0, 1, 2, ... If the rows were already in the same order, call "
        "reset_index(drop=True) on both. If not, sort_index() on both silences this."
    )


class Aligner:
    """Puts every input's rows in one order. The first pandas input gives them their labels."""

    def __init__(self, first: Table, what: str) -> None:
        self.index, self.indexed, self._owner = first.frame.index, first.indexed, what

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
        if table.indexed and not self.indexed:
            self.index, self.indexed, self._owner = frame.index, True, what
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
        if caveat := renumbering_caveat(self.index, frame.index, order, self._owner, what):
            warn(caveat)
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
