"""The table of models under ``transform``. Each cell that could win gets powers of its own.

1. A few pilot models, fitted with their powers, find a scale. One component alone would not do:
   its powers squeeze real clusters together.
2. The whole table is fitted on that scale, as any other is.
3. The best cell of each G gets its own powers. So does any that one Newton step shows could pass
   the best of those. The rest keep the pilot's.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..em.cell import Cell
from ..em.threads import Threads
from ..spec.control import changed
from ..spec.model import ModelSpec
from ..spec.sample import Sample
from .contest import SAME_OPTIMUM, Judge
from .grid import GridFitter, Request
from .handover import engine_of
from .powers import AtPowers, Iterate, climbed, power_tol, with_own_powers

_PILOT_SIZES, _PILOT_MODELS, _PILOT_TOL = 4, ("E", "V", "EEE", "VVV"), 0.05
_HOPELESS = 0.5  # in BIC for each value: more than other powers have been seen to gain


def _finished(at: AtPowers, task: tuple[Cell, float, float], threads: Threads) -> Cell:
    """A cell on the user's scale; with its own powers, if those may add ``needed`` to its BIC."""
    cell, needed, tol = task
    if not cell.failed and at.plain.sample.region:  # the table only came near the noise's density
        exact = at.fit(cell, Iterate(at, cell).z, threads, None if needed <= 0 else 2)
        kept: dict[str, Any] = {"starts": cell.starts, "starts_at_optimum": cell.starts_at_optimum}
        cell = exact if exact.failed else exact._replace(**kept, status=cell.status)
    if cell.failed or not cell.G:
        return at.in_user_scale(cell, False)
    if needed > _HOPELESS * at.spec.sample.responses.occurrences * at.scale.chosen.sum():
        return at.in_user_scale(cell, False)
    best, is_own = climbed(Iterate(at, cell), threads, tol, needed / 2)
    return best.at.in_user_scale(best.cell, is_own)


class PowerFitter(GridFitter):
    """Fits requests one by one, since each has a scale of its own."""

    def _merit(self, judge: Judge, cell: Cell) -> float:
        if cell.failed or not math.isfinite(cell.bic):
            return -math.inf
        if not self._control.guard:
            return cell.score(self._control.criterion)
        return -math.inf if judge.bars(cell) else judge.score(cell)

    def _table(self, at: AtPowers, sizes: list[int], names: list[str]) -> list[Cell]:
        """The cells of ``at.plain``."""
        fitter = GridFitter(at.plain.sample, at.plain.control, self._pool, self._judge)
        fitter.seed = self.seed
        cells = fitter.fit([Request(at.plain, sizes, names)])[0]
        self.skipped |= fitter.skipped
        return cells

    def _finish(self, at: AtPowers, tasks: list[tuple[Cell, float, float]]) -> list[Cell]:
        """On few rows or the core loop this is mostly Python, which a second thread would slow."""
        problem = at.problem(1)
        many = (
            problem.effort > 100_000
            and engine_of(at.plain) == "compiled"
            and not problem.gate.noise
        )
        each = 1 if many and len(tasks) > 1 else self._pool.workers
        return self._pool.map(_finished, at, tasks, local=True, brief=not many, threads_each=each)

    def _leaders(
        self, at: AtPowers, cells: list[Cell], tol: float
    ) -> tuple[list[float], dict[int, Cell]]:
        """Each cell's merit on the user's scale; and by their places, each G's best, finished."""
        judge = self._judge(at.spec)
        merits = [self._merit(judge, at.in_user_scale(cell, False)) for cell in cells]
        places = {cells[k].G: k for k in np.argsort(merits, kind="stable").tolist()}.values()
        found = self._finish(at, [(cells[k], -math.inf, tol) for k in places])
        return merits, dict(zip(places, found, strict=True))

    def _pilots(self, spec: ModelSpec, sizes: list[int], names: list[str]) -> list[Cell]:
        """The best first."""
        control = spec.control
        if control.z_list is None:
            spec = replace(spec, control=changed(control, init_z=None, nstarts=None, guard=False))
        sizes = sorted({spec.sample.least_size, *filter(None, sizes)})[:_PILOT_SIZES]
        names = [name for name in names if name in _PILOT_MODELS] or [*{names[0]: 0, names[-1]: 0}]
        at = AtPowers(spec, np.ones(len(spec.sample.responses.names)))
        found, judge = (
            self._leaders(at, self._table(at, sizes, names), _PILOT_TOL)[1],
            self._judge(spec),
        )
        sound = (cell for cell in found.values() if not (cell.failed or judge.bars(cell)))
        return sorted(sound, key=lambda cell: -self._merit(judge, cell))

    def _fit_one(self, request: Request) -> list[Cell]:
        spec, sizes, names = request.spec.counted, request.sizes, request.model_names
        pilots = self._pilots(spec, sizes, names) if any(sizes) else []
        at = AtPowers(spec, spec.powers_of(pilots[0] if pilots else None))
        cells, tol = self._table(at, sizes, names), power_tol(spec)
        merits, done = self._leaders(at, cells, tol)
        judge = self._judge(spec)
        best = max(self._merit(judge, cell) for cell in done.values())
        others = [k for k in range(len(cells)) if k not in done]
        tasks = [
            (cells[k], best - merits[k] if math.isfinite(merits[k]) else math.inf, tol)
            for k in others
        ]
        done |= dict(zip(others, self._finish(at, tasks), strict=True))
        by_name = {pilot[:2]: pilot for pilot in pilots}
        return [
            self._better(at, done[k], by_name.get(done[k][:2]), judge) for k in range(len(cells))
        ]

    def _better(self, at: AtPowers, cell: Cell, pilot: Cell | None, judge: Judge) -> Cell:
        """A model may have found a better optimum as a pilot, from the untransformed data."""
        if pilot is None or self._merit(judge, pilot) < self._merit(judge, cell) + SAME_OPTIMUM:
            return cell
        at, plain = at.moved(at.spec.powers_of(pilot)), at.without_powers(pilot)
        z = Iterate(at, pilot._replace(parameters=plain)).z
        (found,) = self._pool.map(
            lambda _, z, threads: with_own_powers(at.spec, pilot, z, threads), None, [z], local=True
        )
        return cell if found.failed else found._replace(starts=cell.starts)

    def fit(self, requests: Iterable[Request]) -> list[list[Cell]]:
        return [*map(self._fit_one, requests)]


def fitter_for(sample: Sample, *others: Any) -> GridFitter:
    """It takes ``GridFitter``'s arguments."""
    return (PowerFitter if sample.transform else GridFitter)(sample, *others)
