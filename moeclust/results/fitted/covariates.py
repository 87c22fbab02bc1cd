"""The covariates that a fit uses, and its designs with one of them set by hand."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import warn
from ...numerics import Array
from ...spec.data import columns
from ...spec.formulas.design import Design
from .estimate import Estimate

_MOST_LEVELS = 20  # of a number that is used both as levels and otherwise, to count as a factor


class Covariate(NamedTuple):
    """A column of the data, however many terms it is in."""

    name: str
    networks: tuple[str, ...]
    column: pd.Series
    as_levels: bool

    def firsts(self, rows: Array | slice) -> Array:
        """Where among some rows each of their levels first occurs, in the levels' order."""
        return np.unique(columns.categorical(self.column.iloc[rows]).codes, True)[1]

    @property
    def examples(self) -> pd.Series:
        """One value of each level, in order."""
        return self.column.iloc[self.firsts(np.s_[:])]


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


class Setting(NamedTuple):
    """The columns that a covariate is in, less those that are 0 at some values of it."""

    places: Array  # among all of the design's columns, aliased ones too
    values: Array  # a row is NaN where a term such as ``log(a - b)`` is undefined


def factors_with(design: Design, name: str) -> list[str]:
    """The factors that use a covariate."""
    return [code for code in design.formula.factors if name in design.formula.columns_of(code)]


def places_with(design: Design, name: str) -> list[int]:
    """Which of all of a design's columns use a covariate."""
    codes = {*factors_with(design, name)}
    spans = (span for term, span in design.coding.spans.items() if codes & {*term})
    return [j for span in spans for j in range(span.start, span.stop)] if codes else []


def columns_at(design: Design, rows: Array, name: str, values: pd.Series) -> Setting:
    """A covariate's columns in some rows, with these values for it."""
    if not (codes := factors_with(design, name)):
        return Setting(np.zeros(0, dtype=int), np.zeros((len(rows), 0)))
    coding, used = design.coding, {c for code in codes for c in design.formula.columns_of(code)}
    data = {k: design.data[k].iloc[rows].reset_index(drop=True) for k in used}
    data[name] = values.reset_index(drop=True)
    defined = np.all([coding.factors[code].defined(data, len(rows)) for code in codes], axis=0)
    if not (n := int(defined.sum())):
        places = np.array(places_with(design, name))
        return Setting(places, np.full((len(rows), len(places)), np.nan))
    data = {k: column[defined] for k, column in data.items()}
    beside = {code for term in coding.spans if {*term} & {*codes} for code in term}
    own = {code: coding.factors[code].value[rows[defined]] for code in beside - {*codes}}
    own |= {code: coding.factors[code].on(data, n) for code in codes}
    spots, blocks = zip(*coding.blocks(own, n, codes), strict=True)
    matrix = np.full((len(rows), sum(map(len, spots))), np.nan)
    matrix[defined] = np.hstack(blocks)
    return Setting(np.concatenate(spots), matrix)


def depends_on_other_rows(design: Design, name: str) -> bool:
    """Whether a covariate is in a term such as ``x.rank()``, so that it cannot be set by hand."""
    return any(code in design.collective_factors for code in factors_with(design, name))


def design_with(design: Design, rows: Array, name: str, values: pd.Series) -> Array:
    """The matrix of some rows, with these values for one covariate; NaN where it is undefined."""
    if name not in design.data:
        return design.matrix[rows]
    if depends_on_other_rows(design, name):
        warn(f"A term in {name!r} depends on the other rows, so this is not the fitted curve.")
    setting, matrix = (
        columns_at(design, rows, name, values),
        np.zeros((len(rows), design.coding.width)),
    )
    matrix[:, design.kept] = design.matrix[rows]
    matrix[:, places_with(design, name)] = 0.0
    matrix[:, setting.places] = setting.values
    matrix[np.isnan(matrix).any(axis=1)] = np.nan
    return matrix[:, design.kept]
