"""The experts' part of the M-step: weighted rows, their regressions, then the covariances."""

from typing import Any

import numpy as np

from ...gpcm.factor_step import LEAST_UNIQUENESS, Factors, new_factors, update_factors
from ...gpcm.factors import FactorModel, factor_model
from ...gpcm.models import CONSTRAINTS
from ...gpcm.mstep import new_covariances, update_covariances
from ...numerics import Array
from ...numerics.jit import on_both_sides
from ..protocol import Collapsed, MStep, Parameters
from .density import Spread
from .gaps import expected_rows
from .regression import WeightedRows


def weighted_rows(
    step: MStep,
    weights: Array,
    scales: list[Any],
    before: Parameters | None,
    rounding: Array | None,
) -> list[WeightedRows]:
    """Each component's share of the rows. ``before`` fills their gaps; ``scales`` are a t's."""
    (y, x), patterns, shares = step.rows.by_row, step.rows.responses.patterns, []
    blur = np.diag(np.zeros(y.shape[1]) if rounding is None else rounding)
    for g, (own, size, u) in enumerate(zip(weights.T, weights.sum(axis=0), scales, strict=True)):
        filled, unseen = y, blur if rounding is None else (own * u).sum() * blur
        if before and patterns:
            mean, sigma = x @ before.gamma[g], before.spread.sigma[g]
            filled, unseen = expected_rows(y, mean, sigma, own, rounding, patterns, u)
        shares.append(WeightedRows(x, filled, own * u, size, unseen))
    return shares


def factors_from(step: MStep, model: FactorModel, before: Parameters | None) -> Factors:
    """Room for a factor model's M-step, which goes on from ``before`` if it can."""
    known = (before.spread.loadings, before.spread.psi) if before else (None, None)
    return new_factors(model, step.G, step.rows.floor(LEAST_UNIQUENESS), step.floor, *known)


def covariance_step(
    step: MStep,
    shares: list[WeightedRows],
    gamma: Array,
    before: Parameters | None,
    memory: dict[str, Any],
) -> Spread:
    """The covariance model's constraint, applied to the scatter of the experts' residuals."""
    if step.hold_spread and before:
        return before.spread
    if not memory:  # its axes and volumes warm-start the next step
        memory["covariances"] = new_covariances(step.G, len(step.floor))
    covariances, loadings, psi = memory["covariances"], None, None
    covariances.weight[:] = [rows.size for rows in shares]
    covariances.scatter[:] = [rows.scatter(gamma[g]) for g, rows in enumerate(shares)]
    if factored := factor_model(step.model):
        factors = factors_from(step, factored, before)
        culprit = update_factors(covariances, factors)
        loadings, psi = factors.loadings.transpose(0, 2, 1), factors.psi
    else:
        culprit = update_covariances(covariances, CONSTRAINTS[step.model], step.floor, step.sweeps)
    if culprit >= 0:
        raise Collapsed(culprit)
    return Spread(covariances.sigma.copy(), None, loadings, psi)


@on_both_sides
def measure_experts(sizes: Array, total: float, sigma: Array, q: int, metric: Array) -> None:
    """Roughly the information of each of gamma and Sigma, so that leaps do not depend on units."""
    G, p, _ = sigma.shape
    for g in range(G):
        for j in range(p):
            own = sizes[g] / total / sigma[g, j, j]
            for a in range(q):
                metric[(g * p + j) * q + a] = own
            for k in range(p):
                metric[G * p * q + (g * p + j) * p + k] = 0.5 * own / sigma[g, k, k]
