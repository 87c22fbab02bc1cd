"""Fitting the cells of one or many model specifications, sharing what they have in common."""

import importlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..em.cell import Cell, CellFitter, Method
from ..em.compiled.workspace import chunk_count
from ..em.problem import Problem
from ..em.threads import Threads
from ..errors import warn
from ..spec.control import MoEControl
from ..spec.formulas.design import Design
from ..spec.model import ModelSpec, models_at
from ..spec.sample import Sample
from ..spec.spelling import seed_of
from ..starts.plan import NoiseStart, Start, Starter, first_memberships
from .handover import Problems, method_of, starter_for
from .parallel import Pool, Serial
from .warmup import warm_up

# Starts whose log-likelihoods are this close have reached the same optimum.
_SAME_OPTIMUM = 0.01
_NARROW = 30  # with more columns, even a small tree can take seconds
_BRIEF = 500_000  # below this effort, a task is over before anyone could press Ctrl-C


class Request(NamedTuple):
    """A specification, and the cells wanted of it."""

    spec: ModelSpec
    sizes: list[int]
    model_names: list[str]


class CellGroup(NamedTuple):
    """The cells of one request at one G, which share a problem and its starts."""

    problem: Problem
    method: Method
    starts: list[Start]
    noise: NoiseStart | None
    models: list[str]


class Batch(NamedTuple):
    """Some of a group's models, from one of its starts."""

    group: int
    start: int
    models: list[str]


def _fit_batch(groups: list[CellGroup], batch: Batch, threads: Threads) -> list[Cell]:
    problem, method, starts, noise, _ = groups[batch.group]
    z = first_memberships(starts[batch.start], problem.n, noise, method.rules.hard)
    fitter = CellFitter(problem, method, threads)
    return [fitter.fit(model, z) for model in batch.models]


def best_of(cells: list[Cell], group: CellGroup, criterion: str) -> Cell:
    """One cell's result over its starts. An extra start must earn its place."""
    if len(cells) == 1:
        return cells[0]
    default, starts, expert = cells[0], group.starts, group.problem.expert
    least_weight = 2 * (len(expert.yardstick) + len(expert.x))  # fewer rows fit spuriously well
    admitted = [
        cell
        for cell, start in zip(cells, starts, strict=True)
        if not cell.failed and (not start.extra or min(cell.sizes) >= least_weight)
    ]
    if not admitted:
        return default._replace(starts=len(cells), starts_at_optimum=0)
    if starts[-1].extra:  # never a lower likelihood than the default's, whatever the criterion
        rivals = [c for c in admitted if not c.loglik < default.loglik + _SAME_OPTIMUM]
        best = max(
            [c for c in (default, *rivals) if not c.failed], key=lambda c: getattr(c, criterion)
        )
    else:
        best = max(admitted, key=lambda cell: cell.loglik)
    reached = sum(abs(cell.loglik - best.loglik) < _SAME_OPTIMUM for cell in admitted)
    return best._replace(starts=len(cells), starts_at_optimum=reached)


class GridFitter:
    """Fits requests on one sample. It keeps arrays and starts until ``forget_all_but``."""

    def __init__(self, sample: Sample, control: MoEControl, pool: Pool | Serial) -> None:
        warm_up(control.verbose)
        if control.engine == "statsmodels":  # now, so that the pool sees the BLAS that it loads
            importlib.import_module("..em.core", __package__)
        self._sample, self._control, self._pool = sample, control, pool
        random = control.init_z in ("random", "soft_random")
        self._seed = seed_of(control.random_state) if random else control.random_state or 0
        self._problems = Problems()
        self._starters: dict[Design, Starter] = {}
        self._starts: dict[tuple[Design, int], list[Start]] = {}

    def forget_all_but(self, designs: Sequence[Design]) -> None:
        """Free what belongs to other designs."""
        self._problems.keep_only(designs)
        self._starters = {key: value for key, value in self._starters.items() if key in designs}
        self._starts = {key: value for key, value in self._starts.items() if key[0] in designs}

    def _make_starts(self, wanted: list[tuple[ModelSpec, int]]) -> None:
        keys = {(s.expert, G): s for s, G in wanted if G > 1 and (s.expert, G) not in self._starts}
        new = {
            design: starter_for(spec, self._seed)
            for (design, _), spec in keys.items()
            if design not in self._starters
        }
        self._starters |= new

        def grow(_: None, starter: Starter, threads: Threads) -> None:
            starter.build_trees(threads)

        def cut(_: None, key: tuple[Design, int], threads: Threads) -> list[Start]:
            return self._starters[key[0]].starts(key[1], threads)

        # On few rows this is mostly Python, which a second thread would only slow down.
        n = len(self._sample.responses.index)
        small = n < 1000 and all(s.points.shape[1] <= _NARROW for s in self._starters.values())
        options: dict[str, Any] = {"brief": small, "local": True}
        options["threads_each"] = self._pool.workers if small else 1
        self._pool.map(grow, None, list(new.values()), **options)
        starts = self._pool.map(cut, None, list(keys), **options)
        self._starts.update(zip(keys, starts, strict=True))
        if any(start.unsupported for group in starts for start in group):
            warn("drop_break skipped a reallocation: a subset cannot support the experts.")

    def _group(self, request: Request, G: int) -> CellGroup:
        spec, problem = request.spec, self._problems.at(request.spec, G)
        starts = self._starts[spec.expert, G] if G > 1 else [Start(G)]
        starts = [start.for_logit() for start in starts] if problem.gating else starts
        models = models_at(G, request.model_names)
        return CellGroup(problem, method_of(spec), starts, self._sample.noise_start, models)

    def fit(self, requests: Sequence[Request]) -> list[list[Cell]]:
        """Every cell of every request, all in one parallel run."""
        self._make_starts([(request.spec, G) for request in requests for G in request.sizes])
        groups = [self._group(request, G) for request in requests for G in request.sizes]
        tried = self._run(groups)
        best = (
            [best_of(tried[k, model], group, self._control.criterion) for model in group.models]
            for k, group in enumerate(groups)
        )
        return [[cell for _ in request.sizes for cell in next(best)] for request in requests]

    def _run(self, groups: list[CellGroup]) -> dict[tuple[int, str], list[Cell]]:
        """Each group's and model's cells, in the order of the group's starts."""
        workers, chunks = self._pool.workers, chunk_count(groups[0].problem.n)
        count = sum(len(group.starts) * len(group.models) for group in groups)
        brief = (
            all(group.problem.effort < _BRIEF for group in groups)
            and self._control.engine == "compiled"
        )
        # Small models go several to a task, since setting one up takes as long as fitting it.
        size = max(1, min(7, count // (8 * workers))) if brief else 1
        slowest_first = sorted(range(len(groups)), key=lambda k: -groups[k].problem.effort)
        batches = [
            Batch(k, start, groups[k].models[first : first + size])
            for k in slowest_first
            for start in range(len(groups[k].starts))
            for first in range(0, len(groups[k].models), size)
        ]
        # On many rows the threads share each cell, which keeps only one in memory at a time.
        each = workers if chunks >= 4 * workers else min(chunks, math.ceil(workers / count))
        if self._control.engine != "compiled":
            each = workers  # statsmodels holds the GIL, so one cell at a time is fastest
        results = self._pool.map(_fit_batch, groups, batches, brief=brief, threads_each=each)
        tried: dict[tuple[int, str], list[Cell]] = {}
        for batch, cells in zip(batches, results, strict=True):
            for cell in cells:
                tried.setdefault((batch.group, cell.model_name), []).append(cell)
        return tried
