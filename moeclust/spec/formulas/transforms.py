"""The functions of a formula that turn numbers into numbers, as R's do."""

import functools
import math
from typing import Any

import numpy as np

from ...numerics import Array
from ..data import limits


class Remembering:
    """patsy's stateful transform: it ``learn``s from the fitted rows, and ``apply``s to any."""

    def memorize_chunk(self, *args: Any, **keywords: Any) -> None:
        """All the fitted rows come as one chunk."""
        self.learn(*args, **keywords)  # type: ignore[attr-defined]

    def memorize_finish(self) -> None:
        """Nothing is left to do."""

    def transform(self, x: Any, *args: Any, **keywords: Any) -> Any:
        """The other arguments have been learned."""
        return self.apply(x)  # type: ignore[attr-defined]


def check_width(columns: float) -> None:
    """Refuse a basis of too many columns before it is built."""
    limits.check_limit(columns, limits.DESIGN_COLUMNS, "design columns", "Ask for fewer")


def log(x: Any, base: float | None = None) -> Any:
    """R's ``log``."""
    return np.log(x) if base is None else np.log(x) / np.log(base)


def combine(*values: Any) -> list[Any]:
    """R's ``c``."""
    spread = (value if isinstance(value, list | np.ndarray) else [value] for value in values)
    return [one for several in spread for one in several]


def pmin(*values: Any, na_rm: bool = False) -> Any:
    """R's ``pmin``."""
    return functools.reduce(np.fmin if na_rm else np.minimum, values)


def pmax(*values: Any, na_rm: bool = False) -> Any:
    """R's ``pmax``."""
    return functools.reduce(np.fmax if na_rm else np.maximum, values)


def rounded(x: Any, digits: int = 0) -> Any:
    """R's ``round``: the nearer of the two candidates as they are stored, or else the even one."""
    if np.asarray(x).dtype.kind != "f":
        return np.round(x, digits)
    unit = 10.0**digits
    below = np.floor(x * unit)
    down, up = x - below / unit, np.ceil(x * unit) / unit - x
    result = (below + ((up < down) | ((up == down) & (below % 2 == 1) & (up != 0)))) / unit
    return result if np.ndim(x) else float(result)


class _Statistic(Remembering):
    """A summary of the fitted rows, which new rows do not change."""

    def learn(self, x: Any, *args: Any, na_rm: bool = False, **keywords: Any) -> None:
        x = np.asarray(x, dtype=float).ravel()
        self._value = self.of(x[~np.isnan(x)] if na_rm else x, *args, **keywords)  # type: ignore[attr-defined]

    def apply(self, x: Any) -> Any:
        return self._value


class Mean(_Statistic):
    """R's ``mean``."""

    def of(self, x: Array, trim: float = 0.0) -> float:
        cut = min(int(len(x) * trim), (len(x) - 1) // 2)
        return float(np.sort(x)[cut:-cut].mean() if cut > 0 else x.mean())


class Median(_Statistic):
    """R's ``median``."""

    def of(self, x: Array) -> float:
        return float(np.median(x))


class StandardDeviation(_Statistic):
    """R's ``sd``."""

    def of(self, x: Array) -> float:
        return float(x.std(ddof=1))


class Quantile(_Statistic):
    """R's ``quantile``."""

    def of(self, x: Array, probs: Any = (0, 0.25, 0.5, 0.75, 1)) -> Any:
        return np.quantile(x, probs)


class Scale(Remembering):
    """R's ``scale``, which divides by n - 1. ``rescale`` and ``ddof`` are patsy's arguments."""

    def learn(
        self, x: Any, center: Any = True, scale: Any = True, rescale: bool = True, ddof: int = 1
    ) -> None:
        x = np.asarray(x, dtype=float)
        self.shift = x.mean(axis=0) if center is True else np.asarray(center, dtype=float)
        self.size = 1.0 if scale is False or not rescale else scale
        if self.size is True:
            self.size = np.sqrt(((x - self.shift) ** 2).sum(axis=0) / (len(x) - ddof))

    def apply(self, x: Any) -> Array:
        return (np.asarray(x, dtype=float) - self.shift) / self.size


class Poly(Remembering):
    """R's ``poly``: orthonormal polynomials, by their three-term recurrence on the fit's values."""

    def learn(self, x: Any, degree: int = 1, raw: bool = False) -> None:
        x = np.asarray(x, dtype=float)
        if degree != int(degree) or not 1 <= degree < len(np.unique(x)):
            raise ValueError("the degree must be whole, and below the number of distinct values")
        check_width(degree)
        self.raw, self.centre, self.steps = raw, x.mean(), []
        x = x - self.centre
        self.constant = 1 / math.sqrt(len(x))
        older, old, length = np.zeros(len(x)), np.full(len(x), self.constant), 0.0
        for _ in range(int(degree)):
            middle = x @ old**2
            new = (x - middle) * old - length * older
            self.steps.append((middle, length, length := float(np.linalg.norm(new))))
            older, old = old, new / length

    def apply(self, x: Any) -> Array:
        x = np.asarray(x, dtype=float)
        if self.raw:
            return x[:, None] ** np.arange(1, len(self.steps) + 1)
        columns = [np.zeros(len(x)), np.full(len(x), self.constant)]
        for middle, before, length in self.steps:
            columns.append(
                ((x - self.centre - middle) * columns[-1] - before * columns[-2]) / length
            )
        return np.column_stack(columns[2:])


def offset(x: Any) -> Any:
    """R's. The term is taken out of the design, and its coefficient is 1."""
    if np.asarray(x).dtype.kind not in "iuf" or np.ndim(x) != 1 or hasattr(x, "cat"):
        raise ValueError("an offset must be one number for each row")
    return x
