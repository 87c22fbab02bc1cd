"""Values that may stand for "missing", such as 999 or "unknown". They only bring a warning."""

import re

import numpy as np
import pandas as pd

from ...errors import listed, warn
from ...numerics import Array
from . import columns

# 9, 99, 999 and their neighbours 97, 98, 888 and 99.9; the same below 0; and -1 to -9.
_CODE = re.compile(r"-?(9+[789]?|8{2,}|7{2,})(\.9+)?|-[1-9]")
_NO_CLASS = re.compile(
    r"un(known|labell?ed|classified|assigned)|not?[ _](known|answer|label|applicable|available)"
    r"|don'?t[ _]know|refused|<na>|nat",
    re.IGNORECASE,
)
_REMEDY = "If that stands for a missing value, set it to NaN, as read_csv's na_values= does."


def _is_code(value: float) -> bool:
    return _CODE.fullmatch(f"{value:.7g}" if value % 1 else f"{value:.0f}") is not None


def is_no_value(value: object, numbers: bool = True) -> bool:
    """Whether a label or an id reads like "unknown"; or with ``numbers``, like -1 or 999."""
    text = str(value).strip().removesuffix(".0")
    is_code = numbers and len(text) > 1 and _CODE.fullmatch(text)
    return bool(is_code or columns.NO_VALUE.fullmatch(text) or _NO_CLASS.fullmatch(text))


def warn_of_unknown_class(name: str, classes: pd.Categorical) -> bool:
    """Returns whether it has warned."""
    levels = classes.categories.tolist()
    found = [level for level in levels if is_no_value(level, numbers=len(levels) < 70)]
    if found:
        warn(f"{name} has the class {listed(found)}. If that stands for unknown, set it to None.")
    return bool(found)


def _codes_at_the_top(values: Array, counts: Array, sign: int) -> int:
    """How many of some rising values, the last ones, look like codes and lie far above the rest."""
    for k in range(len(values) - 1, max(len(values) - 5, 1), -1):
        if not _is_code(code := sign * values[k]):
            break
        rest, gap, rows = values[:k], values[k] - values[k - 1], counts[k:].sum()
        span, widest = rest[-1] - rest[0], np.diff(rest).max()
        stands_alone = gap > 2 * widest and (4 * gap > span or (code < 0 and rest[-1] <= 0))
        below_zero = code < 0 and rest[-1] <= 0 and gap > 1.5 * np.median(np.diff(rest))
        if (rows > 1 and (stands_alone or below_zero)) or (abs(code) >= 99 and gap > 2 * span):
            return len(values) - k
    return 0


def warn_of_codes(name: object, column: pd.Series) -> None:
    """Point out numbers in a clean column that look like codes, or labels among numbers."""
    if columns.is_categorical(column):
        levels = column.cat.categories
        words = [level for level in levels if isinstance(level, str)]
        if 0 < len(words) < len(levels) and levels.inferred_type.startswith("mixed"):
            warn(
                f"Column {name!r} has numbers beside the labels {listed(words, 3)}, as from SPSS "
                f"or Stata, and is taken as a factor of {len(levels)} levels. For its numbers, "
                "read it with convert_categoricals=False; for a factor, write factor() around it."
            )
    elif columns.is_numeric(column) and len(column):
        numbers = column.to_numpy(dtype=float)
        for sign in (1, -1):
            if _is_code(sign * (sign * numbers).max()):  # which spares most columns the sorting
                values, counts = np.unique(sign * numbers, return_counts=True)
                if found := _codes_at_the_top(values, counts, sign):
                    codes = " or ".join(f"{code:.10g}" for code in sign * values[-found:])
                    low, high = sorted(sign * values[[0, -found - 1]])
                    warn(
                        f"Column {name!r} is {codes} in {counts[-found:].sum()} of its rows, and "
                        f"otherwise from {low:.4g} to {high:.4g}. {_REMEDY}"
                    )
                    return
