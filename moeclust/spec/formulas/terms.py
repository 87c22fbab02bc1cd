"""A formula's patsy code becomes its terms."""

import math
from itertools import groupby
from typing import Any

import patsy
from patsy.infix_parser import Operator, ParseNode
from patsy.parse_formula import parse_formula

from ...errors import FormulaError
from ..data import limits
from .translate import NESTING

_SUMS = ("+", "-")


def _joined(kind: str, left: Any, right: Any) -> Any:
    return ParseNode(kind, None, [left, right], left.origin)


def _by_halves(parts: list[Any]) -> Any:
    half = len(parts) // 2
    return _joined("+", _by_halves(parts[:half]), _by_halves(parts[half:])) if half else parts[0]


def _prepared(node: Any) -> Any:
    """The tree with R's nesting spelled out, and long sums made shallow: patsy recurses."""
    steps = []
    while node.type in _SUMS and len(node.args) == 2:
        steps.append((node.type, _prepared(node.args[1])))
        node = node.args[0]
    args = [_prepared(child) for child in node.args]
    if node.type == NESTING:
        tree = _joined("-", _joined("/", args[1], args[0]), args[1])
    else:
        tree = ParseNode(node.type, node.token, args, node.origin)

    def run(step: tuple[str, Any]) -> tuple[str, bool]:
        return step[0], step[1].type in (*_SUMS, "ZERO", "ONE")

    for (sign, may_set_intercept), group in groupby(reversed(steps), run):
        parts = [part for _, part in group]
        for part in parts if may_set_intercept else [_by_halves(parts)]:
            tree = _joined(sign, tree, part)
    return tree


def _most_terms(node: Any) -> float:
    """A bound on the terms that a parse tree expands to, without expanding it."""
    sizes = [_most_terms(child) for child in node.args]
    if len(sizes) < 2:
        return sizes[0] if sizes else float(node.type == "PYTHON_EXPR")
    a, b = sizes
    if node.type == "**":
        power = node.args[1].token.extra if node.args[1].token else ""
        orders = min(int(power) if str(power).isdigit() else 1, int(a), 30)
        return float(sum(math.comb(int(min(a, 1e6)), k) for k in range(1, orders + 1)))
    return {"*": a + b + a * b, ":": a * b, "-": a}.get(node.type, a + b)


def terms_of(code: str, network: str) -> tuple[tuple[str, ...], ...]:
    """Each term's factors, as code."""
    tree = _prepared(parse_formula(code, [Operator(NESTING, 2, 250)]))  # between * and :
    what, remedy = f"terms in the {network} formula", "Use fewer covariates or interactions."
    limits.check_limit(_most_terms(tree), 4 * limits.DESIGN_COLUMNS, what, remedy, FormulaError)
    description = patsy.ModelDesc.from_formula(tree)
    return tuple(tuple(f.code for f in term.factors) for term in description.rhs_termlist)
