"""A parsed formula: plain data from which its design can be built again."""

import ast
import copy
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import patsy

from ...errors import FormulaError, MoEWarning, warn
from ..data.columns import is_categorical
from ..data.sources import Sources
from .helpers import DECLARERS
from .terms import terms_of
from .translate import MEMBERSHIP, PLACEHOLDER, Translation, quoted

_MARK = re.compile(r"_moe\d+_")
Term: TypeAlias = tuple[str, ...]


@dataclass(frozen=True)
class Unavailable:
    """Stands for an object of the caller's that a pickled fit could not bring along."""

    packed: bytes | None


@dataclass(frozen=True)
class Formula:
    """Terms as tuples of factors, each Python code over placeholders. () is the intercept."""

    text: str = "~1"
    terms: tuple[Term, ...] = ((),)
    variables: dict[str, str] = field(default_factory=dict)  # placeholder: column
    spelling: dict[str, str] = field(default_factory=dict)  # placeholder: as it is shown
    constants: dict[str, Any] = field(default_factory=dict)  # placeholder: the caller's object
    all_levels: dict[str, list[Any]] = field(default_factory=dict)  # placeholder: unused ones too
    python_arithmetic: bool = False  # &, |, ~ and round are Python's, as in a fit saved by 0.1.0
    shared: tuple[Term, ...] = ()  # those of ``terms`` that all components share; not in ``text``
    baselines: dict[str, int] = field(default_factory=dict)  # factor: the level that goes first

    @property
    def factors(self) -> list[str]:
        """The distinct factors, in order."""
        return list(dict.fromkeys(code for term in self.terms for code in term))

    @property
    def columns(self) -> list[str]:
        """The covariates that the terms use, in order."""
        return list(dict.fromkeys(c for code in self.factors for c in self.columns_of(code)))

    def columns_of(self, code: str) -> list[str]:
        """The covariates in one factor."""
        if code in self.variables:
            return [self.variables[code]]
        return [self.variables[mark] for mark in _MARK.findall(code) if mark in self.variables]

    def declares_levels(self, column: str) -> bool:
        """Whether a column only ever appears as ``factor(column)`` or the like."""
        declared = re.compile(rf"({'|'.join(DECLARERS)})\((?=_moe\d+_[,)])_moe\d+_")
        return not any(column in self.columns_of(declared.sub("(", code)) for code in self.factors)

    def is_in_levels(self, column: str) -> bool:
        """Whether a column is used anywhere inside ``factor()`` or the like."""
        declaring = (code for code in self.factors if code.split("(")[0] in DECLARERS)
        return any(column in self.columns_of(code) for code in declaring)

    def label(self, code: str, spell: Callable[[str], str] = str) -> str:
        """A factor in the user's own words."""
        if code in self.variables and self.spelling.get(code) == self.variables[code]:
            return spell(self.variables[code])

        def restore(match: re.Match[str]) -> str:
            word = self.spelling.get(match[0], match[0])
            return spell(word) if word == self.variables.get(match[0]) else word

        code = re.sub(r"\bas_(factor|numeric)\(", r"as.\1(", code)
        code = code.replace(f"% {MEMBERSHIP} %", "%in%")
        return PLACEHOLDER.sub(restore, code.replace(" ** ", "^") if "^" in self.text else code)

    def words(self, term: Term) -> str:
        """A term as a formula would spell it."""
        return ":".join(self.label(code, quoted) for code in term)

    @property
    def shared_text(self) -> str:
        """The shared terms as a formula; "" if there are none."""
        return "~" + " + ".join(map(self.words, self.shared)) if self.shared else ""

    @property
    def texts(self) -> tuple[str, str]:
        """What tells one formula from another."""
        return self.text, self.shared_text

    @property
    def own(self) -> "Formula":
        """The formula less its shared terms."""
        own = tuple(term for term in self.terms if term not in self.shared)
        return replace(self, terms=own or ((),), shared=())

    def with_terms(self, terms: Sequence[Term]) -> "Formula":
        """The formula with other terms, and its text written out from them."""
        shared = tuple(term for term in self.shared if term in terms)
        words = [self.words(term) for term in terms if term and term not in shared]
        terms = tuple(terms) if words else ((), *shared)
        text = (" + ".join(words) or "1") + ("" if () in terms else " - 1")
        return replace(self, text="~" + text, terms=terms, shared=shared)

    def without(self, columns: Sequence[str]) -> "Formula":
        """The formula less every term that uses one of some columns."""
        gone = [code for code in self.factors if set(self.columns_of(code)) & set(columns)]
        kept = [term for term in self.terms if not set(term) & set(gone)]
        return self.with_terms(kept) if gone else self

    def _with_marks_of(self, other: "Formula") -> tuple["Formula", list[Term]]:
        """This formula with another's placeholders too, and that one's terms in them."""
        spelling, marks = dict(self.spelling), {}
        known = {name: mark for mark, name in self.variables.items()}
        for mark in filter(_MARK.fullmatch, other.spelling):
            word = other.spelling[mark]
            alike = (m for m in self.constants if self.spelling[m] == word)
            same = (
                known.get(other.variables[mark]) if mark in other.variables else next(alike, None)
            )
            marks[mark] = same or f"_moe{len(spelling)}_"
            spelling.setdefault(marks[mark], word)

        def renamed(code: str) -> str:
            return _MARK.sub(lambda match: marks[match[0]], code)

        def joined(ours: dict[str, Any], theirs: dict[str, Any]) -> dict[str, Any]:
            return {renamed(key): value for key, value in theirs.items()} | ours

        wider = replace(
            self,
            variables=joined(self.variables, other.variables),
            spelling=joined(spelling, other.spelling),
            constants=joined(self.constants, other.constants),
            all_levels=joined(self.all_levels, other.all_levels),
            python_arithmetic=self.python_arithmetic
            and bool(re.search("[&|~]|round", str(self.terms))),
        )
        return wider, [tuple(map(renamed, term)) for term in other.terms if term]

    def found(self, other: "Formula") -> list[Term | None]:
        """For each of another formula's terms but the intercept, the same one here, if any."""
        return self._same_as(self._with_marks_of(other)[1])

    def _same_as(self, terms: list[Term]) -> list[Term | None]:
        ours = {frozenset(term): term for term in self.terms}
        return [ours.get(frozenset(term)) for term in terms]

    def plus(self, other: "Formula", shared: bool = False) -> "Formula":
        """The formula with another's terms too. They end up ``shared`` or not, as asked."""
        wider, added = self._with_marks_of(other)
        added = [ours or term for ours, term in zip(self._same_as(added), added, strict=True)]
        common = [term for term in self.shared if term not in added] + added * shared
        own = [term for term in dict.fromkeys([*self.terms, *added]) if term not in common]
        return replace(wider, shared=tuple(common)).with_terms([*own, *common])


def column_formula(column: str) -> Formula:
    """The formula of one column. The name is never parsed."""
    mark = "_moe0_"
    return Formula("", (), {mark: column}, {mark: column}).with_terms([(), (mark,)])


def _is_logical(node: ast.expr, formula: Formula, sources: Sources) -> bool:
    if isinstance(node, ast.Name) and node.id in formula.variables:
        column = sources.columns[formula.variables[node.id]].dropna()
        return not is_categorical(column) and bool(column.isin([0, 1, True, False]).all())
    if isinstance(node, ast.BinOp):
        sides = (_is_logical(side, formula, sources) for side in (node.left, node.right))
        return isinstance(node.op, ast.Mod) or all(sides)  # %in% is written with Mod
    if isinstance(node, ast.Call):
        return getattr(node.func, "id", "") not in DECLARERS
    return not isinstance(node, ast.Constant)


def _without_bar(text: str) -> str:
    """The options that say what a bar does in lme4, or else in flexmix."""
    before, _, after = text.lstrip("~").replace("||", "|").rpartition("|")
    subject = re.split(r"[)+]", after)[0].strip()
    opened = [
        k for k, c in enumerate(before) if c == "(" and before.count("(", k) > before.count(")", k)
    ]
    if not opened:
        return f"groups={subject!r}; for random effects, also random='~ 1' or the like"
    return f"groups={subject!r}, random={'~ ' + before[opened[-1] + 1 :].strip()!r}"


def _refuse_bars(formula: Formula, sources: Sources) -> None:
    """flexmix's ``x | id`` and lme4's ``(x | id)`` would pass for "or"."""
    for code in (code for code in formula.factors if "|" in code):
        with suppress(SyntaxError, RecursionError):  # evaluating it will say so
            node = ast.parse(re.sub(r"\|\s*\|", "|", code), mode="eval").body
            is_bar = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr)
            if is_bar and not _is_logical(node, formula, sources):
                raise FormulaError(
                    f"In {formula.text!r}, | does not name a subject as in flexmix or lme4. "
                    f"Write the terms alone, and add {_without_bar(formula.text)}. For a logical "
                    "'or', write I(a | b)."
                )


def _right_side(text: Any, network: str) -> str:
    if not isinstance(text, str):
        raise FormulaError(
            f"{network} must be a formula such as '~ x + z', not a {type(text).__name__}. "
            "Covariates go in network_data."
        )
    return text.strip().removeprefix("~").strip() or "1"


def parse(text: Any, network: str, sources: Sources) -> tuple[Formula, set[str]]:
    """The formula of a network or an option, and the columns that it spells out."""
    body = "1" if text is None else _right_side(text, network)
    if body == "1":
        return Formula(), set()
    translation = Translation(body, sources, network)
    formula = Formula("~" + body, ((),), translation.variables, translation.spelling)
    try:
        terms = terms_of(translation.code, network)
    except (patsy.PatsyError, RecursionError, SyntaxError) as error:
        reason = formula.label(getattr(error, "message", str(error)))
        raise FormulaError(f"The {network} formula {text!r} cannot be read: {reason}.") from None
    if not terms:
        raise FormulaError(f"The {network} formula {text!r} needs terms, or an intercept.")
    constants = {
        mark: copy.copy(value) if isinstance(value, list | dict | np.ndarray) else value
        for mark, value in translation.constants.items()
    }
    computed = {mark for term in terms for c in term for mark in _MARK.findall(c) if mark != c}
    all_levels = {
        mark: sources.columns[name].cat.categories.tolist()
        for mark, name in translation.variables.items()
        if mark in computed and is_categorical(sources.columns[name])
    }
    formula = replace(formula, terms=terms, constants=constants, all_levels=all_levels)
    _refuse_bars(formula, sources)
    if translation.has_dot or terms == ((),):
        formula = formula.with_terms(terms)
    return formula, translation.named


def parse_shared(text: str | None, sources: Sources) -> tuple[Formula, set[str]]:
    """``parse`` for the option ``shared``."""
    formula, named = parse(text, "shared", sources)
    if text is not None and not formula.factors:
        warn(f"shared={text!r} has no effect: each component keeps its own intercept.", MoEWarning)
    return formula, named
