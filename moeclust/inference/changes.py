"""The changes in a covariate whose effects ``margins`` reports."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..numerics import Array
from ..results.fitted.covariates import Covariate, Setting, columns_at
from ..results.fitted.estimate import Estimate
from ..spec.formulas.design import Design

_STEP = 1e-5  # of a covariate's spread, for its derivative


class Change(NamedTuple):
    """An effect is the weighted sum of ``scale`` times the difference that this makes."""

    term: str
    before: list[Setting]  # the covariate's columns in the gate, and in the experts
    after: list[Setting]
    scale: Array | float = 1.0

    @property
    def is_defined(self) -> bool:
        """Whether every term has a value in every row."""
        return not any(np.isnan(own.values).any() for own in (*self.before, *self.after))


def _jumps(design: Design, name: str) -> bool:
    """Whether some factor has no slope somewhere, as with ``cut``, ``round`` or a root at 0."""
    formula, column = design.formula, design.data[name]
    for code, factor in design.coding.factors.items():
        if code in formula.variables or name not in formula.columns_of(code):
            continue
        if factor.levels is not None:
            return True
        # The steepest step of a grid shrinks as the grid does, if there is a slope.
        for row in {0, len(column) // 2, int(column.argmin()), int(column.argmax())}:
            data = {k: c.iloc[[row] * 257].reset_index(drop=True) for k, c in design.data.items()}
            ends, steps = (column.min(), column.max()), []
            for _ in range(4):
                grid = data[name] = pd.Series(np.linspace(*ends, 257))
                if not factor.defined(data, 257).all():
                    break
                rises = np.abs(np.diff(factor.on(data, 257), axis=0)).max(axis=1)
                ends = grid[rises.argmax()], grid[rises.argmax() + 1]
                steps.append(rises.max())
            if len(steps) == 4 and steps[3] > steps[2] / 50 and steps[2] > steps[0] / 1000:
                return True
    return False


def level_rows(design: Design, covariate: Covariate, rows: Array) -> Array:
    """One of some rows for each of their levels, in the formula's order, its baseline first."""
    firsts = rows[covariate.firsts(rows)]
    for code, factor in design.coding.factors.items() if covariate.name in design.data else ():
        if factor.levels is None or design.formula.columns_of(code) != [covariate.name]:
            continue
        if len(np.unique(codes := factor.value.codes[firsts])) == len(firsts):
            matrices = (parts[code] for _, parts in design.coding.products if code in parts)
            has_column = np.all([own[codes].any(axis=1) for own in matrices], axis=0)  # type: ignore[index]
            return firsts[np.lexsort((codes, np.broadcast_to(has_column, len(codes))))]
    return firsts


def changes(e: Estimate, covariate: Covariate, rows: Array, levels: Array) -> Iterator[Change]:
    """Those of one covariate. A factor goes from the level of the first row of ``levels``."""
    name, column, networks = covariate.name, covariate.column, (e.gating, e.expert)

    def at(values: pd.Series) -> list[Setting]:
        values = values if len(values) == len(rows) else values.repeat(len(rows))
        return [columns_at(design, rows, name, values) for design in networks]

    if covariate.as_levels:
        first = at(column.iloc[levels[:1]])
        for row in levels[1:]:
            yield Change(f"{name}[T.{column.iloc[row]}]", first, at(column.iloc[[row]]))
        return
    x = column.to_numpy(dtype=float)[rows]
    if x.min() < x.max() and not any(_jumps(d, name) for d in networks if name in d.data):
        step = _STEP * np.clip(np.abs(x), 1e-4 * x.std(), x.std()) + 1e-11 * np.abs(x)
        if np.isin(x, [x.min(), x.max()]).all():  # two values show no slope, only a difference
            step = np.full(len(x), np.inf)
        low, high = np.maximum(x - step, x.min()), np.minimum(x + step, x.max())
        change = Change(name, at(pd.Series(low)), at(pd.Series(high)), 1 / (high - low))
        if change.is_defined:
            yield change
            return
    order, reached = x.argsort(), e.row_weights[rows][x.argsort()].cumsum()
    quartiles = x[order][np.searchsorted(reached, np.array([0.25, 0.75]) * reached[-1])]
    for low, high in dict.fromkeys([tuple(quartiles), (x.min(), x.max())]):
        if low < high:
            term = f"{name}[{low:.6g} to {high:.6g}]"
            yield Change(term, at(pd.Series([low])), at(pd.Series([high])))
