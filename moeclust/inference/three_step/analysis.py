"""The third step: from a fit and some other variables to their tables."""

import textwrap
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, FitError, MoEWarning, listed, warn
from ...numerics import Array
from ...results.fitted.estimate import Estimate
from ...results.views.agreement import clarity, classification_table
from ..survey import Survey, survey_of
from ..table import labelled, reach_of, symmetric_limits
from .first_step import Finding, FirstStep
from .outcomes import Weights
from .predictors import gate_part
from .result import ThreeStep
from .variables import Variables, joined_to_gate
from .wald_tests import COLUMNS, tests_of

_LEAST_ENTROPY, _LEAST_RECOGNISED = 0.5, 0.5
_FEW, _ROUNDING = 15, 1e-9


def _unclear(e: Estimate) -> str:
    """Words, if the correction cannot be trusted."""
    entropy = np.average(e.roles.firsts(clarity(e)), weights=e.unit_weights)
    found = classification_table(e).to_numpy().diagonal()[: e.G]
    if entropy >= _LEAST_ENTROPY and found.min() >= _LEAST_RECOGNISED:
        return ""
    return (
        f"The classes are too unclear for the correction to be trusted: the entropy is "
        f"{entropy:.2f}, and {found.min():.0%} of {e.clusters[found.argmin()]} are assigned to it. "
        "The differences may still be too small. Use fewer classes, or more responses."
    )


def _outside(part: Finding) -> Array:
    """Which estimates are shares that the correction has pushed outside 0 to 1."""
    return part.are_shares & (np.abs(part.estimates - 0.5) > 0.5 + _ROUNDING)


def _outside_words(parts: list[Finding]) -> str:
    keys = [part.keys[k] for part in parts for k in np.flatnonzero(_outside(part))]
    names = listed((f"{response} {term} in {cluster}" for _, cluster, response, term in keys), 6)
    return bool(keys) * (
        f"The correction puts these shares outside 0 to 1: {names}. Each is near that limit, or "
        "the outcome is related to the responses within a class. Merging rare levels may help."
    )


def _few_words(e: Estimate, counts: dict[Hashable, Array]) -> str:
    few = [
        f"{name} in {e.clusters[own.argmin()]}" for name, own in counts.items() if own.min() < _FEW
    ]
    return bool(few) * (
        f"The estimates of {listed(few, 6)} rest on what is worth under {_FEW} rows of known "
        "class, so their errors and tests are probably too sure."
    )


def _df_of(survey: Survey | None, name: Hashable, seen: Array) -> int | None:
    """A variable has the degrees of freedom of the sampling units in which it was observed."""
    if survey and (df := survey.df_of(seen)) < 1:
        raise DataError(
            f"{name!r} has values in only one sampling unit of each stratum, and a variance needs "
            "two. Leave it out."
        )
    return df if survey else None


def _lines(part: Finding, level: float, df: int | None) -> pd.DataFrame:
    limits = symmetric_limits(part.estimates, part.errors, reach_of(level, df))
    limits = np.where(part.are_shares & ~_outside(part), limits.clip(0, 1), limits)
    return labelled(part.keys, part.estimates, part.errors, limits, df)


def three_step(
    e: Estimate,
    data: Any,
    outcomes: list[Hashable],
    predictors: Any,
    level: float,
    design: tuple[Any, Any],
) -> ThreeStep:
    """See ``moe_three_step``. ``design`` is its psu and strata."""
    if e.gate.K < 2:
        raise FitError("This fit has one class, so there are none to compare. See fit.select().")
    variables, own = Variables(e, data), e.active.counted
    survey = survey_of(e, *design, variables.columns)
    found = {name: variables.outcome(name) for name in outcomes}
    seen = [(name, there) for name, (_, there) in found.items()]
    if predictors is not None:
        gating, there = variables.predictors(predictors, [*map(str, outcomes), *design])
        gating, terms = joined_to_gate(own, gating, there)
        seen.append(("predictors", there))

    dfs = [_df_of(survey, name, there) for name, there in seen]
    first, parts, owners, worth = FirstStep(e, survey), [], {}, {}
    if found:
        weights = Weights(first)
        parts += [weights.part(name, *values) for name, values in found.items()]
        worth = {name: weights.effective_counts(there) for name, (_, there) in found.items()}
    if predictors is not None:
        parts.append(gate_part(first, gating, terms, seen[-1][1]))
        owners = {gating.names[j]: term for term, places in terms.items() for j in places}
    cautions = [*filter(None, [_unclear(own), _few_words(e, worth), _outside_words(parts)])]
    for words in cautions:
        warn(words, MoEWarning)

    lines, tests = [], list[tuple[Any, ...]]()
    for part, df in zip(parts, dfs, strict=True):
        lines.append(_lines(part, level, df))
        tests += [line for one in part.comparisons for line in tests_of(one, e.clusters, df)]
    each = np.ones(len(first.weights)) if own.roles.counts is None else own.roles.counts
    counts = pd.DataFrame(
        [(name, int(each @ there), int(each @ ~there)) for name, there in seen],
        columns=["variable", "used", "missing"],
    ).set_index("variable")
    return ThreeStep(
        level=level,
        _estimate=e,
        _table=pd.concat(lines, ignore_index=True),
        _tests=pd.DataFrame(tests, columns=COLUMNS),
        _counts=counts.assign(df=dfs) if survey else counts,
        _terms=owners,
        _survey=survey.words if survey else "",
        _cautions=[textwrap.fill(words, 100) for words in cautions],
    )
