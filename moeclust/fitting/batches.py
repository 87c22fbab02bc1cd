"""Cells are fitted in batches: a few covariance models from one start, as one task of a pool."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..em.cell import Cell, CellFitter, Method
from ..em.compiled.workspace import chunk_count
from ..em.lasso import LassoFitter
from ..em.problem import Problem
from ..em.threads import Threads
from ..numerics.lanes import padded
from ..starts.plan import NoiseStart, Start, first_memberships
from ..starts.seeds import Seed
from .parallel import Pool, Serial

_BRIEF = 500_000  # below this effort, a task is over before anyone could press Ctrl-C
TRIAL_ITERATIONS = 200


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


def _fit_batch(groups: list[CellGroup], batch: Batch, threads: Threads) -> list[Cell]:
    problem, method, starts, noise, _ = groups[batch.group]
    resumed = None
    if isinstance(batch.start, Seed):
        resumed = None if batch.start.reshapes else batch.start.parameters
        z = batch.start.start(groups[batch.source].problem, method.algo == "CEM")
        # The memberships are a fitted cell's already, so nothing need prepare them.
        soft = method._replace(algo="EM", rules=method.rules._replace(hard=False))
        method = (soft if method.algo == "cemEM" else method)._replace(plain_first=False)
    else:
        z = first_memberships(starts[batch.start], problem.n, noise, method.rules.hard)
        if not problem.roles.plain:
            z = padded(problem.roles.obeyed(problem.roles.means(z[:, : problem.n].T)))
    if method.lasso and problem.gate.G:
        lasso = LassoFitter(
            problem, method if batch.start == 0 else method._replace(shuffles=0), threads, z
        )
        return [lasso.fit(model, batch.trial) for model in batch.models]
    if batch.trial:
        itmax = min(method.rules.itmax, TRIAL_ITERATIONS)
        method = method._replace(rules=method.rules._replace(itmax=itmax))
    return CellFitter(problem, method, threads).fit_each(batch.models, z, resumed)


def run_batches(
    groups: list[CellGroup], batches: list[Batch], pool: Pool | Serial
) -> Iterator[tuple[Batch, Cell]]:
    """Every model of every batch. Within a group they come in the batches' order."""
    workers, chunks = pool.workers, chunk_count(groups[0].problem.n)
    count, compiled = sum(len(b.models) for b in batches), groups[0].method.engine == "compiled"
    efforts = [group.problem.effort for group in groups]
    brief = compiled and not groups[0].method.lasso and max(efforts) < _BRIEF
    # Small models go several to a task, since setting one up takes as long as fitting it.
    size = max(1, min(14, count // (4 * workers))) if brief else 1
    size = 7 if groups[0].method.lasso else size  # they share the search for a first point
    tasks = [
        batch._replace(models=batch.models[first : first + size])
        for batch in sorted(batches, key=lambda batch: -efforts[batch.group])
        for first in range(0, len(batch.models), size)
    ]
    # On many rows the threads share each cell, which keeps only one in memory at a time.
    each = workers if chunks >= 4 * workers else min(chunks, math.ceil(workers / count))
    if not compiled:
        each = workers  # statsmodels holds the GIL, so one cell at a time is fastest
    results = pool.map(_fit_batch, groups, tasks, brief=brief, threads_each=each)
    return ((task, cell) for task, cells in zip(tasks, results, strict=True) for cell in cells)
