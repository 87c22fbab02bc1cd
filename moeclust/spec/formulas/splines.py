"""Spline bases. They take their knots from the fitted rows, and go on past the last one."""

import math
from typing import Any

import numpy as np

from ...errors import warn
from ...numerics import Array
from .transforms import Remembering, check_width

_HIGHEST_DEGREE = 19  # above it, SciPy's FITPACK writes past the end of an array


def _vector(x: Any) -> Array:
    x = np.asarray(x, dtype=float)
    if x.shape[1:] not in ((), (1,)):
        raise ValueError("a spline takes one variable")
    return x.ravel()


def _inner_knots(x: Array, df: Any, knots: Any, least: int, ends: Array) -> Array:
    """The given knots, or quantiles for ``df`` columns, of which ``least`` need no knot."""
    if not ends[0] < ends[1]:
        raise ValueError("the lower boundary knot must be below the upper")
    if df is not None and (df != int(df) or df < least):
        raise ValueError(f"df must be a whole number of at least {least}")
    check_width(least + np.size(knots) if df is None else df)
    count = 0 if df is None else int(df) - least
    knots = np.quantile(x, np.linspace(0, 1, count + 2)[1:-1]) if knots is None else knots
    knots = np.sort(np.atleast_1d(np.asarray(knots, dtype=float)))
    if df is not None and len(knots) != count:
        raise ValueError(f"df={df} means {count} knots, and {len(knots)} are given")
    if knots.ndim > 1 or not ((ends[0] <= knots) & (knots <= ends[1])).all():
        raise ValueError(f"the knots must lie between {ends[0]:g} and {ends[1]:g}")
    return knots


class Basis:
    """All the B-splines of some degree on some knots."""

    def __init__(self, inner: Array, ends: Array, degree: int) -> None:
        if degree > _HIGHEST_DEGREE:
            raise ValueError(f"the degree can be at most {_HIGHEST_DEGREE}")
        self.inner, self.ends, self.degree = inner, ends, degree
        self._knots = np.sort(np.concatenate([inner, np.repeat(ends, degree + 1)]))

    def at(self, x: Any, derivative: int = 0) -> Array:
        """One column for each, at points between the ends."""
        from scipy.interpolate import splev

        units = np.eye(len(self._knots) - self.degree - 1)
        return np.column_stack(
            [splev(x, (self._knots, unit, self.degree), derivative) for unit in units]
        )

    def continued(self, x: Array, about: Array, order: int) -> Array:
        """As ``at``; past each end, the Taylor polynomial of some order about a point near it."""
        values = self.at(np.clip(x, *self.ends))
        for beyond, pivot in zip((x < self.ends[0], x > self.ends[1]), about, strict=True):
            if beyond.any():
                step = x[beyond, None] - pivot
                terms = (
                    step**k * self.at([pivot], k) / math.factorial(k) for k in range(order + 1)
                )
                values[beyond] = sum(terms)
        return values

    def within_outer_pieces(self) -> Array:
        """A point inside the first polynomial piece, and one inside the last."""
        distinct = np.unique(self._knots)
        return np.array([distinct[:2].mean(), distinct[-2:].mean()])


def _ends(x: Array, low: Any, high: Any) -> Array:
    return np.array([x.min() if low is None else low, x.max() if high is None else high], float)


class BSpline(Remembering):
    """``bs``, with patsy's arguments and R's ``intercept`` and ``Boundary.knots``."""

    def learn(
        self,
        x: Any,
        df: int | None = None,
        knots: Any = None,
        degree: int = 3,
        include_intercept: bool = False,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        *,
        intercept: bool = False,
        Boundary_knots: Any = None,
    ) -> None:
        if degree != int(degree) or degree < 0:
            raise ValueError("the degree must be a whole number")
        x, degree, self._first = _vector(x), int(degree), 1 - (intercept or include_intercept)
        bounds = (lower_bound, upper_bound) if Boundary_knots is None else sorted(Boundary_knots)
        ends = _ends(x, *bounds)
        inside = x[(ends[0] <= x) & (x <= ends[1])]
        inner = _inner_knots(inside, df, knots, degree + 1 - self._first, ends)
        self._basis = Basis(inner, ends, degree)

    def apply(self, x: Any) -> Array:
        x, basis = _vector(x), self._basis
        if beyond := np.count_nonzero((x < basis.ends[0]) | (x > basis.ends[1])):
            warn(
                f"bs() is extrapolating for {beyond} of {len(x)} rows, beyond its knots at "
                f"{basis.ends[0]:g} and {basis.ends[1]:g}, where it can swing far. ns() goes on "
                "in a straight line."
            )
        return basis.continued(x, basis.within_outer_pieces(), basis.degree)[:, self._first :]


class NaturalSpline(Remembering):
    """R's ``ns``: the cubic splines that are straight beyond the boundary knots."""

    def learn(
        self,
        x: Any,
        df: int | None = None,
        knots: Any = None,
        intercept: bool = False,
        Boundary_knots: Any = None,
    ) -> None:
        x, self._first = _vector(x), 1 - intercept
        ends = _ends(x, *((None, None) if Boundary_knots is None else sorted(Boundary_knots)))
        inner = _inner_knots(x[(ends[0] <= x) & (x <= ends[1])], df, knots, 1 + intercept, ends)
        if np.isin(inner, ends).any():
            raise ValueError("a knot falls on the boundary, as with tied values; give knots=")
        self._basis = Basis(inner, ends, 3)
        curvature = self._basis.at(ends, 2)[:, self._first :]
        self._straight = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]

    def apply(self, x: Any) -> Array:
        values = self._basis.continued(_vector(x), self._basis.ends, 1)
        return values[:, self._first :] @ self._straight


def limited(transform: Any) -> type:
    """patsy's ``cr``, ``cc`` or ``te``, made to refuse too many columns before it builds them."""

    def memorize_chunk(self: Any, *args: Any, **keywords: Any) -> None:
        widths = [np.shape(basis)[1] for basis in args if np.ndim(basis) == 2]  # te's margins
        df = keywords.get("df", args[1] if len(args) > 1 and np.isscalar(args[1]) else None)
        check_width(df or math.prod(widths))
        stock.memorize_chunk(self, *args, **keywords)

    stock = transform.__patsy_stateful_transform__
    return type(stock.__name__, (stock,), {"memorize_chunk": memorize_chunk})
