"""The single populations that suit a fit's data, each as the fit's specification changed."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..families.power.scale import power_scale
from ..numerics import Array
from ..results.fitted.estimate import Estimate
from ..spec.control import changed
from ..spec.family import places_by_family
from ..spec.formulas.design import Design
from ..spec.formulas.formula import Formula
from ..spec.kinds import Kind
from ..spec.model import ModelSpec
from ..spec.random_effects import why_unidentified
from ..spec.responses import Responses
from ..spec.scales import FEW_VALUES, can_be_transformed
from .correlation import can_have_random_effects, moving_covariates

_MOST_SLOPES = 3
_SMALL_COUNT = 20  # larger counts are all but continuous


class Population(NamedTuple):
    """A kind of single population."""

    words: str  # as in "a skewed population"
    keywords: str  # with which a user would fit it
    spec: ModelSpec


def piles_at_ends(responses: Responses, limits: Array | None) -> dict[tuple[int, int], float]:
    """By end (0 or -1) and response, how many rows are piled there, though it is no limit."""
    return {
        (end, j): counts[end]
        for j in responses.continuous.tolist()
        for values, counts in [responses.value_counts[j]]
        for end, beside in ((0, 1), (-1, -2))
        if counts[end] >= max(5, 0.03 * counts.sum()) and counts[end] > counts[beside]
        if limits is None or values[end] != limits[end, j]
    }


def _spelled(given: dict[object, object], everyone: bool) -> str:
    """An option's value for some responses."""
    return repr(next(iter(given.values())) if everyone and len({*given.values()}) == 1 else given)


def _as_discrete(spec: ModelSpec, families: dict[int, str], words: str) -> Population:
    sample, y = spec.sample, spec.sample.responses
    values, kinds, places = y.values.copy(order="F"), [*y.kinds], [*families]
    for j in y.continuous:
        kinds[j] = Kind(families.get(j, next(iter(places_by_family(spec.control, y)))))
        if kinds[j].type.most_levels:
            levels = y.value_counts[j][0]
            kinds[j] = kinds[j]._replace(levels=(*levels.tolist(),))
            values[:, j] = np.where(
                np.isnan(values[:, j]), np.nan, levels.searchsorted(values[:, j])
            )
    y, others = replace(y, values=values, kinds=(*kinds,)), ~np.isin(range(len(kinds)), places)
    scale = sample.transform and sample.transform._replace(chosen=sample.transform.chosen & others)
    sample = replace(
        sample,
        responses=y,
        steps=None if sample.steps is None else sample.steps * others,
        region=None,
        transform=scale if scale and scale.chosen.any() else None,
    )
    named: dict[object, object] = {
        name: kind.family for name, kind in zip(y.names, kinds, strict=True)
    }
    control = changed(spec.control, family=named, prior=None)  # type: ignore[arg-type]
    shown = {name: family for name, family in named.items() if family != "gaussian"}
    keywords = f"family={_spelled(shown, len(shown) == len(named))}"
    return Population(words, keywords, replace(spec, sample=sample, control=control))


def discrete(spec: ModelSpec) -> Iterator[Population]:
    """Where responses that were taken as continuous look like items or counts."""
    y = spec.sample.responses
    distinct = {j: y.value_counts[j][0] for j in y.continuous.tolist()}
    yes_no = {j: "binomial" for j, values in distinct.items() if len(values) == 2}
    items = {j: "categorical" for j, values in distinct.items() if 2 < len(values) <= FEW_VALUES}
    counts = [
        j
        for j, values in distinct.items()
        if j not in yes_no and not (values % 1).any() and 0 <= values[0] <= 1 and values[-1] < 1e6
        if np.nanmedian(y.values[:, j]) <= _SMALL_COUNT
    ]
    if yes_no or items:
        yield _as_discrete(spec, yes_no | items, "items")
    for family in ("poisson", "negbin") if counts else ():
        yield _as_discrete(spec, yes_no | items | dict.fromkeys(counts, family), "counts")


def _censored(spec: ModelSpec) -> Iterator[Population]:
    y = spec.sample.responses
    limits, rich = np.tile([[-np.inf], [np.inf]], len(y.names)), can_be_transformed(y)
    for end, j in (place for place in piles_at_ends(y, None) if rich[place[1]]):
        limits[end, j] = y.value_counts[j][0][end]
    pairs: dict[object, object] = {
        name: tuple(float(f"{end:.12g}") if np.isfinite(end) else None for end in own)
        for name, own in zip(y.names, limits.T, strict=True)
        if np.isfinite(own).any()
    }
    if pairs:
        sample, control = (
            replace(spec.sample, limits=limits, transform=None),
            changed(spec.control, censored=pairs),
        )
        keywords = f"censored={_spelled(pairs, len(pairs) == len(y.continuous))}"
        yield Population(
            "a floor or ceiling", keywords, replace(spec, sample=sample, control=control)
        )


def _with_random_effects(e: Estimate, spec: ModelSpec) -> Iterator[Population]:
    slopes = dict([*moving_covariates(e).items()][:_MOST_SLOPES])
    for terms in ({}, slopes)[: 1 + bool(slopes)]:
        matrix, text = np.column_stack([np.ones(e.n), *terms.values()]), " + ".join(terms) or "1"
        design = Design(Formula(), {}, matrix, ["Intercept", *terms], [*range(len(terms) + 1)])
        if np.linalg.matrix_rank(matrix) > len(terms) and not why_unidentified(design, e.roles):
            sample, control = (
                replace(spec.sample, random=design),
                changed(spec.control, random=text, prior=None),
            )
            words = "random slopes" if terms else "a random intercept"
            yield Population(
                words, f"random='~ {text}'", replace(spec, sample=sample, control=control)
            )


def _skewed(spec: ModelSpec) -> ModelSpec | None:
    sample = spec.sample
    if sample.transform or not (chosen := can_be_transformed(sample.responses)).any():
        return None
    scale = power_scale(sample.responses.values, sample.roles.row_weights, chosen)
    return replace(
        spec, sample=replace(sample, transform=scale), control=changed(spec.control, prior=None)
    )


def _swapped(spec: ModelSpec, old: str, new: str) -> tuple[ModelSpec, str]:
    """With one family in another's place, and the keyword for that."""
    y = spec.sample.responses
    kinds = tuple(kind._replace(family=new) if kind.family == old else kind for kind in y.kinds)
    named = {name: kind.family for name, kind in zip(y.names, kinds, strict=True)}
    family = new if {*named.values()} == {new} else named
    sample = replace(spec.sample, responses=replace(y, kinds=kinds))
    spec = replace(spec, sample=sample, control=changed(spec.control, family=family))
    return spec, f"family={family!r}"


def populations(e: Estimate) -> Iterator[Population]:
    """For an estimate on the rows that count. Each keeps what it can of the fit's own options."""
    quick = {"engine": "statsmodels", "algo": "EM", "stopping": "aitken", "tol": 1e-3, "itmax": 300}
    control = changed(e.spec.control, penalty=None, posidens=True, **quick)  # type: ignore[arg-type]
    spec, sample = replace(e.spec, control=control), e.spec.sample
    if any(kind.family == "poisson" for kind in sample.responses.kinds):
        wider, keywords = _swapped(spec, "poisson", "negbin")
        yield Population("overdispersed counts", keywords, wider)
    if sample.responses.discrete.all() or sample.limits is not None:
        return
    is_gaussian = next(iter(places_by_family(control, sample.responses))) == "gaussian"
    if not (sample.random or control.n_factors):
        yield from discrete(spec)
        yield from _censored(spec) if is_gaussian else ()
    if is_gaussian and can_have_random_effects(e):
        yield from _with_random_effects(e, spec)
    if skewed := _skewed(spec):
        yield Population("skew", "transform=True", skewed)
    if is_gaussian and not sample.random:
        heavy, keywords = _swapped(spec, "gaussian", "t")
        yield Population("heavy tails", keywords, heavy)
        if skewed:
            both = f"transform=True, {keywords}"
            yield Population("skew and heavy tails", both, _swapped(skewed, "gaussian", "t")[0])
