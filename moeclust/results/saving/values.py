"""Python's values as JSON's, and the checked reading of them."""

import datetime
import decimal
import math
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ...errors import DataError
from ...numerics import Array
from ...spec.data.tables import levels_of_index

_NOT_FINITE = {"inf": math.inf, "-inf": -math.inf, "nan": math.nan}


class Damage(Exception):
    """What is wrong with a file, and where."""


def numbers(array: Any) -> Any:
    """Nested lists. JSON has no infinity or NaN, so those are "inf", "-inf" and "nan"."""
    if array is None:
        return None
    array = np.asarray(array)
    array = array.astype(float) if array.dtype.kind == "f" else array
    if array.dtype.kind != "f" or (finite := np.isfinite(array)).all():
        return array.tolist()
    return np.where(finite, array.astype(object), array.astype(str)).tolist()


def plain_index(index: pd.Index) -> dict[str, Any]:
    """Row labels, as a range or as one list for each level."""
    names = [*map(plain, index.names)]
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "start": index.start, "step": index.step, "length": len(index)}
    levels = (level.tolist() for level in levels_of_index(index))
    return {"names": names, "levels": [[*map(plain, level)] for level in levels]}


def _plain_time(value: Any) -> Any:
    if isinstance(value, datetime.datetime | np.datetime64):
        time = pd.Timestamp(value)
        zone = getattr(time.tz, "key", None) or getattr(time.tz, "zone", None)
        return {"time": [time.isoformat(), zone]}
    if isinstance(value, datetime.date | datetime.time):
        return {"date" if isinstance(value, datetime.date) else "clock": value.isoformat()}
    if isinstance(value, pd.Period):
        return {"period": [value.ordinal, value.freqstr]}
    return {"nanoseconds": pd.Timedelta(value).value}


def plain(value: Any) -> Any:
    """A label, an option or a formula's constant. What JSON lacks is an object of one key."""
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    times = datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64
    if isinstance(value, (*times, pd.Period)):
        return _plain_time(value)
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else {"number": str(value)}
    if isinstance(value, str | int | np.integer | np.bool_):
        return value.item() if isinstance(value, np.generic) else value
    if isinstance(value, list | range):
        return [*map(plain, value)]
    if isinstance(value, tuple):
        return {"tuple": [*map(plain, value)]}
    if isinstance(value, dict):
        return {"pairs": [[plain(key), plain(part)] for key, part in value.items()]}
    if isinstance(value, decimal.Decimal):
        return {"decimal": str(value)}
    if isinstance(value, pd.Interval):
        return {"interval": [plain(value.left), plain(value.right), value.closed]}
    if isinstance(value, np.ndarray):
        return {"array": plain(value.tolist())}
    if isinstance(value, pd.Index):
        return {"index": plain_index(value)}
    if isinstance(value, pd.Series):
        return {"series": [plain_index(value.index), plain(value.name), plain(value.tolist())]}
    if isinstance(value, pd.DataFrame):
        return {"frame": [plain_index(value.index), plain(value.to_numpy().tolist())]}
    raise DataError(
        f"{value!r:.60} is a {type(value).__name__}, which cannot be saved as JSON. Use text, "
        "numbers or times for labels and levels."
    )


class Field:
    """A part of a file that is being read. Each method checks what it returns."""

    def __init__(self, content: Any, place: str = "") -> None:
        self._content, self._place = content, place

    def refuse(self, fault: str) -> NoReturn:
        """The file is damaged here."""
        raise Damage(f"{self._place.lstrip('.') or 'its content'} {fault}")

    def _as(self, kind: type, words: str) -> Any:
        if type(self._content) is not kind:
            self.refuse(f"must be {words}")
        return self._content

    def __bool__(self) -> bool:
        return self._content is not None

    def __getitem__(self, key: str) -> "Field":
        if key not in self._as(dict, "an object"):
            self.refuse(f"lacks {key!r}")
        return Field(self._content[key], f"{self._place}.{key:.40}")

    def __iter__(self) -> Iterator["Field"]:
        parts = enumerate(self._as(list, "a list"))
        return (Field(part, f"{self._place}[{k}]") for k, part in parts)

    def items(self) -> list[tuple[str, "Field"]]:
        """An object's keys and parts."""
        return [(key, self[key]) for key in self._as(dict, "an object")]

    def text(self, *offered: str) -> str:
        """A string; one of those ``offered``, if any are."""
        if self._as(str, "text") not in offered and offered:
            self.refuse(f"cannot be {self._content!r:.40}")
        return self._content

    def flag(self) -> bool:
        """True or False."""
        return self._as(bool, "true or false")

    def whole(self, low: int = 0, high: int = 2**62) -> int:
        """An integer from ``low`` to ``high``."""
        if not low <= self._as(int, "a whole number") <= high:
            self.refuse(f"must lie between {low} and {high}")
        return self._content

    def number(self) -> float:
        """A finite one."""
        return float(self.array())

    def array(self, *shape: int | None, low: float = -math.inf, gaps: bool = False) -> Array:
        """Numbers in a shape, where None is any length. They are finite, but for any ``gaps``."""
        cells = np.array(self._content, dtype=object)
        if cells.size == 0 and 0 in (known := [size or 0 for size in shape]):
            cells = cells if cells.ndim == len(shape) else cells.reshape(known)
        sizes = zip(cells.shape, shape, strict=False)
        if cells.ndim != len(shape) or any(want not in (None, got) for got, want in sizes):
            self.refuse(f"must have the shape {shape}")
        flat = cells.ravel().tolist()
        if any(type(v) not in (int, float, bool) and not (gaps and v == "nan") for v in flat):
            self.refuse("must hold finite numbers")
        array = cells.astype(float)
        if np.isinf(array).any() or (array < low).any():
            self.refuse(f"must hold finite numbers of at least {low}")
        return array

    def codes(self, length: int | None, low: int, end: int) -> Array:
        """Integers from ``low`` to below ``end``."""
        array = self.array(length, low=low)
        if (array >= end).any() or (array % 1).any():
            self.refuse(f"must hold whole numbers below {end}")
        return array.astype(np.intp)

    def index(self, most: int) -> pd.Index:
        """What ``plain_index`` wrote, of at ``most`` so many labels."""
        names = [name.value() for name in self["names"]]
        if "levels" not in self._content:
            start, step = self["start"].whole(-(2**62)), self["step"].whole(-(2**31), 2**31)
            stop = start + step * self["length"].whole(0, most)
            return pd.RangeIndex(start, stop, step, name=names[0])
        levels = [pd.Index(level.value(), tupleize_cols=False) for level in self["levels"]]
        return (
            levels[0].rename(*names)
            if len(levels) == 1
            else pd.MultiIndex.from_arrays(levels, names=names)
        )

    def value(self) -> Any:
        """What ``plain`` wrote."""
        if type(self._content) is list:
            simple = {*map(type, self._content)} <= {str, int, float}
            return self._content if simple else [part.value() for part in self]
        if type(self._content) is not dict:
            return self._content
        if len(self._content) != 1 or (tag := next(iter(self._content))) not in _READERS:
            self.refuse("is no kind of value that moeclust saves")
        return _READERS[tag](self[tag])


def _time(text: Field, zone: Field) -> pd.Timestamp:
    time = pd.Timestamp(text.text())
    return time.tz_convert(zone.text()) if zone and not zone.text().startswith("dateutil") else time


def _array(values: Any) -> Array:
    array = np.array(values, dtype=object)
    numeric = {*map(type, array.ravel())} <= {int, float, bool}
    return np.array(values) if numeric else array


def _labelled(kind: type, index: Field, values: Field, **name: Any) -> Any:
    own = values.value()
    return kind(own, index.index(len(own)), **name)


_READERS: dict[str, Callable[[Field], Any]] = {
    "number": lambda f: _NOT_FINITE[f.text(*_NOT_FINITE)],
    "tuple": lambda f: tuple(part.value() for part in f),
    "pairs": lambda f: {key.value(): part.value() for key, part in f},
    "decimal": lambda f: decimal.Decimal(f.text()),
    "interval": lambda f: pd.Interval(*f.value()),
    "array": lambda f: _array(f.value()),
    "index": lambda f: f.index(10**8),
    "series": lambda f: _labelled(pd.Series, *[*f][::2], name=[*f][1].value()),
    "frame": lambda f: _labelled(pd.DataFrame, *f),
    "time": lambda f: _time(*f),
    "date": lambda f: datetime.date.fromisoformat(f.text()),
    "clock": lambda f: datetime.time.fromisoformat(f.text()),
    "period": lambda f: pd.Period(ordinal=[*f][0].whole(-(2**62)), freq=[*f][1].text()),
    "nanoseconds": lambda f: pd.Timedelta(f.whole(-(2**63) + 1, 2**63 - 1)),
}
