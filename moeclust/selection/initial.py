"""Starting a search from a finished fit."""

from dataclasses import replace

from ..errors import DataError, MoEWarning, OptionError, warn
from ..families import FAMILIES
from ..results.fitted.estimate import Estimate
from ..spec.control import DEFAULTS, NOISE_OPTIONS, MoEControl, changed, noise_options, same
from ..spec.sample import Sample
from .moves import Candidate, Moves
from .search import FittedCandidate


def inherited_control(control: MoEControl, initial: Estimate) -> MoEControl:
    """The options with the initial model's noise, or lack of it: as in R, that model decides.

    Its family, trials, random effects and numbers of factors hold too, unless others are given.
    """
    given = initial.spec.control
    if noise_options(control) not in (MoEControl(), noise_options(given)):
        warn("initial_model decides the noise, so the noise options have no effect.", MoEWarning)
    control = changed(control, **{name: getattr(given, name) for name in NOISE_OPTIONS})
    unset = [
        name
        for name in (
            "family",
            "trials",
            "random",
            "random_cov",
            "transform",
            "censored",
            *(k for f in FAMILIES.values() for k in f.options),
            "n_factors",
        )
        if same(getattr(control, name), DEFAULTS[name])
    ]
    return changed(control, **{name: getattr(given, name) for name in unset})


def joined_sample(sample: Sample, initial: Estimate) -> Sample:
    """The sample with the initial model's noise and covariates, which need not be repeated."""
    if (
        not sample.responses.same_as(initial.responses)
        or sample.responses.names != initial.responses.names
    ):
        raise DataError(
            "initial_model was fitted to other responses or rows than the search has, once any "
            f"with missing candidates are dropped. {initial.responses.difference(sample.responses)}"
        )
    if why := initial.spec.sample.why_incomparable(sample):
        raise DataError(f"initial_model cannot be compared with the search's models: {why}")
    own, theirs = initial.spec.columns, initial.responses.exposure
    if sample.offset is None and initial.spec.sample.offset is not None:  # it is in every model
        responses = replace(sample.responses, exposure=theirs)
        sample = replace(sample, responses=responses, offset=initial.spec.sample.offset)
    if not same(sample.responses.exposure, theirs):
        raise DataError("initial_model has other trials or another offset than the search.")
    if not same(sample.random_matrix, initial.spec.sample.random_matrix):
        raise DataError("initial_model has other random effects than the search.")
    if not same(*(s.transform and s.transform.chosen for s in (sample, initial.spec.sample))):
        raise DataError("initial_model transforms other responses than the search does.")
    for name in own.keys() & sample.covariates.keys():
        if not (own[name].to_numpy() == sample.covariates[name].to_numpy()).all():
            raise DataError(f"{name!r} differs between initial_model and network_data.")
    region, start = initial.spec.sample.region, initial.spec.sample.noise_start
    return replace(sample, covariates=sample.covariates | own, region=region, noise_start=start)


def first_step(initial: Estimate, moves: Moves, criterion: str) -> FittedCandidate:
    gate, gating, expert = initial.gate, initial.gating.formula, initial.expert.formula
    if moves.full_moe and moves.has_gate(gate.G) and {*gating.columns} != {*expert.own.columns}:
        raise OptionError(
            "With full_moe, initial_model needs the same covariates in both networks."
        )
    if not all(term in expert.shared for term in expert.found(moves.fixed)) and gate.G:
        raise OptionError("initial_model must have the terms of a shared formula, and share them.")
    expert = expert if gate.G else moves.fixed
    model = Candidate("Start", gate.G, gating, expert, gate.equal, not gate.ungated_noise)
    return FittedCandidate(
        model, initial.at(initial.cell, criterion).spec, list(initial.cells), initial.cell
    )
