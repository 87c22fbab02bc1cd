"""The Python that calls the compiled loop."""

import numpy as np

from ...gpcm.factors import factor_model
from ...gpcm.models import CONSTRAINTS
from ...numerics import Array
from .. import stopping
from ..acceleration import new_progress
from ..problem import Outcome, Parameters, Problem, Rules
from ..threads import Threads, started
from .crew import DISMISSED
from .linking import address, covariance_step, kind_of
from .loop import iterate
from .workspace import (
    COVARIANCE_STEP,
    FACTOR_STEP,
    GATE_STEP,
    LEAP_STEP,
    LOGIT_PASS,
    ROW_PASS,
    Solver,
    allocate,
    unflattened,
)

_ROUNDS_PER_CALL = 1024  # the length of the buffer for the log-likelihoods


class CompiledEngine:
    """The twin of ``core.StatsmodelsEngine``. Its fits of one problem share their memory."""

    def __init__(self, problem: Problem, threads: Threads) -> None:
        self._problem, self._threads, self._buffer = problem, threads, np.empty(_ROUNDS_PER_CALL)
        self._work, self._solver = allocate(problem, threads.count, threads.stop)
        self._current, self._previous = (
            unflattened(p, self._work) for p in self._solver.trail.points
        )
        self._kind, parts = kind_of(problem), self._work.parts
        address("loop", self._kind)
        parts[ROW_PASS], parts[LEAP_STEP] = address("rows", self._kind), address("leap", self._kind)
        if problem.gating:
            parts[LOGIT_PASS], parts[GATE_STEP] = (
                address("logit", self._kind),
                address("gate", self._kind),
            )

    def _solver_for(self, model: str, resumed: Parameters | None) -> Solver:
        """Link the model's covariance step, and give a factor model its arrays."""
        solver, factored, problem = self._solver, factor_model(model), self._problem
        step, parts = "held" if problem.penalty else covariance_step(model), self._work.parts
        parts[FACTOR_STEP] = 0
        parts[FACTOR_STEP if step == "factors" else COVARIANCE_STEP] = address(step, self._kind)
        self._work.components.diagonal[0] = step == "diagonal"
        if not (factored and solver.extras):
            return solver
        factors, state = problem.factors(factored, resumed), solver.trail.state[0]
        own = state[
            len(state) - factors.loadings.size - factors.psi.size :
        ]  # so a retreat has them
        own[:] = np.append(factors.loadings, factors.psi)
        loadings, psi = np.split(own, [factors.loadings.size])
        factors = factors._replace(
            loadings=loadings.reshape(factors.loadings.shape), psi=psi.reshape(factors.psi.shape)
        )
        return solver._replace(extras=solver.extras._replace(factors=factors))

    def _resume(self, parameters: Parameters) -> None:
        """Put parameters where an M-step looks for those of the round before."""
        components = self._work.components
        self._current.beta[:] = parameters.beta
        self._solver.covariances.sigma[:] = parameters.sigma
        components.anchor[:] = parameters.gamma.transpose(0, 2, 1)
        components.whiten[:] = np.linalg.inv(np.linalg.cholesky(parameters.sigma))
        if roles := self._work.roles:
            components.gamma[:] = components.anchor
            roles.gaps.precision[:] = components.whiten.transpose(0, 2, 1) @ components.whiten

    def _parameters(self) -> tuple[Parameters, Parameters]:
        """The last round's, and those of the one before."""
        current, previous, tails = self._current, self._previous, self._work.tails
        if tails and len(tails.nu):
            current = current._replace(nu=tails.nu.copy())
            previous = previous._replace(nu=tails.earlier_nu.copy())
        return current, previous

    def iterate(
        self,
        model: str,
        rules: Rules,
        start: Array,
        history: list[float] | None,
        resumed: Parameters | None = None,
    ) -> Outcome:
        """As ``StatsmodelsEngine.iterate``. The next call overwrites the result's parameters."""
        work, threads, progress = (
            self._work,
            self._threads,
            new_progress(history, bool(resumed), self._work.data.total),
        )
        if start is not work.data.start:
            work = self._work = work._replace(data=work.data._replace(start=start))
        if prior := self._problem.pseudo_rows(model):
            self._solver.prior.hold(prior)
        if resumed:
            self._resume(resumed)
        elif self._problem.extended:  # the first M-step weighs all alike
            work.components.whiten[:] = np.eye(len(self._problem.floor))
        if work.roles:
            work.roles.gaps.resumed[0] = bool(resumed)
        if work.tails:
            work.tails.begin(self._problem, resumed)
        solver, factored = self._solver_for(model, resumed), factor_model(model)
        if rules.accelerate and not self._problem.can_accelerate(rules):
            rules = rules._replace(accelerate=False)
        constraints = CONSTRAINTS["VVV" if factored else model]
        arguments = work, solver, constraints, rules, progress, self._buffer
        trace = [np.array(history)] if history else []
        work.board[DISMISSED], status = 0, stopping.RUNNING
        try:
            others = range(1, len(work.scratch))
            helpers = started(iterate, [(*arguments, thread) for thread in others])
            while status == stopping.RUNNING:
                trace.append(self._buffer[: iterate(*arguments, 0)].copy())
                threads.check()
                status, culprit, rounds, *_, positive = progress.item()
        finally:
            work.board[DISMISSED] = 1
        for helper in helpers:
            helper.join()

        current, previous = self._parameters()
        if factored and solver.extras:
            loadings, psi = solver.extras.factors[1:3]
            current = current._replace(loadings=loadings.transpose(0, 2, 1), psi=psi)
        return Outcome(
            status,
            culprit,
            trace[0] if len(trace) == 1 else np.concatenate(trace),
            -work.sums.tallies["doubt"].item(0),
            positive,
            work.sums.sizes[0, 0].tolist(),
            current,
            previous if rounds > 1 else None,
        )
