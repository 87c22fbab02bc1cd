"""The hierarchical start: one tree, cut for each G."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..em.threads import Threads
from ..errors import DataError
from ..families.gaussian.density import distances
from ..numerics import Array
from ..numerics.regression import triangular_factor
from . import merging
from .pooled import pooled_merges

METHODS = ("VVV", "VII", "EII", "EEE", "V", "E")
TRANSFORMS = ("VARS", "STD", "SPH", "PCS", "PCR", "SVD")
_ALWAYS_FITS = 2000  # rows, whose costs take 16 MB
_PAIRS_PER_CALL = 500_000  # between calls, Ctrl-C is heard


def transformed(points: Array, use: str) -> Array:
    """The columns on which the tree is built."""
    if use == "VARS":
        return points
    centred = points - points.mean(axis=0)
    if use in ("STD", "PCR", "SVD"):
        spread = centred.std(axis=0, ddof=1)
        centred /= np.where(spread > 0, spread, 1.0)
    if use == "STD":
        return centred
    _, singular, axes = np.linalg.svd(triangular_factor(centred), full_matrices=False)
    kept = singular > 1e-12 * singular[0]
    scores = centred @ axes[kept].T
    if use == "SPH":
        return scores * np.sqrt(len(points)) / singular[kept]
    return scores / np.sqrt(singular[kept]) if use == "SVD" else scores


def with_indicators(points: Array, factors: list[Array]) -> Array:
    """Standardised columns, and each factor's indicators, scaled to the variance of one column."""
    parts = [transformed(points, "STD")]
    for codes in factors:
        indicators = (codes[:, None] == np.unique(codes)).astype(float)
        parts.append(indicators / np.sqrt(indicators.var(axis=0).sum() or 1.0))
    return np.hstack(parts)


def fixed_sample(n: int, size: int | None) -> Array:
    """All rows, or the same ``size`` of them every time."""
    if size is None or n <= size:
        return np.arange(n)
    return np.sort(np.random.default_rng(0).choice(n, size, replace=False))


def by_first_row(labels: Array) -> Array:
    """Number clusters 0, 1, ... in the order of their first rows."""
    first = np.full(int(labels.max()) + 1, len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    return first.argsort().argsort()[labels]


def _memory() -> float:
    """The bytes that this process may use: the machine's, or a container's or a ulimit's."""
    limits = [16.0 * 2**30]  # Windows does not say
    with suppress(AttributeError, ValueError):
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    with suppress(ImportError):
        import resource

        caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        limits += [cap for cap in caps if cap > 0]
    return min(limits)


def _too_large(n: int) -> DataError:
    return DataError(
        f"A tree on {n:,} rows needs {4 * n * n / 1e9:,.1f} GB, over half of the memory that is "
        "to be had. Build it on a sample, for example with hc_subset=2000."
    )


def _merges(points: Array, method: str, threads: Threads) -> Array:
    n, p = points.shape
    if method == "EEE":
        return pooled_merges(points, threads)
    if n > _ALWAYS_FITS and 4 * n * n > _memory() / 2:
        raise _too_large(n)
    rule = merging.WARD if method[0] == "E" else merging.SPHERICAL
    try:
        forest, costs = merging.new_forest(points, merging.ELLIPSOIDAL if method == "VVV" else rule)
    except MemoryError:
        raise _too_large(n) from None
    merges = np.zeros((n - 1, 2), dtype=np.intp)
    stride = max(1, _PAIRS_PER_CALL // (n * (1 + p**3 // 500)))
    for begin in range(-n, n - 1, stride):
        threads.check()
        merging.grow(forest, costs, merges, begin, min(begin + stride, n - 1))
    return merges


@dataclass(frozen=True)
class Tree:
    """A sequence of merges of the rows ``sample`` of ``points``."""

    points: Array
    sample: Array
    merges: Array

    def cut(self, G: int) -> Array:
        """Every row's label when G clusters are left."""
        slots = list(range(G))  # undo the merges, last first: each part inherits its whole's label
        for low, high in self.merges[: len(self.sample) - G][::-1].tolist():
            slots.append(-1)
            slots[-1], slots[high] = slots[high], slots[low]
        labels = np.array(slots)
        return by_first_row(labels if len(labels) == len(self.points) else self._extend(labels, G))

    def _extend(self, labels: Array, G: int) -> Array:
        """Give each other row to the sampled cluster under whose Gaussian it is most likely."""
        sampled = self.points[self.sample]
        p = sampled.shape[1]
        means = np.array([sampled[labels == g].mean(axis=0) for g in range(G)])
        residuals = sampled - means[labels]
        # Shrinking towards the pooled variances gives a cluster of one row a covariance too.
        pooled = np.diag(residuals.var(axis=0) + 1e-12 * sampled.var(axis=0) + 1e-300)
        result, best = np.zeros(len(self.points), dtype=np.intp), np.full(len(self.points), -np.inf)
        for g in range(G):
            own = residuals[labels == g]
            sigma = (own.T @ own + p * pooled) / (len(own) + p)
            score = np.log(len(own)) + distances(self.points - means[g], sigma).log_normal()
            result[score > best] = g
            best = np.maximum(best, score)
        result[self.sample] = labels
        return result


def build_tree(
    points: Array, method: str | None, use: str, subset: int | None, threads: Threads
) -> Tree:
    """Agglomerate the rows, or a fixed sample of ``subset`` of them."""
    n, p = points.shape
    points, sample = transformed(points, use), fixed_sample(n, subset)
    method = method or ("EII" if p >= n else "VVV")
    return Tree(points, sample, _merges(points[sample], method, threads))
