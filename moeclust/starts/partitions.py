"""First partitions that need no tree: quantiles, k-means and random ones."""

from collections.abc import Iterator

import numpy as np

from ..numerics import Array


def _quantiles(ordered: Array, count: int) -> Array:
    """``count`` evenly spaced quantiles, NumPy's default kind, rounded as R rounds them."""
    position = 1 + (len(ordered) - 1) * np.linspace(0, 1, count)
    whole = np.floor(position)
    low, high = ordered[whole.astype(int) - 1], ordered[np.ceil(position).astype(int) - 1]
    return np.where(low == high, low, (1 - (position - whole)) * low + (position - whole) * high)


def _promising_counts(ordered: Array, G: int) -> Iterator[int]:
    """Ever finer grids, less those with too many points on tied values to give G + 1 cuts."""
    n, count = len(ordered), G + 1
    yield count
    edges = np.flatnonzero(np.diff(ordered, prepend=-np.inf, append=np.inf))
    longest = np.argsort(-np.diff(edges))[: G + 64]
    # A point at a run's very edge may round off it, unless it is the first or last of all.
    first = np.where(edges[longest] == 0, 0.0, edges[longest] + 1e-6) / (n - 1)
    last = np.where(edges[longest + 1] == n, n - 1, edges[longest + 1] - 1 - 1e-6) / (n - 1)
    while count <= 4 * G * n:  # past that, the values differ only in their last digits
        counts = np.array([count := count + 1 + count // 1000 for _ in range(256)])
        steps = counts[:, None] - 1
        repeats = np.maximum(np.floor(last * steps) - np.ceil(first * steps), 0).sum(axis=1)
        yield from counts[(counts - repeats > G) | (counts > 4 * G * n)].tolist()


def quantile_labels(values: Array, G: int, weights: Array | None = None) -> Array:
    """Cut values that are not all equal at G + 1 quantiles, intervals closed on the left."""
    ordered = np.sort(values)
    if weights is not None:  # each value, about as often as its weight says
        reached = weights[values.argsort()].cumsum()
        evenly = np.linspace(0, reached[-1], max(len(values), 10_000))
        ordered = ordered[np.searchsorted(reached, evenly).clip(max=len(values) - 1)]
    for count in _promising_counts(ordered, G):
        if len(cuts := np.unique(_quantiles(ordered, count))) > G or count > 4 * G * len(ordered):
            break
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
