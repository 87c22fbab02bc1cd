"""Discrete responses, in the form from which their densities and totals come quickest."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Array

_MOST_DENSE = 100_000  # indicators


class Observed(NamedTuple):
    """One response. In a gap, both arrays are 0."""

    j: int
    columns: slice  # of gamma
    y: Array  # (n, 1) counts; or (n, levels) indicators
    exposure: Array  # (n, 1)


def prior_weights(weights: Array | None, n: int, G: int) -> Array:
    """What each row adds to each component under the prior: one row in all.

    Without covariates this is a Dirichlet prior, centred on the pooled shares of the levels.
    """
    return np.full(n, 1 / (n * G)) if weights is None else weights / (weights.sum() * G)


class Tally:
    """(n, p) responses with NaN for gaps. One that has several ``widths`` holds level numbers."""

    def __init__(
        self,
        y: Array,
        exposure: Array | None,
        widths: tuple[int, ...],
        constants: Callable[["Tally"], Array | float],
    ) -> None:
        if (gaps := np.isnan(y)).any():
            y, exposure = np.where(gaps, 0.0, y), ~gaps * (1.0 if exposure is None else exposure)
        self.y, self.exposure = y, exposure  # which is None if it is 1 throughout
        self._widths, self._firsts = widths, np.cumsum([0, *widths])
        self.constant = constants(self)

    @cached_property
    def _ones(self) -> Array:
        return np.ones((len(self.y), 1))

    def __iter__(self) -> Iterator[Observed]:
        for j, (first, width) in enumerate(zip(self._firsts.tolist(), self._widths, strict=False)):
            exposure = self._ones if self.exposure is None else self.exposure[:, j : j + 1]
            y = self.y[:, j : j + 1]
            y = y if width == 1 else (y == np.arange(width)) * exposure
            yield Observed(j, slice(first, first + width), y, exposure)

    @cached_property
    def _counts(self) -> tuple[Any, Any]:
        """All of ``Observed.y`` side by side, and its transpose. Many indicators are sparse."""
        if max(self._widths) == 1:
            return self.y, self.y.T
        if len(self.y) * self._firsts[-1] <= _MOST_DENSE:
            counts = np.hstack([own.y for own in self])
            return counts, counts.T
        from scipy.sparse import csr_array

        n, p = self.y.shape
        kind: Any = np.int32 if n * p < 2**31 else np.int64
        places = self.y.astype(kind, order="C")
        places += self._firsts[:-1].astype(kind)
        ones = np.ones(n * p) if self.exposure is None else self.exposure.ravel()
        rows = np.arange(0, n * p + 1, p, dtype=kind)
        counts = csr_array((ones, places.ravel(), rows), (n, self._firsts[-1]))
        return counts, counts.T

    def combined(self, intercepts: Array, cumulants: Array) -> Array:
        """(G, n) each row's sum of y eta - s b(eta), for (G, m) eta and (G, p) b."""
        if max(self._widths) > 1:  # a response's indicators add up to its exposure
            logs = intercepts - cumulants.repeat(self._widths, axis=1)
            return np.ascontiguousarray((self._counts[0] @ logs.T).T)
        logs = intercepts @ self.y.T
        if self.exposure is None:
            logs -= cumulants.sum(axis=1, keepdims=True)
            return logs
        return logs - cumulants @ self.exposure.T

    def totals(self, weights: Array) -> tuple[Array, Array]:
        """Under (n, G) weights, those of the counts, (G, m), and of the exposures, (G, p or 1)."""
        counts = (self._counts[1] @ weights).T
        if self.exposure is None or max(self._widths) > 1:
            return counts, weights.sum(axis=0)[:, None]
        return counts, weights.T @ self.exposure
