"""Which models are one step away in the paper's Algorithm 2."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ..spec.formulas.formula import Formula, column_formula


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
            expert = model.expert.plus(column_formula(name))
            if self.full_moe and gate:
                both = Candidate(
                    f"Add {name} to both networks",
                    G,
                    model.gating.plus(column_formula(name)),
                    expert,
                )
                yield from self.variants(both, ungated=True)
            else:  # R tries equal proportions here only while it may also add components
                wider = model._replace(action=f"Add {name} to the experts", expert=expert)
                yield from self.variants(wider, equal=self.step_g)
        for name in self.gating if gate and not self.full_moe else ():
            if name not in model.gating.columns:
                gated = model._replace(
                    action=f"Add {name} to the gate", gating=model.gating.plus(column_formula(name))
                )
                yield from self.variants(gated, ungated=True)
