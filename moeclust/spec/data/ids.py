"""The ids that say which rows belong to one subject."""

from collections.abc import Sequence
from decimal import Decimal, InvalidOperation

import numpy as np
import pandas as pd

from ...errors import DataError, warn
from ...numerics import Array
from . import columns
from .missing_codes import is_no_value


def group_codes(ids: pd.Series, option: str = "groups") -> Array:
    """Each row's group, numbered in the order of their first rows; -1 for a missing id."""
    codes, present = np.full(len(ids), -1), ~columns.missing(ids)
    try:
        codes[present] = pd.factorize(ids[present])[0]
    except (TypeError, NotImplementedError):
        raise DataError(f"{option} must hold one name or number for each row.") from None
    return codes


def joined_ids(parts: Sequence[pd.Series]) -> pd.Series:
    """Several columns as one of tuples. It is missing where any of them is."""
    ids = pd.Series([*zip(*(part.tolist() for part in parts), strict=True)], parts[0].index, object)
    return ids.mask(np.any([columns.missing(part) for part in parts], axis=0))


def is_same_partition(ids: pd.Series, others: pd.Series) -> bool:
    """Whether two columns group the rows alike, where both have an id."""
    both = ~(columns.missing(ids) | columns.missing(others))
    return np.array_equal(group_codes(ids[both]), group_codes(others[both]))


def is_derived(fitted: pd.Series, new: pd.Series) -> bool:
    """Whether a fit's ids were computed from the column of their name, which new rows have.

    They then have no value in common with it, though one is text or the rows are the same. Or
    they tell apart rows that it does not.
    """
    if fitted.index.equals(new.index):
        pairs = pd.DataFrame({"fitted": group_codes(fitted), "new": group_codes(new)})
        if len(pairs.drop_duplicates()) == pairs["fitted"].nunique() > pairs["new"].nunique():
            return True
    is_text = [pd.api.types.infer_dtype(ids.astype(object)) == "string" for ids in (fitted, new)]
    return is_text[0] and not is_text[1] and not new.astype(str).isin(fitted.unique()).any()


def _folded(value: object) -> object:
    text = columns.folded_text(value)
    try:
        return number if (number := Decimal(text)).is_finite() and "e" not in text else text
    except InvalidOperation:
        return text


def places_among(fitted: pd.Index, ids: pd.Series) -> Array:
    """Each new id's place among a fit's, or -1. One that nearly matches brings a warning."""
    codes, distinct = pd.factorize(ids.to_numpy(dtype=object))
    known = {value: k for k, value in enumerate(fitted.tolist())}
    places = np.array([known.get(value, -1) for value in distinct] + [-1])
    if strangers := [value for value in distinct if value not in known]:
        folded = {_whole_folded(value): value for value in known}
        for value in [value for value in strangers if _whole_folded(value) in folded][:1]:
            warn(
                f"In newdata, the id {value!r} is taken as a new group, though the fit has "
                f"{folded[_whole_folded(value)]!r}. If they are one, spell them alike."
            )
    return places[codes]


def _whole_folded(value: object) -> object:
    """As "1.1" and "1.10" may be a first and a tenth pupil, only whole numbers are read as such."""
    if isinstance(value, tuple):
        return tuple(map(_whole_folded, value))
    key = _folded(value)
    return columns.folded_text(value) if isinstance(key, Decimal) and key != int(key) else key


def _twins(distinct: Sequence[object]) -> tuple[object, object] | None:
    seen: dict[object, object] = {}
    for value in distinct:
        if (other := seen.setdefault(_whole_folded(value), value)) is not value:
            return other, value
    return None


def warn_of_doubtful_ids(ids: pd.Series, option: str = "groups") -> None:
    """Point out ids that may split one subject, or pool several."""
    name, codes = option if ids.name is None else repr(ids.name), group_codes(ids, option)
    found, firsts, sizes = np.unique(codes, return_index=True, return_counts=True)
    distinct, sizes = ids.iloc[firsts[found >= 0]], sizes[found >= 0]
    if ids.dtype.kind == "f" and len(distinct):
        values = distinct.to_numpy(dtype=getattr(ids.dtype, "numpy_dtype", ids.dtype))
        if np.spacing(np.abs(values).max()) > 1:
            warn(
                f"The ids in {name} are floats too long to be exact, so groups may have merged. "
                "Read them as text, or with dtype='Int64'."
            )
    values, is_text = distinct.tolist(), ids.dtype.kind in "OU"
    if is_text and not columns.is_categorical(ids) and (twins := _twins(values)):
        warn(
            f"In {name}, the ids {twins[0]!r} and {twins[1]!r} differ only in type, case or "
            "spaces, and are taken as two groups. If they are one, tidy them; if not, "
            "astype('category') silences this."
        )
    for k in range(len(values)) if is_text else sizes.argsort()[-1:]:
        # A number may well be an id, unless it has far more rows than any other.
        crowded = len(sizes) > 2 and sizes[k] > 2 * np.sort(sizes)[-2] if not is_text else True
        if crowded and is_no_value(values[k], numbers=not is_text):
            warn(
                f"In {name}, the {sizes[k]} rows with the id {values[k]!r} are taken as one of the "
                "groups. If that stands for unknown, set it to NaN or None."
            )
            break
