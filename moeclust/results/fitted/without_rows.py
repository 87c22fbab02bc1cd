"""The parts of a fit that was saved without its rows. Whatever reaches for a row is refused."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NoReturn

import pandas as pd

from ...errors import FitError
from ...numerics import Array
from ...spec.data.columns import is_categorical
from ...spec.formulas.coding import Coding, Product
from ...spec.formulas.design import Design
from ...spec.formulas.formula import Formula
from ...spec.kinds import Kind
from ...spec.responses import Responses
from ...spec.sample import Sample


def refuse_without_rows(why: str = "This needs the fitted rows") -> NoReturn:
    """Say that a fit has none."""
    raise FitError(
        f"{why}, and this fit was saved without them. It prints, and it predicts and simulates "
        "for newdata. For the rest, save the original with save(path, data=True)."
    )


_ABSENT: Any = property(lambda _: refuse_without_rows())


class AbsentResponses(Responses):
    """Their names and kinds alone."""

    values = index = exposure = _ABSENT

    def __init__(
        self, names: tuple[Hashable, ...], named: bool, kinds: tuple[Kind, ...], collinear: str
    ) -> None:
        self.__dict__.update(names=names, named=named, kinds=kinds, collinear=collinear)


class AbsentSample(Sample):
    """Its covariates are empty columns, which show their kinds and levels."""

    total: Any = property(lambda sample: sample.__dict__["total"])
    row_weights = _ABSENT

    def __init__(self, total: float | None = None, **parts: Any) -> None:
        if total is None:  # ``dataclasses.replace`` is making a sample to refit
            refuse_without_rows()
        super().__init__(**parts, all_count=True)
        self.__dict__["total"] = total


class AbsentDesign(Design):
    """It makes the matrix for new rows only."""

    matrix = _ABSENT
    collective_factors: Any = ()

    def __init__(
        self,
        formula: Formula,
        data: Mapping[str, pd.Series],
        coding: Coding,
        kept: list[int],
        shared_names: Sequence[str] = (),
    ) -> None:
        self.formula, self.coding, self.kept = formula, coding, kept
        self.names = [coding.names[j] for j in kept]
        self.shared_names = [name for name in self.names if name in shared_names]
        self.data = {name: data[name] for name in formula.columns}

    def on_columns(self, columns: Array) -> Design:
        """Some of the columns."""
        kept = [self.kept[j] for j in columns]
        return AbsentDesign(self.formula, self.data, self.coding, kept, self.shared_names)

    def levels_of(self, name: str) -> Any:
        """Those of a categorical covariate, or of the factors that declare it one."""
        if is_categorical(self.data[name]):
            return self.data[name].cat.categories
        own = (
            f for code, f in self.coding.factors.items() if name in self.formula.columns_of(code)
        )
        return [level for factor in own if factor.levels is not None for level in factor.levels]

    def constant(self) -> Design:
        """An intercept alone."""
        return AbsentDesign(Formula(), {}, Coding({}, ["Intercept"], [Product((), {})]), [0])
