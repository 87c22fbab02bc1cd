"""The Python that calls the compiled loop."""

import numpy as np

from ...families.gaussian.density import Spread
from ...families.gaussian.family import Gaussian
from ...families.gaussian.mstep import factors_from
from ...families.protocol import Family, MStep, Parameters
from ...families.student import StudentT
from ...gpcm.factors import factor_model
from ...gpcm.models import CONSTRAINTS, Constraints
from ...numerics import Array
from ...numerics.backend import OBSTACLE
from ..acceleration import new_progress
from ..problem import Outcome, Problem, Rules
from ..threads import Threads
from .linking import address, covariance_step, kind_of
from .run import run
from .workspace import (
    COVARIANCE_STEP,
    FACTOR_STEP,
    GATE_STEP,
    LEAP_STEP,
    LOGIT_PASS,
    LOOP,
    ROW_PASS,
    Job,
    Solver,
    allocate,
)

_ROUNDS_PER_CALL = 2048


def has_fast_path(family: Family) -> bool:
    """Whether the compiled loop knows a family, and numba can compile it here."""
    return type(family) in (Gaussian, StudentT) and not OBSTACLE


class CompiledEngine:
    """The twin of ``core.CoreEngine``. Its fits of one problem share their memory."""

    def __init__(self, problem: Problem, threads: Threads) -> None:
        self._problem, self._threads = problem, threads
        self._kind = kind_of(problem.extended, problem.has_roles)
        self._work, self._solver = allocate(problem, threads.count, threads.stop)
        address("entry", self._kind)
        routines = {LOOP: "loop", ROW_PASS: "rows", LEAP_STEP: "leap"}
        routines |= {LOGIT_PASS: "logit", GATE_STEP: "gate"} if problem.gating else {}
        for place, name in routines.items():
            self._work.routines[place] = address(name, self._kind)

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

    def _link(self, model: str) -> Constraints:
        """Point the loop to a covariance model's M-step."""
        work, step = self._work, "held" if self._problem.penalty else covariance_step(model)
        work.routines[[COVARIANCE_STEP, FACTOR_STEP]] = 0
        work.routines[FACTOR_STEP if step == "factors" else COVARIANCE_STEP] = address(
            step, self._kind
        )
        work.components.diagonal[0] = step == "diagonal"
        return CONSTRAINTS["VVV" if factor_model(model) else model]

    def _parameters(self, point: Array, nu: Array | None) -> Parameters:
        """Views of a point, which is tau, beta, gamma and Sigma in a row."""
        (G, p, q, r), K, classes = (
            self._problem.shapes,
            self._problem.gate.K,
            self._problem.gate.classes,
        )
        a, b = K + classes * r, K + classes * r + G * p * q
        gamma, sigma = point[a:b].reshape(G, p, q).swapaxes(1, 2), point[b:].reshape(G, p, p)
        return Parameters(point[:K], point[K:a].reshape(classes, r), gamma, Spread(sigma, nu))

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
        work = self._work._replace(data=self._work.data._replace(start=start))
        if work.roles:
            work.roles.gaps.resumed[0] = bool(resumed)
        solver, progress = (
            self._solver_for(step, resumed),
            new_progress(history, bool(resumed), problem.total, rules.eager),
        )
        job = Job(work, solver, self._link(model), rules, progress, np.empty(_ROUNDS_PER_CALL))
        trace, now = np.array([*(history or ()), *run(job, self._threads)]), progress[0]
        nus = (
            (tails.nu.copy(), tails.earlier_nu.copy()) if tails and len(tails.nu) else (None, None)
        )
        last, before = map(self._parameters, solver.trail.points.copy(), nus)
        if solver.extras and factor_model(model):
            loadings, psi = solver.extras.factors[1:3]
            last = last._replace(
                spread=last.spread._replace(loadings=loadings.transpose(0, 2, 1), psi=psi)
            )
        return Outcome(
            int(now["status"]),
            int(now["culprit"]),
            trace,
            -float(work.sums.tallies[0]["uncertainty"]),
            bool(now["positive"]),
            work.sums.sizes[0, 0].tolist(),
            last,
            before if now["rounds"] > 1 else None,
        )
