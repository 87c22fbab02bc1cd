"""The functions and constants that a formula can use without importing them."""

import math
from typing import Any, NamedTuple

import numpy as np
import patsy
import patsy.builtins

from ...numerics import Array


class Categories(NamedTuple):
    """Values that the formula declares categorical."""

    data: Any
    contrast: Any = None
    levels: Any = None
    reference: Any = None


def _declare(data: Any, **given: Any) -> Categories:
    inner = data if isinstance(data, Categories) else Categories(data)
    return inner._replace(**{key: value for key, value in given.items() if value is not None})


def _patsy_c(data: Any, contrast: Any = None, levels: Any = None) -> Categories:
    return _declare(data, contrast=contrast, levels=levels)


def _factor(x: Any, levels: Any = None) -> Categories:
    return _declare(x, levels=levels)


def _relevel(x: Any, ref: Any) -> Categories:
    return _declare(x, reference=ref)


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


class _Scale:
    """R's ``scale``, which divides by n - 1. ``rescale`` and ``ddof`` are patsy's arguments."""

    def memorize_chunk(
        self, x: Any, center: Any = True, scale: Any = True, rescale: bool = True, ddof: int = 1
    ) -> None:
        x = np.asarray(x, dtype=float)
        self.shift = x.mean(axis=0) if center is True else np.asarray(center, dtype=float)
        self.size = 1.0 if scale is False or not rescale else scale
        if self.size is True:
            self.size = np.sqrt(((x - self.shift) ** 2).sum(axis=0) / (len(x) - ddof))

    def memorize_finish(self) -> None:
        pass

    def transform(self, x: Any, *args: Any, **keywords: Any) -> Array:
        return (np.asarray(x, dtype=float) - self.shift) / self.size


class _Poly:
    """R's ``poly``: orthonormal polynomials, by their three-term recurrence on the fit's values."""

    def memorize_chunk(self, x: Any, degree: int = 1, raw: bool = False) -> None:
        x = np.asarray(x, dtype=float)
        if degree != int(degree) or not 1 <= degree < len(np.unique(x)):
            raise ValueError("the degree must be whole, and below the number of distinct values")
        self.centre, self.steps = x.mean(), []
        x = x - self.centre
        self.constant = 1 / math.sqrt(len(x))
        older, old, length = np.zeros(len(x)), np.full(len(x), self.constant), 0.0
        for _ in range(int(degree)):
            middle = x @ old**2
            new = (x - middle) * old - length * older
            self.steps.append((middle, length, length := float(np.linalg.norm(new))))
            older, old = old, new / length

    def memorize_finish(self) -> None:
        pass

    def transform(self, x: Any, degree: int = 1, raw: bool = False) -> Array:
        x = np.asarray(x, dtype=float)
        if raw:
            return x[:, None] ** np.arange(1, degree + 1)
        columns = [np.zeros(len(x)), np.full(len(x), self.constant)]
        for middle, before, length in self.steps:
            columns.append(
                ((x - self.centre - middle) * columns[-1] - before * columns[-2]) / length
            )
        return np.column_stack(columns[2:])


# Calls whose first argument is categorical by declaration.
DECLARERS = ("C", "factor", "as_factor", "relevel")

HELPERS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__ if name != "Q"},
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "expm1", "sqrt")},
    **{name: getattr(np, name) for name in ("abs", "sin", "cos", "tan", "floor", "pi")},
    "np": np,
    "log": _log,
    "ifelse": np.where,
    "c": lambda *values: list(values),
    "TRUE": True,
    "FALSE": False,
    "C": _patsy_c,
    "factor": _factor,
    "as_factor": _factor,
    "relevel": _relevel,
    "scale": patsy.stateful_transform(_Scale),
    "poly": patsy.stateful_transform(_Poly),
    "_matrix": lambda *columns: np.column_stack(columns),
}
