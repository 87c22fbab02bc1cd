"""Which of its starts a cell keeps."""

import math
from typing import Protocol

from ..em import stopping
from ..em.cell import Cell
from ..spec.control import MoEControl
from ..starts.seeds import Seed
from .batches import Batch

SAME_OPTIMUM = 0.01  # starts whose log-likelihoods are this close have reached the same one
_SAME_IF_ROUGH = 0.05  # for those that were stopped short of it
_SEEDS = -1  # their number among the starts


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
        self._barred: bool | None = None

    @property
    def sound(self) -> bool:
        """Whether the cell is fitted and not barred, and so worth seeding others."""
        if self._barred is None:
            self._barred = self.held.failed or bool(self.judge.bars(self.held))
        return not self._barred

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
            better = not self.sound or self.merit(cell) > self.merit(held) + SAME_OPTIMUM
        else:  # never a lower likelihood than the first start's, whatever the criterion
            better = bool(control.penalty) or not cell.loglik < self._logliks[0] + SAME_OPTIMUM
            better &= held.failed or self.merit(cell) > self.merit(held) + SAME_OPTIMUM
            better = better and self.judge.is_ample(cell)
        return better and not self.judge.bars(cell)

    def enter(self, cell: Cell, batch: Batch) -> None:
        """Keep a new fit if it beats the one held."""
        first, number = not self._logliks, batch.start
        if isinstance(number, Seed):  # the rest of a trial counts as the start that it began from
            number = _SEEDS if batch.trial else self._resumed
        reached = self._logliks.get(number, math.nan)
        if first or (not cell.failed and self._wins(cell, batch)):
            if not (first or self._trial):
                self._finished = self.held
            self.held, self._barred, reached = cell, None, cell.loglik
            cut_short = batch.trial and cell.status == stopping.OUT_OF_ITERATIONS
            self._trial = batch if cut_short else None
        self._logliks[number] = reached if number == _SEEDS else cell.loglik

    def rest_of_trial(self) -> Batch | None:
        """If the cell held was cut short, the batch that runs it on. It must then win afresh."""
        trial, cell = self._trial, self.held
        if trial is None or cell.parameters is None:
            return None
        self.held, self._barred, self._trial = self._finished, None, None
        self._resumed = _SEEDS if isinstance(trial.start, Seed) else trial.start
        return Batch(
            trial.group, [cell.model_name], Seed(cell.parameters), trial.group, trial.nested
        )

    def result(self) -> Cell:
        """The cell, with how many starts it had. All the seeds together count as one."""
        if len(self._logliks) == 1:
            return self.held
        gaps = (abs(loglik - self.held.loglik) for loglik in self._logliks.values())
        reached = sum(gap < self._near for gap in gaps)
        return self.held._replace(starts=len(self._logliks), starts_at_optimum=reached)
