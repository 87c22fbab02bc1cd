"""The EM loop, compiled, and the Python that calls it."""

import math
from threading import Thread
from typing import Any

import numpy as np

from ...gpcm.models import CONSTRAINTS, Constraints
from ...gpcm.mstep import Covariances, update_covariances
from ...numerics import Array, atomics, linalg, regression
from ...numerics.jit import entry, kernel
from .. import stopping
from ..density import Parameters
from ..gate import Gate, update_shares
from ..problem import Outcome, Problem, Rules
from ..threads import Threads
from .crew import ASSIST, DISMISSED, FROM_START, HARD, SOFT, share
from .logit import update_logit
from .workspace import DOUBT, POSITIVE, PROGRESS, TOP, LastTwo, Newton, Work, allocate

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
    estimates: LastTwo,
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
    (G, p, _), tau = model.gamma.shape, estimates.tau[0, 0]
    e_step = HARD if rules.hard else SOFT
    if thread == 0 and now.rounds == 0:  # forget any earlier run
        c.volume[0] = 0.0
        linalg.fill(newton.factor, 0.0)
        linalg.fill(work.logit.beta, 0.0)
        for g in range(G):
            linalg.fill(model.anchor[g], 0.0)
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


class CompiledEngine:
    """The twin of ``core.StatsmodelsEngine``. Its runs on one problem share their memory."""

    def __init__(self, problem: Problem, threads: Threads) -> None:
        self._threads, self._gate, self._floor = threads, problem.gate, problem.floor.copy()
        self._work, *self._memory = allocate(problem, threads.count, threads.stop)
        self._constants = problem.log_unit, problem.log_volume
        self._buffer = np.empty(_ROUNDS_PER_CALL)
        tau, beta, gamma, sigma = self._memory[-1]
        G, p, q = self._work.model.gamma.shape
        gamma, sigma = gamma.reshape(2, G, p, q).transpose(0, 1, 3, 2), sigma.reshape(2, G, p, p)
        self._last, self._before = (
            Parameters(tau[k, 0], beta[k], gamma[k], sigma[k]) for k in (0, 1)
        )

    def iterate(
        self, model: str, rules: Rules, start: Array, history: list[float] | None
    ) -> Outcome:
        """As ``StatsmodelsEngine.iterate``. The next call overwrites the result's parameters."""
        work, threads = self._work, self._threads
        trace = [np.array(history)] if history else []
        recent = ([-math.inf] * 3 + (history or []))[-3:]
        counts = stopping.RUNNING, -1, 0, len(history or ()), history is None
        progress = np.array([(*counts, *recent, *self._constants, False)], PROGRESS)
        if start is not work.rows.start:
            work = self._work = work._replace(rows=work.rows._replace(start=start))
        setting = self._gate, CONSTRAINTS[model], rules, self._floor
        arguments: list[tuple[Any, ...]] = [
            (work, *self._memory, *setting, progress, self._buffer, thread)
            for thread in range(min(threads.count, len(work.sums.cross)))
        ]
        helpers = [Thread(target=_run, args=own) for own in arguments[1:]]
        work.board[DISMISSED], status = 0, stopping.RUNNING
        try:
            for helper in helpers:
                helper.start()
            while status == stopping.RUNNING:
                trace.append(self._buffer[: _run(*arguments[0])].copy())
                threads.check()
                status, culprit, rounds, *_, positive = progress.item()
        finally:
            work.board[DISMISSED] = 1
        for helper in helpers:
            helper.join()

        totals = work.sums.totals[0, 0].tolist()
        kept = trace[0] if len(trace) == 1 else np.concatenate(trace)
        previous = self._before if rounds > 1 else None
        return Outcome(
            status,
            culprit,
            kept,
            -totals[DOUBT],
            bool(positive),
            totals[:TOP],
            self._last,
            previous,
        )
