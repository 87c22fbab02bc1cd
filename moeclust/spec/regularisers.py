"""The options ``resolution`` and ``prior``, made definite for a set of responses."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import OptionError, listed
from ..families.gaussian.prior import Prior
from ..numerics import Array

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


def lattice_steps(y: Array, counts: Array | None = None) -> Array:
    """``lattice_step`` of each column."""
    return np.array([lattice_step(*value_counts(column, counts)) for column in y.T])


def _known(given: Any, names: Sequence[Hashable], what: str) -> None:
    if strangers := [key for key in given if key not in names]:
        raise OptionError(
            f"{what} names {listed(strangers)}, and the responses are {listed(names)}."
        )


def steps_of(
    resolution: Any, y: Array, counts: Array | None, names: Sequence[Hashable]
) -> Array | None:
    """Each response's step; None if none has one."""
    if resolution is None:
        return None
    if resolution == "auto":
        steps = lattice_steps(y, counts)
    elif isinstance(resolution, dict):
        _known(resolution, names, "resolution")
        steps = np.array([resolution.get(name, 0.0) for name in names])
    elif np.ndim(resolution) and len(resolution) != len(names):
        raise OptionError(f"resolution has {len(resolution)} steps for {len(names)} responses.")
    else:
        steps = np.broadcast_to(resolution, len(names)).astype(float)
    if (coarse := steps > (np.nanmax(y, axis=0) - np.nanmin(y, axis=0)) * (1 + 1e-9)).any():
        raise OptionError(
            f"resolution is more than the whole range of {names[coarse.argmax()]!r}. Give each "
            "response its own step, in its own units."
        )
    return steps if steps.any() else None


def _scale_matrix(scale: Any, names: Sequence[Hashable]) -> Array:
    p, what = len(names), "The prior's scale"
    if isinstance(scale, dict):
        _known(scale, names, what)
        table = pd.DataFrame(scale) if isinstance([*scale.values()][0], dict) else None
        scale = (
            pd.Series(scale).reindex(names)
            if table is None
            else table.reindex(index=names, columns=names)
        )
    matrix = np.asarray(scale, dtype=float)
    if matrix.shape in ((), (p,)):
        matrix = np.diag(np.broadcast_to(matrix, p))
    if matrix.shape != (p, p) or np.isnan(matrix).any():
        raise OptionError(f"{what} must be a number, {p} variances or a {p} by {p} matrix.")
    spread = np.sqrt(np.abs(matrix.diagonal())) + 1e-300
    unit = matrix / spread / spread[:, None]
    if not np.allclose(unit, unit.T) or np.linalg.eigvalsh(unit)[0] < 1e-12:
        raise OptionError(f"{what} must be symmetric and positive definite.")
    return matrix


def prior_of(prior: Any, names: Sequence[Hashable]) -> Prior | None:
    """The settings, with mclust's defaults for those not given."""
    if prior is None:
        return None
    given = prior if isinstance(prior, dict) else {}
    scale = _scale_matrix(given["scale"], names) if "scale" in given else None
    return Prior(given.get("shrinkage", 0.01), given.get("dof"), scale)
