"""Responses and designs in the well-scaled form that both engines iterate on.

Arrays are stored rows-last and padded with zeros, as ``numerics.lanes`` needs them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics import Array
from ..numerics.lanes import padded
from ..numerics.regression import triangular_factor
from .gaps import Pattern, gap_patterns
from .prior import PooledRegression, pooled_regression

COLLAPSE = 1e-10  # the default share of its yardstick below which a variance has collapsed
_SAMPLE = 4096  # rows enough to judge a column's centre and spread


def _thinned(rows: Array) -> Array:
    n = len(rows)
    return rows if n <= _SAMPLE else rows[np.random.default_rng(0).integers(n, size=_SAMPLE)]


def _middle(columns: Array) -> Array:
    return np.sort(columns, axis=0)[len(columns) // 2]


def local_variance(columns: Array) -> Array:
    """Each column's variance, as it would be without wide gaps and gross outliers.

    This is the yardstick for a collapsed component. It scales up the typical distance
    between nearby distinct values, and is never more than the plain variance.
    """
    ordered = np.sort(_thinned(columns).T)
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


@dataclass(frozen=True)
class ScaledResponses:
    """``(responses - centre) / scale``. One scale serves all, so that EII stays spherical."""

    y: Array  # (p, N)
    n: int
    centre: Array  # (p,)
    scale: float
    variance: Array  # (p,) the local variance of y
    precision: Array  # (p,) a variance that would be nothing but floating-point error
    gaps: Array | None = None  # (n, p) where y holds only a first guess
    weights: Array | None = None  # (n,)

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
    sample = _thinned(responses)
    middle = _middle(sample)
    scale = 2.0 ** round(float(np.log2(np.ptp(responses, axis=0)).mean()))
    centre = middle if centred else np.zeros_like(middle)
    y, n = padded(responses), len(responses)
    y[:, :n] -= centre[:, None]
    y /= scale
    variance = local_variance(y[:, :n].T)
    precision = np.maximum((1e-14 * middle / scale) ** 2, 1e-24 * variance)
    return ScaledResponses(y, n, centre, scale, variance, precision)


@dataclass(frozen=True)
class ExpertArrays:
    """The responses with an expert design ``x = design @ basis``."""

    responses: ScaledResponses
    x: Array  # (q, N)
    basis: Array  # (q, q)
    yardstick: Array  # (p,) what a component's variances are held against
    shared: Array | None = None  # (q,) the columns whose coefficients all components share

    @cached_property
    def pooled(self) -> PooledRegression:
        """One regression of all the rows, on which a prior is centred."""
        n = self.responses.n
        return pooled_regression(self.x[:, :n].T, self.responses.y[:, :n].T, self.responses.weights)

    def on_columns(self, columns: Array) -> "ExpertArrays":
        """Some columns of a wide design, the first among them."""
        basis, shared = self.basis[np.ix_(columns, columns)], self.shared
        shared = None if shared is None else shared[columns]
        return ExpertArrays(self.responses, self.x[columns], basis, self.yardstick, shared)

    def floor(self, share: float) -> Array:
        """The variances at which a component has collapsed."""
        return np.maximum(share * self.yardstick, self.responses.precision)


def standardiser(design: Array) -> Array:
    """A triangular basis that gives the columns unit size, and centres those far from zero.

    A column that reaches zero is not shifted, so that an indicator of a level that a
    component lacks stays zero there.
    """
    basis = np.eye(design.shape[1])
    low, high = design.min(axis=0), design.max(axis=0)
    shift = np.zeros(len(basis))
    if low[0] == high[0] == 1.0:
        shift[1:] = np.where((low > 0) | (high < 0), _middle(_thinned(design)), 0.0)[1:]
        basis[0] -= shift
    return basis / np.maximum(high - shift, shift - low)


def orthonormaliser(design: Array) -> Array:
    """A triangular basis in which the columns are uncorrelated and have unit mean square."""
    basis = standardiser(design)
    triangle = triangular_factor(design @ basis)
    return basis @ np.linalg.inv(triangle) * math.sqrt(len(design))


def slopes_of(x: Array, n: int) -> Array:
    """Which columns of a rows-last design are not an intercept."""
    return np.append(np.ptp(x[0, :n]) > 0, np.ones(len(x) - 1, dtype=bool))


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


@dataclass(frozen=True)
class GateArrays:
    """A gating design ``x = design @ basis``, and its distinct rows.

    The logit's probabilities need computing only once for each distinct row.
    """

    x: Array  # (r, N)
    basis: Array  # (r, r)
    patterns: Array  # (r, U) the distinct rows
    counts: Array  # (1, U) the weight of the units that have each
    pattern_of: Array  # (N,) which of them each row is
    by_row: bool  # whether every row is its own

    @cached_property
    def reach(self) -> float:
        """The largest squared length of a row."""
        return float(np.einsum("au,au->u", self.patterns, self.patterns).max())

    def on_columns(self, columns: Array) -> "GateArrays":
        """Some columns of a wide design, the first among them."""
        basis = self.basis[np.ix_(columns, columns)]
        return replace(self, x=self.x[columns], basis=basis, patterns=self.patterns[columns])


def gate_arrays(design: Array, weights: Array | None, wide: bool = False) -> GateArrays:
    """Prepare the units' (n, r) design: of full rank, or as ``wide_expert_arrays`` does."""
    n, r = design.shape
    basis = standardiser(design) if wide else orthonormaliser(design)
    x = padded(design @ basis)
    first = inverse = np.arange(n)
    key = x[:, :n].T @ np.sqrt(np.arange(2.0, r + 2))
    if 2 * len(np.unique(sample := _thinned(key))) < len(sample):
        _, leaders, groups = np.unique(key, return_index=True, return_inverse=True)
        if np.array_equal(design[leaders][groups], design):
            first, inverse = leaders, groups
    pattern_of = np.zeros(x.shape[1], dtype=np.intp)
    pattern_of[:n] = inverse
    patterns = x if first is inverse else padded(x[:, first].T)
    counts = padded(np.bincount(inverse, weights)[:, None])
    return GateArrays(x, basis, patterns, counts, pattern_of, first is inverse)


def inverse_factor(design: Array, weights: Array) -> Array:
    """F such that F F' is the inverse of X'WX, accurate however large or small the columns are."""
    basis, root = standardiser(design), np.sqrt(weights)[:, None]
    weighted = root * (design @ basis)
    sizes = np.maximum(np.linalg.norm(weighted, axis=0), 1e-150)
    return basis / sizes @ np.linalg.pinv(triangular_factor(weighted / sizes))
