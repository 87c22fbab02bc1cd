"""Fitting the cells of one or many model specifications, sharing what they have in common."""

import importlib
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

from ..em.cell import Cell
from ..em.problem import FEW_ROWS
from ..em.threads import Threads
from ..errors import MoEWarning, warn
from ..numerics.backend import OBSTACLE
from ..spec.control import MoEControl
from ..spec.formulas.design import Design
from ..spec.model import ModelSpec, models_at
from ..spec.sample import Sample
from ..spec.spelling import seed_of
from ..starts.plan import Start, Starter
from .batches import Batch, CellGroup, run_batches
from .contest import Contest, Judge
from .handover import Problems, method_of
from .parallel import Pool, Serial
from .seeding import Seeding
from .start_points import racing_sample, starter_for
from .warmup import targets_for, warm_up

_NARROW = 30  # with more columns, even a small tree can take seconds
_FOR_SEEDS = 2  # starts, where there are many optima, at a G that was not asked for
SKIPPED = "drop_break skipped a reallocation: a subset cannot support the experts."

StartsOf = tuple[Design, bool]  # the experts' design, and whether the extra starts are made


class Request(NamedTuple):
    """A specification, and the cells wanted of it."""

    spec: ModelSpec
    sizes: list[int]
    model_names: list[str]
    only_seeds: tuple[int, ...] = ()  # those of the sizes that are fitted just to start others
    sampled: tuple[Cell, ...] = ()  # the best that the extra starts found on a sample of the rows

    @property
    def starts_of(self) -> StartsOf:
        """What its starts depend on."""
        return self.spec.expert, not self.sampled


def _cut(starters: list[Starter], wanted: tuple[int, int], threads: Threads) -> list[Start]:
    return starters[wanted[0]].starts(wanted[1], threads)


class GridFitter:
    """Fits requests on one sample. It keeps arrays and starts until ``forget_all_but``."""

    def __init__(
        self,
        sample: Sample,
        control: MoEControl,
        pool: Pool | Serial,
        judge: Callable[[ModelSpec], Judge],
    ) -> None:
        if control.engine == "statsmodels":  # now, so that the pool sees the BLAS that it loads
            importlib.import_module("..numerics.mnlogit", __package__)
        elif OBSTACLE and isinstance(pool, Pool):
            warn(
                f"This fit runs without compiled kernels, far more slowly: {OBSTACLE}.", MoEWarning
            )
        self._sample, self._control, self._pool, self._judge = sample.counted, control, pool, judge
        random = control.init_z in ("random", "soft_random")
        self.seed = seed_of(control.random_state) if random else control.random_state or 0
        self._problems, self.skipped = Problems(), False
        self._starters: dict[StartsOf, Starter] = {}
        self._starts: dict[tuple[StartsOf, int], list[Start]] = {}

    def forget_all_but(self, designs: Sequence[Design]) -> None:
        """Free what belongs to other designs."""

        def is_kept(design: Design) -> bool:
            return getattr(design, "whole", design) in designs

        self._problems.keep_only(is_kept)
        self._starters = {key: value for key, value in self._starters.items() if is_kept(key[0])}
        self._starts = {key: value for key, value in self._starts.items() if is_kept(key[0][0])}

    def _make_starts(self, requests: Sequence[Request]) -> None:
        keys = {(one.starts_of, G): one.spec for one in requests for G in one.sizes if G > 1}
        if not (keys := {key: spec for key, spec in keys.items() if key not in self._starts}):
            return
        specs = {key: spec for (key, _), spec in keys.items() if key not in self._starters}
        new = {key: starter_for(spec, self.seed, extras=key[1]) for key, spec in specs.items()}
        self._starters |= new

        def grow(_: None, starter: Starter, threads: Threads) -> None:
            starter.build_trees(threads)

        n, pool = len(self._sample.responses.index), self._pool
        small = n < FEW_ROWS and all(s.points.shape[1] <= _NARROW for s in self._starters.values())
        options: dict[str, Any] = {"brief": small, "local": True}
        pool.map(grow, None, list(new.values()), **options)
        # On few rows the rest is mostly Python, which a second thread would only slow down.
        options["threads_each"] = pool.workers if small else 1
        starters = [self._starters[key] for key, _ in keys]
        options["local"] = small or not any(s.experts or s.options.nstarts > 1 for s in starters)
        starts = pool.map(_cut, starters, [*enumerate(G for _, G in keys)], **options)
        self._starts.update(zip(keys, starts, strict=True))
        if any(start.unsupported for group in starts for start in group):
            self.skipped = True
            warn(SKIPPED)

    def _group(self, request: Request, G: int) -> CellGroup:
        spec, problem = request.spec, self._problems.at(request.spec, G)
        starts = self._starts[request.starts_of, G] if G > 1 else [Start(G)]
        starts = starts[:_FOR_SEEDS] if problem.beyond_r and G in request.only_seeds else starts
        starts = [start.for_logit() for start in starts] if problem.gating else starts
        models = models_at(G, request.model_names)
        sampled = {cell.model_name: cell for cell in request.sampled if cell.G == G > 1}
        noise, asked = self._sample.noise_start, G not in request.only_seeds
        return CellGroup(problem, method_of(spec), starts, noise, models, sampled, asked)

    def _groups(self, requests: Sequence[Request]) -> list[CellGroup]:
        targets = [target for one in requests for target in targets_for(one.spec, one.model_names)]
        warm_up(targets, self._pool.workers, self._control.verbose)
        self._make_starts(requests)
        return [self._group(request, G) for request in requests for G in request.sizes]

    @property
    def _is_seeded(self) -> bool:
        return self._control.init_z == "best" and self._control.nstarts != 1

    def _with_smaller(self, request: Request) -> Request:
        """Some optima are only reached by splitting a fit with one component fewer."""
        if request.only_seeds:  # it is on a sample, and has them already
            return request
        spec, sizes, names = request[:3]
        smaller = {G - 1 for G in sizes if self._is_seeded and self._sample.least_size < G}
        return Request(spec.counted, sorted({*sizes, *smaller}), names, (*smaller - {*sizes},))

    def _with_sampled(self, request: Request) -> Request:
        """On many rows, the extra starts race on a sample."""
        if not (self._is_seeded and (part := racing_sample(request.spec))):
            return request
        fitter = GridFitter(part.sample, self._control, self._pool, self._judge)
        return request._replace(sampled=(*fitter.fit([request._replace(spec=part.counted)])[0],))

    def fit(self, requests: Iterable[Request]) -> list[list[Cell]]:
        """Every cell of every request, all in one parallel run."""
        if not (asked := list(requests)):
            return []
        counted = [self._with_sampled(self._with_smaller(request)) for request in asked]
        owners = [k for k, request in enumerate(counted) for _ in request.sizes]
        found = self._best_of_starts(self._groups(counted), owners, counted)
        cells: list[list[Cell]] = [[] for _ in counted]
        for owner, own in zip(owners, found, strict=True):
            cells[owner] += [cell for cell in own if cell.G in asked[owner].sizes]
        return cells

    def _best_of_starts(
        self, groups: list[CellGroup], owners: list[int], requests: Sequence[Request]
    ) -> list[list[Cell]]:
        """Each group's cells."""
        control = self._control
        first = [
            Batch(k, group.models, number)
            for k, group in enumerate(groups)
            for number, start in enumerate(group.starts)
            if not start.extra
        ]
        seeded = self._is_seeded
        if len(first) == len(groups) and not seeded:
            cells: list[list[Cell]] = [[] for _ in groups]
            for batch, cell in run_batches(groups, first, self._pool):
                cells[batch.group].append(cell)
            return cells

        judges = [self._judge(request.spec) for request in requests]
        contests = [
            {
                model: Contest(judges[owner], control, group.problem.beyond_r)
                for model in group.models
            }
            for owner, group in zip(owners, groups, strict=True)
        ]
        later = Seeding(groups, owners, contests, bool(control.nstarts)).rounds() if seeded else ()
        for batches in chain([first], later):
            for batch, cell in run_batches(groups, batches, self._pool):
                contests[batch.group][cell.model_name].enter(cell, batch)
        return [[contest.result() for contest in own.values()] for own in contests]
