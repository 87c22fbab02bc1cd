"""One factor of a formula, evaluated. It remembers the fit's transforms and levels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ...errors import DataError, MoEError
from ...numerics import Array
from ..data import columns, limits
from .categories import Categories, levels_of
from .expressions import Expression
from .formula import Formula


class Factor:
    """A factor's training ``value``: a Categorical or a float matrix, for patsy to code."""

    origin = None

    def __init__(self, code: str, formula: Formula) -> None:
        self.code, self.label = code, formula.label(code)
        self.expression = Expression(code, formula)
        self._baseline = formula.baselines.get(code, 0)
        self.contrast: Any = None
        self.levels: pd.Index | None = None
        self.width = 0  # the most design columns that it can need

    def learned(self, data: Mapping[str, pd.Series], n: int) -> "Factor":
        """Itself, with the value, transforms and levels of the n fitted rows."""
        value = self._evaluate(data, n)
        if isinstance(value, Categories):
            self.contrast, self.levels = value.contrast, levels_of(value, self.label)
            if first := self._baseline:
                self.levels = self.levels[[first, *np.delete(np.arange(len(self.levels)), first)]]
        self.value = self._coded(value)
        self.width = self.value.shape[1] if self.levels is None else len(self.levels)
        self._check_useful()
        return self

    def on(self, data: Mapping[str, pd.Series], n: int) -> Any:
        """The factor's value on n new rows."""
        value = self._evaluate(data, n)
        if self.levels is None and getattr(value, "shape", None) != (n, self.width):
            raise DataError(f"{self.label} does not give the {self.width} numbers that it did.")
        if self.levels is not None and not isinstance(value, Categories):
            raise DataError(f"{self.label} gave levels in the fit, and now gives numbers.")
        return self._coded(value)

    def defined(self, data: Mapping[str, pd.Series], n: int) -> Array:
        """Which of n new rows have a finite value, or one of the fit's levels."""
        value = self._evaluate(data, n)
        if self.levels is None:
            return np.isfinite(value).all(axis=1)
        return pd.Series(value.data).isin(list(self.levels)).to_numpy()

    def needs_other_rows(self, data: Mapping[str, pd.Series]) -> bool:
        """Whether, like ``x / max(x)``, it changes when the fitted rows are taken apart."""
        n = len(self.value)
        for rows in np.s_[:1], np.s_[-1:], np.s_[: n // 2], np.s_[n // 2 :]:
            whole = self.value[rows]
            try:
                apart = self.on({name: c.iloc[rows] for name, c in data.items()}, len(whole))
            except MoEError:
                return True
            if self.levels is not None:
                apart, whole = apart.codes, whole.codes
            if not np.allclose(apart, whole, rtol=1e-9, atol=1e-9 * np.abs(whole).max()):
                return True
        return False

    def _evaluate(self, data: Mapping[str, pd.Series], n: int) -> Any:
        value = self.expression(data)
        values = value.data if isinstance(value, Categories) else value
        shape = np.shape(values)
        if len(shape) not in (1, 2) or shape[0] != n:
            got = f"{shape[0]} values" if shape else f"a single {type(values).__name__}"
            raise DataError(f"{self.label} gives {got}, but there are {n} rows.")
        if isinstance(value, Categories):
            return value
        if columns.is_categorical(value):
            return Categories(value)
        if (array := np.asarray(value)).dtype.kind in "iuf":
            return array.astype(float).reshape(n, -1)
        if array.ndim > 1 or array.dtype.kind not in "bOU":
            raise DataError(f"{self.label} gives neither real numbers nor one level for each row.")
        return Categories(array)

    def _coded(self, value: Any) -> Any:
        declared = isinstance(value, Categories)
        data = value.data if declared else value
        bad = np.asarray(pd.isna(data)) if declared else ~np.isfinite(data).all(axis=1)
        if bad.any():
            raise DataError(
                f"{self.label} is infinite or undefined in {bad.sum()} of the rows. "
                "Change the transformation, or leave those rows out."
            )
        if self.levels is None:
            return data
        if columns.is_categorical(data) and data.dtype.categories.equals(self.levels):
            return data.array if isinstance(data, pd.Series | pd.Index) else data
        return columns.with_levels(self.label, data, self.levels)

    def _check_useful(self) -> None:
        if self.code.startswith("offset("):  # it has no coefficient, so it may be constant
            return
        if self.levels is not None:
            reason = columns.why_useless(self.value)
        else:
            reason = "is constant" if (self.value == self.value[0]).all() else None
        if reason:
            raise DataError(f"The covariate {self.label!r} {reason}. Leave it out of the formula.")
        what = f"design columns for {self.label!r}"
        limits.check_limit(self.width, limits.DESIGN_COLUMNS, what, "Merge some of its levels.")

    # What patsy asks of a factor. It is handed finished values, so there is nothing to learn.

    def name(self) -> str:
        """The label, tagged so that two factors with one label stay apart."""
        return f"\0{id(self)}\0{self.label}"

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        """None."""
        return 0

    def eval(self, state: Any, values: Mapping[str, Any]) -> Any:
        """Look the value up."""
        value = values[self.code]
        if self.contrast is not None:
            return patsy.builtins.C(value, self.contrast)
        return value
