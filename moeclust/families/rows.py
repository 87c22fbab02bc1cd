"""The responses and the experts' design, in the well-scaled form that EM iterates on.

Arrays are stored rows-last and padded with zeros, as ``numerics.lanes`` needs them.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..numerics import Array
from ..numerics.lanes import padded
from ..numerics.regression import independent_columns, triangular_factor
from ..numerics.scaling import middle_of, orthonormaliser, standardiser, thinned
from .gaps import Pattern, gap_patterns

T = TypeVar("T")
COLLAPSE = 1e-10  # the default share of its yardstick below which a variance has collapsed


def local_variance(columns: Array) -> Array:
    """Each column's variance, as it would be without wide gaps and gross outliers.

    This is the yardstick for a collapsed component. It scales up the typical distance
    between nearby distinct values, and is never more than the plain variance.
    """
    ordered = np.sort(thinned(columns).T)
    new, spreads = np.ones(ordered.shape, dtype=bool), []
    new[:, 1:] = ordered[:, 1:] > ordered[:, :-1]
    for j in range(len(ordered)):
        distinct = ordered[j][new[j]]
        lag = max(1, math.isqrt(len(distinct)) // 2)
        gaps = distinct[lag:] - distinct[:-lag]
        gaps.sort()
        spreads.append(
            gaps.item((len(gaps) - 1) // 2) * len(distinct) / lag if len(gaps) else math.inf
        )
    return np.minimum(columns.var(axis=0), np.square(spreads))


class _Remembering:
    def once(self, name: Hashable, make: Callable[[], T]) -> T:
        """Something that is derived from these rows, made at its first use."""
        made = self.__dict__.setdefault("_made", {})
        return made[name] if name in made else made.setdefault(name, make())


@dataclass(frozen=True)
class ScaledResponses(_Remembering):
    """``(responses - centre) / scale``. One scale serves all, so that EII stays spherical."""

    y: Array  # (p, N)
    n: int
    centre: Array  # (m,) by outcome
    scale: float
    variance: Array  # (p,) the local variance of y
    precision: Array  # (p,) a variance that would be nothing but floating-point error
    gaps: Array | None = None  # (n, p) where y holds only a first guess
    weights: Array | None = None  # (n,)

    def of_responses(self, which: Array, outcomes: Array) -> "ScaledResponses":
        """Some of the responses."""

        def make() -> ScaledResponses:
            gaps = None if self.gaps is None else self.gaps[:, which]
            parts: dict[str, Any] = {
                k: getattr(self, k)[which] for k in ("y", "variance", "precision")
            }
            parts["gaps"] = gaps if gaps is not None and gaps.any() else None
            return replace(self, centre=self.centre[outcomes], **parts)

        return self.once(which.tobytes(), make)

    @cached_property
    def observed(self) -> Array:
        """(n, p), with NaN for the gaps."""
        y = self.y[:, : self.n].T
        return y if self.gaps is None else np.where(self.gaps, np.nan, y)

    @cached_property
    def runs(self) -> tuple[Array, Array]:
        """Where each run of rows with the same gaps ends, and its responses, the gaps first."""
        if self.gaps is None:
            return np.zeros(0, dtype=np.intp), np.zeros((0, len(self.y)), dtype=np.intp)
        changes = (self.gaps[1:] != self.gaps[:-1]).any(axis=1)
        ends = np.flatnonzero(np.append(changes, True)) + 1
        return ends, np.argsort(~self.gaps[ends - 1], axis=1, kind="stable")

    @cached_property
    def patterns(self) -> list[Pattern]:
        """The rows by their gaps; none if there are no gaps."""
        return [] if self.gaps is None else gap_patterns(self.observed)


def scale_responses(responses: Array, centred: bool) -> ScaledResponses:
    """Prepare (n, p) responses. Only a model with an intercept can be ``centred``."""
    sample = thinned(responses)
    middle = middle_of(sample)
    scale = 2.0 ** round(float(np.log2(np.ptp(responses, axis=0)).mean()))
    centre = middle if centred else np.zeros_like(middle)
    y, n = padded(responses), len(responses)
    y[:, :n] -= centre[:, None]
    y /= scale
    variance = local_variance(y[:, :n].T)
    precision = np.maximum((1e-14 * middle / scale) ** 2, 1e-24 * variance)
    return ScaledResponses(y, n, centre, scale, variance, precision)


def unscaled_responses(responses: Array, m: int) -> ScaledResponses:
    """The same for responses, such as counts, whose units are their own."""
    zeros = np.zeros(responses.shape[1])
    return ScaledResponses(padded(responses), len(responses), np.zeros(m), 1.0, zeros, zeros)


def joined_responses(parts: Sequence[tuple[ScaledResponses, Array, Array]]) -> ScaledResponses:
    """Several, each with the places of its responses and outcomes. They are centred, not scaled."""
    each, responses, outcomes = zip(*parts, strict=True)
    order, n = np.concatenate(responses).argsort(), each[0].n
    y = np.vstack([own.y * own.scale for own in each])[order]
    centre = np.concatenate([own.centre for own in each])[np.concatenate(outcomes).argsort()]
    variance = np.concatenate([own.variance * own.scale**2 for own in each])[order]
    precision = np.concatenate([own.precision * own.scale**2 for own in each])[order]
    return ScaledResponses(y, n, centre, 1.0, variance, precision)


class PooledRegression(NamedTuple):
    """One regression of all the rows."""

    root: Array  # (q, q) R such that R'R = X'X / n
    coef: Array  # (q, p)
    cov: Array  # (p, p) of the residuals; only its diagonal, if it would be singular


def pooled_regression(x: Array, y: Array, weights: Array | None) -> PooledRegression:
    """Regress (n, p) responses on a well-scaled (n, q) design."""
    (n, q), p = x.shape, y.shape[1]
    root, n = (1.0, n) if weights is None else (np.sqrt(weights)[:, None], weights.sum())
    triangle = triangular_factor(root * np.hstack([x, y]))
    left = triangle[q:, q:]
    cov = left.T @ left / max(n - q, 1)
    if len(x) - q < p or len(independent_columns(left, 1e-6)) < p:
        cov = np.diag(cov.diagonal())
    coef = np.linalg.solve(triangle[:q, :q], triangle[:q, q:])
    return PooledRegression(triangle[:q, :q] / np.sqrt(n), coef, cov)


@dataclass(frozen=True)
class ExpertArrays(_Remembering):
    """The responses with an expert design ``x = design @ basis``."""

    responses: ScaledResponses
    x: Array  # (q, N)
    basis: Array  # (q, q)
    yardstick: Array  # (p,) what a component's variances are held against
    shared: Array | None = None  # (q,) the columns whose coefficients all components share

    @property
    def by_row(self) -> tuple[Array, Array]:
        """The (n, p) responses, with first guesses in any gaps, and the (n, q) design."""
        n = self.responses.n
        return self.responses.y[:, :n].T, self.x[:, :n].T

    @cached_property
    def pooled(self) -> PooledRegression:
        """One regression of all the rows, on which a prior is centred."""
        return pooled_regression(*self.by_row[::-1], self.responses.weights)

    def on_columns(self, columns: Array) -> "ExpertArrays":
        """Some columns of a wide design, the first among them."""
        basis, shared = self.basis[np.ix_(columns, columns)], self.shared
        shared = None if shared is None else shared[columns]
        return ExpertArrays(self.responses, self.x[columns], basis, self.yardstick, shared)

    def of_responses(self, which: Array, outcomes: Array) -> "ExpertArrays":
        """Some of the responses."""

        def make() -> ExpertArrays:
            responses = self.responses.of_responses(which, outcomes)
            return replace(self, responses=responses, yardstick=self.yardstick[which])

        return self.once(which.tobytes(), make)

    def floor(self, share: float) -> Array:
        """The variances at which a component has collapsed."""
        return np.maximum(share * self.yardstick, self.responses.precision)


def wide_expert_arrays(
    responses: ScaledResponses, design: Array, shared: Array | None
) -> ExpertArrays:
    """Prepare a design of any rank for the lasso: a slope is 0 here just where the user's is."""
    basis = standardiser(design)
    return ExpertArrays(responses, padded(design @ basis), basis, responses.variance, shared)


def expert_arrays(
    responses: ScaledResponses, design: Array, shared: Array | None = None
) -> ExpertArrays:
    """Prepare an (n, q) design of full rank."""
    if design.shape[1] == 1 and (design == 1.0).all():
        return ExpertArrays(responses, padded(design), np.ones((1, 1)), responses.variance)
    basis = standardiser(design)
    x = design @ basis
    spectrum = np.linalg.eigvalsh(x.T @ x)
    if spectrum[0] < 1e-8 * spectrum[-1]:  # too near collinear for cross-products
        # With the shared columns last, their coefficients depend on no component's own.
        order = np.arange(len(basis)) if shared is None else np.argsort(shared, kind="stable")
        basis[np.ix_(order, order)] = orthonormaliser(design[:, order])
        x = design @ basis
    y = responses.y[:, : responses.n].T
    unexplained = y - x @ np.linalg.solve(x.T @ x, x.T @ y)
    yardstick = np.minimum(responses.variance, local_variance(unexplained))
    return ExpertArrays(responses, padded(x), basis, yardstick, shared)
