"""The EM loop, compiled, and the Python that calls it."""

import math
from threading import Thread

import numpy as np

from ...gpcm.models import CONSTRAINTS, Constraints
from ...gpcm.mstep import Covariances, update_covariances
from ...numerics import Array, atomics, linalg, regression
from ...numerics.jit import entry, kernel
from .. import stopping
from ..density import Parameters
from ..gate import Gate, update_shares
from ..problem import Problem, Rules, Run
from ..threads import Threads
from .crew import ASSIST, DISMISSED, FROM_START, HARD, SOFT, share
from .logit import update_logit
from .workspace import DOUBT, POSITIVE, PROGRESS, TOP, Estimates, Newton, Work, allocate

_ROUNDS_PER_CALL = 1024  # the length of the buffer for the log-likelihoods


@kernel
def _update_experts(cross: Array, weight: Array, anchor: Array, c: Covariances) -> bool:
    """Each expert's regression and residual scatter. Returns whether all are accurate."""
    accurate, height = True, cross.shape[1]
    for g in range(len(anchor)):
        c.weight[g] = weight[g]
        own = cross[g * height :]
        accurate &= regression.improve_coefficients(own, weight[g], anchor[g], c.scatter[g])
    return accurate


@entry
def _run(
    work: Work,
    c: Covariances,
    newton: Newton,
    estimates: Estimates,
    gate: Gate,
    constraints: Constraints,
    rules: Rules,
    floor: Array,
    progress: Array,
    trace: Array,
    thread: int,
) -> int:
    """Iterate until EM stops or ``trace`` is full. Returns how many values it put there."""
    now, model, totals = progress[0], work.model, work.sums.totals[0, 0]
    (G, p, q), tau = model.gamma.shape, estimates.tau[0, 0]
    e_step = HARD if rules.hard else SOFT
    if thread > 0 or now.rounds == 0:
        share(work, gate, ASSIST if thread > 0 else FROM_START, thread)
    written = 0
    while thread == 0 and now.status == stopping.RUNNING and written < len(trace):
        if atomics.read(work.stop, 0):
            break
        for g in range(G):
            if not totals[g] >= stopping.LEAST_WEIGHT:
                now.status, now.culprit = stopping.EMPTIED, g * p
                return written
        for part in (estimates.tau, estimates.beta, estimates.gamma, estimates.sigma):
            linalg.copy(part[0], part[1])

        # M-step. The experts go first, since they may need the last E-step over again.
        for attempt in range(4):
            if _update_experts(work.sums.cross[0], totals, model.anchor, c) or attempt == 3:
                break
            share(work, gate, e_step if now.rounds else FROM_START, thread)
        inner = rules.covariance_tol, rules.covariance_itmax
        now.culprit = update_covariances(c, constraints, floor, *inner)
        if now.culprit >= 0:
            now.status = stopping.COLLAPSED
            return written
        update_shares(gate, totals, work.rows.n, tau)
        if gate.classes:
            update_logit(work, gate, rules, newton)

        # E-step.
        for g in range(G):
            linalg.copy(model.anchor[g], model.gamma[g])
            linalg.copy(c.sigma[g], estimates.sigma[0, g * p :])
            constant = 0.5 * (p * math.log(2.0 * math.pi) + c.log_det[g]) + now.log_unit
            model.offset[g] = math.log(tau[g]) - constant
        if gate.noise:
            model.offset[G] = math.log(tau[G]) - now.log_volume
        share(work, gate, e_step, thread)

        now.positive |= totals[POSITIVE] > 0.0
        now.rounds += 1
        if now.rounds > now.uncounted:
            now.l1, now.l2, now.l3 = now.l2, now.l3, totals[TOP] + totals[DOUBT]
            trace[written] = now.l3
            written += 1
            now.kept += 1
        now.status = stopping.verdict(rules, now.kept, now.l1, now.l2, now.l3, now.positive)
    return written


def iterate(
    problem: Problem,
    model: str,
    rules: Rules,
    start: Array,
    history: list[float] | None,
    threads: Threads,
) -> Run:
    """What ``core.iterate`` does, with the same arguments."""
    work, covariances, newton, estimates = allocate(problem, start, threads.count, threads.stop)
    trace, buffer = [np.array(history or [])], np.empty(_ROUNDS_PER_CALL)
    recent = ([-math.inf] * 3 + (history or []))[-3:]
    counts = stopping.RUNNING, -1, 0, len(trace[0]), history is None
    progress = np.array([(*counts, *recent, problem.log_unit, problem.log_volume, False)], PROGRESS)
    setting = problem.gate, CONSTRAINTS[model], rules, problem.floor.copy()
    arguments = work, covariances, newton, estimates, *setting, progress, buffer

    crew = min(threads.count, len(work.sums.cross))
    helpers = [Thread(target=_run, args=(*arguments, thread)) for thread in range(1, crew)]
    try:
        for helper in helpers:
            helper.start()
        while progress["status"][0] == stopping.RUNNING:
            trace.append(buffer[: _run(*arguments, 0)].copy())
            threads.check()
    finally:
        work.board[DISMISSED] = 1
    for helper in helpers:
        helper.join()

    status, culprit, rounds, *_, positive = progress.item()
    (G, p, q), totals = work.model.gamma.shape, work.sums.totals[0, 0]
    gamma = estimates.gamma.reshape(2, G, p, q).transpose(0, 1, 3, 2)
    sigma = estimates.sigma.reshape(2, G, p, p)
    last, before = (
        Parameters(estimates.tau[k, 0], estimates.beta[k], gamma[k], sigma[k]) for k in (0, 1)
    )
    return Run(
        status,
        culprit,
        np.concatenate(trace),
        -float(totals[DOUBT]),
        positive,
        totals[:TOP].copy(),
        last,
        before if rounds > 1 else None,
    )
