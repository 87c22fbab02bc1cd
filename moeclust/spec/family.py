"""The one family that a model's responses have together, and the options that it can serve."""

import math
from typing import Any

import numpy as np

from ..errors import MoEWarning, OptionError, listed, warn
from ..families import FAMILIES
from ..families.censored import Censored
from ..families.power.family import Transformed
from ..families.product.family import FamilyProduct
from ..families.product.parts import Part
from ..families.protocol import Family
from ..families.random.family import RandomEffects
from ..numerics import Array
from .control import DEFAULTS, MoEControl, changed, has_noise, is_continuous, same
from .random_effects import check_random_for
from .refusals import refuse
from .regularisers import prior_of
from .responses import Responses
from .sample import Sample
from .scales import check_scales_for

_OF_CONTINUOUS = ("resolution", "n_factors")  # these leave any other responses alone


def places_by_family(control: MoEControl, responses: Responses) -> dict[str, Array]:
    """Each family's responses, the continuous ones first."""
    if is_continuous(control.family):  # a refit may change from one such family to another
        return {control.family: np.arange(len(responses.names))}
    names = [kind.family for kind in responses.kinds]
    distinct = sorted(dict.fromkeys(names), key=lambda name: FAMILIES[name].is_discrete)
    return {name: np.flatnonzero(np.equal(names, name)) for name in distinct}


def _of_continuous(family: Any, sample: Sample, control: MoEControl, own: Array) -> Family:
    """A family of those responses, with any random effects, limits or transform."""
    common, names = (
        (family.rounding, family.prior, family.widths),
        (*(sample.responses.names[j] for j in own),),
    )
    if sample.random:
        family = RandomEffects(
            *common, random_cov=control.random_cov, random_names=(*sample.random.names,)
        )
    if sample.limits is not None:
        family = Censored(*common, ends=sample.limits[:, own], names=names)
    if sample.transform:
        return Transformed(*common, inner=family, scale=sample.transform.of(own), names=names)
    return family


def family_of(control: MoEControl, sample: Sample) -> Family:
    """In the responses' own units, and at an exposure of 1."""
    responses, rounding = sample.responses, sample.rounding
    parts, widths = [], np.bincount(responses.owners)
    for name, own in places_by_family(control, responses).items():
        kind, names = FAMILIES[name], [responses.names[j] for j in own]
        prior = prior_of(control.prior and (kind.is_discrete or control.prior), names)
        blur = None if rounding is None or kind.is_discrete else rounding[own]
        options = {option: getattr(control, option) for option in kind.options}
        family = kind(blur, prior, (*widths[own].tolist(),), **options)
        family = family if kind.is_discrete else _of_continuous(family, sample, control, own)
        parts.append(Part(family, own, np.flatnonzero(np.isin(responses.owners, own))))
    if len(parts) == 1:
        return parts[0].family
    return FamilyProduct(None, parts[0].family.prior, (*widths.tolist(),), parts=tuple(parts))


def has_many_optima(control: MoEControl, responses: Responses) -> bool:
    """With discrete responses or random effects, one start seldom finds the best optimum."""
    return bool(responses.discrete.any()) or control.random is not None


def is_beyond_r(control: MoEControl, responses: Responses) -> bool:
    """Such a model has no iterations of R's to keep, and its own are slow: its starts are raced."""
    return has_many_optima(control, responses) or control.censored is not None


def with_default_start(control: MoEControl, responses: Responses) -> MoEControl:
    """Several starts, where there are many optima."""
    unset = control.init_z is None and control.z_list is None
    return (
        changed(control, init_z="best")
        if unset and has_many_optima(control, responses)
        else control
    )


def check_options_for(responses: Responses, control: MoEControl) -> None:
    """Object to options that would do nothing for these responses, or cannot serve them."""
    names = [*places_by_family(control, responses)]
    if control.random is not None:
        check_random_for(responses, names, control)
    check_scales_for(responses, control, names[0])
    if len(continuous := [name for name in names if not FAMILIES[name].is_discrete]) > 1:
        raise OptionError(
            f"family has {listed(continuous)}, but the continuous responses share one covariance "
            "matrix and so one family. Name them all: those left out are Gaussian."
        )
    given = [name for name in DEFAULTS if not same(getattr(control, name), DEFAULTS[name])]
    own = [option for name in names for option in FAMILIES[name].options]
    for owner, other in FAMILIES.items():
        for option in (k for k in other.options if k in given and k not in own):
            experts = FAMILIES[names[0]].__name__
            raise OptionError(
                f"{option} is given, but the experts are {experts}. Add family={owner!r}."
            )
    if control.resolution == "auto" and not continuous:
        given.remove("resolution")
    for k, name in enumerate(names):
        for option in (option for option in FAMILIES[name].refuses if option in given):
            if not (k and option in _OF_CONTINUOUS):
                raise OptionError(f"{option} cannot be used with family={name!r}.")
    if responses.discrete.any():
        _check_for_discrete(control, bool(continuous))
    start = with_default_start(control, responses).init_z
    if (control.nstarts or 1) > 1 and start not in ("random", "soft_random", "best"):
        warn(
            "nstarts has no effect unless init_z is 'random', 'soft_random' or 'best'.", MoEWarning
        )


def _check_for_discrete(control: MoEControl, beside_continuous: bool) -> None:
    if control.penalty:
        refuse("lasso", "discrete")
    if has_noise(control) and control.noise_meth != "hypvol" and not control.noise_vol:
        refuse("discrete", "hull")
    if control.noise_vol and not beside_continuous:
        raise OptionError(
            "noise_vol is a volume of continuous responses, and there are none. The noise is "
            "uniform over the levels, or the range of the counts."
        )
    if isinstance(control.prior, dict) and not beside_continuous:
        raise OptionError("The prior's settings are for continuous responses. Give prior=True.")


def free_cells(family: Family, sample: Sample, covariates: list[Array], steady: bool) -> float:
    """How many parameters the table of the rows that count can determine, at most.

    ``steady`` says that the experts' covariates are constant within any groups.
    """
    cells, roles = math.prod(family.exposed(sample.responses.exposure).value_counts()), sample.roles
    if cells > 1e6 or roles.labels is not None:
        return math.inf
    if roles.groups is not None:  # a group's rows are one answer together
        rows = min(int(np.bincount(roles.groups).max()), 10_000)
        cells = math.comb(int(cells) + rows - 1, rows) if steady else int(cells) ** min(rows, 20)
    if cells > 1e6:
        return math.inf
    varying = [matrix for matrix in covariates if np.ptp(matrix, axis=0).any()]
    return (len(np.unique(np.hstack(varying), axis=0)) if varying else 1) * (cells - 1.0)
