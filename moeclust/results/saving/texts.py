"""The formula text in a file. A user may fit it again, so it must be as safe as the terms are.

A text's names are looked up anew at each fit, so it is judged by its tokens, whatever they name.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...spec.formulas.formula import Formula
from ...spec.formulas.translate import TOKEN
from .vetting import Unfit, is_offered

_OPERATORS, _WORD_OPERATORS = "+-*/%^:~&|<>=!,$", ("in", "not", "is")


def is_safe(text: str, columns: Iterable[str]) -> bool:
    """Whether fitting a text can call nothing but our functions and NumPy's elementwise ones."""
    # A formula may spell a column without backticks. A quote in its name then opens no string.
    with_quotes = tuple(name for name in columns if {*name} & {*"'\"`"})
    in_contrast: list[bool | None] = []  # by open bracket: None unless it is that of C()
    before = ""  # the last token, if it was an operand
    for match in TOKEN.finditer(text):
        kind, token, rest = match.lastgroup, match[0], text[match.end() :].lstrip()
        if kind == "word" and text.startswith(with_quotes, match.start()):
            return False
        if kind == "space":
            continue
        if token in ("(", "["):
            if token == "(" and before and not is_offered(before):
                return False
            in_contrast.append(False if before == "C" else None)
            before = ""
        elif token in (")", "]"):
            if not in_contrast:
                return False
            in_contrast.pop()
            before = token
        elif kind in ("other", "within") or token in _WORD_OPERATORS:
            if (kind == "other" and token not in _OPERATORS) or token + rest[:1] == ":=":
                return False
            if token in ",=" and in_contrast and in_contrast[-1] is not None:
                in_contrast[-1] = True
            before = ""
        else:
            is_constant = kind in ("string", "number") or token in ("True", "False", "None")
            is_keyword_argument = rest.startswith("=") and not rest.startswith("==")
            is_name = not (is_constant or is_keyword_argument or is_offered(token))
            # Two operands in a row may be f"..." or a triple quote. patsy calls a contrast.
            if before or (is_name and any(in_contrast)):
                return False
            before = token
    return not in_contrast


def _is_all_safe(formula: Formula, columns: Iterable[str]) -> bool:
    return all(is_safe(t, columns) for t in (formula.text, *map(formula.words, formula.terms)))


def _literal(value: object) -> str:
    several = isinstance(value, np.ndarray | np.generic | range)
    return repr(np.asarray(value).tolist() if several else value)


def with_safe_text(formula: Formula, columns: list[str]) -> Formula:
    """The formula, whose terms are vetted. If its text is not safe, it is written from them."""
    if _is_all_safe(formula, columns):
        return formula
    spelling = {mark: "matrix" for mark in formula.spelling if mark.startswith("_matrix")}
    spelling |= formula.variables | {k: _literal(v) for k, v in formula.constants.items()}
    plain = replace(formula, spelling=spelling, text="").with_terms(formula.terms)
    if not _is_all_safe(plain, columns):
        raise Unfit(f"the Python in {plain.text!r:.60}")
    return plain
