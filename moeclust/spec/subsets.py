"""A specification on some of its units, or with other responses, as resampling needs it."""

from dataclasses import replace

import numpy as np

from ..em.roles import NOT_NOISE, Roles
from ..numerics import Array
from .data import limits
from .formulas.design import DesignOnRows
from .model import ModelSpec
from .random_effects import why_unidentified
from .responses import Responses
from .volume import Solid


def _on_rows(spec: ModelSpec, rows: Array, roles: Roles) -> ModelSpec:
    gating, expert = DesignOnRows(spec.gating, rows), DesignOnRows(spec.expert, rows)
    return ModelSpec(spec.sample.on_rows(rows, roles), gating, expert, spec.control)


def _if_usable(spec: ModelSpec, whole: ModelSpec) -> ModelSpec | None:
    y, discrete = spec.sample.counted.responses.values, spec.sample.responses.discrete
    low, high = np.fmin.reduce(y, initial=np.inf), np.fmax.reduce(y, initial=-np.inf)
    if (random := spec.sample.counted.random) and whole.sample.random:
        if random.names != whole.sample.random.names:
            return None
        if why_unidentified(random, spec.sample.counted.roles):
            return None
    return spec if np.where(discrete, low <= high, low < high).all() else None


def on_units(spec: ModelSpec, units: Array) -> ModelSpec | None:
    """Some rows or groups, which may repeat; None if they cannot show how a response varies."""
    return _if_usable(_on_rows(spec, *spec.sample.roles.on_units(units)), spec)


def reweighted(spec: ModelSpec, weights: Array) -> ModelSpec | None:
    """With other weights for the units; None if those left cannot show how a response varies."""
    roles = replace(spec.sample.roles, weights=weights)
    return _if_usable(
        replace(spec, sample=replace(spec.sample, roles=roles, all_count=False)), spec
    )


def resampled(spec: ModelSpec, rng: np.random.Generator) -> ModelSpec | None:
    """A bootstrap sample of the units that count. Frequency weights are drawn anew."""
    spec, total = spec.counted, int(spec.sample.total)
    if (counts := spec.sample.roles.counts) is None:
        return on_units(spec, rng.integers(total, size=total))
    return reweighted(spec, rng.multinomial(total, counts / counts.sum()).astype(float))


def written_out(spec: ModelSpec) -> ModelSpec:
    """The rows that count, each as often as it occurs, so that its copies can part."""
    spec = spec.counted
    if (roles := spec.sample.roles).counts is None:
        return spec
    what, remedy = "rows, once freq_weights is written out", "Use the nonparametric bootstrap."
    limits.check_limit(spec.sample.responses.occurrences, limits.REPLICATES, what, remedy)
    rows, copies = roles.on_units(roles.copies())
    return _on_rows(spec, rows, replace(copies, weights=None))


def with_draws(
    spec: ModelSpec, y: Array, component: Array, G: int, noise: Solid | None
) -> ModelSpec:
    """The specification for simulated rows, with the data's gaps and labelled rows.

    The data all lie in the noise's region, so the likelihood never asks whether a row does. Draws
    from the other components need not, and would be taken for noise if nothing said so.
    """
    sample, roles, old = spec.sample, spec.sample.roles, spec.sample.responses
    y = y if old.gaps is None else np.where(old.gaps, np.nan, y)
    if roles.labels is not None:
        drawn = roles.firsts(component)
        known = (roles.labels >= 0) & (drawn < len(sample.class_names))
        roles = replace(roles, labels=np.where(known, drawn, -1))
    if noise is not None:
        stretch = spec.family.exposed(old.exposure).noise_stretch()
        outside = noise.lacks(y if stretch is None else (y + 0.5) / stretch - 0.5) & (component < G)
        labels = np.full(roles.units(len(y)), -1) if roles.labels is None else roles.labels
        beyond = (roles.summed(1 * outside) > 0) & (labels < 0)
        roles = replace(roles, labels=np.where(beyond, NOT_NOISE, labels))
    responses = Responses(y, old.names, old.index, kinds=old.kinds, exposure=old.exposure)
    return replace(spec, sample=replace(sample, responses=responses, roles=roles))
