"""The result of ``moe_three_step``."""

from typing import Any

import numpy as np
import pandas as pd

from ...results.fitted.estimate import Estimate
from ...results.text.display import Block, Result, p_value_text
from ...spec.spelling import flag, whole
from ..table import exponentiated
from .wald_tests import OVERALL

_MOST_DIGITS = 8


def _cell(row: Any, digits: int) -> str:
    """With more digits, if so few would hide the width of its interval."""
    if np.isnan(row.std_error):
        return "not estimable"
    width = row.std_error if row.network == "outcome" else row.upper - row.lower
    while width > 0 and round(width, digits) == 0 and digits < _MOST_DIGITS:
        digits += 1
    estimate, error, lower, upper = (
        f"{value:.{digits}f}" for value in (row.estimate, row.std_error, row.lower, row.upper)
    )
    return f"{estimate} ({error})" if row.network == "outcome" else f"{estimate} [{lower}, {upper}]"


class ThreeStep(Result):
    """How the classes differ in other variables, corrected for the errors of classification.

    Attributes
    ----------
    level : float
        The intervals' confidence level.
    """

    level: float
    _estimate: Estimate
    _table: pd.DataFrame
    _tests: pd.DataFrame
    _counts: pd.DataFrame
    _terms: dict[str, str]  # the term that each column of the predictors belongs to
    _survey: str  # its design, in words
    _cautions: list[str]

    @property
    def table(self) -> pd.DataFrame:
        """The columns of ``fit.tidy()``.

        ``network`` is "outcome" for a class's mean of the outcome in ``response``, or its share of
        the level in ``term``. It is "gating" for a predictor's log odds against the first class.
        """
        return self._table.copy()

    @property
    def tests(self) -> pd.DataFrame:
        """Wald tests that ``clusters`` are alike in each outcome and term: all, and each pair.

        The pairs' p-values are not adjusted for their number.
        """
        return self._tests.copy()

    @property
    def counts(self) -> pd.DataFrame:
        """For each outcome, and the predictors, the rows or groups ``used`` and ``missing``.

        Under a survey's design it also has their degrees of freedom, ``df``.
        """
        return self._counts.copy()

    def tidy(self, *, exponentiate: bool = False) -> pd.DataFrame:
        """``table``; with ``exponentiate``, the predictors' estimates and limits as odds ratios."""
        return exponentiated(self.table, {}) if flag("exponentiate", exponentiate) else self.table

    def by_class(self, digits: int = 2) -> pd.DataFrame:
        """A table of text for a paper, with a column for each class and the overall test's p.

        An outcome has "estimate (standard error)", and a predictor "odds ratio [lower, upper]".
        """
        digits, e = whole("digits", digits, 0), self._estimate
        overall = self._tests[self._tests["clusters"] == OVERALL]
        p_values = {(row.response, row.term): row.p_value for row in overall.itertuples()}
        lines: dict[tuple[Any, Any], list[str]] = {}
        for row in self.tidy(exponentiate=True).itertuples():
            if row.network == "outcome":
                key, tested, first = (row.response, row.term), (row.response, ""), ""
            elif row.exponentiated and row.term != "Intercept":
                key, tested, first = (
                    ("odds ratio", row.term),
                    ("", self._terms[row.term]),
                    "reference",
                )
            else:
                continue
            line = lines.setdefault(key, [first] + [""] * e.gate.K)
            line[e.clusters.index(row.cluster)] = _cell(row, digits)
            if tested in p_values:  # on its first line alone
                line[-1] = p_value_text(p_values.pop(tested))
        index = pd.MultiIndex.from_tuples([*lines], names=["variable", "term"])
        return pd.DataFrame([*lines.values()], index, [*e.clusters, "p"])

    def plot(self, colors: Any = None, markers: Any = None) -> Any:
        """A Figure with a panel for each outcome, and one of the predictors' odds ratios."""
        from ...plotting.three_step import plot_three_step

        return plot_three_step(self._estimate, self.tidy(), self.level, colors, markers)

    def _blocks(self) -> list[Block]:
        table, overall = self._table, self._tests[self._tests["clusters"] == OVERALL]
        blocks: list[Block] = [
            f"After the classes: estimates and {100 * self.level:g}% intervals, corrected for "
            f"misclassification.\n{self._survey}"
        ]
        outcomes, gate = (table[table["network"] == name] for name in ("outcome", "gating"))
        if len(outcomes):
            shown = outcomes[
                ["response", "term", "cluster", "estimate", "std_error", "lower", "upper"]
            ]
            order = shown.groupby(["response", "term"], sort=False).ngroup().argsort(kind="stable")
            blocks += ["Each class's means and shares", shown.iloc[order].reset_index(drop=True)]
        if len(gate):
            with np.errstate(over="ignore"):
                ratios = np.exp(gate["estimate"]).where(gate["term"] != "proportion")
            shown = gate.drop(columns=["network", "response"]).assign(odds_ratio=ratios)
            title = f"Predictors: log odds against {self._estimate.clusters[0]}"
            blocks += [title, shown.reset_index(drop=True)]
        names = overall["response"].where(overall["network"] == "outcome", overall["term"])
        tests = overall.assign(variable=names)[["variable", "statistic", "df", "p_value"]]
        blocks += ["Do the classes differ? The pairs are in .tests", tests.reset_index(drop=True)]
        if self._counts["missing"].any():
            blocks += ["Left out for missing values", self._counts[self._counts["missing"] > 0]]
        return blocks + self._cautions
