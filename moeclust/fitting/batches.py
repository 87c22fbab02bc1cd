"""Cells are fitted in batches: a few covariance models from one start, as one task of a pool."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..em.cell import Cell, CellFitter, Method
from ..em.compiled.workspace import chunk_count
from ..em.lasso import LassoFitter
from ..em.problem import Problem
from ..em.threads import Threads
from ..numerics import Array
from ..numerics.lanes import padded
from ..starts.plan import NoiseStart, Start, first_memberships
from ..starts.seeds import Seed
from .parallel import Pool, Serial

_BRIEF = 500_000  # below this effort, a task is over before anyone could press Ctrl-C
TRIAL_ITERATIONS = 200
_ROUGH_TOL = 0.002  # where there are many starts by default


class CellGroup(NamedTuple):
    """The cells of one request at one G, which share a problem and its starts."""

    problem: Problem
    method: Method
    starts: list[Start]
    noise: NoiseStart | None
    models: list[str]


class Batch(NamedTuple):
    """Some of a group's models, from one of its starts or from a cell of the group ``source``."""

    group: int
    models: list[str]
    start: int | Seed
    source: int = -1
    nested: Cell | None = None  # the seed's cell, if the models contain it and must reach it
    trial: bool = False  # stop early: most extra starts lose, and the slowest crawl towards twins


def _beginning(groups: list[CellGroup], batch: Batch) -> tuple[Method, Array]:
    """A batch's own method, and its first memberships."""
    problem, method, starts, noise, _ = groups[batch.group]
    if isinstance(batch.start, Seed):
        z = batch.start.start(groups[batch.source].problem, method.algo == "CEM")
        # The memberships are a fitted cell's already, so nothing need prepare them.
        soft = method._replace(algo="EM", rules=method.rules._replace(hard=False))
        method = (soft if method.algo == "cemEM" else method)._replace(plain_first=False)
    else:
        z = first_memberships(starts[batch.start], problem.n, noise, method.rules.hard)
        if not problem.roles.plain:
            z = padded(problem.roles.obeyed(problem.roles.means(z[:, : problem.n].T)))
    if batch.trial and not method.lasso:
        itmax = min(method.rules.itmax, TRIAL_ITERATIONS)
        rules = method.rules._replace(itmax=itmax)
        if problem.beyond_r and rules.aitken:
            rules = rules._replace(tol=max(rules.tol, _ROUGH_TOL), rough=True)
        method = method._replace(rules=rules)
    return method, z


def _fit_batch(groups: list[CellGroup], batch: Batch, threads: Threads) -> list[Cell]:
    problem, start = groups[batch.group].problem, batch.start
    method, z = _beginning(groups, batch)
    if method.lasso and problem.gate.G:
        lasso = LassoFitter(
            problem, method if start == 0 else method._replace(shuffles=0), threads, z
        )
        return [lasso.fit(model, batch.trial) for model in batch.models]
    resumed = start.parameters if isinstance(start, Seed) and not start.reshapes else None
    fitter = CellFitter(problem, method, threads)
    return [fitter.fit(model, z, resumed) for model in batch.models]


def _is_brief(group: CellGroup) -> bool:
    method = group.method
    return method.engine == "compiled" and not method.lasso and group.problem.effort < _BRIEF


def _tasks(groups: list[CellGroup], batches: list[Batch], workers: int) -> list[Batch]:
    """The batches cut up, the heaviest first."""
    count, efforts = sum(len(b.models) for b in batches), [group.problem.effort for group in groups]
    # Small models go several to a task, since setting one up takes as long as fitting it.
    size = max(1, min(14, count // (4 * workers))) if all(map(_is_brief, groups)) else 1
    size = 7 if groups[0].method.lasso else size  # they share the search for a first point
    return [
        batch._replace(models=batch.models[first : first + size])
        for batch in sorted(batches, key=lambda batch: -efforts[batch.group])
        for first in range(0, len(batch.models), size)
    ]


def run_batches(
    groups: list[CellGroup], batches: list[Batch], pool: Pool | Serial
) -> Iterator[tuple[Batch, Cell]]:
    """Every model of every batch. Within a group they come in the batches' order."""
    tasks, workers = _tasks(groups, batches, pool.workers), pool.workers
    count, chunks = sum(len(task.models) for task in tasks), chunk_count(groups[0].problem.n)
    # On many rows the threads share each cell, which keeps only one in memory at a time.
    each = workers if chunks >= 4 * workers else min(chunks, math.ceil(workers / count))
    if groups[0].method.engine != "compiled":
        each = workers  # the core loop holds the GIL, so one cell at a time is fastest
    brief = all(_is_brief(groups[task.group]) for task in tasks)
    results = pool.map(_fit_batch, groups, tasks, brief=brief, threads_each=each)
    return ((task, cell) for task, cells in zip(tasks, results, strict=True) for cell in cells)
