"""The Python that calls the compiled loop."""

from functools import cache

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
    GATE_STEP,
    LEAP_STEP,
    LOGIT_PASS,
    LOOP,
    ROW_PASS,
    Queue,
    Solver,
    allocate,
    new_queue,
)

_ROUNDS_PER_CALL = 2048  # between calls, Ctrl-C is heard


@cache
def _linked(model: str, kind: int, held: bool) -> tuple[int, ...]:
    """A model as ``workspace.MODEL`` describes it."""
    step = "held" if held else covariance_step(model)
    constraints = CONSTRAINTS["VVV" if factor_model(model) else model]
    steps = (0, address(step, kind)) if step == "factors" else (address(step, kind), 0)
    return *constraints, *steps, step == "diagonal"


class CompiledEngine:
    """The twin of ``core.StatsmodelsEngine``. Its fits of one problem share their memory."""

    def __init__(self, problem: Problem, threads: Threads) -> None:
        self._problem, self._threads = problem, threads
        self._kind = kind_of(problem.extended, problem.has_roles)
        self._work, self._solver = allocate(problem, threads.count, threads.stop)
        address("entry", self._kind)
        parts = {LOOP: "loop", ROW_PASS: "rows", LEAP_STEP: "leap"}
        parts |= {LOGIT_PASS: "logit", GATE_STEP: "gate"} if problem.gating else {}
        for place, name in parts.items():
            self._work.parts[place] = address(name, self._kind)

    def _solver_for(self, model: str, resumed: Parameters | None) -> Solver:
        """Give a factor model its arrays, in the state so that a retreat restores them."""
        solver, factored = self._solver, factor_model(model)
        if not (factored and solver.extras):
            return solver
        factors, room = self._problem.factors(factored, resumed), solver.extras.factor_room
        own = room[: factors.loadings.size + factors.psi.size]
        own[:] = np.append(factors.loadings, factors.psi)
        loadings, psi = np.split(own, [factors.loadings.size])
        factors = factors._replace(
            loadings=loadings.reshape(factors.loadings.shape), psi=psi.reshape(factors.psi.shape)
        )
        return solver._replace(extras=solver.extras._replace(factors=factors))

    def _resume(self, parameters: Parameters) -> None:
        """Put parameters where an M-step looks for those of the round before."""
        components = self._work.components
        self._work.logit.beta[:] = parameters.beta
        self._solver.covariances.sigma[:] = parameters.sigma
        components.anchor[:] = parameters.gamma.transpose(0, 2, 1)
        components.whiten[:] = np.linalg.inv(np.linalg.cholesky(parameters.sigma))
        if roles := self._work.roles:
            components.gamma[:] = components.anchor
            roles.gaps.precision[:] = components.whiten.transpose(0, 2, 1) @ components.whiten

    def _run(
        self,
        solver: Solver,
        models: list[str],
        rules: Rules,
        start: Array,
        history: list[float] | None,
        resumed: bool,
    ) -> tuple[Queue, Array]:
        """Fit the models. Their traces come back end to end."""
        work = self._work._replace(data=self._work.data._replace(start=start))
        linked = [_linked(model, self._kind, bool(self._problem.penalty)) for model in models]
        progress = new_progress(history, resumed, work.data.total)
        queue = new_queue(linked, progress, solver.trail, _ROUNDS_PER_CALL)
        arguments, traces, statuses = (work, solver, queue, rules), [], queue.progress["status"]
        if work.roles:
            work.roles.gaps.resumed[0] = resumed
        work.board[DISMISSED] = 0
        try:
            helpers = started(iterate, [(*arguments, k) for k in range(1, len(work.scratch))])
            while statuses[-1] == stopping.RUNNING:
                traces.append(queue.trace[: iterate(*arguments, 0)].copy())
                self._threads.check()
        finally:
            work.board[DISMISSED] = 1
        for helper in helpers:
            helper.join()
        return queue, traces[0] if len(traces) == 1 else np.concatenate(traces)

    def iterate(
        self,
        model: str,
        rules: Rules,
        start: Array,
        history: list[float] | None,
        resumed: Parameters | None = None,
    ) -> Outcome:
        """As ``StatsmodelsEngine.iterate``. The next call overwrites a factor model's loadings."""
        problem, tails = self._problem, self._work.tails
        if prior := problem.pseudo_rows(model):
            self._solver.prior.hold(prior)
        if resumed:
            self._resume(resumed)
        elif problem.extended:  # the first M-step weighs all alike
            self._work.components.whiten[:] = np.eye(len(problem.floor))
        if tails:
            tails.begin(problem, resumed)
        solver = self._solver_for(model, resumed)
        queue, trace = self._run(solver, [model], rules, start, history, bool(resumed))
        (outcome,) = _outcomes(queue, trace, history, problem.unflattened(queue.points))

        current, previous = outcome.parameters, outcome.previous
        if tails and len(tails.nu):
            current = current._replace(nu=tails.nu.copy())
            previous = previous and previous._replace(nu=tails.earlier_nu.copy())
        if solver.extras and factor_model(model):
            loadings, psi = solver.extras.factors[1:3]
            current = current._replace(loadings=loadings.transpose(0, 2, 1), psi=psi)
        return outcome._replace(parameters=current, previous=previous)

    def iterate_each(
        self, models: list[str], rules: Rules, start: Array, history: list[float] | None
    ) -> list[Outcome]:
        """``iterate`` for a problem that is not extended and has no prior, in the user's units.

        Small models take less time than Python would between them, and it would hold the GIL.
        """
        queue, trace = self._run(self._solver, models, rules, start, history, False)
        stack = self._problem.in_user_units(self._problem.unflattened(queue.points))
        return _outcomes(queue, trace, history, stack)


def _outcomes(
    queue: Queue, traces: Array, history: list[float] | None, stack: Parameters
) -> list[Outcome]:
    """``stack`` has each model's last parameters, and those of the round before."""
    lasts = map(Parameters, *(part[:, 0] for part in stack[:4]))
    befores = map(Parameters, *(part[:, 1] for part in stack[:4]))
    ends = queue.progress.tolist(), queue.doubts.tolist(), queue.sizes.tolist(), lasts, befores
    outcomes, end = [], 0
    for progress, doubt, sizes, last, before in zip(*ends, strict=True):
        (status, culprit, rounds, kept), positive = progress[:4], progress[-1]
        begin, end = end, end + kept - len(history or ())
        trace = np.append(history, traces[begin:end]) if history else traces[begin:end]
        previous = before if rounds > 1 else None
        outcomes.append(Outcome(status, culprit, trace, -doubt, positive, sizes, last, previous))
    return outcomes
