"""The EM algorithm as Section 3 of the paper has it, on statsmodels' MNLogit and WLS.

An iteration has four steps, and an option that extends the model changes only some of them:

1. each row's log-density under each component (``density.log_densities``),
2. log-densities become memberships z, of rows or of groups (``roles.Roles``),
3. memberships become each component's weighted rows (``weighted_rows``),
4. those become parameters (``m_step``).

This is ``engine="statsmodels"``. The ``compiled`` package takes the same steps faster.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np

from ..gpcm.factor_step import update_factors
from ..gpcm.factors import factor_model
from ..gpcm.models import CONSTRAINTS
from ..gpcm.mstep import Covariances, new_covariances, update_covariances
from ..numerics import Array
from . import stopping
from .acceleration import LAND, LEAP, RETREAT, advance, is_kept, new_progress
from .gate import gate_targets, update_shares
from .leaps import leapt
from .networks import fit_constrained_experts, fit_constrained_gate, fit_expert, fit_gate
from .problem import Outcome, Parameters, Problem, Rules
from .tails import fit_nu
from .threads import Threads
from .weighted_rows import weighted_rows


class Degenerate(Exception):
    """The M-step met an empty or collapsed component. Its arguments are status and culprit."""


def m_step(
    problem: Problem,
    model: str,
    rules: Rules,
    z: Array,
    before: Parameters | None,
    covariances: Covariances,
) -> Parameters:
    """Maximise the expected complete-data log-likelihood, which falls into three parts."""
    gate, roles = problem.gate, problem.roles
    shares = weighted_rows(problem, z, before, problem.pseudo_rows(model))
    weights = roles.by_row(roles.weighted(z))
    sizes = weights.sum(axis=0)[: gate.G]
    if sizes.min() < stopping.LEAST_WEIGHT:
        raise Degenerate(stopping.EMPTIED, sizes.argmin() * len(problem.floor))

    # The gating network: proportions, and a multinomial logit of z on the covariates.
    tau, beta = np.empty(gate.K), (before or problem.blank_parameters()).beta
    update_shares(gate, roles.weighted(z).sum(axis=0), problem.total, tau)
    if problem.gating:
        targets, design = roles.weighted(gate_targets(gate, z)), problem.gating.x[:, : len(z)].T
        if problem.gate_slots:
            others = fit_constrained_gate(targets, design, beta, problem.gate_slots, rules)
        else:
            others = fit_gate(targets, design, beta, rules.gate_tol, rules.gate_itmax).params.T
        beta = np.vstack([beta[0], others])

    # The expert network: one regression for each component, weighted by its column of z.
    if problem.expert_slots:
        gamma = fit_constrained_experts(shares, before, problem.expert_slots, rules.covariance_tol)
    else:
        gamma = np.array([fit_expert(rows.y, rows.x, rows.weights) for rows in shares])

    # The covariances: the GPCM constraint, applied to the scatter of the experts' residuals.
    covariances.weight[:] = [rows.size for rows in shares]
    covariances.scatter[:] = [rows.scatter(gamma[g]) for g, rows in enumerate(shares)]
    loadings = psi = None
    if problem.penalty and before:  # the lasso holds them
        covariances.sigma[:], collapsed = before.sigma, -1
        loadings, psi = before.loadings, before.psi
    elif factored := factor_model(model):
        factors = problem.factors(factored, before)
        collapsed = update_factors(covariances, factors)
        loadings, psi = factors.loadings.transpose(0, 2, 1), factors.psi
    else:
        inner = rules.covariance_tol, rules.covariance_itmax
        collapsed = update_covariances(covariances, CONSTRAINTS[model], problem.floor, *inner)
    if collapsed >= 0:
        raise Degenerate(stopping.COLLAPSED, collapsed)
    parameters = Parameters(tau, beta, gamma, covariances.sigma.copy(), None, loadings, psi)

    if problem.nu is not None:  # t experts: the degrees of freedom, given all the rest
        return parameters._replace(nu=fit_nu(problem.nu, weights, problem.distances(parameters)))
    return parameters


@dataclass(frozen=True)
class StatsmodelsEngine:
    """Runs EM on one problem."""

    problem: Problem
    threads: Threads

    def iterate(
        self,
        model: str,
        rules: Rules,
        start: Array,
        history: list[float] | None,
        resumed: Parameters | None = None,
    ) -> Outcome:
        """Alternate M-steps and E-steps from the memberships ``start``, (K, units).

        ``history`` holds the log-likelihoods kept so far. None means a fresh start, whose first
        iteration is not counted. The first M-step improves on ``resumed``, if that is given.
        """
        problem = self.problem
        z, trace = start[:, : problem.roles.units(problem.n)].T, list(history or [])
        prior = problem.pseudo_rows(model)
        now = new_progress(history, bool(resumed), problem.total)[0]
        covariances = new_covariances(problem.gate.G, len(problem.floor))
        path: list[Parameters] = []  # the last three points
        while now["status"] == stopping.RUNNING:
            self.threads.check()
            if now["phase"] != RETREAT:
                try:
                    before = path[-1] if path else resumed
                    path = [*path[-2:], m_step(problem, model, rules, z, before, covariances)]
                except Degenerate as failure:
                    if now["phase"] != LAND:
                        now["status"], now["culprit"] = failure.args
                        break
                    is_kept(now, -math.inf)

            # A slow fit leaps ahead now and then, and retreats if that did not pay.
            if now["phase"] == LEAP:
                fallback = path.copy(), copy.deepcopy(covariances)
                path[-1] = leapt(problem, path, z, now)
            elif now["phase"] == RETREAT:
                path, covariances = fallback

            logs = problem.log_joint(parameters := path[-1])
            z, loglik = problem.roles.memberships(logs, rules.hard)
            log_prior = prior.log_prior(parameters.gamma, parameters.sigma) if prior else 0.0
            if is_kept(now, loglik + log_prior):
                now["positive"] |= logs.max() > 0
                trace += [loglik] * bool(now["rounds"] or history is not None)
                advance(now, rules, loglik + log_prior)
        certainty = float(problem.roles.weighted(np.log(z.max(axis=1, keepdims=True))).sum())
        return Outcome(
            int(now["status"]),
            int(now["culprit"]),
            np.array(trace),
            certainty,
            bool(now["positive"]),
            problem.roles.by_row(problem.roles.weighted(z)).sum(axis=0).tolist(),
            path[-1] if path else problem.blank_parameters(),
            path[-2] if len(path) > 1 else None,
        )
