"""The covariates that a fit uses, and its designs with one of them set by hand."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..numerics import Array
from ..spec.data import columns
from ..spec.formulas.design import Design
from .estimate import Estimate

_MOST_LEVELS = 20  # of a number that is used both as levels and otherwise, to count as a factor


class Covariate(NamedTuple):
    """A column of the data, however many terms it is in."""

    name: str
    networks: tuple[str, ...]
    column: pd.Series
    as_levels: bool

    @property
    def examples(self) -> pd.Series:
        """One value of each level, in order."""
        return self.column.iloc[np.unique(columns.categorical(self.column).codes, True)[1]]


def covariates_of(e: Estimate) -> list[Covariate]:
    """All of them; after the lasso, those that it kept."""
    designs, result = {"gating": e.active.gating, "expert": e.active.expert}, []
    used = {k: design.used if e.cell.support else design.data for k, design in designs.items()}
    for name, column in e.covariates.items():
        if networks := tuple(k for k in designs if name in used[k]):
            formulas = [designs[k].formula for k in networks]
            as_levels = not columns.is_numeric(column)
            as_levels |= any(f.declares_levels(name) for f in formulas)
            if any(f.is_in_levels(name) for f in formulas):
                as_levels |= column.nunique() <= _MOST_LEVELS
            result.append(Covariate(name, networks, column, as_levels))
    return result


def design_with(design: Design, rows: Array, name: str, values: pd.Series) -> Array:
    """The matrix of some rows, with these values for one covariate.

    A row is NaN where a term such as ``log(a - b)`` is then undefined.
    """
    if name not in design.data:
        return design.matrix[rows]
    data = {k: column.iloc[rows].reset_index(drop=True) for k, column in design.data.items()}
    data[name] = values.reset_index(drop=True)
    defined = design.defined(data, len(rows))
    matrix = np.full((len(rows), len(design.names)), np.nan)
    matrix[defined] = design.matrix_for(
        {k: column[defined] for k, column in data.items()}, int(defined.sum())
    )
    return matrix
