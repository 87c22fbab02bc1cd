"""Which models are one step away in the paper's Algorithm 2, or in a search that can go back."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ..spec.formulas.formula import Formula, Term
from .offers import Offer


class Candidate(NamedTuple):
    """A place in the search, and the action that led there."""

    action: str
    G: int
    gating: Formula
    expert: Formula
    equal_pro: bool = False
    noise_gate: bool = True

    @property
    def key(self) -> tuple[object, ...]:
        """The same for two candidates that differ only in their action or their terms' order."""
        own, terms = self.expert.own, (self.gating.terms, self.expert.own.terms, self.expert.shared)
        words = (
            frozenset(map(f.words, t)) for f, t in zip((self.gating, own, own), terms, strict=True)
        )
        return self.G, *words, self.equal_pro, self.noise_gate


def _removable(formula: Formula, terms: list[Term]) -> bool:
    """Whether no interaction that contains one of some terms would be left without it."""
    others = [{*term} for term in formula.terms if term not in terms]
    return not any({*term} < other for term in terms for other in others)


def _less(formula: Formula, terms: list[Term]) -> Formula:
    return formula.with_terms([term for term in formula.terms if term not in terms])


@dataclass(frozen=True)
class Moves:
    """What the search may do."""

    gating: list[Offer]
    expert: list[Offer]
    shared: list[Offer]
    noise: bool
    step_g: bool
    full_moe: bool
    equal_pro: str
    noise_gate: str
    back: bool = False  # it may also drop and move
    least: int = 1  # the fewest components
    fixed: Formula = Formula()  # shared terms that every model has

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

    def _absent(self, offers: list[Offer], formula: Formula) -> Iterator[Offer]:
        """The offers that a formula lacks. An initial model's ``log(x)`` stands for x."""
        every, used = (*self.gating, *self.expert, *self.shared), formula.columns
        offered = {term for one in every if one.named for term in formula.found(one.formula)}
        others = {
            column
            for term in formula.terms
            if term not in offered
            for code in term
            for column in formula.columns_of(code)
        }
        for offer in offers:
            if not offer.named and offer.name in others:
                continue
            unused = not offer.named and offer.name not in used
            if unused or not all(formula.found(offer.formula)):
                yield offer

    def _with_own(self, expert: Formula, terms: Formula) -> Formula:
        """An offer such as a * b does not take a from the terms that are always shared."""
        wider = expert.plus(terms)
        return wider.plus(self.fixed, shared=True) if self.fixed.shared else wider

    def _additions(self, model: Candidate) -> Iterator[Candidate]:
        G, gate = model.G, self.has_gate(model.G)
        if self.step_g:
            gating = model.expert.own if self.full_moe and self.has_gate(G + 1) else model.gating
            larger = model._replace(action="Add a component", G=G + 1, gating=gating)
            yield from self.variants(larger, equal=True, ungated=G >= 2)
        for name, terms, _ in self._absent(self.expert, model.expert) if G else ():
            expert = self._with_own(model.expert, terms)
            if self.full_moe and gate:
                both = Candidate(
                    f"Add {name} to both networks", G, model.gating.plus(terms), expert
                )
                yield from self.variants(both, ungated=True)
            else:  # R tries equal proportions here only while it may also add components
                wider = model._replace(action=f"Add {name} to the experts", expert=expert)
                yield from self.variants(wider, equal=self.step_g)
        for name, terms, _ in (
            self._absent(self.gating, model.gating) if gate and not self.full_moe else ()
        ):
            gated = model._replace(
                action=f"Add {name} to the gate", gating=model.gating.plus(terms)
            )
            yield from self.variants(gated, ungated=True)
        own = {offer.name for offer in self.expert}
        for name, terms, _ in self._absent(self.shared, model.expert) if G else ():
            if G > 1 or name not in own:  # with one component the two are the same
                expert = model.expert.plus(terms, shared=True)
                wider = model._replace(action=f"Add {name} as shared", expert=expert)
                yield from self.variants(wider, equal=self.step_g)

    def _sharing(self, model: Candidate) -> Iterator[Candidate]:
        """Expert terms become shared or cease to be: one component could not tell."""
        own = {offer.name for offer in self.expert}
        for name, terms, _ in self.shared if model.G > 1 and not self.full_moe else ():
            found = model.expert.found(terms)
            shared = any(term in model.expert.shared for term in found)
            if all(found) and (name in own or not shared) and not any(self.fixed.found(terms)):
                action = f"Stop sharing {name}" if shared else f"Share {name}"
                yield model._replace(action=action, expert=model.expert.plus(terms, not shared))

    def _free_terms(self, expert: Formula) -> list[Term]:
        fixed = expert.found(self.fixed)
        return [term for term in expert.terms if term and term not in fixed]

    def _drops(self, model: Candidate) -> Iterator[Candidate]:
        G, gating, expert = model.G, model.gating, model.expert
        if self.step_g and self.least < G:
            smaller = gating if self.has_gate(G - 1) else Formula()
            yield Candidate("Drop a component", G - 1, smaller, expert if G > 1 else self.fixed)
        for term in (term for term in self._free_terms(expert) if _removable(expert, [term])):
            alike = [
                own for own in gating.found(expert.with_terms([term])) if own and self.full_moe
            ]
            action = f"Drop {expert.words(term)} from {'both networks' if alike else 'the experts'}"
            yield Candidate(action, G, _less(gating, alike), _less(expert, [term]))
        for term in gating.terms if not self.full_moe else ():
            if term and _removable(gating, [term]):
                action = f"Drop {gating.words(term)} from the gate"
                yield Candidate(action, G, _less(gating, [term]), expert)

    def _transfers(self, model: Candidate) -> Iterator[Candidate]:
        G, gating, expert = model.G, model.gating, model.expert
        for name, terms, _ in self._absent(self.gating, gating) if self.has_gate(G) else ():
            found = [term for term in expert.found(terms) if term in self._free_terms(expert)]
            if (own := [*filter(None, found)]) and _removable(expert, own):
                yield Candidate(
                    f"Move {name} to the gate", G, gating.plus(terms), _less(expert, own)
                )
        for offers, shared in ((self.expert, False), (self.shared, True)):
            for name, terms, _ in self._absent(offers, expert):
                if (own := [*filter(None, gating.found(terms))]) and _removable(gating, own):
                    action = f"Move {name} to the {'shared terms' if shared else 'experts'}"
                    wider = expert.plus(terms, shared) if shared else self._with_own(expert, terms)
                    yield Candidate(action, G, _less(gating, own), wider)

    def neighbours(self, model: Candidate) -> Iterator[Candidate]:
        """Every candidate for the next step."""
        yield from self._additions(model)
        others = [*self._sharing(model)]
        if self.back:
            yield from self.alternatives(model)
            others += [*self._drops(model), *(() if self.full_moe else self._transfers(model))]
        for other in others:
            yield from self.variants(other, equal=True, ungated=True)
