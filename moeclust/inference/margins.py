"""Average marginal effects, with errors by the delta method."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, FitError
from ..numerics import Array
from ..results.covariates import Covariate, covariates_of, design_with
from ..results.display import Block, Result
from ..results.estimate import Estimate
from ..spec.formulas.design import Design
from ..spec.spelling import real
from . import averages
from .table import AFTER_LASSO, labelled, normal_limits
from .wald import method_for, wald_or_warn, warn_of_unknown

_STEP = 1e-5  # of a covariate's spread, for its derivative


class Margins(Result):
    """What a change in each covariate does on average, with the others as they are in each row.

    Attributes
    ----------
    level : float
        The intervals' confidence level.
    """

    level: float
    _table: pd.DataFrame
    _selected: bool

    @property
    def table(self) -> pd.DataFrame:
        """The columns of ``Inference.table``, with a row for each effect.

        ``network`` is "gating" for a class's probability, and "mean" for a response's mean. The
        ``term`` "x" is the slope in x, "f[T.b]" the change from f's first level to b, and
        "x[1 to 4]" that between two values of an x whose effect has jumps.
        """
        return self._table.copy()

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [f"Average marginal effects, with {100 * self.level:g}% intervals.\n"]
        blocks += [AFTER_LASSO] * self._selected
        for title, network, hidden in (
            ("On each class's probability", "gating", "response"),
            ("On each response's mean, through both networks", "mean", "cluster"),
        ):
            if len(part := self._table[self._table["network"] == network]):
                blocks += [title, part.drop(columns=["network", hidden]).reset_index(drop=True)]
        return blocks


class Change(NamedTuple):
    """An effect is the weighted sum of ``scale`` times the difference that this makes."""

    term: str
    before: tuple[Array, Array]  # the gate's design and the experts'
    after: tuple[Array, Array]
    scale: Array | float = 1.0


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


def _changes(e: Estimate, covariate: Covariate, rows: Array) -> Iterator[Change]:
    name, column, networks = covariate.name, covariate.column, (e.gating, e.expert)

    def at(values: pd.Series) -> tuple[Array, Array]:
        values = values if len(values) == len(rows) else values.repeat(len(rows))
        gating, expert = (design_with(design, rows, name, values) for design in networks)
        return gating, expert

    if covariate.as_levels:
        examples = covariate.examples
        first = at(examples.iloc[:1])
        for k in range(1, len(examples)):
            yield Change(f"{name}[T.{examples.iloc[k]}]", first, at(examples.iloc[[k]]))
        return
    x = column.to_numpy(dtype=float)[rows]
    if not any(_jumps(design, name) for design in networks if name in design.data):
        step = _STEP * np.clip(np.abs(x), 1e-4 * x.std(), x.std()) + 1e-11 * np.abs(x)
        low, high = np.maximum(x - step, x.min()), np.minimum(x + step, x.max())
        change = Change(name, at(pd.Series(low)), at(pd.Series(high)), 1 / (high - low))
        if not any(np.isnan(matrix).any() for matrix in (*change.before, *change.after)):
            yield change
            return
    order, reached = x.argsort(), e.row_weights[rows][x.argsort()].cumsum()
    quartiles = x[order][np.searchsorted(reached, np.array([0.25, 0.75]) * reached[-1])]
    for low, high in dict.fromkeys([tuple(quartiles), (x.min(), x.max())]):
        if low < high:
            term = f"{name}[{low:.6g} to {high:.6g}]"
            yield Change(term, at(pd.Series([low])), at(pd.Series([high])))


def _effects(e: Estimate, change: Change, weights: tuple[Array, Array]) -> tuple[Array, Array]:
    """On each class's probability and then on each response's mean; and their gradients."""
    of_units, of_rows = (own / own.sum() * change.scale for own in weights)
    before, after = (
        (averages.probabilities(e, gating, of_units), averages.means(e, gating, expert, of_rows))
        for gating, expert in (change.before, change.after)
    )
    values, gradients = (
        np.concatenate([new[k] - old[k] for old, new in zip(before, after, strict=True)])
        for k in (0, 1)
    )
    return values, gradients


def margins(fit: Estimate, level: float, method: str) -> Margins:
    """See ``MoEClust.margins``."""
    e, level, method = fit.active, real("level", level, 0, 1), method_for(fit, method)
    if not (covariates := covariates_of(fit)):
        subject = "The lasso kept" if e.cell.support else "This model has"
        raise FitError(f"{subject} no covariates, so it has no marginal effects.")
    wald, rows = wald_or_warn(fit, method), np.flatnonzero(e.row_weights)
    sizes = e.roles.by_row(e.roles.summed(1.0 * (e.row_weights > 0)))[rows]
    weights = e.roles.by_row(e.unit_weights)[rows] / sizes, e.row_weights[rows]
    outcomes: list[tuple[Any, ...]] = [("gating", cluster, "") for cluster in e.clusters]
    outcomes += [("mean", "", name) for name in e.responses.names]
    found = []  # each effect's place among the outcomes, term, estimate and error
    for covariate in covariates:
        moved = [*range(e.gate.classes * ("gating" in covariate.networks))]
        moved += range(e.gate.K, len(outcomes)) if e.G else []
        for change in _changes(e, covariate, rows):
            if any(np.isnan(matrix).any() for matrix in (*change.before, *change.after)):
                raise DataError(
                    f"The effect {change.term!r} does not exist: with {covariate.name!r} so "
                    "changed, a term of the formula is undefined in some rows."
                )
            values = _effects(e, change, weights)[0]
            errors = np.full(len(values), np.nan)
            if wald:
                errors = wald.errors(_effects(wald.estimate, change, weights)[1])
            found += [(k, change.term, values[k], errors[k]) for k in moved]
    found.sort(key=lambda effect: effect[0])
    keys = [(*outcomes[k], term) for k, term, *_ in found]
    estimates, errors = np.array([effect[2:] for effect in found]).T
    if wald:
        warn_of_unknown(
            e, [key for key, error in zip(keys, errors, strict=True) if np.isnan(error)]
        )
    table = labelled(keys, estimates, errors, normal_limits(estimates, errors, level))
    return Margins(level=level, _table=table, _selected=e.cell.support is not None)
