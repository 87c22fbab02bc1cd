"""Fitting the cells of one or many model specifications, sharing what they have in common."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .em.cell import Cell, Method, fit_cell
from .em.compiled.workspace import chunk_count
from .em.problem import Problem
from .em.threads import Threads
from .errors import warn
from .parallel import Pool, Serial
from .spec.control import MoEControl
from .spec.design import Design
from .spec.model import ModelSpec, models_at
from .spec.problems import Problems, method_of
from .spec.sample import Sample
from .spec.spelling import seed_of
from .spec.starting import starter_for
from .starts.plan import NoiseStart, Start, Starter, first_memberships
from .warmup import warm_up

# Starts whose log-likelihoods are this close have reached the same optimum.
_SAME_OPTIMUM = 0.01


class Request(NamedTuple):
    """A specification, and the cells wanted of it."""

    spec: ModelSpec
    sizes: list[int]
    model_names: list[str]


class Batch(NamedTuple):
    """What the tasks of one parallel run share."""

    problems: list[Problem]
    starts: list[list[Start]]
    noise: NoiseStart | None
    methods: list[Method]


def _fit_one(batch: Batch, item: tuple[int, str, int], threads: Threads) -> Cell:
    k, model, which = item
    problem, method = batch.problems[k], batch.methods[k]
    z = first_memberships(batch.starts[k][which], problem.n, batch.noise, method.rules.hard)
    return fit_cell(problem, model, method, z, threads)


def best_of(cells: list[Cell], starts: list[Start], least_weight: int, criterion: str) -> Cell:
    """One cell's result over its starts. An extra start must earn its place."""
    if len(cells) == 1:
        return cells[0]
    default, extra = cells[0], starts[-1].extra
    admitted = [
        cell
        for cell, start in zip(cells, starts, strict=True)
        if not cell.failed and (not start.extra or cell.lightest >= least_weight)
    ]
    if not admitted:
        return default._replace(starts=len(cells), starts_at_optimum=0)
    if extra:  # never a lower likelihood than the default's, whatever the criterion
        rivals = [c for c in admitted if not c.loglik < default.loglik + _SAME_OPTIMUM]
        best = max(
            [c for c in (default, *rivals) if not c.failed], key=lambda c: getattr(c, criterion)
        )
    else:
        best = max(admitted, key=lambda cell: cell.loglik)
    reached = sum(abs(cell.loglik - best.loglik) < _SAME_OPTIMUM for cell in admitted)
    return best._replace(starts=len(cells), starts_at_optimum=reached)


class Fitter:
    """Fits requests on one sample. It keeps arrays and starts until ``forget_all_but``."""

    def __init__(self, sample: Sample, control: MoEControl, pool: Pool | Serial) -> None:
        warm_up(control.verbose)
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
        small = len(self._sample.responses.index) < 1000
        options = {
            "brief": small,
            "threads_each": self._pool.workers if small else 1,
            "local": True,
        }
        self._pool.map(grow, None, list(new.values()), **options)  # type: ignore[arg-type]
        starts = self._pool.map(cut, None, list(keys), **options)  # type: ignore[arg-type]
        self._starts.update(zip(keys, starts, strict=True))
        if any(start.unsupported for group in starts for start in group):
            warn(
                "A subset cannot support the expert formula, so drop_break skipped its reallocation."
            )

    def _starts_at(self, spec: ModelSpec, G: int) -> list[Start]:
        return self._starts[spec.expert, G] if G > 1 else [Start(G)]

    def fit(self, requests: Sequence[Request]) -> list[list[Cell]]:
        """Every cell of every request, all in one parallel run."""
        rows = [(k, r.spec, G) for k, r in enumerate(requests) for G in r.sizes]
        self._make_starts([(spec, G) for _, spec, G in rows])
        batch = Batch(
            [self._problems.at(spec, G) for _, spec, G in rows],
            [self._starts_at(spec, G) for _, spec, G in rows],
            self._sample.noise_start,
            [method_of(spec) for _, spec, _ in rows],
        )
        cells = [
            (j, m)
            for j, (k, _, G) in enumerate(rows)
            for m in models_at(G, requests[k].model_names)
        ]
        items = [(j, model, which) for j, model in cells for which in range(len(batch.starts[j]))]
        items.sort(
            key=lambda item: -rows[item[0]][2]
        )  # the slowest first, so that none is left over
        fitted = dict(zip(items, self._run(batch, items), strict=True))

        results: list[list[Cell]] = [[] for _ in requests]
        for j, model in cells:
            starts, expert = batch.starts[j], batch.problems[j].expert
            least = 2 * (len(expert.yardstick) + len(expert.x))
            tried = [fitted[j, model, which] for which in range(len(starts))]
            results[rows[j][0]].append(best_of(tried, starts, least, self._control.criterion))
        return results

    def _run(self, batch: Batch, items: list[tuple[int, str, int]]) -> list[Cell]:
        n, workers = batch.problems[0].n, self._pool.workers
        chunks = chunk_count(n)
        # On many rows the threads share each cell, which keeps only one in memory at a time.
        each = workers if chunks >= 4 * workers else min(chunks, math.ceil(workers / len(items)))
        if self._control.engine != "compiled":
            each = workers  # statsmodels holds the GIL, so one cell at a time is fastest
        brief = all(problem.effort < 2e6 for problem in batch.problems)
        return self._pool.map(_fit_one, batch, items, brief=brief, threads_each=each)
