"""One cell of the table of models: one G and one covariance model, on either engine."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..numerics import Array
from ..numerics.lanes import padded
from . import stopping
from .arrays import expert_arrays
from .compiled import loop
from .criteria import criteria
from .density import Parameters, memberships
from .problem import Problem, Rules, Run
from .threads import Threads


class Method(NamedTuple):
    """Which algorithm runs, and on what."""

    engine: str
    algo: str
    rules: Rules
    plain_first: bool  # the first M-step fits plain means, whatever the experts' covariates


class Cell(NamedTuple):
    """A fitted cell, or a failed one. It holds parameters, and nothing of length n."""

    G: int
    model_name: str
    df: int
    status: int
    culprit: int = -1
    bic: float = math.nan
    icl: float = math.nan
    aic: float = math.nan
    trace: Array = np.zeros(0)
    positive: bool = False
    lightest: float = math.nan  # the weight of the smallest Gaussian component
    parameters: Parameters | None = None
    previous: Parameters | None = None  # their E-step gave the last M-step its weights
    starts: int = 1
    starts_at_optimum: int = 1

    @property
    def failed(self) -> bool:
        """Whether there is no estimate."""
        return self.parameters is None

    @property
    def loglik(self) -> float:
        """The final log-likelihood."""
        return math.nan if self.failed else float(self.trace[-1])

    def rank(self, criterion: str) -> tuple[float, int, int]:
        """A sort key that puts the best first; a tie goes to the smaller df, then G."""
        return -getattr(self, criterion), self.df, self.G


def _engine(name: str) -> Callable[..., Run]:
    if name == "compiled":
        return loop.iterate
    from . import core  # statsmodels is slow to import

    return core.iterate


def _carry_on(problem: Problem, run: Run, hard: bool) -> Array:
    return padded(memberships(problem.log_joint(run.parameters), hard)[0])


def _run(problem: Problem, model: str, method: Method, start: Array, threads: Threads) -> Run:
    iterate, rules = _engine(method.engine), method.rules
    survived = (stopping.CONVERGED, stopping.OUT_OF_ITERATIONS)
    if problem.gate.K == 1:  # every membership is 1, so one M-step is the answer
        run = iterate(problem, model, rules._replace(itmax=1), start, [], threads)
        return run._replace(status=stopping.CONVERGED) if run.status in survived else run

    history: list[float] | None = None
    if method.plain_first:
        ones = np.ones((problem.n, 1))
        plain = replace(problem, expert=expert_arrays(problem.expert.responses, ones))
        run = iterate(plain, model, rules._replace(itmax=0), start, None, threads)
        if run.status not in survived:
            return run
        start, history = _carry_on(plain, run, rules.hard), []
    run = iterate(problem, model, rules, start, history, threads)
    if method.algo == "cemEM" and run.status in survived:
        start, soft = _carry_on(problem, run, True), rules._replace(hard=False)
        run = iterate(problem, model, soft, start, [float(run.trace[-1])], threads)
    return run


def _noise_alone(problem: Problem, rules: Rules) -> Run:
    parameters = problem.blank_parameters()._replace(tau=np.ones(1))
    positive = problem.log_volume < 0
    refused = positive and not rules.allow_positive
    status = stopping.POSITIVE_DENSITY if refused else stopping.CONVERGED
    trace = np.array([-problem.n * problem.log_volume])
    return Run(status, -1, trace, 0.0, positive, np.array([problem.n]), parameters, None)


def fit_cell(problem: Problem, model: str, method: Method, start: Array, threads: Threads) -> Cell:
    """Fit one covariance model from the memberships ``start``, (K, N)."""
    G, df = problem.gate.G, problem.df(model)
    run = _run(problem, model, method, start, threads) if G else _noise_alone(problem, method.rules)
    if run.status not in (stopping.CONVERGED, stopping.OUT_OF_ITERATIONS):
        return Cell(G, model, df, run.status, int(run.culprit))
    return Cell(
        G,
        model,
        df,
        run.status,
        **criteria(float(run.trace[-1]), df, problem.n, run.log_certainty),  # type: ignore[arg-type]
        trace=run.trace,
        positive=run.positive,
        lightest=float(min(run.sizes[:G], default=math.inf)),
        parameters=problem.in_user_units(run.parameters),
        previous=run.previous and problem.in_user_units(run.previous),
    )
