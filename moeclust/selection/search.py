"""The paper's Algorithm 2: which models are one step away, and the greedy walk among them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ..em.cell import Cell, best_cell
from ..errors import DataError
from ..fitting.grid import GridFitter, Request
from ..results.comparison import MoESearch, TableEntry, entry_for
from ..results.estimate import Estimate
from ..spec.control import MoEControl, changed
from ..spec.formulas.design import Design, build_design
from ..spec.formulas.formula import Formula
from ..spec.model import ModelSpec, largest_size
from ..spec.sample import Sample
from .choice import choose


class Candidate(NamedTuple):
    """A place in the search, and the action that led there."""

    action: str
    G: int
    gating: Formula
    expert: Formula
    equal_pro: bool = False
    noise_gate: bool = True


@dataclass(frozen=True)
class Moves:
    """What the search may do."""

    gating: list[str]
    expert: list[str]
    noise: bool
    step_g: bool
    full_moe: bool
    equal_pro: str
    noise_gate: str

    def has_gate(self, G: int) -> bool:
        """Whether gating covariates would have two classes to choose between."""
        return G + (self.noise and self.noise_gate != "no") >= 2

    def variants(
        self, model: Candidate, equal: bool = False, ungated: bool = False
    ) -> Iterator[Candidate]:
        """A model with free proportions and gated noise, and its other form where that is tried."""
        usual = model._replace(equal_pro=False, noise_gate=True)
        if model.gating.columns:
            setting, tried = self.noise_gate if self.noise else "yes", ungated
            other, forced, barred = usual._replace(noise_gate=False), "no", "yes"
        else:
            setting, tried = self.equal_pro, equal
            other, forced, barred = usual._replace(equal_pro=True), "yes", "no"
        if model.G < 2 or setting != forced:
            yield usual
        if model.G >= 2 and (setting == forced or (tried and setting != barred)):
            yield other

    def alternatives(self, model: Candidate) -> list[Candidate]:
        """The other form of an initial model, which "all" tries before anything is added."""
        if model.G >= 2 and not model.gating.columns and self.equal_pro == "all":
            action = "Free the proportions" if model.equal_pro else "Constrain the proportions"
            return [model._replace(action=action, equal_pro=not model.equal_pro)]
        if model.G >= 2 and model.gating.columns and self.noise and self.noise_gate == "all":
            action = "Ungate the noise" if model.noise_gate else "Gate the noise"
            return [model._replace(action=action, noise_gate=not model.noise_gate)]
        return []

    def neighbours(self, model: Candidate) -> Iterator[Candidate]:
        """Every candidate for the next step."""
        G, gate = model.G, self.has_gate(model.G)
        if self.step_g:
            gating = model.expert if self.full_moe and self.has_gate(G + 1) else model.gating
            larger = model._replace(action="Add a component", G=G + 1, gating=gating)
            yield from self.variants(larger, equal=True, ungated=G >= 2)
        for name in (name for name in self.expert if G and name not in model.expert.columns):
            expert = model.expert.plus(name)
            if self.full_moe and gate:
                both = Candidate(f"Add {name} to both networks", G, model.gating.plus(name), expert)
                yield from self.variants(both, ungated=True)
            else:  # R tries equal proportions here only while it may also add components
                wider = model._replace(action=f"Add {name} to the experts", expert=expert)
                yield from self.variants(wider, equal=self.step_g)
        for name in self.gating if gate and not self.full_moe else ():
            if name not in model.gating.columns:
                gated = model._replace(
                    action=f"Add {name} to the gate", gating=model.gating.plus(name)
                )
                yield from self.variants(gated, ungated=True)


class FittedCandidate(NamedTuple):
    """A model with its cells, and the best of them if any was fitted."""

    model: Candidate
    spec: ModelSpec
    cells: list[Cell]
    best: Cell | None


class Search:
    """One greedy walk. Designs, arrays and starts are shared among a step's candidates."""

    def __init__(
        self, sample: Sample, control: MoEControl, names: list[str], fitter: GridFitter
    ) -> None:
        self._sample, self._control, self._names, self._fitter = sample, control, names, fitter
        self._designs: dict[str, Design] = {}
        self._controls = {
            (equal, gated): changed(control, equal_pro=equal, noise_gate=gated)
            for equal in (False, True)
            for gated in (False, True)
        }
        self._steps: list[TableEntry] = []
        self._candidates: list[TableEntry] = []

    def _design(self, formula: Formula) -> Design:
        if formula.text not in self._designs:
            n = len(self._sample.responses.index)
            self._designs[formula.text] = build_design(formula, self._sample.covariates, n)
        return self._designs[formula.text]

    def spec(self, model: Candidate) -> ModelSpec:
        """A model's specification, as ``moe_clust`` would make it."""
        control = self._controls[model.equal_pro, model.noise_gate]
        spec = ModelSpec(
            self._sample, self._design(model.gating), self._design(model.expert), control
        )
        spec.check_size(model.G)
        return spec

    def _possible(self, model: Candidate) -> bool:
        given = self._sample.given_starts
        if given is not None and model.G > 1 and model.G not in given:
            return False
        try:
            self.spec(model)
        except DataError:  # past a limit on the design's size
            return False
        return largest_size(self._sample, self._control) >= model.G

    def fit(self, models: list[Candidate]) -> list[FittedCandidate]:
        """Fit each model under every covariance model."""
        requests = [Request(self.spec(model), [model.G], self._names) for model in models]
        grids = self._fitter.fit(requests) if requests else []
        return [
            FittedCandidate(model, request.spec, cells, best_cell(cells, self._control.criterion))
            for model, request, cells in zip(models, requests, grids, strict=True)
        ]

    def _entry(self, tried: FittedCandidate) -> TableEntry:
        row = entry_for(f"Step_{len(self._steps) + 1}", tried.spec, tried.best or tried.cells[0])
        action = tried.model.action
        if action.startswith("Add"):
            action += ", equal proportions" * row["equal_pro"]
            action += ", ungated noise" * tried.spec.gate(tried.model.G).ungated_noise
        return row | {"action": action}

    def _step(
        self, current: FittedCandidate | None, tried: list[FittedCandidate]
    ) -> FittedCandidate | None:
        """Record a round of candidates, and return the best if it improves on ``current``."""
        criterion = self._control.criterion
        self._candidates += [self._entry(t) | {"step": len(self._steps) + 1} for t in tried]
        fitted = [(t.best.rank(criterion), t) for t in tried if t.best]
        if not fitted:
            return None
        rank, winner = min(fitted, key=lambda pair: pair[0])
        # A covariate that is wholly aliased changes nothing but rounding errors.
        if current and current.best and not rank[0] < current.best.rank(criterion)[0] - 1e-8:
            return None
        self._steps.append(self._entry(winner))
        return winner

    def walk(self, moves: Moves, first: FittedCandidate) -> MoESearch:
        """Take the best step for as long as it improves the criterion."""
        current = self._step(None, [first])
        if current is None:
            choose(first.spec, first.cells)  # raises, with the reasons
        assert current is not None
        current = self._step(current, self.fit(moves.alternatives(current.model))) or current
        while True:
            models = [model for model in moves.neighbours(current.model) if self._possible(model)]
            texts = {formula.text for model in models for formula in (model.gating, model.expert)}
            self._designs = {text: self._designs[text] for text in texts}
            self._fitter.forget_all_but(list(self._designs.values()))
            if (better := self._step(current, self.fit(models))) is None:
                break
            current = better

        assert current.best is not None
        estimate = Estimate(current.spec, tuple(current.cells), current.best)
        estimate.warn_of_doubts()
        ranked = [{k: v for k, v in row.items() if k != "action"} for row in self._steps[::-1]]
        return MoESearch(
            _estimate=estimate, _ranked=ranked, _steps=self._steps, _candidates=self._candidates
        )
