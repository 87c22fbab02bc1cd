"""Running the Python code of one factor, guarded where R would read it otherwise."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ...errors import FormulaError
from .formula import Formula, Unavailable
from .helpers import HELPERS, Categories


def _kind(x: Any) -> str:
    return str(getattr(getattr(x, "dtype", None), "kind", ""))


def _widened(x: Any) -> Any:
    """Integer columns as floats, so that a power or product cannot wrap around."""
    return x.astype(float) if _kind(x) in ("i", "u") else x


def _added(a: Any, b: Any) -> Any:
    if _kind(a) == _kind(b) == "b":
        raise ValueError(
            "+ counts True values in R but is 'or' in Python; write 1*(a) + b, or a | b"
        )
    return a + b


class _Guards(ast.NodeTransformer):
    def __init__(self, code: str) -> None:
        self._source = code.encode()

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add):
            return ast.Call(ast.Name("_added", ast.Load()), [node.left, node.right], [])
        if isinstance(node.op, ast.Pow | ast.Mult):
            widen = ast.Name("_widened", ast.Load())
            node.left, node.right = (ast.Call(widen, [x], []) for x in (node.left, node.right))
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        for side in (node.left, *node.comparators):
            if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr):
                before, after = self._source[: side.col_offset], self._source[side.end_col_offset :]
                if not (before.rstrip().endswith(b"(") and after.lstrip().startswith(b")")):
                    raise ValueError("& and | bind tighter than in R; write (a > 1) & (b > 2)")
        return self.generic_visit(node)


class Expression:
    """A factor's code. Its stateful transforms learn from the first rows that it is run on."""

    def __init__(self, code: str, formula: Formula) -> None:
        self._code, self._formula, self._state = code, formula, dict[str, Any]()
        self._python: Any = None
        for mark, constant in formula.constants.items():
            if mark in code and isinstance(constant, Unavailable):
                raise FormulaError(
                    f"{formula.label(code)} uses {formula.label(mark)!r}, which could not be "
                    "restored with the pickled fit, so new rows cannot be predicted. Load the fit "
                    "under the Python version and modules that saved it, or fit it again."
                )

    def _run(self, columns: dict[str, pd.Series]) -> Any:
        if self._code in columns:
            return columns[self._code]
        if self._python is None:
            tree = _Guards(self._code).visit(ast.parse(self._code, mode="eval"))
            self._python = patsy.EvalFactor(ast.unparse(tree))
            guards = {"_widened": _widened, "_added": _added}
            scope = patsy.EvalEnvironment([self._formula.constants, HELPERS, guards])
            for k in range(self._python.memorize_passes_needed(self._state, scope)):
                self._python.memorize_chunk(self._state, k, columns)
                self._python.memorize_finish(self._state, k)
        value = self._python.eval(self._state, columns)
        if hasattr(value, "contrast"):  # our declaration of levels, or patsy's own C
            value = Categories(
                value.data, value.contrast, value.levels, getattr(value, "reference", None)
            )
        result = value.data if isinstance(value, Categories) else value
        # The columns were all given a plain index, so any other is that of foreign rows.
        if hasattr(result, "iloc") and not (
            columns and result.index.equals(pd.RangeIndex(len(result)))
        ):
            raise ValueError("its rows cannot be matched to the data's; put it in network_data")
        np.shape(result)  # raises for a ragged list
        return value

    def __call__(self, data: Mapping[str, pd.Series]) -> Any:
        """The value on some clean columns. It may hold NaN."""
        marks = self._formula.variables.items()
        columns = {m: data[name].reset_index(drop=True) for m, name in marks if m in self._code}
        try:
            with np.errstate(all="ignore"):
                return self._run(columns)
        except Exception as error:
            cause, label = error.__cause__ or error, self._formula.label
            reason = label(getattr(cause, "message", None) or str(cause))
            raise FormulaError(f"{label(self._code)} cannot be evaluated: {reason}") from None
