"""Starts that agree with the known classes."""

import numpy as np

from ..numerics import Array
from .hierarchical import transformed
from .reallocation import Experts


def renumbered(labels: Array, known: Array, G: int) -> Array:
    """A partition with each class's number given to the part that has most of its rows."""
    overlap = np.zeros((known.max() + 1, G))
    np.add.at(overlap, (known[known >= 0], labels[known >= 0]), 1.0)
    number = np.full(G, -1)
    for _ in range(len(overlap)):
        k, g = np.unravel_index(overlap.argmax(), overlap.shape)
        number[g], overlap[k], overlap[:, g] = k, -1.0, -1.0
    number[number < 0] = np.arange(len(overlap), G)
    return np.where(known >= 0, known, number[labels])


def nearest_class(points: Array, experts: Experts | None, known: Array) -> Array:
    """Each unit's class by the labelled ones alone: their regressions, or a linear discriminant."""
    classes, labelled = known.max() + 1, known >= 0
    sizes = np.bincount(known[labelled], minlength=classes)
    if experts is not None and experts.unit_rows * sizes.min() > 2 * len(experts.x):
        distances = experts.distances(np.where(labelled, known, classes), classes)
    else:
        points, p = transformed(points, "STD"), points.shape[1]
        means = np.array([points[known == k].sum(axis=0) for k in range(classes)])
        means /= np.maximum(sizes, 1)[:, None]
        residuals = points[labelled] - means[known[labelled]]
        # One row's worth of the overall spread keeps a few labelled rows from being singular.
        precise = np.linalg.solve(residuals.T @ residuals + np.eye(p), means.T)
        distances = (means.T * precise).sum(axis=0)[:, None] - 2 * (points @ precise).T
    distances[sizes == 0] = np.inf
    return np.where(labelled, known, distances.argmin(axis=0))
