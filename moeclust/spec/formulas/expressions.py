"""Running the Python code of one factor, guarded where R would read it otherwise."""

import ast
import numbers
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ...errors import FormulaError, MoEWarning
from ..data.columns import is_categorical
from .categories import Categories, is_in
from .formula import Formula, Unavailable
from .helpers import HELPERS, YIELDING
from .translate import MEMBERSHIP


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


def _truth(x: Any) -> Any:
    """Numbers as R's logic reads them: all but 0 are true."""
    if _kind(x) in ("i", "u", "f") or type(x) in (int, float):
        if np.isnan(x).any():
            raise ValueError("a value that is undefined is neither true nor false")
        return np.not_equal(x, 0)
    return x


def _as_fitted(summaries: dict[int, Any], call: int, value: Any) -> Any:
    """A call's value; but if that is one number, the first that it had."""
    return summaries.setdefault(call, value) if isinstance(value, numbers.Number) else value


def _called(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(args), [])


_GUARDS = {"_widened": _widened, "_added": _added, "_truth": _truth, "_is_in": is_in}


class _Guards(ast.NodeTransformer):
    """Rewrites the operators that R and Python read differently, or refuses them."""

    def __init__(self, code: str, logical: bool) -> None:
        self._source, self._logical = code.encode(), logical
        self._calls, self._has_loops = 0, bool(re.search(r"\b(for|lambda)\b", code))

    def _bracketed(self, node: ast.expr) -> bool:
        before, after = self._source[: node.col_offset], self._source[node.end_col_offset :]
        return before.rstrip().endswith(b"(") and after.lstrip().startswith(b")")

    def _membership(self, left: ast.expr, table: ast.expr) -> ast.expr:
        """``%in%`` binds more tightly than a product does."""
        product = isinstance(left, ast.BinOp) and isinstance(left.op, ast.Mult | ast.Div)
        if isinstance(left, ast.BinOp) and product and not self._bracketed(left):
            return ast.BinOp(left.left, left.op, _called("_is_in", left.right, table))
        return _called("_is_in", left, table)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        inner = node.left
        if isinstance(inner, ast.BinOp) and getattr(inner.right, "id", "") == MEMBERSHIP:
            return self.visit(self._membership(inner.left, node.right))
        self.generic_visit(node)
        if isinstance(node.op, ast.Add):
            return _called("_added", node.left, node.right)
        if isinstance(node.op, ast.Pow | ast.Mult):
            node.left, node.right = (_called("_widened", x) for x in (node.left, node.right))
        if isinstance(node.op, ast.BitAnd | ast.BitOr) and self._logical:
            node.left, node.right = (_called("_truth", x) for x in (node.left, node.right))
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Invert) and self._logical:
            node.operand = _called("_truth", node.operand)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        """A summary such as ``x.mean()`` is to keep its value on the fitted rows."""
        self.generic_visit(node)
        if self._has_loops or ast.unparse(node.func) in ("len", "np.size"):
            return node
        self._calls += 1
        return _called("_as_fitted", ast.Constant(self._calls), node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        for side in (node.left, *node.comparators):
            logic = isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
            if logic and not self._bracketed(side):
                raise ValueError("& and | bind tighter than in R; write (a > 1) & (b > 2)")
        return self.generic_visit(node)


class Expression:
    """A factor's code. Its stateful transforms learn from the first rows that it is run on."""

    def __init__(self, code: str, formula: Formula) -> None:
        self._code, self._formula, self._state = code, formula, dict[str, Any]()
        self._python: Any = None
        self._summaries: dict[int, Any] = {}
        for mark, constant in formula.constants.items():
            if mark in code and isinstance(constant, Unavailable):
                raise FormulaError(
                    f"{formula.label(code)} uses {formula.label(mark)!r}, which could not be "
                    "restored with the pickled fit, so new rows cannot be predicted. Load the fit "
                    "under the Python version and modules that saved it, or fit it again."
                )

    def prepare(self) -> int:
        """Make the transforms, and run nothing. Returns how many passes they need for learning."""
        as_r = not self._formula.python_arithmetic
        tree = _Guards(self._code, as_r).visit(ast.parse(self._code, mode="eval"))
        self._python = patsy.EvalFactor(ast.unparse(tree))
        guards = _GUARDS | {"_as_fitted": partial(_as_fitted, self._summaries)}
        names = self._formula.constants, HELPERS, YIELDING if as_r else {}, guards
        return self._python.memorize_passes_needed(self._state, patsy.EvalEnvironment(list(names)))

    @property
    def transforms(self) -> list[Any]:
        """The stateful transforms, in the order of their calls in the code."""
        return [*self._state.get("transforms", {}).values()]

    def _run(self, columns: dict[str, pd.Series]) -> Any:
        for mark, levels in self._formula.all_levels.items():
            if mark in columns:  # a level with no rows still has its place in the order
                columns[mark] = columns[mark].cat.set_categories(levels)
        for k in range(self.prepare() if self._python is None else 0):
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
        if self._code in self._formula.variables:
            column = data[self._formula.variables[self._code]]
            return column.array if is_categorical(column) else column.to_numpy()
        marks = self._formula.variables.items()
        columns = {m: data[name].reset_index(drop=True) for m, name in marks if m in self._code}
        try:
            with np.errstate(all="ignore"):
                return self._run(columns)
        except Exception as error:
            cause, label = error.__cause__ or error, self._formula.label
            if isinstance(cause, MoEWarning):  # a filter has made it an error
                raise cause from None
            reason = label(getattr(cause, "message", None) or str(cause))
            raise FormulaError(f"{label(self._code)} cannot be evaluated: {reason}") from None
