"""The candidate terms of a search, read from what the user listed."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from ..errors import FormulaError, did_you_mean, listed, warn
from ..spec.data.sources import Sources
from ..spec.exposure import split_offset
from ..spec.formulas.design import build_design
from ..spec.formulas.formula import Formula, column_formula, parse
from ..spec.model import rows_varying_in_groups
from ..spec.sample import Sample
from ..spec.spelling import one_or_several


class Offer(NamedTuple):
    """What one step may add: a column, or the terms of a formula."""

    name: str
    formula: Formula
    named: frozenset[str] = frozenset()  # the columns that a formula spells out; none for a column


def _offer(text: str, network: str, sources: Sources) -> Offer:
    if text in sources.offered:
        return Offer(text, column_formula(text))
    if text.replace(".", "_").replace(" ", "_").isidentifier() or text.lstrip().startswith("~"):
        hint = did_you_mean(text, sources.offered) or f" It has {listed(sources.offered)}."
        raise FormulaError(
            f"In a search, {network} lists columns of network_data, or terms such as 'a:b', and "
            f"{text!r} is not one.{hint}"
        )
    formula, named = parse(text, network, sources)
    if not named or () not in formula.terms or {*formula.columns} != named:
        raise FormulaError(f"The candidate {text!r} must name its columns, and only add terms.")
    return Offer(text.strip(), formula, frozenset(named))


def offers(wanted: Any, network: str, sources: Sources) -> list[Offer]:
    """One network's candidates; for None, every column that may be one."""
    names = sources.candidates if wanted is None else map(str, one_or_several(network, wanted))
    found = (_offer(name, network, sources) for name in dict.fromkeys(names))
    return [
        offer
        for offer in found
        if offer.named or not (sources.is_response(offer.name) or offer.name in sources.reserved)
    ]


def without_offsets(
    in_gate: list[Offer], in_experts: list[Offer], fixed: Formula
) -> tuple[list[Offer], Formula, Formula | None]:
    """The experts' candidates and the terms always shared, less any offsets; and those."""
    for offer in in_gate:
        split_offset(offer.formula, "gating")
    fixed, offset = split_offset(fixed)
    kept = []
    for offer in in_experts:
        rest, own = split_offset(offer.formula)
        if own and rest.factors:
            raise FormulaError(f"List the offset in {offer.name!r} as a candidate by itself.")
        offset = (
            split_offset(Formula().plus(offset).plus(own))[1] if own and offset else own or offset
        )
        kept += [offer] * (own is None)
    return kept, fixed, offset


def usable(candidates: Iterable[Offer], sample: Sample) -> list[Offer]:
    """Those whose columns the sample kept. A term that cannot be evaluated is an error now."""
    kept = [offer for offer in candidates if {*offer.formula.columns} <= {*sample.covariates}]
    for offer in (offer for offer in kept if offer.named):
        split_offset(offer.formula, "the candidates to share")
        build_design(offer.formula, sample.covariates, len(sample.responses.index))
    return kept


def constant_in_groups(candidates: list[Offer], sample: Sample, asked: bool) -> list[Offer]:
    """Those that can gate. The others get a warning if they were ``asked`` for."""
    varying = [
        offer.name
        for offer in candidates
        if any(rows_varying_in_groups(sample, name).size for name in offer.formula.columns)
    ]
    if varying and asked:
        warn(f"Skipped as gating covariates: {listed(varying)}, which vary within groups.")
    return [offer for offer in candidates if offer.name not in varying]
