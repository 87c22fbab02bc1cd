"""The choice of a model that allows for small samples (``guard=True``).

BIC is a large-sample rule, and a component is a small sample even when n is not. The guard

1. bars a cell of several components if one is thin, a spike on tied values, a twin or empty;
2. takes a small-sample correction, like AICc's, off the criterion for each component;
3. lets several components win only if their corrected AIC clears that of one by a margin.

With labels, the known classes stand where one component does.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..em.cell import Cell
from ..em.criteria import price_of
from ..results.fitted.estimate import Estimate
from ..spec.model import ModelSpec
from . import flaws

# Both were set by simulation. benchmarks/trust.py measures them on other designs.
_CHARGE, _HURDLE = 0.75, 6.0


class Guard:
    """Judges the cells of one specification."""

    def __init__(self, spec: ModelSpec) -> None:
        self.spec, sample = spec.counted, spec.sample.counted
        self.terms, self.least = frozenset(spec.expert.names), sample.least_size
        self._p, self._shared = len(sample.responses.names), spec.expert.shared
        self._effect = sample.roles.design_effect

    def _correction(self, cell: Cell) -> float:
        """Half of what AICc adds for each component. It grows without bound as one thins."""
        k = flaws.freedom(self.spec, cell)
        # A known class may be small, and is charged no more than a barely sound component.
        least = [1.0] * len(self.spec.sample.class_names) + [0.01] * cell.G
        spare = (
            max(size / self._effect - k - 1, low)
            for size, low in zip(cell.sizes, least, strict=False)
        )
        return self._p * k * (k + 1) * sum(1 / rows for rows in spare)

    def _overstated(self, cell: Cell) -> float:
        """Sampling weights make the likelihood look surer than it is, by their design effect."""
        allowed_for = cell.charge
        if cell.support and self._effect != 1:  # the lasso has done so for its slopes
            spec, gate = self.spec, self.spec.gate(cell.G)
            intercepts = spec.expert.has_intercept * cell.G * self._p
            intercepts += spec.gating.has_intercept * max(gate.classes - 1, 0)
            price = price_of(spec.control.criterion, spec.sample.total)
            allowed_for += (cell.support.count(self._shared) - intercepts) * price
        return (2 * cell.loglik - allowed_for) * (1 - 1 / self._effect)

    def score(self, cell: Cell) -> float:
        """The criterion, corrected for small samples."""
        correction = _CHARGE * math.log(self.spec.sample.total) * self._correction(cell)
        return cell.score(self.spec.control.criterion) - correction - self._overstated(cell)

    def aicc(self, cell: Cell) -> float:
        """AIC, corrected for small samples."""
        return cell.score("aic") - 2 * self._correction(cell) - self._overstated(cell)

    def bars(self, cell: Cell, thoroughly: bool = False) -> str:
        """Why a cell may not win, or "". Twin and empty components cost more to look for."""
        if self.least >= cell.G:
            return ""
        e = Estimate(self.spec, (cell,), cell)
        quickly = flaws.thin(e) or flaws.spike(e)
        return quickly or (flaws.twins(e) or flaws.empty(e) if thoroughly else "")

    def is_ample(self, cell: Cell) -> bool:
        """Whether each component has over 2 k rows. Below that the correction outgrows the count
        of parameters that it corrects, so a choice without it cannot be trusted.
        """
        new = cell.sizes[len(self.spec.sample.class_names) :]
        return min(new, default=math.inf) / self._effect > 2 * flaws.freedom(self.spec, cell) + 0.01

    def hurdle(self, cell: Cell, single: Cell) -> float:
        """By how much a cell's AICc must pass that of a cell with one component.

        A mixture is picked from many optima. One with fewer parameters than ``single`` may just
        mimic its correlations, and AIC gives a true model a point for each that it saves.
        """
        return _HURDLE * math.sqrt(self._p * (cell.G - self.least)) + max(single.df - cell.df, 0)


Entry = tuple[Guard, Cell]


class Single(NamedTuple):
    """A cell of at most one component. It sets a hurdle for mixtures with its expert terms."""

    cell: Cell
    aicc: float
    terms: frozenset[str]


def singles_among(entries: Iterable[Entry]) -> list[Single]:
    """All that the guard needs of some cells for setting hurdles."""
    fitted = ((guard, cell) for guard, cell in entries if guard.least >= cell.G and not cell.failed)
    return [Single(cell, guard.aicc(cell), guard.terms) for guard, cell in fitted]


def preferred(
    entries: Iterable[Entry],
    loss: Callable[[Cell], float] = lambda cell: 0.0,
    singles: Iterable[Single] = (),
) -> Entry | None:
    """The guard's choice among fitted cells, if it allows any.

    ``loss`` comes off each one's criteria. Further ``singles`` set hurdles, but cannot win.
    """
    fitted = [(guard, cell) for guard, cell in entries if math.isfinite(cell.bic)]
    singles = [*singles, *singles_among(fitted)]
    fitted.sort(key=lambda one: (loss(one[1]) - one[0].score(one[1]), one[1].df, one[1].G))
    for guard, cell in fitted:
        if guard.least >= cell.G:
            return guard, cell
        aicc = guard.aicc(cell) - loss(cell)
        clears = all(
            aicc - (single.aicc - loss(single.cell)) > guard.hurdle(cell, single.cell)
            for single in singles
            if single.terms <= guard.terms
        )
        if clears and not guard.bars(cell, thoroughly=True):
            return guard, cell
    return None
