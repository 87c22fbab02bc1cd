"""Which of its starts a cell keeps."""

import math
from functools import cached_property
from typing import Protocol

from ..em import stopping
from ..em.cell import Cell
from ..em.problem import Race
from ..spec.control import MoEControl
from ..starts.seeds import Seed
from .batches import Batch

SAME_OPTIMUM = 0.01  # starts whose log-likelihoods are this close have reached the same one
_SAME_IF_ROUGH = 0.05  # for those that were stopped short of it
_SEEDS, _SAMPLED = -1, -2  # the numbers, among the starts, of the seeds and of a sample's winner


class Judge(Protocol):
    """The guard, as the starts see it."""

    def score(self, cell: Cell) -> float:
        """The criterion, corrected for small samples."""

    def bars(self, cell: Cell) -> str:
        """Why a cell may not win, or ""."""

    def is_ample(self, cell: Cell) -> bool:
        """Whether every component is large enough for the plain criterion to judge it."""


class Contest:
    """One cell's starts. The first is entered first; under "best" it is R's."""

    held: Cell
    _finished: Cell  # the last one held that ran to its end

    def __init__(self, judge: Judge, control: MoEControl, rough: bool = False) -> None:
        self.judge, self._control = judge, control
        self._near = _SAME_IF_ROUGH if rough else SAME_OPTIMUM
        self._logliks: dict[int, float] = {}  # where each start ended
        self._trial: Batch | None = None  # that of the cell held, if it was cut short
        self._resumed = _SEEDS
        self._sampled: Cell | None = None
        self._cleared: Cell | None = None  # the last that was found not to be barred

    def _hold(self, cell: Cell) -> None:
        self.held = cell
        for name in ("standing", "_ideal_merit"):
            vars(self).pop(name, None)

    @cached_property
    def standing(self) -> tuple[bool, float]:
        """Whether the cell held is ``sound``, and its merit. Larger is better."""
        if self.held.failed:
            return False, -math.inf
        return self._is_clear(self.held), self.merit(self.held)

    def _is_clear(self, cell: Cell) -> bool:
        if cell is not self._cleared and not self.judge.bars(cell):
            self._cleared = cell
        return cell is self._cleared

    @property
    def sound(self) -> bool:
        """Whether the cell is fitted and not barred, and so worth seeding others."""
        return self.standing[0]

    @cached_property
    def _ideal_merit(self) -> float:
        """The most that the held cell's likelihood allows: with clear classes, all of one size."""
        held = self.held
        return self.merit(held._replace(sizes=(sum(held.sizes) / held.G,) * held.G, icl=held.bic))

    def race(self, goal: float) -> Race:
        """For a start that must beat the cell held, and reach the merit ``goal``."""
        held, (sound, merit) = self.held, self.standing
        if held.failed:
            return Race()
        goal = max(goal, merit) if sound else goal
        return Race(held.loglik + (goal - self._ideal_merit) / 2, held.loglik)

    def merit(self, cell: Cell) -> float:
        """What the starts are ranked by."""
        if self._control.guard:
            return self.judge.score(cell)
        best = self._control.init_z == "best" or self._control.penalty
        return cell.score(self._control.criterion) if best else cell.loglik

    def _wins(self, cell: Cell, batch: Batch) -> bool:
        held, control = self.held, self._control
        if not (control.guard or control.init_z == "best"):
            return held.failed or self.merit(cell) > self.merit(held)
        if batch.nested and not cell.loglik <= held.loglik:
            # A model should reach one that it contains. If it still loses to it, that is harmless.
            criterion = control.criterion
            if getattr(cell, criterion) < getattr(batch.nested, criterion):
                return True
        if control.guard:
            better = not self.sound or self.merit(cell) > self.standing[1] + SAME_OPTIMUM
        else:  # never a lower likelihood than the first start's, whatever the criterion
            better = bool(control.penalty) or not cell.loglik < self._logliks[0] + SAME_OPTIMUM
            better &= held.failed or self.merit(cell) > self.merit(held) + SAME_OPTIMUM
            better = better and self.judge.is_ample(cell)
        return better and self._is_clear(cell)

    def _number(self, batch: Batch) -> int:
        if not isinstance(batch.start, Seed):
            return batch.start
        if not batch.trial:  # the rest of a trial counts as the start that it began from
            return self._resumed
        return _SAMPLED if batch.sampled else _SEEDS

    def enter(self, cell: Cell, batch: Batch) -> None:
        """Keep a new fit if it beats the one held."""
        first, number = not self._logliks, self._number(batch)
        self._sampled = batch.sampled or self._sampled
        wins = first or (not cell.failed and self._wins(cell, batch))
        if wins:
            if not (first or self._trial):
                self._finished = self.held
            self._hold(cell)
            cut_short = batch.trial and cell.status == stopping.OUT_OF_ITERATIONS
            self._trial = batch if cut_short else None
        if number == _SEEDS and not wins:  # they count where the last to win ended
            self._logliks.setdefault(number, math.nan)
        elif cell.status == stopping.JOINED and batch.races:
            self._logliks[number] = batch.races[cell.model_name].known
        else:
            self._logliks[number] = cell.loglik

    def rest_of_trial(self) -> Batch | None:
        """If the cell held was cut short, the batch that runs it on. It must then win afresh."""
        trial, cell = self._trial, self.held
        if trial is None or cell.parameters is None:
            return None
        self._hold(self._finished)
        self._trial = None
        self._resumed = self._number(trial)
        return Batch(
            trial.group, [cell.model_name], Seed(cell.parameters), trial.group, trial.nested
        )

    def result(self) -> Cell:
        """The cell, with how many starts it had. All the seeds together count as one."""
        if len(self._logliks) == 1:
            return self.held
        ends = self._logliks.items()
        reached = {number for number, end in ends if abs(end - self.held.loglik) < self._near}
        starts, at_optimum = len(ends), len(reached)
        if sampled := self._sampled:  # it stands for the starts that raced on the sample
            starts += sampled.starts - 1
            at_optimum += (sampled.starts_at_optimum - 1) * (_SAMPLED in reached)
        return self.held._replace(starts=starts, starts_at_optimum=at_optimum)
