"""Wald tests of whether classes are alike."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc

from .first_step import Comparison

COLUMNS = ["network", "response", "term", "clusters", "statistic", "df", "p_value"]
OVERALL = "all"


def _statistic(one: Comparison, classes: tuple[int, ...]) -> tuple[float, int]:
    """Of the differences from the first of some classes, and how many of them are free to vary."""
    k = one.values.shape[1]
    places = (k * np.array(classes)[:, None] + np.arange(k)).ravel()
    contrasts = np.kron(np.c_[-np.ones(len(classes) - 1), np.eye(len(classes) - 1)], np.eye(k))
    gaps = contrasts @ one.values.ravel()[places]
    cov = contrasts @ one.cov[np.ix_(places, places)] @ contrasts.T
    if np.isnan(cov).any():
        return np.nan, len(gaps)
    # Shares add up to 1, and two classes may both lack a level: those directions have no variance.
    errors = np.sqrt(cov.diagonal().clip(1e-300))
    scale = errors.max() if one.network == "outcome" else errors
    sizes, axes = np.linalg.eigh(cov / np.outer(scale, scale))
    free, along = sizes > 1e-10, axes.T @ (gaps / scale)
    return float((along[free] ** 2 / sizes[free]).sum()), int(free.sum())


def _p_value(statistic: float, count: int, df: int | None) -> float:
    """From chi-squared; or under a design of ``df``, from Korn and Graubard's (1990) adjusted F."""
    if df is None:
        return float(chdtrc(count, statistic))
    left = df - count + 1
    return (
        float(fdtrc(count, left, statistic * left / (count * df))) if left > 0 < count else np.nan
    )


def tests_of(one: Comparison, names: list[str], df: int | None) -> Iterator[tuple[Any, ...]]:
    """The lines for all the classes together, and for each pair."""
    every = tuple(range(len(one.values)))
    pairs = {f"{names[g]} vs {names[h]}": (g, h) for g, h in combinations(every, 2)}
    for label, classes in ({OVERALL: every} | pairs).items():
        statistic, count = _statistic(one, classes)
        yield (*one[:3], label, statistic, count, _p_value(statistic, count, df))
