"""Well-scaled forms of a design matrix."""

import math

import numpy as np

from . import Array
from .regression import triangular_factor

_SAMPLE = 4096  # rows enough to judge a column's centre and spread


def thinned(rows: Array) -> Array:
    """A fixed sample, if there are many."""
    n = len(rows)
    return rows if n <= _SAMPLE else rows[np.random.default_rng(0).integers(n, size=_SAMPLE)]


def middle_of(columns: Array) -> Array:
    """Each column's median, as one of its values."""
    return np.sort(columns, axis=0)[len(columns) // 2]


def standardiser(design: Array) -> Array:
    """A triangular basis that gives the columns unit size, and centres those far from zero.

    A column that reaches zero is not shifted, so that an indicator of a level that a
    component lacks stays zero there.
    """
    basis = np.eye(design.shape[1])
    low, high = design.min(axis=0), design.max(axis=0)
    shift = np.zeros(len(basis))
    if low[0] == high[0] == 1.0:
        shift[1:] = np.where((low > 0) | (high < 0), middle_of(thinned(design)), 0.0)[1:]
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


def inverse_factor(design: Array, weights: Array) -> Array:
    """F such that F F' is the inverse of X'WX, accurate however large or small the columns are."""
    basis, root = standardiser(design), np.sqrt(weights)[:, None]
    weighted = root * (design @ basis)
    sizes = np.maximum(np.linalg.norm(weighted, axis=0), 1e-150)
    return basis / sizes @ np.linalg.pinv(triangular_factor(weighted / sizes))


def centred_design(x: Array, weights: Array) -> tuple[Array, Array]:
    """An (n, q) design with its intercept profiled out, and its weighted sums of squares."""
    if not slopes_of(x.T, len(x))[0]:
        x = x - weights @ x / max(weights.sum(), 1e-300)
    return x, weights @ (x * x)
