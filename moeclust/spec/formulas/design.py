"""The design matrix of a formula. The gate and the experts each have one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, listed, warn
from ...numerics import Array
from ...numerics.regression import independent_columns
from ..data import columns
from .coding import Coding, coding_of
from .formula import Formula, Unavailable


class Design:
    """A formula's full-rank matrix on the fitted rows, and the means to make it for new ones.

    For the lasso it is ``wide``: with as many columns as distinct rows, or more, it keeps them all.
    """

    wide = False

    def __init__(
        self,
        formula: Formula,
        data: Mapping[str, pd.Series],
        matrix: Array,
        names: list[str],
        kept: list[int],
        shared_names: Sequence[str] = (),
    ) -> None:
        self.formula, self.matrix, self.names, self.kept = formula, matrix, names, kept
        self.shared_names = [name for name in names if name in shared_names]
        self.data = {name: data[name] for name in formula.columns}
        matrix.flags.writeable = False

    def __getstate__(self) -> dict[str, Any]:
        return {
            key: value for key, value in self.__dict__.items() if key not in ("coding", "_part")
        }

    def on_rows(self, rows: Array) -> "DesignOnRows":
        """Some rows. For the same array it is the same object, since fits share work by that."""
        part = self.__dict__.get("_part")
        if part is None or part.rows is not rows:
            part = self._part = DesignOnRows(self, rows)
        return part

    @property
    def has_covariates(self) -> bool:
        """Whether there is more than an intercept."""
        return self.formula.terms != ((),)

    @property
    def has_intercept(self) -> bool:
        """Whether the first column is all ones."""
        return () in self.formula.terms

    @cached_property
    def shared(self) -> Array:
        """Which columns have one coefficient for all components."""
        return np.array([name in self.shared_names for name in self.names])

    def on_columns(self, columns: Array) -> "Design":
        """Some of the columns."""
        names, kept = [self.names[j] for j in columns], [self.kept[j] for j in columns]
        return Design(
            self.formula, self.data, self.matrix[:, columns], names, kept, self.shared_names
        )

    @property
    def used(self) -> list[str]:
        """The covariates in its columns, which after ``on_columns`` may not be all of ``data``."""
        spans = self.coding.spans.items() if self.has_covariates else []
        terms = [term for term, span in spans if {*range(span.start, span.stop)} & {*self.kept}]
        return [c for term in terms for code in term for c in self.formula.columns_of(code)]

    def levels_of(self, name: str) -> Any:
        """The values that a covariate had."""
        return self.data[name].unique()

    def constant(self) -> "Design":
        """An intercept alone, on the same rows."""
        return build_design(Formula(), {}, len(self.matrix))

    def own(self) -> "Design":
        """The design of the terms that are not shared."""
        return build_design(self.formula.own, self.data, len(self.matrix))

    @cached_property
    def coding(self) -> Coding:
        """The transforms, levels and contrasts that the fitted rows gave."""
        return coding_of(self.formula, self.data, len(self.matrix))

    @property
    def width(self) -> int:
        """The number of columns, aliased ones too if the formula can still be evaluated."""
        lost = any(isinstance(value, Unavailable) for value in self.formula.constants.values())
        return max(self.kept) + 1 if lost or not self.has_covariates else self.coding.width

    def all_columns(self, data: Mapping[str, pd.Series] | None = None, n: int = 0) -> Array:
        """The matrix with its aliased columns, for the fitted rows or n new ones."""
        if data is None and self.width == len(self.kept):
            return self.matrix
        if not self.has_covariates:
            return np.ones((n, 1))
        factors = self.coding.factors.items()
        if data is None:
            return self.coding.matrix({code: f.value for code, f in factors}, len(self.matrix))
        if n == 0:
            return np.zeros((0, self.coding.width))
        for code in self.collective_factors:
            warn(
                f"{self.formula.label(code)} depends on the other rows, so on new data it is not "
                "what was fitted. Make it a column of network_data."
            )
        return self.coding.matrix({code: factor.on(data, n) for code, factor in factors}, n)

    @cached_property
    def collective_factors(self) -> list[str]:
        """Those that, like ``x.rank()``, depend on the other rows."""
        computed = (f for f in self.coding.factors.values() if f.code not in self.formula.variables)
        return [factor.code for factor in computed if factor.needs_other_rows(self.data)]

    def numeric_covariates(self) -> list[Array]:
        """What the joint start adds to the responses: numeric factors, then other raw numbers."""
        if not self.has_covariates:
            return []
        numeric = {code: f.value for code, f in self.coding.factors.items() if f.levels is None}
        plain = {self.formula.variables.get(code) for code in numeric}
        raw = [c for name, c in self.data.items() if columns.is_numeric(c) and name not in plain]
        return [*numeric.values(), *(c.to_numpy(dtype=float)[:, None] for c in raw)]

    def categorical_covariates(self) -> list[tuple[Array, Array]]:
        """For each categorical factor, the rows' levels and which columns involve it."""
        result = []
        for factor in self.coding.factors.values():
            if factor.levels is not None:
                involved = np.zeros(len(self.coding.names), dtype=bool)
                for term, span in self.coding.spans.items():
                    involved[span] = factor.code in term
                result.append((factor.value.codes.astype(np.intp), involved[self.kept]))
        return result


class DesignOnRows(Design):
    """Some rows of a design, less the columns that they cannot support."""

    def __init__(self, whole: Design, rows: Array) -> None:
        matrix, varied = whole.matrix[rows], whole.has_covariates
        self.columns = full_rank_columns(matrix, whole.has_intercept, whole.wide) if varied else [0]
        names, kept = [whole.names[j] for j in self.columns], [whole.kept[j] for j in self.columns]
        super().__init__(
            whole.formula, whole.data, matrix[:, self.columns], names, kept, whole.shared_names
        )
        self.whole, self.rows, self.wide = whole, rows, whole.wide

    @property
    def coding(self) -> Coding:  # type: ignore[override]
        """The whole design's."""
        return self.whole.coding

    def own(self) -> Design:
        """The whole design's, on these rows."""
        return DesignOnRows(self.whole.own(), self.rows)

    def numeric_covariates(self) -> list[Array]:
        """The whole design's, on these rows."""
        return [values[self.rows] for values in self.whole.numeric_covariates()]

    def categorical_covariates(self) -> list[tuple[Array, Array]]:
        """The whole design's, on these rows."""
        factors = self.whole.categorical_covariates()
        return [(codes[self.rows], involved[self.columns]) for codes, involved in factors]


def full_rank_columns(matrix: Array, has_intercept: bool, wide: bool = False) -> list[int]:
    """The columns that are not aliased with those before them, at the tolerance of R's ``lm``."""
    tested = matrix.copy()
    if has_intercept:  # so that a column far from zero does not pass for it
        tested[:, 1:] -= matrix[0, 1:]
    kept = independent_columns(tested, 1e-7)
    if wide and len(kept) < tested.shape[1] >= len(np.unique(tested, axis=0)):
        return np.flatnonzero(tested.any(axis=0)).tolist()
    return kept


def _with_counted_baselines(formula: Formula, coding: Coding, counted: Array) -> Formula:
    """A baseline whose rows do not count gives way to the first level whose rows do."""
    plain = {k: f for k, f in coding.factors.items() if f.levels is not None and f.contrast is None}
    firsts = {code: int(factor.value.codes[counted].min()) for code, factor in plain.items()}
    moved = {code: first for code, first in firsts.items() if first}
    return replace(formula, baselines=formula.baselines | moved) if moved else formula


def _warn_of_dropped(dropped: list[str], shared: list[str], network: str) -> None:
    if not_shared := [name for name in dropped if name in shared]:
        warn(
            f"Dropped the shared {listed(not_shared)}: aliased with the columns before. If expert "
            "has that term in another spelling, it is not shared; take it out of expert."
        )
    if others := [name for name in dropped if name not in shared]:
        warn(
            f"Dropped {listed(others)} from the {network} network: aliased with the columns "
            "before, as a duplicate or an empty cell of an interaction is."
        )


def build_design(
    formula: Formula,
    data: Mapping[str, pd.Series],
    n: int,
    network: str | None = None,
    counted: Array | None = None,
    wide: bool = False,
) -> Design:
    """Evaluate a formula on clean columns.

    Columns that are aliased in the ``counted`` rows are dropped; ``network`` says whose they are.
    """
    if formula.terms == ((),):
        return Design(formula, data, np.ones((n, 1)), ["Intercept"], [0])
    coding = coding_of(formula, data, n)
    if (
        counted is not None
        and (moved := _with_counted_baselines(formula, coding, counted)) is not formula
    ):
        formula, coding = moved, coding_of(moved, data, n)
    matrix = coding.matrix({code: factor.value for code, factor in coding.factors.items()}, n)
    names = coding.names
    kept = full_rank_columns(
        matrix if counted is None else matrix[counted], () in formula.terms, wide
    )
    if not kept:
        raise DataError(f"Every column of {formula.text!r} is zero.")
    shared = [
        name
        for term, span in coding.spans.items()
        if {*term} in map(set, formula.shared)
        for name in names[span]
    ]
    if network:
        _warn_of_dropped([name for j, name in enumerate(names) if j not in kept], shared, network)
    design = Design(formula, data, matrix[:, kept], [names[j] for j in kept], kept, shared)
    design.coding, design.wide = coding, wide
    return design
