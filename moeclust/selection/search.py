"""The paper's Algorithm 2: the greedy walk among candidates."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from ..em.cell import Cell
from ..em.threads import Threads
from ..errors import DataError, warn
from ..fitting.grid import SKIPPED, Request
from ..fitting.parallel import Pool, Serial
from ..fitting.power_grid import fitter_for
from ..results.comparison import MoESearch
from ..results.fitted.estimate import Estimate
from ..results.text.endings import warn_of_convergence
from ..results.text.tables import TableEntry, entry_for
from ..spec.control import MoEControl, changed
from ..spec.formulas.design import Design, build_design
from ..spec.formulas.formula import Formula
from ..spec.identification import warn_of_undetermined
from ..spec.model import ModelSpec, largest_size
from ..spec.sample import Sample
from .artefacts import guard_choice_among, warn_of_artefact
from .choice import choose, winner
from .guard import Guard, Single, preferred, singles_among
from .moves import Candidate, Moves


class FittedCandidate(NamedTuple):
    """A model with its cells, and the best if any was fitted."""

    model: Candidate
    spec: ModelSpec
    cells: list[Cell]
    best: Cell | None


def _cells_of(
    given: tuple[Sample, MoEControl, list[str]], model: Candidate, threads: Threads
) -> tuple[list[Cell], bool]:
    """A candidate's cells, and whether to warn: a worker's own warnings do not reach the user."""
    search = Search(*given, Serial(threads))
    return search.fit([model])[0].cells, search._fitter.skipped


class Search:
    """One greedy walk. Designs, arrays and starts are shared among a step's candidates."""

    def __init__(
        self, sample: Sample, control: MoEControl, names: list[str], pool: Pool | Serial
    ) -> None:
        self._sample, self._control, self._names, self._pool = sample, control, names, pool
        self._fitter = fitter_for(sample, control, pool, Guard)
        self._for_workers = sample, changed(control, random_state=self._fitter.seed), names
        self._designs: dict[tuple[str, str], Design] = {}
        self._controls = {
            (equal, gated): changed(control, equal_pro=equal, noise_gate=gated)
            for equal in (False, True)
            for gated in (False, True)
        }
        self._singles: list[Single] = []
        self._recorded: set[tuple[object, ...]] = set()
        self._candidates: list[TableEntry] = []

    def _design(self, formula: Formula) -> Design:
        if (texts := formula.texts) not in self._designs:
            sample = self._sample
            data, n, rows = sample.covariates, len(sample.responses.index), sample.counted_rows
            self._designs[texts] = build_design(formula, data, n, None, rows)
        return self._designs[texts]

    def spec(self, model: Candidate) -> ModelSpec:
        """A model's specification, as ``moe_clust`` would make it."""
        control = self._controls[model.equal_pro, model.noise_gate]
        return ModelSpec(
            self._sample, self._design(model.gating), self._design(model.expert), control
        )

    def _possible(self, model: Candidate) -> bool:
        given = self._sample.given_starts
        if given is not None and model.G > 1 and model.G not in given:
            return False
        try:
            self.spec(model).check_size(model.G)
        except DataError:  # past a limit on the design's size
            return False
        return largest_size(self._sample, self._control) >= model.G

    def fit(self, models: Iterable[Candidate]) -> list[FittedCandidate]:
        """Fit each model under every covariance model."""
        specs = [(model, self.spec(model)) for model in models]
        if self._pool.remote:  # a worker makes its own designs and starts, so the data go only once
            found = self._pool.map(_cells_of, self._for_workers, [model for model, _ in specs])
            grids = [cells for cells, _ in found]
            if any(skipped for _, skipped in found):
                warn(SKIPPED)
        else:
            grids = self._fitter.fit(Request(spec, [model.G], self._names) for model, spec in specs)
        return [
            FittedCandidate(model, spec, cells, winner(spec, cells))
            for (model, spec), cells in zip(specs, grids, strict=True)
        ]

    def _entry(self, tried: FittedCandidate, step: int) -> TableEntry:
        cell = tried.best or tried.cells[0]
        entry = entry_for(f"Step_{step}", tried.spec, cell, self._control.criterion)
        action = tried.model.action
        if action.startswith(("Add", "Drop", "Move", "Share", "Stop")):
            action += ", equal proportions" * entry["equal_pro"]
            action += ", ungated noise" * tried.spec.gate(tried.model.G).ungated_noise
        return entry | {"action": action}

    def _record(self, tried: list[FittedCandidate], step: int) -> None:
        for one in tried:
            entry = self._entry(one, step) | {"step": step}
            key = tuple(entry[k] for k in ("step", "action", "G", "gating", "expert"))
            if key not in self._recorded:
                self._recorded.add(key)
                self._candidates.append(entry)
                self._note_singles(one)

    def _note_singles(self, one: FittedCandidate) -> None:
        if self._sample.least_size >= one.model.G:
            guard = Guard(one.spec)
            self._singles += singles_among((guard, cell) for cell in one.cells)

    def _better(
        self, current: FittedCandidate, tried: list[FittedCandidate]
    ) -> FittedCandidate | None:
        """The best of a round's candidates, if it improves on ``current``.

        The guard ranks them, but a plain gain is enough to go on: what one step does not justify,
        the next may. ``_guarded`` then cuts the path back.
        """
        criterion, guard = self._control.criterion, self._control.guard

        def merits(one: FittedCandidate) -> tuple[float, float]:
            assert one.best is not None
            plain = getattr(one.best, criterion)
            return Guard(one.spec).score(one.best) if guard else plain, plain

        # A covariate that is wholly aliased changes nothing but rounding errors.
        gaining = [
            ((-merits(one)[0], one.best.df, one.best.G), one)
            for one in tried
            if one.best
            and any(new > old + 1e-8 for new, old in zip(merits(one), merits(current), strict=True))
            and not (guard and Guard(one.spec).bars(one.best, thoroughly=True))
        ]
        return min(gaining, key=lambda pair: pair[0])[1] if gaining else None

    def _surely_better(
        self, current: FittedCandidate, tried: list[FittedCandidate]
    ) -> FittedCandidate | None:
        """As ``_better``, but a guard must prefer the step itself: nothing will cut it back."""
        if not self._control.guard:
            return self._better(current, tried)
        entries = [(Guard(one.spec), one.best) for one in (current, *tried) if one.best]
        best = preferred(entries, singles=self._singles)
        return next((one for one in tried if best and one.best is best[1]), None)

    def _step(
        self, path: list[FittedCandidate], models: Iterable[Candidate], back: bool = False
    ) -> bool:
        """Try some candidates, and add the best to the path if it is a gain."""
        tried = self.fit(models)
        self._record(tried, len(path) + 1)
        if better := (self._surely_better if back else self._better)(path[-1], tried):
            path.append(better)
        return better is not None

    def _next_models(self, moves: Moves, path: list[FittedCandidate]) -> Iterator[Candidate]:
        """A step's candidates, never where it has been. Then what they do not need is freed."""
        visited = {step.model.key for step in path} if moves.back or moves.shared else ()
        texts = set()
        for model in moves.neighbours(path[-1].model):
            if not (visited and model.key in visited) and self._possible(model):
                texts |= {model.gating.texts, model.expert.texts}
                yield model
        self._designs = {text: self._designs[text] for text in texts}
        self._fitter.forget_all_but(list(self._designs.values()))

    def _climb(self, moves: Moves, path: list[FittedCandidate]) -> None:
        """Take the best step for as long as there is a gain."""
        while self._step(path, self._next_models(moves, path), moves.back):
            pass

    def _guarded(self, moves: Moves, path: list[FittedCandidate]) -> list[FittedCandidate]:
        """The path as far as the guard's choice. One component first gets its best covariates."""
        least = self._sample.least_size
        single = [step for step in path if least >= step.model.G]
        if single and len(single) < len(path):
            self._climb(replace(moves, step_g=False), single)
            experts = {step.model.expert.texts: step.model.expert for step in path}.values()
            for one in self.fit([Candidate("", least, Formula(), expert) for expert in experts]):
                self._note_singles(one)
        steps = [(Guard(step.spec), step.best) for step in (*path, *single) if step.best]
        best = preferred(steps, singles=self._singles)
        for way in (path, single):
            for k, step in enumerate(way):
                if best and step.best is best[1]:
                    return way[: k + 1]
        return path

    def walk(self, moves: Moves, first: FittedCandidate) -> MoESearch:
        """Search from a first model. Going back begins where going forward ends."""
        if first.best is None:
            choose(first.spec, first.cells)  # raises, with the reasons
        path = [first]
        self._record(path, 1)
        self._step(path, moves.alternatives(first.model))
        forward = replace(moves, back=False)
        self._climb(forward, path)
        if self._control.guard:
            path = self._guarded(forward, path)
        if moves.back:
            self._climb(moves, path)

        last = path[-1]
        assert last.best is not None
        estimate = Estimate(last.spec, tuple(last.cells), last.best)
        if self._sample.least_size < last.best.G:
            guarded = ((Guard(step.spec), step.cells) for step in path)
            entries = [(guard, cell) for guard, cells in guarded for cell in cells]
            estimate = replace(
                estimate, guard_choice=guard_choice_among(estimate, entries, self._singles, True)
            )
        warn_of_undetermined(self._sample, estimate.gating, estimate.expert)
        warn_of_convergence(estimate)
        warn_of_artefact(estimate)
        steps = [self._entry(step, number) for number, step in enumerate(path, 1)]
        ranked = [{k: v for k, v in entry.items() if k != "action"} for entry in steps[::-1]]
        return MoESearch(
            _estimate=estimate, _ranked=ranked, _steps=steps, _candidates=self._candidates
        )
