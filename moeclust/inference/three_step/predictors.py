"""Who is in each class: a gate fitted with the experts held fixed (Bakk and Kuha 2018)."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from ...em.density import e_step, log_priors
from ...errors import ConvergenceWarning, FitError, listed, warn
from ...families.protocol import Parameters
from ...numerics import Array
from ...numerics.logit import log_sum_exp
from ...numerics.scaling import orthonormaliser
from ...results.fitted.estimate import Estimate
from ...spec.formulas.design import Design
from ..coefficients import coefficients, keys
from ..information import Coordinates, Curvature
from .first_step import Comparison, Finding, FirstStep


def _with_best_gate(e: Estimate, gating: Design, weights: Array) -> Estimate:
    """A fit in EM's order, on rows that all count, with its gate fitted to a new design."""
    roles = replace(e.roles, weights=weights)
    spec = replace(
        e.spec, gating=gating, sample=replace(e.spec.sample, roles=roles, all_count=True)
    )
    gate, old = spec.gate(e.G), e.parameters
    densities = roles.log_joint(e.log_densities(e.rows), np.zeros(gate.K))
    basis = orthonormaliser(gating.matrix)
    x, share = roles.firsts(gating.matrix) @ basis, weights / weights.sum()

    def unpacked(point: Array) -> Parameters:
        """The logit's coefficients, and last the log odds of any noise that it does not govern."""
        beta, tau = np.zeros((gate.classes, len(basis))), np.ones(gate.K)
        beta[1:] = point[: beta[1:].size].reshape(-1, len(basis))
        if gate.ungated_noise:
            tau[:-1], tau[-1] = expit(-point[-1]), expit(point[-1])
        return old._replace(tau=tau, beta=beta)

    def loss(point: Array) -> tuple[float, Array]:
        priors = log_priors(parameters := unpacked(point), x)
        z, own = e_step(logs := densities + priors)[0], e_step(priors[:, : gate.classes])[0]
        gaps = z[:, : gate.classes] - own * z[:, : gate.classes].sum(axis=1, keepdims=True)
        of_noise = [share @ z[:, -1] - parameters.tau[-1]] * gate.ungated_noise
        slopes = np.append((share[:, None] * gaps).T[1:] @ x, of_noise)
        return -float(share @ log_sum_exp(logs)[:, 0]), -slopes

    densities -= densities.max(axis=1, keepdims=True)  # so that the loss keeps its digits
    before = np.log(share @ roles.firsts(e.z) + 1e-12)
    of_logit = np.outer(before[1 : gate.classes] - before[0], share @ x)
    start = np.append(of_logit, [logit(np.exp(before[-1]))] * gate.ungated_noise)
    options = {"ftol": 0.0, "gtol": 1e-10, "maxiter": 1000}
    found = minimize(loss, start, method="L-BFGS-B", jac=True, options=options)
    if np.abs(found.jac).max() > 1e-6:
        warn("The predictors' logit did not converge, so it is rough.", ConvergenceWarning)
    parameters = unpacked(found.x)
    parameters = parameters._replace(beta=parameters.beta @ basis.T)
    cell = e.cell._replace(parameters=parameters, previous=None, support=None, path=None)
    return Estimate(spec, (cell,), cell)


def _influences(first: FirstStep, e: Estimate, seen: Array, size: int) -> tuple[Array, Array]:
    """Those on the ``size`` estimates of a new gate; and which of those have no finite value."""
    second, before = Coordinates(e), first.wald.coordinates
    observed, _, unit = second.information()
    gate = np.s_[: second.gate_size]
    curvature = Curvature(observed[gate, gate], np.diag(1 / np.sqrt(unit[gate])))
    jacobian = second.jacobian()[:size, gate]
    moves = jacobian @ curvature.inverse
    own = np.vstack([scores[:, gate] @ moves.T for _, scores in second.scores()]) * seen[:, None]
    # An error in the experts moves the gate's maximum. The first step's gate plays no part.
    by_experts = np.pad(moves @ observed[gate, second.gate_size :], ((0, 0), (before.gate_size, 0)))
    return own - first.influences(by_experts), curvature.leaves_free(jacobian)


def gate_part(first: FirstStep, gating: Design, terms: dict[str, Array], seen: Array) -> Finding:
    """For a design on the rows that count. ``terms`` has each one's columns, to test."""
    whole = first.wald.estimate
    if whole.G == 1 and not whole.spec.control.noise_gate:
        raise FitError(
            "With one class and noise_gate=False, predictors have nothing to choose between. Fit "
            "with noise_gate=True."
        )
    e = whole.followed_by(_with_best_gate(whole.as_fitted.counted, gating, first.weights * seen))
    names = [key for key in keys(e) if key[0] == "gating"]
    influences, unknown = _influences(first, e, seen, len(names))
    cov = first.covariance(influences)
    cov[unknown], cov[:, unknown] = np.nan, np.nan
    if unknown.any():
        lacking = (f"{key[1]} {key[3]}" for key, own in zip(names, unknown, strict=True) if own)
        warn(
            "The predictors rule a class in or out entirely, so these have no finite estimates "
            f"and NaN errors: {listed(lacking, 6)}. Merge rare levels, or drop a predictor.",
            ConvergenceWarning,
        )
    beta, r = e.parameters.beta, len(gating.names)
    with_baseline, comparisons = np.pad(cov, (r, 0)), []
    for term, columns in terms.items():
        places = (r * np.arange(len(beta))[:, None] + columns).ravel()
        own = with_baseline[np.ix_(places, places)]
        comparisons.append(Comparison("gating", "", term, beta[:, columns], own))
    estimates = coefficients(e.gate, e.parameters)[: len(names)]
    return Finding(names, estimates, np.sqrt(cov.diagonal().clip(0)), False, comparisons)
