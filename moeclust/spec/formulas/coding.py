"""A formula's factors become the columns of a matrix, in patsy's order and under its names."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ...errors import FormulaError
from ...numerics import Array
from ..data import limits
from .factors import Factor
from .formula import Formula, Term

_KEEP_ALL_ROWS = patsy.NAAction(NA_types=[])


class ByPatsy:
    """The columns of any terms."""

    def __init__(self, formula: Formula, factors: dict[str, Factor]) -> None:
        terms = [patsy.Term([factors[code] for code in term]) for term in formula.terms]
        values = {code: factor.value for code, factor in factors.items()}
        try:
            (self._info,) = patsy.design_matrix_builders(
                [terms], lambda: iter([values]), patsy.EvalEnvironment([]), _KEEP_ALL_ROWS
            )
        except (patsy.PatsyError, TypeError, AttributeError) as error:
            reason = getattr(error, "message", error)
            raise FormulaError(f"The contrasts in {formula.text!r} fail: {reason}.") from None
        self.names = [re.sub(r"\0\d+\0", "", name) for name in self._info.column_names]
        self.spans: dict[Term, slice] = {
            tuple(factor.code for factor in term.factors): span
            for term, span in self._info.term_slices.items()
        }

    def matrix(self, values: Mapping[str, Any]) -> Array:
        """All columns, aliased ones too."""
        return np.asarray(patsy.build_design_matrices([self._info], values, _KEEP_ALL_ROWS)[0])


class MainEffects:
    """What ``ByPatsy`` makes of an intercept and main effects without contrasts, far sooner.

    A search builds dozens of these.
    """

    def __init__(self, factors: dict[str, Factor]) -> None:
        self._factors = sorted(factors.values(), key=lambda factor: factor.levels is None)
        names = [["Intercept"], *map(self._names_of, self._factors)]
        self.names = [name for own in names for name in own]
        terms, ends = [(), *((f.code,) for f in self._factors)], [0, *accumulate(map(len, names))]
        self.spans: dict[Term, slice] = dict(zip(terms, map(slice, ends, ends[1:]), strict=True))

    @staticmethod
    def _names_of(factor: Factor) -> list[str]:
        if factor.levels is None:
            suffixes = [f"[{j}]" for j in range(factor.width)] if factor.width > 1 else [""]
        else:
            coded = patsy.Treatment().code_without_intercept(tuple(factor.levels))
            suffixes = coded.column_suffixes
        return [factor.label + suffix for suffix in suffixes]

    def matrix(self, values: Mapping[str, Any]) -> Array:
        """All columns, aliased ones too."""
        result = np.ones((len(values[self._factors[0].code]), len(self.names)))
        for factor in self._factors:
            value = values[factor.code]
            if factor.levels is not None:
                value = value.codes[:, None] == np.arange(1, factor.width)
            result[:, self.spans[factor.code,]] = value
        return result


class Coding:
    """A formula's factors and columns. It cannot be pickled, so it is built on demand."""

    def __init__(self, formula: Formula, data: Mapping[str, pd.Series], n: int) -> None:
        self.factors = {code: Factor(code, formula, data, n) for code in formula.factors}
        self.values = {code: factor.value for code, factor in self.factors.items()}
        terms = [[self.factors[code] for code in term] for term in formula.terms]
        what, remedy = f"design columns in {formula.text!r}", "Use fewer levels or interactions."
        fewest = sum(math.prod(f.width - (f.levels is not None) for f in term) for term in terms)
        # With or without its margins, a term spans every combination of its factors' levels.
        fewest = max(fewest, *(math.prod(f.width for f in term) for term in terms))
        limits.check_limit(fewest, limits.DESIGN_COLUMNS, what, remedy)
        simple = {*map(len, terms)} == {0, 1}
        simple &= all(factor.contrast is None for factor in self.factors.values())
        columns = MainEffects(self.factors) if simple else ByPatsy(formula, self.factors)
        limits.check_limit(len(columns.names), limits.DESIGN_COLUMNS, what, remedy)
        self.names, self.spans, self.matrix = (
            _numbered(columns.names),
            columns.spans,
            columns.matrix,
        )


def _numbered(names: list[str]) -> list[str]:
    """A name that has been used before gets a number."""
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        result.append(f"{name}.{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return result
