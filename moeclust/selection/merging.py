"""The order in which components merge into clusters, and where the merging stops.

Two clusters are apart if they hardly overlap, or if the rows show a valley between them (after
Hennig 2010). A share of overlap alone would keep the small components that trim a large one.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..em.density import e_step
from ..numerics import Array
from ..results.fitted.estimate import Estimate

Partition = list[list[int]]  # each cluster's columns of z

# Shares of overlap: from which a valley is asked for; and from which two merge where no valley can
# be sought, or where they are the last two. A fit's last two have already beaten one component.
_TOUCHING, _OVERLAPPING, _OF_THE_LAST_TWO = 0.002, 0.05, 0.15
_PLAIN_VALLEY = 2.0  # standard errors
_BANDWIDTH, _BINS = 0.5, 10  # in standard deviations within the two; and bins in each of those


class Merges(NamedTuple):
    """Each mapping is by the number of clusters."""

    partitions: dict[int, Partition]
    overlaps: dict[int, float]  # of the two that were merged
    n_clusters: int  # where merging by overlap stops


def soft_memberships(e: Estimate) -> tuple[Array, Array]:
    """The units', and their weights. CEM's are 0 or 1, and would show no overlap."""
    return e.once("soft z", lambda: e_step(e.unit_logs(e.rows))[0]), e.unit_weights


def entropy_of(z: Array, weights: Array) -> float:
    """That of one column of memberships."""
    unsure = (z > 0) & (z < 1 - 1e-14)  # a sum of all the columns is 1 but for rounding
    return float(weights @ -(z * np.log(np.where(unsure, z, 1.0)))) + 0.0


def valley(y: Array, first: Array, second: Array) -> float:
    """By how many standard errors the density of two clusters' rows dips between them.

    The (n, p) rows have these weights in each. They are projected on Fisher's discriminant.
    """
    means = [own @ y / own.sum() for own in (first, second)]
    scatter = sum((y - m).T * own @ (y - m) for m, own in zip(means, (first, second), strict=True))
    scale = np.sqrt(np.diagonal(scatter)) + 1e-150
    within = scatter / np.outer(scale, scale) + 1e-9 * np.eye(len(scale))
    direction = np.linalg.solve(within, (means[1] - means[0]) / scale)
    direction /= np.sqrt(direction @ within @ direction / (first + second).sum()) + 1e-150
    along = (y - means[0]) / scale @ direction
    if (distance := (means[1] - means[0]) / scale @ direction) > 100:
        return np.inf
    edges = np.arange(-3, distance + 3, 1 / _BINS)
    kernel = np.exp(-((np.arange(-2 * _BINS, 2 * _BINS + 1) / _BINS / _BANDWIDTH) ** 2) / 2)
    heights = np.convolve(np.histogram(along, edges, weights=first + second)[0], kernel, "valid")
    rim = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    # The root of such a smoothed count has a variance of 1 / (4 sqrt 2), whatever its size.
    return float((np.sqrt(rim) - np.sqrt(heights)).max() * 8**0.25)


def is_about_shapes(e: Estimate) -> bool:
    """Whether components are clouds of points. Regressions and latent classes overlap by nature."""
    return not (e.expert.has_covariates or e.responses.discrete.any()) and e.roles.groups is None


def _are_one(e: Estimate, z: Array, pair: tuple[int, int], overlap: float) -> bool:
    if z.shape[1] == 2 or not is_about_shapes(e):
        return overlap >= (_OF_THE_LAST_TWO if z.shape[1] == 2 else _OVERLAPPING)
    if overlap < _TOUCHING:
        return False
    y = e.once("fitted scale", lambda: e.counted.on_fitted_scale.responses.filled)
    weights = z[:, pair] * e.unit_weights[:, None] / e.roles.design_effect + 1e-100
    rows = e.spec.sample.counted_rows
    return valley(y, *(weights if rows is None else weights[rows]).T) < _PLAIN_VALLEY


def _merges(e: Estimate, method: str) -> Merges:
    (z, weights), known = soft_memberships(e), {*e.known_classes}
    entropy = cache(lambda *own: entropy_of(z[:, sorted(own)].sum(axis=1), weights))
    partitions, overlaps, stop = {e.G: [[g] for g in range(e.G)]}, {}, e.G
    for count in range(e.G, 1, -1):
        now, pairs = partitions[count], [*combinations(range(count), 2)]
        merged = np.column_stack([z[:, own].sum(axis=1) for own in now])
        # The share of one cluster's membership that lies on the rows assigned to another.
        shares = merged.T * weights @ (merged.argmax(axis=1)[:, None] == np.arange(count))
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        shares = np.maximum(shares, shares.T)
        if method == "entropy":
            falls = [
                entropy(*now[a]) + entropy(*now[b]) - entropy(*now[a], *now[b]) for a, b in pairs
            ]
            a, b = pairs[int(np.argmax(falls))]
        else:
            pairs.sort(key=lambda pair, shares=shares: -shares[pair])  # type: ignore[misc]
            free = [pair for pair in pairs if not all(known & {*now[k]} for k in pair)]
            alike = (
                pair for pair in free if stop == count and _are_one(e, merged, pair, shares[pair])
            )
            found = next(alike, None)
            (a, b), stop = found or (free or pairs)[0], stop - bool(found)
        rest = [own for k, own in enumerate(now) if k not in (a, b)]
        partitions[count - 1] = sorted([*rest, sorted(now[a] + now[b])])
        overlaps[count - 1] = float(shares[a, b])
    return Merges(partitions, overlaps, stop)


def merges(e: Estimate, method: str = "overlap") -> Merges:
    """By "overlap", or by "entropy" (Baudry et al. 2010)."""
    return e.once(f"merges by {method}", lambda: _merges(e, method))


def cluster_numbers(e: Estimate) -> Array:
    """Each column of z's cluster, from 1; 0 for the noise."""
    numbers, found = np.zeros(e.gate.K, dtype=np.int64), merges(e)
    for number, own in enumerate(found.partitions[found.n_clusters], 1):
        numbers[own] = number
    return numbers


def clusters_of(e: Estimate, z: Array) -> Array:
    """The most probable cluster of rows with such memberships."""
    numbers = cluster_numbers(e)
    distinct = np.array([*dict.fromkeys(numbers.tolist())])
    return distinct[(z @ (numbers[:, None] == distinct)).argmax(axis=1)]


def row_clusters(e: Estimate) -> Array:
    """That of each fitted row."""
    return clusters_of(e, e.roles.by_row(soft_memberships(e)[0]))


def merging_note(e: Estimate) -> str:
    """For a careful fit that has fewer clusters than components; else ""."""
    if not (e.spec.control.guard and e.G > 1 and is_about_shapes(e)):
        return ""
    if (count := merges(e).n_clusters) == e.G:
        return ""
    return (
        f"The {e.G} components overlap, and make {count} cluster{'s' * (count > 1)}: see .clusters."
    )
