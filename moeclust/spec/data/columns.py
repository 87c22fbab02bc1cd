"""One column at a time: what it holds, and its clean form.

A clean column is a Series of float64, int64, bool or category, with a plain index and nothing
missing.
"""

import datetime
import decimal
import numbers
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, listed, warn
from ...numerics import Array
from . import limits

_DIGITS = r"(\d[\d\s.,'’_]*|[.,]\d+)([eE][-+]?\d+)?"
_NUMBER = re.compile(rf"['(<>]?\s*[-+−–]?\s*[$€£¥]?\s*[-+−]?{_DIGITS}\s*[-%$€£¥)]?")
_DATE = re.compile(r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d\d(\d\d)?)([ T]\d\d?:\d\d.*)?")
NO_VALUE = re.compile(r"#?n[/.]?a\.?|nan|null|none|nil|missing|unknown|[-–—?.*]+|#.*[!?]", re.I)
_TIMES = datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period
_LARGEST = 1e100


def is_categorical(column: Any) -> bool:
    """Whether a Series or array has pandas' category dtype."""
    return isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)


def is_numeric(column: pd.Series) -> bool:
    """Whether a clean column holds numbers."""
    return column.dtype.kind in "if"


def missing(column: pd.Series) -> Array:
    """Which rows have no value. Blank text has none."""
    absent = np.asarray(column.array.isna())
    if column.dtype.kind == "f":  # Arrow keeps NaN apart from null
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    if column.dtype.kind in "OU":
        try:
            blank = [v for v in column.unique() if isinstance(v, str) and not v.strip()]
        except (TypeError, NotImplementedError):  # lists in cells: ``clean`` says so
            return absent
        return absent | column.isin(blank).to_numpy() if blank else absent
    return absent


def _refuse_dates(name: object) -> DataError:
    return DataError(
        f"Column {name!r} holds dates or times. Turn them into numbers, such as days since the "
        "first, or into categories, as factor() in a formula does; or leave the column out."
    )


def _numbers(name: object, column: pd.Series) -> Array:
    if column.dtype.kind in "iu" and not (len(column) and column.max() > 2**62):
        return column.to_numpy(dtype=np.int64, copy=True)
    values = column.to_numpy(dtype=float, copy=True)
    if (infinite := np.isinf(values)).any():
        raise DataError(
            f"Column {name!r} has infinite values, in rows {listed(column.index[infinite], 5)}. "
            "Correct them, or set them to NaN to leave those rows out."
        )
    size = np.abs(values).max(initial=0.0)
    if size > _LARGEST or 0 < size < 1 / _LARGEST:
        raise DataError(f"Column {name!r} has values of size {size:.0e}. Rescale it.")
    return values


def _check_text(name: object, column: pd.Series, as_levels: bool) -> None:
    """Refuse text that stands for something else, or that spells one level in two ways."""
    counts = column.value_counts(sort=False)
    words = {str(value).strip(): 0 for value in counts.index}
    for value, count in counts.items():
        words[str(value).strip()] += count
    stated = {word: count for word, count in words.items() if not NO_VALUE.fullmatch(word)}

    def mostly(pattern: re.Pattern[str]) -> bool:
        matches = sum(count for word, count in stated.items() if pattern.fullmatch(word))
        return matches > 0 and 2 * matches >= sum(stated.values())

    if not as_levels and mostly(_DATE):
        raise _refuse_dates(name)
    if not as_levels and mostly(_NUMBER):
        text = [value for value in counts.index if isinstance(value, str)]
        odd = [value for value in text if not re.fullmatch(r"-?[0-9]+\.?[0-9]*", value)]
        raise DataError(
            f"Column {name!r} is text that looks like numbers, such as {listed(odd or text, 3)}. "
            "Convert it with pandas.to_numeric, or read the file with decimal=, thousands= or "
            "na_values=. If these are categories, use astype('category')."
        )
    if len(words) < len(counts):
        twins = [v for v in counts.index if not isinstance(v, str) or v != v.strip()]
        raise DataError(
            f"Column {name!r} has levels that differ only in spaces or type, such as "
            f"{listed(twins, 3)}. Tidy them, for example with astype(str).str.strip()."
        )


def _objects(name: object, column: pd.Series, as_levels: bool) -> Any:
    column = column.astype(object)
    kinds = set(map(type, column.to_numpy()))
    if as_levels and all(issubclass(kind, _TIMES) for kind in kinds):
        return pd.Categorical(column.infer_objects())
    if any(issubclass(kind, _TIMES) for kind in kinds):
        raise _refuse_dates(name)
    if kinds and all(issubclass(kind, bool | np.bool_) for kind in kinds):
        return column.to_numpy(dtype=bool)
    if all(issubclass(kind, numbers.Real | decimal.Decimal) for kind in kinds):
        integers = all(issubclass(kind, numbers.Integral) for kind in kinds)
        return _numbers(name, column.infer_objects() if integers else column)
    for kind in kinds:
        if not issubclass(kind, str | numbers.Real | pd.Interval):
            raise DataError(
                f"Column {name!r} holds {kind.__name__} objects, not numbers or levels."
            )
    _check_text(name, column, as_levels)
    return categorical(column.to_numpy())


def categorical(values: Any) -> pd.Categorical:
    """Values as a Categorical of the levels that occur, sorted unless they came ordered."""
    if is_categorical(values):
        values = values if isinstance(values, pd.Categorical) else pd.Categorical(values)
        used = np.bincount(values.codes, minlength=len(values.categories)) > 0
        return values.copy() if used.all() else values.remove_unused_categories()
    values = np.asarray(values)
    if values.dtype.kind == "f" and (np.abs(values) < 2**53).all() and (values % 1 == 0).all():
        values = values.astype(np.int64)  # a missing value turns a column of codes into floats
    codes, levels = pd.factorize(values.astype(object) if values.dtype.kind == "U" else values)
    order = sorted(range(len(levels)), key=lambda k: (isinstance(levels[k], str), levels[k]))
    return pd.Categorical.from_codes(np.argsort(order)[codes], categories=levels[order])


def clean(name: object, column: pd.Series, as_levels: bool = False) -> pd.Series:
    """A column with nothing missing, in its clean form.

    ``as_levels`` says that the user has declared it categorical, so that "1" and "2" are levels.
    """
    kind = column.dtype.kind
    if is_categorical(column):
        values = categorical(column)
    elif as_levels and (kind in "mM" or (kind in "iu" and len(column) and column.max() > 2**62)):
        values = categorical(column.astype("category"))
    elif kind in "mM":
        raise _refuse_dates(name)
    elif kind == "b":
        values = column.to_numpy(dtype=bool, copy=True)
    elif kind in "iuf":
        values = _numbers(name, column)
    else:
        values = _objects(name, column, as_levels)
    return pd.Series(values, copy=False)


def folded_text(value: object) -> str:
    """A value without its case, spaces, the encoding of its accents or a last full stop."""
    return "".join(unicodedata.normalize("NFKC", str(value)).casefold().split()).rstrip(".")


def warn_of_typos(name: object, column: pd.Series, lone_levels: bool = True) -> None:
    """Point out levels of a clean column that may be misspelled: near twins, or those of one row.

    This only warns, since levels such as "AA" and "Aa" can be meant.
    """
    counts = column.value_counts(sort=False)
    if len(counts) > limits.DESIGN_COLUMNS:
        return  # it is about to be refused
    folded = {level: folded_text(level) for level in counts.index}
    for level, word in folded.items():
        # A lone row may also hold another level wrapped in markup or control codes.
        inner = re.split(r"\x1b\[[\d;]*m|\W", word) if counts[level] == 1 else []
        for other in (other for other in folded if other != level):
            if folded[other] == word or (folded[other] in inner and counts[other] > 1):
                warn(
                    f"Column {name!r} has the levels {level!r} and {other!r}. If they are one, "
                    "tidy them; if not, astype('category') silences this."
                )
                return
    lone = counts.index[counts == 1]
    if lone_levels and lone.size and not is_identifier(len(counts), len(column)):
        warn(
            f"In column {name!r}, one row alone has each of the levels {listed(lone, 5)}, so it "
            "gets coefficients of its own. Mend or merge them; astype('category') silences this."
        )


def is_identifier(levels: int, n: int) -> bool:
    """Whether a categorical column has so many levels that it names rows, not groups."""
    return levels == n > 2 or (levels > 10 and 2 * levels > n)


def why_useless(column: pd.Series | pd.Categorical) -> str | None:
    """Why a clean column cannot be a covariate, if it cannot."""
    own = getattr(column, "array", column)
    values = own.codes if is_categorical(own) else own.to_numpy()
    if (values == values[0]).all():
        return "is constant"
    if is_categorical(own) and is_identifier(len(own.categories), len(own)):
        return f"looks like an identifier: {len(own.categories)} levels in {len(own)} rows"
    return None


def with_levels(name: object, values: Any, levels: pd.Index) -> pd.Categorical:
    """New values as a Categorical of a fit's levels."""
    values = np.asarray(values, dtype=object)
    codes = pd.Index(levels, dtype=object, tupleize_cols=False).get_indexer(values)
    if (codes < 0).any():
        raise DataError(
            f"{name!r} has levels that the fit never saw: {listed(pd.unique(values[codes < 0]))}. "
            f"The known ones are {listed(levels, 30)}. drop_levels() sets the others to missing."
        )
    return pd.Categorical.from_codes(codes, categories=levels)


def clean_like(name: object, column: pd.Series, trained: pd.Series) -> pd.Series:
    """New values of a fit's column, which must be of the same kind."""
    if is_categorical(trained):
        values = with_levels(name, column, trained.array.categories)
        return pd.Series(values.as_ordered() if trained.array.ordered else values)
    result = clean(name, column.astype(object) if is_categorical(column) else column)
    if trained.dtype.kind == "b" and result.isin([0, 1]).all():
        return result.astype(bool)
    if not (is_numeric(trained) and is_numeric(result)):
        expected = "numbers" if is_numeric(trained) else "True or False"
        raise DataError(
            f"Column {name!r} held {expected} in the fit, but holds {listed(column, 3)}."
        )
    return result


class Column:
    """One of the user's columns on its way into a fit. It is searched for gaps and cleaned once."""

    def __init__(self, name: object, raw: pd.Series, as_levels: bool = False) -> None:
        self.name, self.raw, self.missing = name, raw, missing(raw)
        self._as_levels, self._cleaned_rows = as_levels, np.zeros(len(raw), dtype=bool)

    def on(self, rows: Array | bool = True) -> pd.Series:
        """The clean values that some rows have. The other rows need not be fit to use."""
        rows = rows & ~self.missing
        if not rows.any():
            return pd.Series(dtype=float)
        if (rows & ~self._cleaned_rows).any():
            self._cleaned_rows = rows
            self._clean = clean(
                self.name, self.raw if rows.all() else self.raw[rows], self._as_levels
            )
        if (among := rows[self._cleaned_rows]).all():
            return self._clean
        values = self._clean.array[among]
        return pd.Series(categorical(values) if is_categorical(values) else values)
