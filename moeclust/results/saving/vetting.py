"""Which factors a file may hold: arithmetic on columns and constants, and calls of our functions.

Saving and loading ask the same question, so whatever is saved can be opened.
"""

import ast
import math
import operator
from typing import Any

import numpy as np
import pandas as pd

from ...spec.formulas.formula import Formula
from ...spec.formulas.helpers import HELPERS, YIELDING
from ...spec.formulas.translate import MEMBERSHIP

_OURS = {*HELPERS, *YIELDING, MEMBERSHIP} - {"np"}
_NUMPYS = {
    *(name for name, f in vars(np).items() if isinstance(f, np.ufunc) and f.signature is None),
    *("where", "clip", "round", "isin", "pi", "e", "inf", "nan"),
}
_ARITHMETIC: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
}
_LOGIC = ast.BitAnd, ast.BitOr
_SEQUENCES = "c", "paste", "paste0"  # times a number, these would be repeated


class Unfit(Exception):
    """What in a factor a file may not hold."""


def is_offered(word: str) -> bool:
    """Whether a word in a formula's text is a function or constant that a file may use."""
    return word.replace(".", "_") in _OURS or (word[:3] == "np." and word[3:] in _NUMPYS)


def _is_data(value: Any) -> bool:
    if isinstance(value, list | tuple | np.ndarray | pd.Index) and np.ndim(value) > 0:
        return all(map(_is_data, value))
    return value is None or isinstance(value, str | int | float | range | np.generic)


class _Vetter:
    def __init__(self, formula: Formula) -> None:
        self._formula = formula

    def _shown(self, node: ast.AST) -> str:
        return repr(self._formula.label(ast.unparse(node))[:60])

    def _name(self, node: ast.Name) -> Any:
        if node.id in self._formula.constants:
            value = self._formula.constants[node.id]
            if not _is_data(value):
                raise Unfit(f"{self._shown(node)}, a {type(value).__name__} of the caller's")
            return value
        if node.id not in _OURS and node.id not in self._formula.variables:
            raise Unfit(f"{self._shown(node)}, which is not one of moeclust's functions")
        return None

    def _call(self, node: ast.Call) -> Any:
        name = getattr(node.func, "id", "")
        if not (name in _OURS or isinstance(node.func, ast.Attribute)):
            raise Unfit(f"{self._shown(node.func)}, which is not one of moeclust's functions")
        if any(keyword.arg in (None, "out") for keyword in node.keywords):
            raise Unfit(f"the keywords of {self._shown(node)}")
        self.visit(node.func)
        values = [*map(self.visit, [*node.args, *(keyword.value for keyword in node.keywords)])]
        return [] if name in _SEQUENCES else values[0] if name == "I" and values else None

    def _arithmetic(self, node: ast.BinOp) -> Any:
        """Python's integers and sequences can grow without end, so those are tried out here."""
        left, right, kind = self.visit(node.left), self.visit(node.right), type(node.op)
        membership = MEMBERSHIP in (
            getattr(side, "id", "") for side in (node.right, getattr(node.left, "right", None))
        )
        if membership or kind in _LOGIC:
            return None
        sequences = any(isinstance(side, str | list | tuple) for side in (left, right))
        if kind not in _ARITHMETIC or (sequences and kind is not ast.Add):
            raise Unfit(f"the operator in {self._shown(node)}")
        if sequences or not all(isinstance(side, int | float) for side in (left, right)):
            return [] if sequences else None
        try:
            value = _ARITHMETIC[kind](float(left), float(right))
        except ArithmeticError:
            value = math.inf
        if not (isinstance(value, float) and math.isfinite(value)):
            raise Unfit(f"{self._shown(node)}, which is not a finite number")
        return value

    def visit(self, node: ast.expr) -> Any:
        """The node's value if it is a constant, a list for any sequence, and otherwise None."""
        if isinstance(node, ast.Constant) and _is_data(node.value):
            return node.value
        if isinstance(node, ast.Name):
            return self._name(node)
        if isinstance(node, ast.Call):
            return self._call(node)
        if isinstance(node, ast.BinOp):
            return self._arithmetic(node)
        if isinstance(node, ast.UnaryOp):
            value = self.visit(node.operand)
            return (
                -value
                if isinstance(node.op, ast.USub) and isinstance(value, int | float)
                else value
            )
        if isinstance(node, ast.List | ast.Tuple):
            return [*map(self.visit, node.elts)]
        if isinstance(node, ast.Compare):
            for side in (node.left, *node.comparators):
                self.visit(side)
            return None
        if isinstance(node, ast.Attribute):
            if getattr(node.value, "id", "") == "np" and node.attr in _NUMPYS:
                return None
            raise Unfit(f"{self._shown(node)}, which is not one of moeclust's functions")
        raise Unfit(f"the Python in {self._shown(node)}")


def vet(code: str, formula: Formula) -> None:
    """Raise ``Unfit`` unless a file may hold this factor."""
    try:
        _Vetter(formula).visit(ast.parse(code, mode="eval").body)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise Unfit("text that is not an expression") from None
