"""A fit's classes, responses and covariates, in the one form that the plots take."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import OptionError, did_you_mean, listed
from ..numerics import Array
from ..results.estimate import Estimate
from ..spec.data import columns, tables


class Variable(NamedTuple):
    """A column to draw. A categorical one has ``levels``, and its values are their positions."""

    name: str
    role: str  # "class", "response", "gating", "expert", "gating + expert", or "" for another
    values: Array
    levels: list[str] | None = None
    response: int = -1  # its place among the responses
    weights: Array | None = None  # of the rows, unless each counts once

    def counted(self) -> tuple[Array, Array]:
        """Which rows have a value and a weight, and every row's weight."""
        weights = np.ones(len(self.values)) if self.weights is None else self.weights
        return ~np.isnan(self.values) & (weights > 0), weights

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest value that counts."""
        values = self.values[self.counted()[0]]
        return values.min(), values.max()


def from_column(name: str, role: str, column: pd.Series, as_levels: bool = False) -> Variable:
    """A clean column."""
    if columns.is_numeric(column) and not as_levels:
        return Variable(name, role, column.to_numpy(dtype=float))
    values = columns.categorical(column)
    return Variable(name, role, values.codes.astype(int), [str(v) for v in values.categories])


def classes(e: Estimate) -> Variable:
    """The MAP classification."""
    return Variable(
        "MAP class",
        "class",
        e.component,
        [str(label) for label in e.labels],
        weights=e.spec.sample.row_weights,
    )


def responses(e: Estimate) -> list[Variable]:
    """The responses."""
    y, names = e.responses.values, e.responses.names
    return [
        Variable(str(name), "response", y[:, j], None, j, e.spec.sample.row_weights)
        for j, name in enumerate(names)
    ]


def covariates(e: Estimate) -> list[Variable]:
    """The covariates, the continuous ones first. After the lasso, those that it kept."""
    designs, result = {"gating": e.active.gating, "expert": e.active.expert}, []
    used = {k: design.used if e.cell.support else design.data for k, design in designs.items()}
    for name, column in e.covariates.items():
        if not (using := {k: design for k, design in designs.items() if name in used[k]}):
            continue
        formulas = [design.formula for design in using.values()]
        as_levels = any(f.declares_levels(name) for f in formulas) or (
            any(f.is_in_levels(name) for f in formulas) and column.nunique() <= 20
        )
        result.append(
            from_column(name, " + ".join(using), column, as_levels)._replace(
                weights=e.spec.sample.row_weights
            )
        )
    return sorted(result, key=lambda variable: variable.levels is not None)


def named(name: Any, offered: list[Variable], what: str) -> Variable:
    """The variable of some name."""
    names = [variable.name for variable in offered]
    if str(name) not in names:
        hint = did_you_mean(name, names)
        raise OptionError(
            f"{what} must be among this fit's {listed(names) or 'none'}, not {name!r}.{hint}"
        )
    return offered[names.index(str(name))]


def for_each_row(e: Estimate, value: Any, what: str) -> pd.Series:
    """The user's values for the fitted rows. A Series may still hold rows that the fit dropped."""
    index = e.responses.index
    rows = tables.Aligner(tables.Table(pd.DataFrame(index=index), True, True), "the fit")
    frame = rows.among(tables.as_table(value, what, what), what)
    if frame.shape[1] != 1 or np.any(columns.missing(frame.iloc[:, 0])):
        raise OptionError(f"{what} must have one value for each fitted row, and none missing.")
    return frame.iloc[:, 0]
