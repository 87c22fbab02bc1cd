"""The design matrix of a formula. The gate and the experts each have one."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, listed, warn
from ...numerics import Array
from ...numerics.regression import independent_columns
from ..data import columns
from .coding import Coding, coding_of
from .factors import Factor
from .formula import Formula


class Design:
    """A formula's full-rank matrix on the fitted rows, and the means to make it for new ones.

    For the lasso it is ``wide``: with as many columns as rows, or more, it keeps them all.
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

    def matrix_for(self, data: Mapping[str, pd.Series], n: int) -> Array:
        """The matrix for n new rows of clean columns."""
        if not self.has_covariates or n == 0:
            return np.ones((n, len(self.names)))
        for label in self._collective_factors:
            warn(
                f"{label} depends on the other rows, so on new data it is not what was fitted. "
                "center(), scale() and poly() remember the fitted rows."
            )
        values = {code: factor.on(data, n) for code, factor in self.coding.factors.items()}
        return self.coding.matrix(values, n)[:, self.kept]

    @cached_property
    def _collective_factors(self) -> list[str]:
        computed = (f for f in self.coding.factors.values() if f.code not in self.formula.variables)
        return [factor.label for factor in computed if factor.needs_other_rows(self.data)]

    def defined(self, data: Mapping[str, pd.Series], n: int) -> Array:
        """Which of n new rows ``matrix_for`` can take."""
        return np.all([factor.defined(data, n) for factor in self.coding.factors.values()], axis=0)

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
    if wide and tested.shape[1] >= len(tested):
        return np.flatnonzero(tested.any(axis=0)).tolist()
    return independent_columns(tested, 1e-7)


def build_design(
    formula: Formula,
    data: Mapping[str, pd.Series],
    n: int,
    network: str | None = None,
    counted: Array | None = None,
    wide: bool = False,
    known: dict[str, Factor] | None = None,
) -> Design:
    """Evaluate a formula on clean columns.

    Columns that are aliased in the ``counted`` rows are dropped; ``network`` says whose they are.
    """
    if formula.terms == ((),):
        return Design(formula, data, np.ones((n, 1)), ["Intercept"], [0])
    coding = coding_of(formula, data, n, known)
    matrix = coding.matrix({code: factor.value for code, factor in coding.factors.items()}, n)
    names = coding.names
    kept = full_rank_columns(
        matrix if counted is None else matrix[counted], () in formula.terms, wide
    )
    if not kept:
        raise DataError(f"Every column of {formula.text!r} is zero.")
    if network and (dropped := [name for j, name in enumerate(names) if j not in kept]):
        warn(
            f"Dropped {listed(dropped)} from the {network} network: aliased with the columns "
            "before, as a duplicate or an empty cell of an interaction is."
        )
    shared = [
        name
        for term, span in coding.spans.items()
        if {*term} in map(set, formula.shared)
        for name in names[span]
    ]
    design = Design(formula, data, matrix[:, kept], [names[j] for j in kept], kept, shared)
    design.coding, design.wide = coding, wide
    return design
