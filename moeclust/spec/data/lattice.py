"""The step to which a column was recorded."""

import numpy as np

from ...numerics import Array

# A step matters if two rows tie this often, as they do from a tenth of a standard deviation.
_TIES_THAT_MATTER = 0.03
_SLACK = 0.04  # of a step: 3.33 and 3.67 lie on thirds
_ON_LATTICE = 0.9  # of the rows; a mean of items is off it where one was skipped


def value_counts(values: Array, counts: Array | None) -> tuple[Array, Array]:
    """The distinct values of a column, and how many rows have each."""
    there = ~np.isnan(values)
    if counts is None:
        return np.unique(values[there], return_counts=True)
    distinct, inverse = np.unique(values[there], return_inverse=True)
    return distinct, np.bincount(inverse, counts[there])


def lattice_step(distinct: Array, counts: Array) -> float:
    """The step of the evenly spaced values on which nearly all lie; 0 if none matters."""
    # Sums that were taken in another order differ in their last digits.
    firsts = np.flatnonzero(np.diff(distinct, prepend=-np.inf) > 1e-13 * np.abs(distinct))
    distinct, counts = distinct[firsts], np.add.reduceat(counts, firsts)
    mode = counts.argmax()
    offsets, others = np.delete(distinct - distinct[mode], mode), np.delete(counts, mode)
    if others @ (others - 1.0) <= _TIES_THAT_MATTER * others.sum() * (others.sum() - 1.0):
        return 0.0  # a pile on one value is no sign of rounding
    # The step is most likely the distance between two common values, or a small part of that.
    common = np.sort(distinct[np.argsort(-counts, kind="stable")[:8]])
    gaps = np.union1d(np.diff(common), np.abs(offsets[np.argsort(-others, kind="stable")[:4]]))
    for step in np.sort(np.outer(gaps, 1 / np.arange(1, 6)), axis=None)[::-1]:
        for reach in (4, 16, np.inf):  # a step that was itself rounded drifts, unless it is refined
            places = np.round(offsets / step)
            near = (np.abs(offsets / step - places) < 2 * _SLACK) & (np.abs(places) <= reach)
            if (weights := others * near * places).any():
                step = weights @ offsets / (weights @ places)
        places = np.round(offsets / step)
        on = (np.abs(offsets / step - places) < _SLACK) & (places != 0)
        # A tight cluster of distinct values is not a lattice point.
        alone = len(np.unique(places[on])) >= 0.75 * on.sum()
        if alone and others @ on >= _ON_LATTICE * others.sum() and (others[on] > 1).any():
            return float(f"{step:.12g}")
    return 0.0
