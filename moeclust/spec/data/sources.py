"""Where covariates come from: ``network_data`` first, then the caller's variables."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, warn
from .copies import Copies
from .tables import Aligner, Table, as_table, is_frame, is_vector


def caller_scope() -> Mapping[str, Any]:
    """The variables visible where the user called the package."""
    frame: Any = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "moeclust":
        frame = frame.f_back
    layers = [frame.f_locals]
    while frame.f_back and frame.f_code.co_name.endswith(("comp>", "<genexpr>")):
        frame = frame.f_back  # a comprehension has a frame of its own
        layers.append(frame.f_locals)
    return ChainMap(*layers, frame.f_globals)


def _as_numbers(column: pd.Series) -> Any:
    """Levels are numbered as they first occur."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.where(column.isna(), np.nan, pd.factorize(column.astype(str))[0])


class Sources:
    """The raw columns that formulas can name, in the order of the responses' rows."""

    def __init__(self, responses: Table, network_data: Any, scope: Mapping[str, Any]) -> None:
        self.rows, self.scope = Aligner(responses, "data"), scope
        self.columns: dict[str, pd.Series] = {}
        self._responses, self.response_names = responses, tuple(responses.frame.columns)
        if network_data is not None:
            frame = self.rows.align(as_table(network_data, "network_data", "x"), "network_data")
            self.columns = {str(name): column for name, column in frame.items()}
        self.offered = list(self.columns)
        self.reserved: set[str] = set()  # the columns of weights, labels, groups and trials

    def reserve(self, values: pd.Series, option: str) -> None:
        """Keep ``~ .`` and the search from every column that holds an option's values."""

        def holds_them(column: pd.Series) -> bool:
            ours, theirs = (
                c.astype(object).mask(c.isna(), None) for c in (values.iloc[:50], column.iloc[:50])
            )
            if ours.tolist() != theirs.tolist():
                return False
            there = values.notna().to_numpy()
            same_gaps = (column.notna().to_numpy() == there).all()
            return same_gaps and (values.to_numpy()[there] == column.to_numpy()[there]).all()

        self.reserved |= {name for name, column in self.columns.items() if holds_them(column)}
        for name in (name for name, c in self._responses.frame.items() if holds_them(c)):
            raise DataError(f"The response {name!r} is also {option}. Drop it from data.")

    def is_response(self, name: str) -> bool:
        """Whether a column holds the values of one of the responses."""
        column = self.columns[name]
        if column.dtype.kind not in "iuf" and self._are_numbers:
            return False
        values = _as_numbers(column)
        first = self._response_values[:1].T  # it rules most out at once
        alike = ((first == values[:1]) | np.isnan(first)).all(axis=1)
        responses = (self._response_values[:, j] for j in np.flatnonzero(alike))
        return any(np.array_equal(values, y, equal_nan=True) for y in responses)

    @cached_property
    def _are_numbers(self) -> bool:
        return all(dtype.kind in "iuf" for dtype in self._responses.frame.dtypes)

    @cached_property
    def _response_values(self) -> Any:
        if self._are_numbers:
            return self._responses.frame.to_numpy(dtype=float, na_value=np.nan)
        return np.column_stack([_as_numbers(column) for _, column in self._responses.frame.items()])

    @cached_property
    def _copies(self) -> Copies:
        return Copies(self._response_values)

    def copied_by(self, name: str, unless_linear: bool = False) -> str | None:
        """Words that name the response which is a transformed copy of a column, if one is.

        A linear copy cannot be told from a nearly perfect regression, which may be meant.
        """
        column, responses = self.columns[name], self._responses.frame
        if column.dtype.kind not in "iuf" or responses.empty:
            return None
        x = column.to_numpy(dtype=float, na_value=np.nan)
        if (j := self._copies.of(x)) is None:
            return None
        y = pd.Series(self._response_values[:, j])
        if unless_linear and abs(y.corr(pd.Series(x))) > 1 - 1e-6:
            return None
        return f"is the response {responses.columns[j]!r} on another scale"

    @cached_property
    def candidates(self) -> list[str]:
        """The columns of ``network_data`` that have neither a response's values nor its name.

        The name counts because ``np.log(frame[responses])`` keeps it.
        """
        labels = self._responses.frame.columns if self._responses.named else []
        others = [
            name for name in self.offered if not (name in self.reserved or self.is_response(name))
        ]
        namesakes = [name for name in others if name in labels]
        if namesakes and len(labels) == 1:  # a Series may just have inherited the name
            warn(f"{namesakes[0]!r} is not a candidate covariate, as the response has its name.")
        return [name for name in others if name not in namesakes]

    def is_covariate(self, value: Any) -> bool:
        """Whether one of the caller's variables has a value for each row."""
        return (is_vector(value) or is_frame(value)) and len(value) == len(self.rows)

    def adopt(self, name: str, value: Any) -> list[str]:
        """Take in one of the caller's variables. Returns its name, or a matrix's several."""
        frame = self.rows.align(as_table(value, repr(name), "x"), repr(name))
        names = [name] if np.ndim(value) == 1 else [f"{name}[{j}]" for j in range(frame.shape[1])]
        for own, (_, column) in zip(names, frame.items(), strict=True):
            known = self.columns.setdefault(own, column)
            if known is not column and not known.array.equals(column.array):
                raise DataError(f"Two different covariates are both called {own!r}. Rename one.")
        return names
