"""The smallest ellipsoid around some points, by Khachiyan's algorithm with away steps."""

import numpy as np

from ..numerics import Array


def _reach(points: Array, support: Array, weights: Array) -> Array:
    inverse = np.linalg.inv(support.T @ (weights[:, None] * support))
    return np.einsum("ij,ij->i", points @ inverse, points)


def _enclosing_weights(lifted: Array) -> Array:
    """Move weight to the point furthest out, or away from the nearest, until all are inside."""
    count, size = lifted.shape
    weights = np.full(count, 1 / count)
    for _ in range(100_000):
        reach = _reach(lifted, lifted, weights)
        far, near = reach.argmax(), np.where(weights > 0, reach, np.inf).argmin()
        if reach[far] < size * (1 + 1e-8):
            break
        k = far if reach[far] - size >= size - reach[near] else near
        step = (reach[k] - size) / (size * max(reach[k] - 1, 1e-300))
        emptying = -weights[k] / (1 - weights[k])
        weights *= 1 - max(step, emptying)
        weights[k] = weights[k] + step if step > emptying else 0.0
    return weights


def smallest_ellipsoid(points: Array) -> tuple[Array, Array]:
    """The centre and axes that carry the unit ball onto it, as ``centre + u @ axes``.

    It is found for the outermost points first; any left outside then join them.
    """
    n, p = points.shape
    lifted = np.column_stack([points, np.ones(n)])
    reach, batch = (points**2).sum(axis=1), max(200, p * p)
    active = np.union1d(points.argmin(axis=0), points.argmax(axis=0))
    while True:
        active, batch = np.union1d(active, np.argsort(-reach)[:batch]), 2 * batch
        if np.linalg.matrix_rank(lifted[active]) > p or len(active) == n:
            weights = _enclosing_weights(lifted[active])
            reach = _reach(lifted, lifted[active], weights)
            if reach.max() <= reach[active].max() * (1 + 1e-9):
                break
    centre = weights @ points[active]
    gaps = points[active] - centre
    return centre, np.linalg.cholesky(gaps.T @ (weights[:, None] * gaps) * (reach.max() - 1)).T
