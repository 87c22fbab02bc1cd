"""One cell of the table of models: one G and one covariance model, on either engine."""

import copy
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..families.protocol import Parameters
from ..families.rows import expert_arrays
from ..gpcm.factors import factor_model
from ..numerics import Array
from ..numerics.lanes import padded
from . import stopping
from .compiled.engine import CompiledEngine
from .core import CoreEngine
from .criteria import criteria, price_of
from .problem import Engine, Outcome, Problem, Race, Rules
from .stopping import SURVIVED
from .support import Support
from .threads import Threads


class Method(NamedTuple):
    """Which algorithm runs, and on what."""

    engine: str  # "compiled"; or the core loop with the regressions of "statsmodels", or of "numpy"
    algo: str
    rules: Rules
    plain_first: bool  # the first M-step fits plain means, whatever the experts' covariates
    lasso: str = ""  # the criterion that chooses along the lasso's path, if there is one
    shuffles: int = 0  # of a start, that the lasso also tries


class Path(NamedTuple):
    """A cell's lasso path, from the largest penalty down."""

    penalties: Array  # (S,)
    places: Array  # the slopes that are ever nonzero, in ``Support.flat``
    values: Array  # (S, places) their penalised estimates
    scores: Array  # (S, 3) the df, log-likelihood and charge of each support's refit
    chosen: int
    slopes: int  # how many there were to choose from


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
    sizes: tuple[float, ...] = ()  # each component's weight n_g
    parameters: Parameters | None = None
    previous: Parameters | None = None  # their E-step gave the last M-step its weights
    starts: int = 1
    starts_at_optimum: int = 1
    floored: tuple[int, ...] = ()  # the uniquenesses that rest on their floor, each as g * p + j
    support: Support | None = None  # the lasso's choice
    path: Path | None = None
    charge: float = 0.0  # what the extended criteria take off for that choice

    @property
    def failed(self) -> bool:
        """Whether there is no estimate."""
        return self.parameters is None

    @property
    def converged(self) -> bool:
        """Whether EM stopped before ``itmax``."""
        return self.status == stopping.CONVERGED

    @property
    def n_factors(self) -> int | None:
        """None unless it has a factor model."""
        return model.k if self.G and (model := factor_model(self.model_name)) else None

    @property
    def words(self) -> str:
        """As a message names it."""
        return (
            f"{self.model_name}, G = {self.G}".removeprefix(", ") if self.G else "the noise alone"
        )

    @property
    def loglik(self) -> float:
        """The final log-likelihood."""
        return math.nan if self.failed else float(self.trace[-1])

    def _priced(self, criterion: str) -> float:
        n = math.exp(2 + (self.aic - self.bic) / self.df)  # which those two imply
        return self.aic + self.df * (2 - price_of(criterion, n))

    @property
    def caic(self) -> float:
        """Bozdogan's consistent AIC."""
        return self._priced("caic")

    @property
    def sabic(self) -> float:
        """Sclove's BIC, adjusted for the sample size."""
        return self._priced("sabic")

    @property
    def aic3(self) -> float:
        """AIC with 3 for each parameter."""
        return self._priced("aic3")

    def score(self, criterion: str) -> float:
        """A criterion; after the lasso, the extended one."""
        return getattr(self, criterion) - self.charge

    def rank(self, criterion: str) -> tuple[float, int, int]:
        """A sort key that puts the best first; a tie goes to the smaller df, then G."""
        return -self.score(criterion), self.df, self.G


def best_cell(cells: Iterable[Cell], criterion: str) -> Cell | None:
    """The cell that a criterion prefers, if any was fitted."""
    fitted = [cell for cell in cells if not cell.failed and math.isfinite(cell.bic)]
    return min(fitted, key=lambda cell: cell.rank(criterion), default=None)


def _engine(name: str, problem: Problem, threads: Threads) -> Engine:
    if name == "compiled":
        return CompiledEngine(problem, threads)
    return CoreEngine(problem, threads, by_statsmodels=name == "statsmodels")


def _carry_on(problem: Problem, outcome: Outcome, hard: bool) -> Array:
    return padded(problem.memberships(outcome.parameters, hard)[0])


class CellFitter:
    """Fits covariance models to one problem."""

    def __init__(self, problem: Problem, method: Method, threads: Threads) -> None:
        self._problem, self._method, self._threads = problem, method, threads
        self._is_direct = problem.gate.K == 1 and not (problem.has_gaps or problem.extended)
        if problem.gate.G:
            self._engine = _engine(method.engine, problem, threads)

    def _noise_alone(self) -> Outcome:
        problem = self._problem
        spread = problem.family.read_spread(
            lambda _, *shape, **limits: np.zeros(shape), "", 0, len(problem.floor)
        )
        parameters = problem.blank_parameters()._replace(tau=np.ones(1), spread=spread)
        logs = problem.log_joint(parameters)
        positive = bool(logs.max() > 0)
        refused = positive and not self._method.rules.allow_positive
        status = stopping.POSITIVE_DENSITY if refused else stopping.CONVERGED
        trace = np.array([problem.roles.weighted(logs).sum()])
        return Outcome(status, -1, trace, 0.0, positive, [problem.n], parameters, None)

    def _plan(self) -> tuple[Rules, list[float] | None]:
        """The first run's rules and history. Where nothing is unknown, one M-step will do."""
        rules = self._problem.allowed(self._method.rules)
        return (rules._replace(itmax=1), []) if self._is_direct else (rules, None)

    def _run(self, model: str, start: Array, resumed: Parameters | None, race: Race) -> Outcome:
        problem, method, (rules, history) = self._problem, self._method, self._plan()
        if method.algo != "cemEM":  # whose first likelihood is not the one that counts
            rules = rules._replace(race=race)
        if self._is_direct:
            return self._engine.iterate(model, rules, start, history)
        if method.plain_first:
            ones = np.ones((problem.n, 1))
            plain = replace(problem, expert=expert_arrays(problem.expert.responses, ones))
            engine = _engine(method.engine, plain, self._threads)
            outcome = engine.iterate(model, rules._replace(itmax=0), start, None)
            if outcome.status not in SURVIVED:
                return outcome
            start, history = _carry_on(plain, outcome, rules.hard), []
        outcome = self._engine.iterate(model, rules, start, history, resumed)
        if method.algo == "cemEM" and outcome.status in SURVIVED:
            start = _carry_on(problem, outcome, True)
            soft = problem.allowed(method.rules._replace(hard=False))
            # With gaps, a start's first M-step is only rough, and so is not counted.
            history = None if problem.has_gaps or problem.extended else [float(outcome.trace[-1])]
            resumed = copy.deepcopy(outcome.parameters) if problem.extended else None
            outcome = self._engine.iterate(model, soft, start, history, resumed)
        return outcome

    def fit(
        self, model: str, start: Array, resumed: Parameters | None = None, race: Race | None = None
    ) -> Cell:
        """Fit a model from the units' memberships ``start``, rows last and padded.

        ``resumed`` are the parameters that those came from, for an M-step that needs them.
        A start that drops out of its ``race`` gives a failed cell.
        """
        problem, G, df = self._problem, self._problem.gate.G, self._problem.df(model)
        if (
            G and problem.gate.K > 1 and df - problem.gate.noise > problem.free_cells
        ):  # its volume is not estimated
            return Cell(G, model, df, stopping.UNIDENTIFIED)
        resumed = problem.in_scaled_units(resumed) if resumed and problem.extended else None
        outcome = self._run(model, start, resumed, race or Race()) if G else self._noise_alone()
        if outcome.status not in SURVIVED:
            return Cell(G, model, df, outcome.status, int(outcome.culprit))
        loglik = outcome.trace.item(-1) if len(outcome.trace) else math.nan  # with itmax = 0
        bic, icl, aic = criteria(loglik, df, problem.total, outcome.log_certainty).values()
        last, before = outcome.parameters, outcome.previous
        return Cell(
            G,
            model,
            df,
            stopping.CONVERGED if self._is_direct else outcome.status,
            bic=bic,
            icl=icl,
            aic=aic,
            trace=outcome.trace,
            positive=outcome.positive,
            sizes=tuple(outcome.sizes[:G]),
            parameters=problem.in_user_units(last),
            previous=before and problem.in_user_units(before),
            floored=problem.family.floored(problem.m_step(model, self._method.rules), last.spread),
            support=problem.support,
        )
