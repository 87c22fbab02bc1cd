"""Each response's family and levels: how its values become numbers, and numbers its values."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, listed
from ..families import FAMILIES
from ..families.protocol import Family
from ..numerics import Array


class Kind(NamedTuple):
    """What one response is."""

    family: str = "gaussian"
    levels: tuple[Hashable, ...] = ()  # if it has any, its numbers are their positions
    ordered: bool = False
    trials: str | int | None = None  # a covariate's name, or a number

    @property
    def type(self) -> type[Family]:
        """The family's class."""
        return FAMILIES[self.family]

    def numbers(self, name: Hashable, values: pd.Series) -> Array:
        """The positions of some new values, none missing, among the levels."""
        codes, found = pd.factorize(values.to_numpy(dtype=object))
        known = {level: k for k, level in enumerate(self.levels)}
        places = np.array([known.get(value, -1) for value in found], dtype=int)
        if (unseen := places[codes] < 0).any():
            raise DataError(
                f"The response {name!r} has levels that the fit never saw, "
                f"{listed(found[places < 0], 5)}, in rows {listed(values.index[unseen], 5)}. The "
                f"known ones are {listed(self.levels, 30)}. Recode those, or set them to missing."
            )
        return places[codes]

    def values(self, numbers: Array) -> Any:
        """The user's form of some numbers, with NaN for gaps."""
        if not self.levels:
            is_count = self.type.is_discrete and (numbers % 1 == 0).all()
            return numbers.astype(np.int64 if is_count else float)
        gaps, levels = np.isnan(numbers), pd.Index(self.levels, tupleize_cols=False)
        codes = np.where(gaps, -1, numbers).astype(int)
        column = pd.Categorical.from_codes(codes, levels, self.ordered)
        is_plain = levels.dtype.kind in "if" and levels.is_monotonic_increasing
        return (
            np.asarray(column) if is_plain or (levels.dtype == bool and not gaps.any()) else column
        )

    def as_outcomes(self, numbers: Array, width: int) -> Array:
        """(n, width) the numbers themselves, or an indicator of each level."""
        column = numbers[:, None]
        return column if width == 1 else np.where(np.isnan(column), np.nan, column == range(width))

    def likeliest(self, means: Array) -> Array:
        """From the means of its outcomes: its most probable level, or else its mean."""
        if not self.levels:
            return means[:, 0]
        likeliest = means[:, 0] > 0.5 if means.shape[1] == 1 else means.argmax(axis=1)
        return np.where(np.isnan(means[:, 0]), np.nan, likeliest)


def check_values(
    kinds: Sequence[Kind],
    names: Sequence[Hashable],
    y: Array,
    exposure: Array | None,
    rows: pd.Index,
) -> None:
    """Refuse values that a response's family rules out, in fitted rows or in new ones."""
    for j, kind in enumerate(kinds):
        own = None if exposure is None else exposure[:, j]
        for fault in () if kind.levels else kind.type.faults(y[:, j], own):
            if fault.rows.any():
                raise DataError(
                    f"The {kind.family} response {names[j]!r} {fault.words} in rows "
                    f"{listed(rows[fault.rows], 5)}. {fault.remedy}"
                )
