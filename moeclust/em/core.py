"""The EM algorithm as Section 3 of the paper has it, for any family of responses.

The E-step turns each row's log-density under each component into memberships z. The M-step falls
into two parts: the gating network's, here, and the expert network's, which is the family's.
For Gaussian and t experts, the ``compiled`` package takes the same steps faster.
"""

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..families.protocol import Collapsed, MStep, Parameters
from ..numerics import Array
from . import acceleration, stopping
from .acceleration import LAND, LEAP, RETREAT, advance, is_kept, new_progress
from .gate import gate_targets, update_shares
from .logit import fit_logit
from .problem import Outcome, Problem, Rules
from .threads import Threads


class Emptied(Collapsed):
    """A component has lost all its rows."""


def m_step(
    problem: Problem, step: MStep, rules: Rules, z: Array, before: Parameters | None, memory: Any
) -> Parameters:
    """Maximise the expected complete-data log-likelihood."""
    gate, roles, weights = problem.gate, problem.roles, problem.row_weights(z)
    if (sizes := weights.sum(axis=0)).min() < stopping.LEAST_WEIGHT:
        raise Emptied(sizes.argmin() * len(problem.floor))

    # The expert network: one regression for each component, weighted by its column of z.
    gamma, spread = problem.family.maximise(step, weights, before, memory)

    # The gating network: proportions, and a multinomial logit of z on the covariates.
    tau, beta = np.empty(gate.K), (before or problem.blank_parameters()).beta
    update_shares(gate, roles.weighted(z).sum(axis=0), problem.total, tau)
    if problem.gating:
        targets, design = roles.weighted(gate_targets(gate, z)), problem.gating.x[:, : len(z)].T
        if step.by_statsmodels and not problem.gate_slots:
            from ..numerics.mnlogit import fit_mnlogit

            others = fit_mnlogit(targets, design, beta, rules.gate_tol, rules.gate_itmax).params.T
        else:
            others = fit_logit(targets, design, beta, rules, problem.gate_slots)
        beta = np.vstack([beta[0], others])
    return Parameters(tau, beta, gamma, spread)


def leapt(problem: Problem, step: MStep, path: list[Parameters], z: Array, now: Any) -> Parameters:
    """Where three iterations lead. ``z`` made the last. It leaves the leap's length in ``now``."""
    family, last, weights = problem.family, path[-1], problem.row_weights(z)
    shares = weights.sum(axis=0) / problem.total
    parts = [family.flattened(one, shares) for one in path]
    first, second, third = (
        np.concatenate([one.tau, one.beta, own], axis=None)
        for one, (own, _) in zip(path, parts, strict=True)
    )
    K, size = len(last.tau), len(last.tau) + last.beta.size
    metric = np.append(np.zeros(size), parts[-1][1])
    acceleration.measure_gate(last.tau, metric[:size])
    sizes = metric @ (second - first) ** 2, metric @ (third - 2 * second + first) ** 2
    now["length"] = acceleration.leap_length(*sizes, now["longest"])
    while now["length"] > 1:
        out = acceleration.leap(first, second, third, now["length"])
        gate = last._replace(tau=out[:K], beta=out[K:size].reshape(last.beta.shape))
        if gate.tau.min() >= 0 and (ahead := family.unflattened(step, out[size:], gate, weights)):
            return ahead
        now["length"] = acceleration.shorter(now["length"])
    return last


@dataclass(frozen=True)
class CoreEngine:
    """Runs EM on one problem, with statsmodels' regressions or our own."""

    problem: Problem
    threads: Threads
    by_statsmodels: bool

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
        step = problem.m_step(model, rules)._replace(by_statsmodels=self.by_statsmodels)
        now = new_progress(history, bool(resumed), problem.total, rules.eager)[0]
        path: list[Parameters] = []  # the last three points
        memory: dict[str, Any] = {}
        while now["status"] == stopping.RUNNING:
            self.threads.check()
            if now["phase"] != RETREAT:
                step = step._replace(
                    sweeps=stopping.sweeps_for(rules, int(now["kept"]), now["l2"], now["l3"])
                )
                try:
                    before = path[-1] if path else resumed
                    path = [*path[-2:], m_step(problem, step, rules, z, before, memory)]
                except Collapsed as failure:
                    if now["phase"] != LAND:
                        emptied, now["culprit"] = isinstance(failure, Emptied), failure.args[0]
                        now["status"] = stopping.EMPTIED if emptied else stopping.COLLAPSED
                        break
                    is_kept(now, -math.inf)

            # A slow fit leaps ahead now and then, and retreats if that did not pay.
            if now["phase"] == LEAP:
                fallback = path.copy(), copy.deepcopy(memory)
                path[-1] = leapt(problem, step, path, z, now)
            elif now["phase"] == RETREAT:
                path, memory = fallback

            logs = problem.log_joint(path[-1])
            z, loglik = problem.roles.memberships(logs, rules.hard)
            objective = loglik + problem.family.log_prior(step, path[-1])
            if is_kept(now, objective):
                now["positive"] |= logs.max() > 0
                trace += [loglik] * bool(now["rounds"] or history is not None)
                advance(now, rules, objective, loglik)
                settled = now["idle"] and now["status"] == stopping.RUNNING
                if rules.rough and (settled or now["status"] == stopping.CONVERGED):
                    now["status"] = stopping.OUT_OF_ITERATIONS
        certainty = float(problem.roles.weighted(np.log(z.max(axis=1, keepdims=True))).sum())
        return Outcome(
            int(now["status"]),
            int(now["culprit"]),
            np.array(trace),
            certainty,
            bool(now["positive"]),
            problem.row_weights(z).sum(axis=0).tolist(),
            path[-1] if path else problem.blank_parameters(),
            path[-2] if len(path) > 1 else None,
        )
