"""Responses that are not all continuous, as points that a start can cluster."""

import numpy as np

from ..families.protocol import Family
from ..numerics import Array

_MOST_AXES = 8
_ROWS_AT_ONCE = 50_000


def points_of(family: Family, y: Array, counts: Array | None) -> Array:
    """The family's, on their leading principal axes. A gap lies at the mean."""
    points, weights = family.start_points(y), np.ones(len(y)) if counts is None else counts
    for column in points.T:
        seen = ~np.isnan(column)
        column -= weights[seen] @ column[seen] / max(weights[seen].sum(), 1e-300)
        column[~seen] = 0.0
    parts = [np.s_[k : k + _ROWS_AT_ONCE] for k in range(0, len(y), _ROWS_AT_ONCE)]
    scatter = sum(points[part].T * weights[part] @ points[part] for part in parts)
    sizes, axes = np.linalg.eigh(scatter)
    axes = axes[:, sizes >= 1e-6 * sizes[-1]][:, ::-1][:, :_MOST_AXES]
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), range(axes.shape[1])])
    return np.vstack([points[part] @ axes for part in parts])
