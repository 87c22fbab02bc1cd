"""The functions of a formula that make, or unmake, a categorical covariate."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import DataError, FormulaError, listed
from ...numerics import Array
from ..data import columns, limits
from .transforms import Remembering


class Categories(NamedTuple):
    """Values that the formula declares categorical."""

    data: Any
    contrast: Any = None
    levels: Any = None
    reference: Any = None


def _declare(data: Any, **given: Any) -> Categories:
    inner = data if isinstance(data, Categories) else Categories(data)
    return inner._replace(**{key: value for key, value in given.items() if value is not None})


def patsy_c(data: Any, contrast: Any = None, levels: Any = None) -> Categories:
    """patsy's ``C``."""
    return _declare(data, contrast=contrast, levels=levels)


def factor(x: Any, levels: Any = None) -> Categories:
    """R's ``factor``."""
    return _declare(x, levels=levels)


def relevel(x: Any, ref: Any) -> Categories:
    """R's ``relevel``."""
    return _declare(x, reference=ref)


def as_text(value: Any) -> str:
    """A level as R would write it: 1.0 is "1", and True is "TRUE"."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return f"{value + 0.0:.15g}" if isinstance(value, float | np.floating) else str(value)


def _named(word: Any, levels: pd.Index) -> set[int]:
    """The positions of the levels that a word can mean, in Python's writing or else R's."""
    plainly = {k for k, level in enumerate(levels) if str(level) == str(word)}
    return plainly or {k for k, level in enumerate(levels) if as_text(level) == word}


def levels_of(value: Categories, label: str, keep_unused: bool = False) -> pd.Index:
    """The levels of declared values, the baseline first."""
    if np.ndim(value.data) > 1:
        raise DataError(f"{label} needs one level for each row, not a matrix.")
    data = np.asarray(value.data) if isinstance(value.data, list) else value.data
    absent = np.asarray(pd.isna(data))
    levels = columns.categorical(data[~absent] if absent.any() else data).categories
    if value.levels is not None:
        own, words = levels.tolist(), list(value.levels)
        meant = [_named(word, levels) if isinstance(word, str) else set() for word in words]
        words = [own[min(at)] if at else word for word, at in zip(words, meant, strict=True)]
        given = pd.Index(words, dtype=object)
        if not given.is_unique or not levels.isin(given).all():
            raise FormulaError(f"{label} must list each of {listed(levels)} once.")
        levels = given if keep_unused or value.contrast is not None else given[given.isin(levels)]
    if value.reference is None:
        return levels
    # R reads a number as a position from 1; a number that is a level can mean only that.
    readings = _named(value.reference, levels)
    if isinstance(value.reference, int) and 1 <= value.reference <= len(levels):
        readings.add(value.reference - 1)
    if len(readings) != 1:
        raise FormulaError(f"{label} must name one of {listed(levels)}, in quotes.")
    first = readings.pop()
    return levels[[first, *(k for k in range(len(levels)) if k != first)]]


def _values(x: Any) -> Any:
    return x.data if isinstance(x, Categories) else x


def _texts(x: Any) -> Any:
    """Each value as text; None where one is missing."""
    if np.ndim(x := _values(x)) == 0:
        return as_text(x)
    codes, distinct = pd.factorize(np.asarray(x, dtype=object))
    return np.array([*map(as_text, distinct), None], dtype=object)[codes]


def paste(*parts: Any, sep: str = " ") -> pd.Series:
    """R's ``paste``."""
    joined = pd.Series(np.broadcast_arrays(*map(_texts, parts))[0], dtype=object)
    for part in parts[1:]:
        joined = joined + sep + _texts(part)
    return joined


def paste0(*parts: Any) -> pd.Series:
    """R's ``paste0``."""
    return paste(*parts, sep="")


def interaction(*parts: Any, drop: bool = False, sep: str = ".") -> pd.Series:
    """R's ``interaction``, in which the first factor varies fastest."""
    labels, codes = paste(*parts, sep=sep), {}
    for k, part in enumerate(reversed(parts)):
        levels = levels_of(_declare(part), "interaction").astype(object)
        codes[k] = levels.get_indexer(np.asarray(_values(part), dtype=object))
    cells = pd.DataFrame(codes)[labels.notna()].drop_duplicates().sort_values(list(codes))
    if not labels[cells.index].is_unique:
        raise ValueError(f"two combinations would have one name; give another sep than {sep!r}")
    return pd.Series(pd.Categorical(labels, labels[cells.index].tolist()))


def is_in(x: Any, table: Any) -> Any:
    """R's ``x %in% table``. Numbers meet text as text."""
    x, table = np.asarray(_values(x)), _values(table)
    table = [table] if isinstance(table, str) or not np.iterable(table) else list(table)
    if not x.ndim:
        return bool(is_in(x[None], table)[0])
    if x.dtype.kind in "biuf" and not any(isinstance(value, str) for value in table):
        return pd.Series(np.isin(x, table))
    return pd.Series(_texts(x)).isin([as_text(value) for value in table])


class AsNumeric(Remembering):
    """R's ``as.numeric``. A factor gives the positions of its levels, from 1."""

    def learn(self, x: Any) -> None:
        self._levels = None
        if columns.is_categorical(x):
            self._levels = pd.Categorical(x).categories
        elif isinstance(x, Categories) or np.asarray(x).dtype.kind in "OU":
            self._levels = levels_of(_declare(x), "as.numeric", keep_unused=True)

    def apply(self, x: Any) -> Array:
        if self._levels is None:
            return np.asarray(x, dtype=float)
        codes = self._levels.astype(object).get_indexer(np.asarray(_values(x), dtype=object))
        return np.where(codes < 0, np.nan, codes + 1.0)


def _interval_names(breaks: Array, right: bool, closed: bool, digits: int) -> list[str]:
    for shown in range(digits, max(digits, 17) + 1):  # as few digits as tell the breaks apart
        ends = [f"{value + 0.0:.{shown}g}".replace("inf", "Inf") for value in breaks]
        if len(set(ends)) == len(ends):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in zip(ends, ends[1:], strict=False)]
    if closed:
        names[0] = "[" + names[0][1:]
        names[-1] = names[-1][:-1] + "]"
    return names


class Cut(Remembering):
    """R's ``cut``. A number of ``breaks`` divides the fitted range evenly."""

    def learn(
        self,
        x: Any,
        breaks: Any,
        labels: Sequence[Any] | bool | None = None,
        include_lowest: bool = False,
        right: bool = True,
        dig_lab: int = 3,
        ordered_result: bool = False,
    ) -> None:
        x, breaks = np.asarray(x, dtype=float), np.sort(np.ravel(breaks).astype(float))
        if len(breaks) == 1:
            if not 2 <= breaks[0] < math.inf:
                raise ValueError("breaks must be at least 2 intervals, or the cut points")
            limits.check_limit(breaks[0], limits.REPEATS, "intervals", "Ask for fewer")
            low, high = np.nanmin(x), np.nanmax(x)
            breaks = np.linspace(low, high, int(breaks[0]) + 1)
            breaks[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
        if not (np.diff(breaks) > 0).all():
            raise ValueError(f"the breaks {listed(breaks)} are not distinct")
        if labels is None:
            labels = _interval_names(breaks, right, include_lowest, dig_lab)
        if labels is not False and np.shape(labels) != (len(breaks) - 1,):
            raise ValueError(f"labels must name each of the {len(breaks) - 1} intervals")
        self._breaks, self._labels, self._ordered = breaks, labels, ordered_result
        self._right, self._closed = right, include_lowest

    def apply(self, x: Any) -> Any:
        x, breaks, last = np.asarray(x, dtype=float), self._breaks, len(self._breaks) - 2
        codes = np.searchsorted(breaks, x, side="left" if self._right else "right") - 1
        if self._closed:
            codes[x == breaks[0]], codes[x == breaks[-1]] = 0, last
        codes[codes > last] = -1
        if self._labels is False:
            return np.where(codes < 0, np.nan, codes + 1.0)
        return pd.Series(pd.Categorical.from_codes(codes, self._labels, self._ordered))
