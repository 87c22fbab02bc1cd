"""The Python that calls the compiled loop."""

from functools import cache

import numpy as np

from ...families.gaussian.density import Spread
from ...families.gaussian.family import Gaussian
from ...families.gaussian.mstep import factors_from
from ...families.protocol import Family, MStep, Parameters
from ...families.student import StudentT
from ...gpcm.factors import factor_model
from ...gpcm.models import CONSTRAINTS
from ...numerics import Array
from ...numerics.backend import OBSTACLE
from ..acceleration import new_progress
from ..problem import Outcome, Problem, Rules
from ..threads import Threads
from .linking import address, covariance_step, kind_of
from .run import Run
from .workspace import GATE_STEP, LEAP_STEP, LOGIT_PASS, ROW_PASS, Job, Solver, allocate, new_queue

# Between calls, Ctrl-C is heard. A small problem has more rounds in one, up to this much effort.
_ROUNDS_PER_CALL, _MOST_ROUNDS, _EFFORT_PER_CALL = 2048, 8192, 10**9


@cache
def _linked(model: str, kind: int, held: bool) -> tuple[int, ...]:
    """A model as ``workspace.MODEL`` describes it."""
    step = "held" if held else covariance_step(model)
    constraints = CONSTRAINTS["VVV" if factor_model(model) else model]
    steps = (0, address(step, kind)) if step == "factors" else (address(step, kind), 0)
    return *constraints, *steps, step == "diagonal"


def has_fast_path(family: Family) -> bool:
    """Whether the compiled loop knows a family, and numba can compile it here."""
    return type(family) in (Gaussian, StudentT) and not OBSTACLE


def unflattened(problem: Problem, points: Array) -> Parameters:
    """Views of a stack of points, each of which is tau, beta, gamma and Sigma in a row."""
    (G, p, q, r), K, classes, stack = (
        problem.shapes,
        problem.gate.K,
        problem.gate.classes,
        points.shape[:-1],
    )
    a, b = K + classes * r, K + classes * r + G * p * q
    return Parameters(
        points[..., :K],
        points[..., K:a].reshape(*stack, classes, r),
        points[..., a:b].reshape(*stack, G, p, q).swapaxes(-1, -2),
        Spread(points[..., b:].reshape(*stack, G, p, p)),
    )


class CompiledEngine:
    """The twin of ``core.CoreEngine``. Its fits of one problem share their memory."""

    def __init__(self, problem: Problem, threads: Threads) -> None:
        self._problem, self._threads = problem, threads
        self._kind = kind_of(problem.extended, problem.has_roles)
        self._work, self._solver = allocate(problem, threads.count, threads.stop)
        address("entry", self._kind)
        parts = {ROW_PASS: "rows", LEAP_STEP: "leap"}
        parts |= {LOGIT_PASS: "logit", GATE_STEP: "gate"} if problem.gating else {}
        for place, name in parts.items():
            self._work.parts[place] = address(name, self._kind)

    def _solver_for(self, step: MStep, resumed: Parameters | None) -> Solver:
        """Give a factor model its arrays, in the state so that a retreat restores them."""
        solver, factored = self._solver, factor_model(step.model)
        if not (factored and solver.extras):
            return solver
        factors, room = factors_from(step, factored, resumed), solver.extras.factor_room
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
        self._solver.covariances.sigma[:] = parameters.spread.sigma
        components.anchor[:] = parameters.gamma.transpose(0, 2, 1)
        components.whiten[:] = np.linalg.inv(np.linalg.cholesky(parameters.spread.sigma))
        if roles := self._work.roles:
            components.gamma[:] = components.anchor
            roles.gaps.precision[:] = components.whiten.transpose(0, 2, 1) @ components.whiten

    def queued(
        self,
        models: list[str],
        rules: Rules,
        start: Array,
        history: list[float] | None,
        resumed: bool = False,
        solver: Solver | None = None,
    ) -> Run:
        """The fits of some models, ready to run. Python between them would take as long as they.

        Several can be queued only if the problem is not extended and has no prior.
        """
        problem, solver = self._problem, solver or self._solver
        work = self._work._replace(data=self._work.data._replace(start=start))
        linked = [_linked(model, self._kind, bool(problem.penalty)) for model in models]
        progress = new_progress(history, resumed, work.data.total)
        rounds = min(max(_EFFORT_PER_CALL // problem.effort, _ROUNDS_PER_CALL), _MOST_ROUNDS)
        queue = new_queue(linked, progress, solver.trail, rounds)
        if work.roles:
            work.roles.gaps.resumed[0] = resumed
        return Run(Job(work, solver, queue, rules), address("loop", self._kind), history)

    def iterate(
        self,
        model: str,
        rules: Rules,
        start: Array,
        history: list[float] | None,
        resumed: Parameters | None = None,
    ) -> Outcome:
        """As ``CoreEngine.iterate``. The next call overwrites a factor model's loadings."""
        problem, tails = self._problem, self._work.tails
        step, family = problem.m_step(model, rules), problem.family
        assert isinstance(family, Gaussian)
        if prior := family.pseudo_rows(step):
            self._solver.prior.hold(prior)
        if resumed:
            self._resume(resumed)
        elif problem.extended:  # the first M-step weighs all alike
            self._work.components.whiten[:] = np.eye(len(problem.floor))
        if tails:
            tails.begin(family, step, resumed)
        solver = self._solver_for(step, resumed)
        run = self.queued([model], rules, start, history, bool(resumed), solver)
        (outcome,) = run.complete(self._threads).outcomes(
            unflattened(problem, run.job.queue.points)
        )

        spread, previous = outcome.parameters.spread, outcome.previous
        if tails and len(tails.nu):
            spread, earlier = spread._replace(nu=tails.nu.copy()), tails.earlier_nu.copy()
            previous = previous and previous._replace(spread=previous.spread._replace(nu=earlier))
        if solver.extras and factor_model(model):
            loadings, psi = solver.extras.factors[1:3]
            spread = spread._replace(loadings=loadings.transpose(0, 2, 1), psi=psi)
        return outcome._replace(
            parameters=outcome.parameters._replace(spread=spread), previous=previous
        )
