"""R's formula habits become plain patsy, in which no name of the user's appears.

Every column and every variable of the caller's is swapped for a placeholder before patsy sees
the formula. That is why any name works, and why none is ever run as code.
"""

import ast
import builtins
import inspect
import keyword
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...errors import FormulaError, did_you_mean, listed, warn
from ..data.sources import Sources
from ..data.tables import is_frame, is_vector
from .helpers import HELPERS, YIELDING

_STRING = r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
_TICKED = r"`(?:\\.|[^`\\])*`"
_WORD = r"(?:[\w.]|[^\x00-\x7f\s])"
TOKEN = re.compile(
    rf"""(?P<space>\s+) | (?P<string>[rb]?{_STRING}) | (?P<ticked>{_TICKED})
    | Q\(\s*(?P<q>{_STRING}|\d+)\s*\)
    | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!{_WORD}))
    | (?P<word>{_WORD}+) | (?P<within>%in%) | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
_MEMBER = re.compile(rf"[.$]({_WORD}+)|\[\s*({_STRING})\s*\]")
_BOUND = re.compile(r"\bfor\s+([\w\s,]+?)\s+in\b|\blambda\s+([\w\s,]+):")
PLACEHOLDER = re.compile(r"_matrix\(_moe\d+_(?:, _moe\d+_)*\)|_moe\d+_")
# R's %in% nests terms between them, and tests membership inside a call.
NESTING, MEMBERSHIP = "->", "_in_"
_ADVICE = {"s": "For a smooth term, use ns(x, df=4)."}


def quoted(name: str) -> str:
    """A column's name as a formula would spell it."""
    if re.fullmatch(r"[^\W\d][\w.]*", name) and not keyword.iskeyword(name):
        return name
    return "`" + re.sub(r"([`\\])", r"\\\1", name) + "`"


class Translation:
    """One formula's patsy ``code``, and what its placeholders stand for."""

    def __init__(self, text: str, sources: Sources, network: str) -> None:
        self.variables: dict[str, str] = {}  # placeholder: column
        self.constants: dict[str, Any] = {}  # placeholder: the caller's function or value
        self.spelling: dict[str, str] = {}  # placeholder: as the user wrote it
        self.named: set[str] = set()  # the columns that are spelled out, not brought in by "."
        self.has_dot = False
        self._text, self._at, self._sources, self._network = text, 0, sources, network
        self._bound = set(re.findall(r"\w+", " ".join(map(" ".join, _BOUND.findall(text)))))
        self._calls: list[bool] = []  # for each open bracket, whether it is Python's
        self._after_operand = False
        outside = re.sub(rf"{_STRING}|{_TICKED}", "_", text)  # of quotes, and then of brackets
        while (fewer := re.sub(r"\([^()]*\)", "_", outside)) != outside:
            outside = fewer
        if "~" in outside:
            raise FormulaError(
                f"The formula {text!r} has a left-hand side. The responses go in the first "
                "argument, data; a formula has only its right side, such as '~ x'."
            )
        parts = []
        while self._at < len(text):
            parts.append(self._next())
        self.code = "".join(parts)

    def _next(self) -> str:
        match = TOKEN.match(self._text, self._at)
        assert match is not None and match.lastgroup is not None
        kind, token, start, self._at = match.lastgroup, match[0], self._at, match.end()
        if kind == "space":
            return " "
        if kind == "within":
            self._after_operand = False
            return f" % {MEMBERSHIP} % " if any(self._calls) else f" {NESTING} "
        if kind == "other":
            return self._symbol(token)
        if kind == "ticked":
            token = self._quoted(re.sub(r"\\([`\\])", r"\1", token[1:-1]), None)
        elif kind == "q":
            token = self._quoted(str(ast.literal_eval(match[kind])), token)
        elif kind == "word":
            token = self._word(token, start)
        self._after_operand = token in ("True", "False", "None") or not keyword.iskeyword(token)
        return token

    def _symbol(self, symbol: str) -> str:
        if symbol in "([{":
            self._calls.append(self._after_operand or symbol != "(")
        elif symbol in ")]}" and self._calls:
            self._calls.pop()
        elif symbol in "`'\"":
            raise FormulaError(f"The formula {self._text!r} opens a {symbol} that it never closes.")
        elif symbol == "!" and not self._text.startswith("=", self._at):
            raise FormulaError(f"In {self._text!r}, write R's !a as ~(a), with the brackets.")
        self._after_operand = symbol in ")]}"
        return "**" if symbol == "^" else symbol

    def _placeholder(self, spelling: str) -> str:
        placeholder = f"_moe{len(self.spelling)}_"
        self.spelling[placeholder] = spelling
        return placeholder

    def _column(self, name: str, spelling: str | None = None, by_dot: bool = False) -> str:
        if not by_dot:
            self.named.add(name)
        for placeholder, column in self.variables.items():
            # To patsy, Q("a") and a are two factors; but either must be able to leave ".".
            if column == name and (
                self.has_dot or self.spelling[placeholder] == (spelling or name)
            ):
                return placeholder
        self.variables[placeholder := self._placeholder(spelling or name)] = name
        return placeholder

    def _quoted(self, name: str, spelling: str | None) -> str:
        if name in self._sources.columns:
            return self._column(name, spelling)
        if name in self._sources.scope:
            return self._from_scope(name)
        raise self._not_found(name)

    def _word(self, word: str, start: int) -> str:
        rest, columns = self._text[self._at :].lstrip(), self._sources.offered
        inside = any(self._calls)
        if self._after_operand and (word[0] == "." or keyword.iskeyword(word)):
            return word  # an attribute, or Python's "and", "in", "if"
        if inside and rest.startswith("=") and not rest.startswith("=="):
            return word.replace(".", "_")  # a keyword argument
        if word == "." and not inside:
            return self._dot()
        called, head = rest.startswith("("), word.split(".")[0]
        if inside and (head in self._bound or (word == "lambda" and self._bound)):
            return word
        if called and word.replace(".", "_") in HELPERS:
            return self._helper(word)
        own = callable(self._sources.scope.get(word))
        if called and word.replace(".", "_") in YIELDING and not own:
            return word.replace(".", "_")
        pieces = word.split(".")  # Sepal.Width is a column, x.mean() a column and a method
        for count in range(len(pieces) - called, 0 if called or inside else len(pieces) - 1, -1):
            if (name := ".".join(pieces[:count])) in columns:
                return self._column(name) + word[len(name) :]
        if head in self._sources.scope and (head not in HELPERS or head == word):
            value = self._sources.scope[head]
            if head in ("pi", "c") or head not in HELPERS or self._sources.is_covariate(value):
                self._at = start + len(head)
                return self._from_scope(head)
        usable = called or inside or head != word
        offered = head in HELPERS or word == "Inf"
        if usable and (offered or keyword.iskeyword(word) or hasattr(builtins, head)):
            return word
        for name in sorted(columns, key=len, reverse=True):  # such as a|b, without its backticks
            ends = re.match(_WORD, self._text[start + len(name) :]) is None
            if len(name) > len(word) and self._text.startswith(name, start) and ends:
                self._at = start + len(name)
                return self._column(name)
        if called:
            raise self._no_such_function(word)
        raise self._not_found(word)

    def _helper(self, word: str) -> str:
        own = self._sources.scope.get(word)
        if inspect.isfunction(own) and not (own.__module__ or "").startswith("patsy"):
            warn(f"{word}() in a formula is moeclust's, not yours. Rename yours to use it.")
        return word.replace(".", "_")

    def _dot(self) -> str:
        names = self._sources.candidates
        if not names:
            raise FormulaError("'.' stands for the columns of network_data, and there are none.")
        self.has_dot = True
        return f"({' + '.join(self._column(name, by_dot=True) for name in names)})"

    def _reach(self, name: str) -> tuple[str, Any, str | None]:
        """Follow ``frame.x``, ``frame$x`` or ``parts["train"].x`` if that ends at a vector.

        Returns its name, the vector and its spelling; or else the variable as it is.
        """
        value, at = self._sources.scope[name], self._at
        while (member := _MEMBER.match(self._text, at)) and not is_vector(value):
            key, at = member[1] or ast.literal_eval(member[2]), member.end()
            if member[1] and "." in key and not (is_frame(value) and key in value):
                key = key.split(".")[0]  # a column's name may hold dots, an attribute's cannot
                at = member.start() + 1 + len(key)
            if is_frame(value) or isinstance(value, Mapping):
                value = value[key] if key in value else None  # noqa: SIM401 - polars has no get
            else:
                value = getattr(value, key, None) if member[1] else None
            if self._sources.is_covariate(value) and not is_frame(value):
                spelling, self._at = name + self._text[self._at : at], at
                return key, value, spelling
        value = self._sources.scope[name]
        if is_frame(value) and self._text.startswith(("[", ".", "$"), self._at):
            raise FormulaError(
                f"In {self._text!r}, name one column of {name} at a time, as in {name}['x']. "
                f"Or pass network_data={name}."
            )
        return name, value, None

    def _from_scope(self, name: str) -> str:
        name, value, spelling = self._reach(name)
        lookup = self._text.startswith(("[", "."), self._at)
        if self._sources.is_covariate(value) or (isinstance(value, pd.Series) and not lookup):
            names = self._sources.adopt(name, value)
            if names == [name]:
                return self._column(name, spelling)
            matrix = f"_matrix({', '.join(self._column(own) for own in names)})"
            self.spelling[matrix] = name
            return matrix
        for placeholder, known in self.constants.items():
            if known is value and self.spelling[placeholder] == name:
                return placeholder
        self.constants[placeholder := self._placeholder(name)] = value
        return placeholder

    def _no_such_function(self, word: str) -> FormulaError:
        functions = [name for name, value in (HELPERS | YIELDING).items() if callable(value)]
        hint = did_you_mean(word, functions) + " NumPy's functions work, as np.name()."
        return FormulaError(
            f"The function {word!r} in {self._text!r} is not one of yours, and formulas do not "
            f"offer it.{' ' + _ADVICE[word] if word in _ADVICE else hint}"
        )

    def _not_found(self, name: str) -> FormulaError:
        columns, scope = self._sources.offered, self._sources.scope
        if not columns:
            vectors = [key for key, value in scope.items() if self._sources.is_covariate(value)]
            hint = did_you_mean(name, vectors) + " Pass the covariates as network_data=."
        else:
            hint = did_you_mean(name, columns) or f" The columns are {listed(columns)}."
        return FormulaError(
            f"{name!r} in the {self._network} formula {self._text!r} is neither a column of "
            f"network_data nor a variable where you called.{hint}"
        )
