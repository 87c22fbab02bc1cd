"""Whether two items are associated within the classes, which the model takes them not to be."""

from itertools import combinations

import numpy as np
import pandas as pd

from ..numerics import Array
from ..results.fitted.estimate import Estimate

_NUMBERS_AT_ONCE = 2_000_000
_MOST_LEVELS = 2000  # in all; the tables of all pairs are one square matrix
COLUMNS = ["first", "second", "residual", "df", "p_value"]


def _by_level(e: Estimate, items: list[int], outcomes: Array) -> Array:
    """The items' outcomes side by side, with a column for a yes-no item's "no" too."""
    parts = (outcomes[:, e.responses.owners == j] for j in items)
    return np.hstack([own if own.shape[1] > 1 else np.hstack([1 - own, own]) for own in parts])


def _tables(e: Estimate, items: list[int], widths: list[int]) -> Array:
    """The observed and the expected counts of each pair of levels."""
    tables, y = np.zeros((2, sum(widths), sum(widths))), e.responses
    for rows in np.array_split(np.arange(e.n), 1 + e.n * sum(widths) // _NUMBERS_AT_ONCE):
        answers, weights = _by_level(e, items, y.as_outcomes(y.values[rows])), e.row_weights[rows]
        seen, answers = ~np.isnan(answers), np.nan_to_num(answers)
        tables[0] += answers.T * weights @ answers
        for k in range(e.gate.K):
            chances = 1 / np.repeat(widths, widths)  # the noise's
            if k < e.G:
                chances = _by_level(e, items, e.expert_means(k, e.expert.matrix[rows]))
            tables[1] += (seen * chances).T * (weights * e.z[rows, k]) @ (seen * chances)
    return tables


def bivariate_residuals(e: Estimate) -> pd.DataFrame:
    """For each pair of items, Pearson's chi-square of their table over its degrees of freedom."""
    items = [j for j, kind in enumerate(e.responses.kinds) if kind.levels]
    widths = [len(e.responses.kinds[j].levels) for j in items]
    if len(items) < 2 or sum(widths) > _MOST_LEVELS:
        return pd.DataFrame(columns=COLUMNS)
    from scipy.special import chdtrc

    (observed, expected), firsts = _tables(e, items, widths), np.cumsum([0, *widths[:-1]])
    cells = (observed - expected) ** 2 / np.maximum(expected, 1e-10) / e.roles.design_effect
    squares, lines = np.add.reduceat(np.add.reduceat(cells, firsts), firsts, axis=1), []
    for a, b in combinations(range(len(items)), 2):
        df, names = (widths[a] - 1) * (widths[b] - 1), (e.responses.names[items[k]] for k in (a, b))
        lines.append((*names, squares[a, b] / df, df, chdtrc(df, squares[a, b])))
    table = pd.DataFrame(lines, columns=COLUMNS)
    return table.sort_values("residual", ascending=False, kind="stable", ignore_index=True)
