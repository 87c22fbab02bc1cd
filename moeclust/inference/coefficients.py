"""A fit's coefficients as one vector: what each is, and which have estimates."""

from typing import Any

import numpy as np

from ..em.gate import Gate
from ..errors import FitError
from ..families.protocol import Parameters
from ..numerics import Array
from ..results.fitted.estimate import Estimate


def estimated_shares(gate: Gate) -> range:
    """The components whose constant proportions are estimates, and so get a row."""
    if gate.classes:
        return range(gate.classes, gate.K)
    return range(gate.K if gate.parameter_count(1) else 0)


def coefficients(gate: Gate, parameters: Parameters) -> Array:
    """Every estimate: the logit, any constant proportions, then the experts."""
    shares, gamma = parameters.tau[estimated_shares(gate)], parameters.gamma.transpose(0, 2, 1)
    return np.concatenate([parameters.beta[1:].ravel(), shares, gamma.ravel()])


def require_coefficients(e: Estimate) -> None:
    """Refuse a fit that has nothing to put in the table."""
    if not e.G:
        raise FitError("With G = 0 there are no coefficients: the model is the noise alone.")


def keys(e: Estimate) -> list[tuple[Any, ...]]:
    """What each of ``coefficients`` is."""
    logit = [("gating", c, "", t) for c in e.clusters[1 : e.gate.classes] for t in e.gating.names]
    shares = [("gating", e.clusters[k], "", "proportion") for k in estimated_shares(e.gate)]
    terms, names = e.expert.names, e.responses.outcomes
    experts = [("expert", c, name, t) for c in e.clusters[: e.G] for name in names for t in terms]
    return [*logit, *shares, *experts]


def held(e: Estimate) -> Array:
    """Which of ``coefficients`` are 0 by definition: a baseline level's, or by the lasso."""
    beta = e.cell.support.beta if e.cell.support else np.ones(e.parameters.beta.shape)
    kept = Parameters(np.ones(e.gate.K), beta, e.expert_slots.places >= 0)
    return coefficients(e.gate, kept) == 0


def ratios_of(e: Estimate) -> dict[Any, str]:
    """By outcome, what the exponential of its coefficients is; for those that have such a link."""
    each = (
        (name, link.ratio)
        for own, link in e.family.links(e.parameters.spread)
        for name in e.responses.outcomes[own]
    )
    return {name: ratio for name, ratio in each if ratio}


def spread_pulls(e: Estimate, j: int, link: Any, linear: Array) -> list[tuple[Array, Array]]:
    """For each parameter of the spread that moves response j's means: where each component's is
    in the spread's table, and the means' derivatives by it."""
    if not link.terms:
        return []
    lines = e.family.reported(e.parameters.spread, e.cell.model_name, e.responses.names)
    place, name = {line: k for k, line in enumerate(lines)}, e.responses.names[j]
    places = [
        [place.get((g, name, term), place.get((None, name, term))) for g in range(e.G)]
        for term in link.terms
    ]
    return list(zip(np.array(places, dtype=int), link.pulls(linear), strict=True))


def spread_width(e: Estimate) -> int:
    """Where the means depend on the spread, a gradient goes on with so many lines of its table."""
    if not (e.G and e.spec.sample.has_latent_scale):
        return 0
    return len(e.family.reported(e.parameters.spread, e.cell.model_name, e.responses.names))


def unidentified(e: Estimate) -> Array:
    """Which of ``coefficients`` have no estimate, for lack of a response at some covariates."""
    experts = np.broadcast_to(e.unidentified.T, (e.G, *e.unidentified.T.shape)).ravel()
    return np.append(
        np.zeros(len(coefficients(e.gate, e.parameters)) - len(experts), bool), experts
    )


def listed_keys(e: Estimate) -> dict[int, tuple[Any, ...]]:
    """The table's rows, by their places in ``coefficients``. A shared one is there once, last."""
    shared, zero = e.expert.shared_names, held(e)
    every = {k: key for k, key in enumerate(keys(e)) if not zero[k]}
    tied = {k: key for k, key in every.items() if key[0] == "expert" and key[3] in shared}
    once = {k: (key[0], "shared", *key[2:]) for k, key in tied.items() if key[1] == e.clusters[0]}
    return {k: key for k, key in every.items() if k not in tied} | once
