"""Agglomeration under EEE: each merge adds least to the determinant of the pooled scatter."""

import numpy as np

from ..em.threads import Threads
from ..numerics import Array


def pooled_merges(points: Array, threads: Threads) -> Array:
    """The slots merged at each step, numbered as in ``merging``.

    A merge multiplies det W by 1 + cost, where cost is Ward's in the metric of W; while W is
    singular the metric is Euclidean. Every merge changes the metric, but shrinks no cost by
    more than that same factor. So each slot keeps a bound, and few need looking at again.
    """
    n, p = points.shape
    means, sizes, bounds = points.copy(), np.ones(n), np.zeros(n)
    scatter, whiten, singular = np.zeros((p, p)), np.eye(p), True
    merges = np.zeros((n - 1, 2), dtype=np.intp)

    def costs(slot: int, count: int) -> Array:
        gaps = (means[:count] - means[slot]) @ whiten
        result = (gaps**2).sum(axis=1) / (1 / sizes[:count] + 1 / sizes[slot])
        result[slot] = np.inf
        return result

    for count in range(n, 1, -1):
        while True:
            threads.check()
            slot = int(bounds[:count].argmin())
            row = costs(slot, count)
            bounds[slot] = row.min()
            if bounds[slot] <= bounds[:count].min():
                break
        low, high = merges[n - count] = sorted((slot, int(row.argmin())))
        gap = means[high] - means[low]
        scatter += np.outer(gap, gap) / (1 / sizes[low] + 1 / sizes[high])
        if not singular:
            bounds /= 1 + bounds[slot]
        sizes[low] += sizes[high]
        means[low] += gap * sizes[high] / sizes[low]
        for values in (means, sizes, bounds):
            values[high] = values[count - 1]
        spread, axes = np.linalg.eigh(scatter)
        if spread[0] > 1e-12 * spread[-1]:
            whiten = axes / np.sqrt(spread)
            if singular:
                singular, bounds[:] = False, 0.0
        bounds[low] = 0.0  # a pair is covered as long as the bound of one of its slots is sound
    return merges
