"""What the data cannot say. It is decided here, and whatever reports a number asks.

A row of covariates x has a known mean x'gamma only if it is a linear combination of the rows that
were fitted. That fails at a level whose rows have no weight, in an empty cell of an interaction,
and for one response at a level where that response is always missing. Each such lack is a
direction d with x'd = 0 in every fitted row, along which the coefficients could move freely.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import listed, warn
from ..numerics import Array
from .formulas.design import Design, full_rank_columns
from .sample import Sample

_ALL = slice(None)
_TOLERANCE = 1e-6  # of the columns' sizes; the test for aliased columns is ten times finer


class Undetermined(NamedTuple):
    """The free directions, each a column over all of a design's columns, aliased ones too."""

    gating: Array
    expert: Array
    by_response: list[Array]  # those that each response's gaps add to the experts'; or no list

    def unseen(self, expert: Array, p: int, columns: Array | slice = _ALL) -> Array:
        """(n, p) which responses were never seen in rows like these."""
        if not self.by_response:
            return np.zeros((len(expert), p), dtype=bool)
        return np.column_stack([departs(expert, own[columns]) for own in self.by_response])

    def coefficients(self, design: Design, p: int) -> Array:
        """(q, p) which of the experts' coefficients have no estimate."""
        if not (self.by_response and design.has_covariates):
            return np.zeros((len(design.names), p), dtype=bool)
        return np.column_stack([own[design.kept].any(axis=1) for own in self.by_response])


NOTHING = Undetermined(np.zeros((0, 0)), np.zeros((0, 0)), [])


def departs(matrix: Array, directions: Array) -> Array:
    """Which rows, with all of a design's columns, have a part along some free directions."""
    if not directions.size:
        return np.zeros(len(matrix), dtype=bool)
    return (np.abs(matrix @ directions) > 1).any(axis=1)


def _directions(matrix: Array, rows: Array | slice, kept: list[int]) -> Array:
    """Each other column less its regression on the ``kept`` ones, in units of the tolerance."""
    sizes = np.abs(matrix).max(axis=0)
    sizes[sizes == 0] = 1.0
    scaled, others = matrix[rows] / sizes, np.delete(np.arange(len(sizes)), kept)
    directions = np.eye(len(sizes))[:, others]
    directions[kept] = -np.linalg.lstsq(scaled[:, kept], scaled[:, others], None)[0]
    directions[np.abs(directions) < _TOLERANCE / 100] = 0.0
    return directions / sizes[:, None] / (_TOLERANCE * np.abs(directions).sum(axis=0))


def _of_aliases(design: Design, sample: Sample) -> Array:
    if len(design.kept) == design.width:
        return np.zeros((0, 0))
    rows = np.s_[:] if sample.counted_rows is None else sample.counted_rows
    return _directions(design.all_columns(), rows, design.kept)


def _seen(sample: Sample) -> Iterator[Array]:
    """For each response, the rows that count and have it."""
    weights = sample.row_weights
    for column in sample.responses.values.T:
        yield np.flatnonzero(~np.isnan(column) & (True if weights is None else weights > 0))


def of_gaps(design: Design, sample: Sample) -> list[Array]:
    """``Undetermined.by_response``."""
    if sample.responses.gaps is None or not design.has_covariates:
        return []
    result = []
    for rows in _seen(sample):
        kept = full_rank_columns(design.matrix[rows], design.has_intercept, design.wide)
        result.append(np.zeros((design.width, len(design.kept) - len(kept))))
        if result[-1].size:
            result[-1][design.kept] = _directions(design.matrix, rows, kept)
    return result if any(own.size for own in result) else []


def idle_coefficients(design: Design, by_response: list[Array], G: int) -> int:
    """By how many G experts' coefficients outnumber those that can be estimated.

    A response is listed once for each of its outcomes that has coefficients.
    """
    shared = (own[design.kept][design.shared] for own in by_response)
    common = sum(int(np.linalg.matrix_rank(own)) for own in shared if own.size)
    return G and G * sum(own.shape[1] for own in by_response) - (G - 1) * common


def undetermined(sample: Sample, gating: Design, expert: Design) -> Undetermined:
    """What the rows that count leave open."""
    return Undetermined(
        _of_aliases(gating, sample), _of_aliases(expert, sample), of_gaps(expert, sample)
    )


def _lacking_levels(design: Design, rows: Array) -> str:
    """Words for the levels that none of some rows has; "" if there are none."""
    found = []
    for factor in design.coding.factors.values() if design.has_covariates else ():
        if factor.levels is not None:
            lacking = np.setdiff1d(factor.value.codes, factor.value.codes[rows])
            found += [f"{factor.label} is {listed(factor.levels[lacking], 5)}"] * bool(len(lacking))
    return " or ".join(found)


def warn_of_undetermined(sample: Sample, gating: Design, expert: Design) -> None:
    """Name the levels that the fit can say nothing about."""
    if (rows := sample.counted_rows) is None:
        return
    for levels in filter(None, dict.fromkeys(_lacking_levels(d, rows) for d in (gating, expert))):
        warn(
            f"No row has a weight and a response where {levels}, so the effect of that is not "
            "identified. Its rows are classified as if they had the baseline level."
        )
    free = of_gaps(expert, sample)
    for name, seen, own in zip(sample.responses.names, _seen(sample), free, strict=False):
        if own.size:
            terms = listed(np.array(expert.names)[own[expert.kept].any(axis=1)], 5)
            where = _lacking_levels(expert, seen) or "the covariates have some of their values"
            warn(
                f"The response {name!r} is never observed where {where}. Its coefficients {terms} "
                "are not identified, so they are NaN, as are its predictions there."
            )
