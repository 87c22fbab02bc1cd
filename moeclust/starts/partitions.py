"""First partitions that need no tree: quantiles, k-means and random ones."""

import numpy as np

from ..numerics import Array


def _quantiles(ordered: Array, count: int) -> Array:
    """``count`` evenly spaced quantiles, NumPy's default kind, rounded as R rounds them."""
    position = 1 + (len(ordered) - 1) * np.linspace(0, 1, count)
    whole = np.floor(position)
    low, high = ordered[whole.astype(int) - 1], ordered[np.ceil(position).astype(int) - 1]
    return np.where(low == high, low, (1 - (position - whole)) * low + (position - whole) * high)


def quantile_labels(values: Array, G: int) -> Array:
    """Cut values that are not all equal at G + 1 quantiles, intervals closed on the left."""
    ordered, count = np.sort(values), G + 1
    while len(cuts := np.unique(_quantiles(ordered, count))) <= G:  # ties merged some
        if count > 4 * G * len(values):  # the values differ only in their last digits
            break
        count += 1 + count // 1000
    if (surplus := len(cuts) - G - 1) > 0:
        cuts = np.delete(cuts, np.argsort(np.diff(cuts), kind="stable")[:surplus])
    return np.searchsorted(cuts[1:-1], values, side="right")


def nearest_centre(points: Array, centres: Array) -> Array:
    """Each row's nearest centre."""
    return ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)


def kmeans_labels(
    points: Array, G: int, starts: int, iterations: int, rng: np.random.Generator
) -> Array:
    """The best of several runs of Lloyd's algorithm. With no iterations, random centres."""
    points = points - points.mean(axis=0)
    best, least = np.zeros(len(points), dtype=np.intp), np.inf
    for _ in range(starts):
        centres = points[rng.choice(len(points), G, replace=False)]
        labels = nearest_centre(points, centres)
        for _ in range(iterations):
            sizes = np.bincount(labels, minlength=G)[:, None]
            sums = np.column_stack([np.bincount(labels, column, G) for column in points.T])
            centres = np.where(sizes > 0, sums / np.maximum(sizes, 1), centres)
            before, labels = labels, nearest_centre(points, centres)
            if np.array_equal(before, labels):
                break
        if (error := ((points - centres[labels]) ** 2).sum()) < least:
            best, least = labels, error
    return best


def random_labels(n: int, G: int, rng: np.random.Generator) -> Array:
    """A random partition with no empty part."""
    labels = rng.integers(G, size=n)
    labels[rng.choice(n, G, replace=False)] = np.arange(G)
    return labels
