"""Cells are fitted in batches: a few covariance models from one start, as one task of a pool."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from ..em.cell import Cell, CellFitter, Method
from ..em.compiled.workspace import chunk_count
from ..em.lasso import LassoFitter
from ..em.problem import Problem, Race
from ..em.threads import Threads
from ..numerics import Array
from ..numerics.lanes import padded
from ..starts.plan import NoiseStart, Start, first_memberships
from ..starts.seeds import Seed
from .parallel import Pool, Serial

_BRIEF = 500_000  # below this effort, a task is over before anyone could press Ctrl-C
_SLIGHT = 80_000  # and below this, a trial is mostly Python
TRIAL_ITERATIONS = 200
_ROUGH_TOL = 0.002  # where there are many starts by default


class CellGroup(NamedTuple):
    """The cells of one request at one G, which share a problem and its starts."""

    problem: Problem
    method: Method
    starts: list[Start]
    noise: NoiseStart | None
    models: list[str]
    sampled: dict[str, Cell]  # by model, the best fit on a sample of the rows, if there are many
    asked: bool  # if not, it is fitted only to seed the next G


class Batch(NamedTuple):
    """Some of a group's models, from one of its starts or from a cell of the group ``source``."""

    group: int
    models: list[str]
    start: int | Seed
    source: int = -1
    nested: Cell | None = None  # the seed's cell, if the models contain it and must reach it
    trial: bool = False  # stop early: most extra starts lose, and the slowest crawl towards twins
    races: dict[str, Race] | None = None  # by model, for a trial that may drop out
    sampled: Cell | None = None  # the seed's cell, if it won a race on a sample of the rows


def _method_for(group: CellGroup, batch: Batch) -> Method:
    method = group.method
    if isinstance(batch.start, Seed):
        # The memberships are a fitted cell's already, so nothing need prepare them.
        soft = method._replace(algo="EM", rules=method.rules._replace(hard=False))
        method = (soft if method.algo == "cemEM" else method)._replace(plain_first=False)
    if batch.trial and not method.lasso:
        rules = method.rules._replace(itmax=min(method.rules.itmax, TRIAL_ITERATIONS), eager=True)
        if group.problem.beyond_r and rules.aitken:
            rules = rules._replace(tol=max(rules.tol, _ROUGH_TOL), rough=True)
        method = method._replace(rules=rules)
    return method


def _first_memberships(group: CellGroup, start: Start) -> Array:
    problem = group.problem
    z = first_memberships(start, problem.n, group.noise, group.method.rules.hard)
    if problem.roles.plain:
        return z
    return padded(problem.roles.obeyed(problem.roles.means(z[:, : problem.n].T)))


def _beginnings(groups: list[CellGroup], task: list[Batch]) -> Iterator[Array]:
    """Each batch's first memberships. Seeds from one cell share its E-step."""
    group, source, logs = groups[task[0].group], groups[task[0].source].problem, None
    for start in (batch.start for batch in task):
        if isinstance(start, Seed):
            logs = start.logs(source) if logs is None else logs
            yield start.start(source, logs, group.method.algo == "CEM")
        else:
            yield _first_memberships(group, group.starts[start])


def _fit_task(groups: list[CellGroup], task: list[Batch], threads: Threads) -> list[list[Cell]]:
    """The cells of some batches that have one ``_origin``."""
    group, cells = groups[task[0].group], []
    problem, method = group.problem, _method_for(group, task[0])
    fitter = None if method.lasso and problem.gate.G else CellFitter(problem, method, threads)
    for batch, z in zip(task, _beginnings(groups, task), strict=True):
        start, races = batch.start, batch.races or {}
        if fitter:
            resumed = start.parameters if isinstance(start, Seed) and not start.reshapes else None
            cells.append([fitter.fit(name, z, resumed, races.get(name)) for name in batch.models])
        else:
            own = method if start == 0 else method._replace(shuffles=0)
            lasso = LassoFitter(problem, own, threads, z)
            cells.append([lasso.fit(name, batch.trial) for name in batch.models])
    return cells


def _origin(batch: Batch) -> object:
    """Its group, and the start or the cell that it comes from."""
    start = batch.start
    return batch.group, batch.trial, id(start.parameters) if isinstance(start, Seed) else start


def _is_brief(group: CellGroup) -> bool:
    method = group.method
    return method.engine == "compiled" and not method.lasso and group.problem.effort < _BRIEF


def _tasks(groups: list[CellGroup], batches: list[Batch], workers: int) -> list[list[Batch]]:
    """The batches cut up or put together, the heaviest first."""
    count, efforts = sum(len(b.models) for b in batches), [group.problem.effort for group in groups]
    # Small models go several to a task, since setting one up takes as long as fitting it.
    quick = all(map(_is_brief, groups)) or all(batch.trial for batch in batches)
    size = max(1, min(14, count // (4 * workers))) if quick else 1
    size = 7 if groups[0].method.lasso else size  # they share the search for a first point
    tasks: list[list[Batch]] = []
    for batch in sorted(batches, key=lambda batch: -efforts[batch.group]):
        for first in range(0, len(batch.models), size):
            part = batch._replace(models=batch.models[first : first + size])
            last = tasks[-1] if tasks else []
            if last and len(last) < size and not first and _origin(last[0]) == _origin(part):
                last.append(part)
            else:
                tasks.append([part])
    return tasks


def run_batches(
    groups: list[CellGroup], batches: list[Batch], pool: Pool | Serial
) -> Iterator[tuple[Batch, Cell]]:
    """Every model of every batch, in an order that does not depend on the pool."""
    tasks, workers = _tasks(groups, batches, pool.workers), pool.workers
    count, chunks = sum(len(batch.models) for batch in batches), chunk_count(groups[0].problem.n)
    # On many rows the threads share each cell, which keeps only one in memory at a time.
    each = workers if chunks >= 4 * workers else min(chunks, math.ceil(workers / count))
    slight = all(batch.trial and groups[batch.group].problem.effort < _SLIGHT for batch in batches)
    if slight or groups[0].method.engine != "compiled":
        each = workers  # Python holds the GIL, so one cell at a time is fastest
    brief = all(_is_brief(groups[batch.group]) for batch in batches)
    results = pool.map(_fit_task, groups, tasks, brief=brief, threads_each=each)
    done = zip(chain(*tasks), chain(*results), strict=True)
    return ((batch, cell) for batch, cells in done for cell in cells)
