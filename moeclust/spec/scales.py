"""The options ``transform`` and ``censored``, made definite for a set of responses."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, MoEWarning, OptionError, did_you_mean, listed, warn
from ..families.power.scale import PowerScale, power_scale
from ..numerics import Array
from .control import MoEControl
from .refusals import refuse
from .responses import Responses

FEW_VALUES = 12  # a power of so few would only respace them


def _named(given: Sequence[Hashable], responses: Responses, option: str) -> Array:
    """Which responses an option names."""
    for name in given:
        if name not in responses.names:
            hint = did_you_mean(name, map(str, responses.names))
            raise OptionError(
                f"{option} names {name!r}, and the responses are {listed(responses.names)}.{hint}"
            )
        if responses.discrete[responses.names.index(name)]:
            raise OptionError(f"{option} is for continuous responses, and {name!r} is discrete.")
    return np.array([name in given for name in responses.names])


def check_scales_for(responses: Responses, control: MoEControl, family: str) -> None:
    """Refuse what they cannot be combined with. ``family`` is that of any continuous responses."""
    given = {"transform": control.transform, "censored": control.censored}
    for option in [name for name, value in given.items() if value]:
        if responses.discrete.all():
            raise OptionError(f"{option} is for continuous responses, and there are none.")
        if control.penalty:
            refuse("lasso", option)
    if control.transform and control.prior:
        refuse("transform", "prior")
    others = {
        "transform": control.transform,
        "random": control.random,
        "t": family == "t",
        "factors": control.n_factors,
    }
    for other, value in others.items():
        if control.censored and value:
            refuse("censored", other)


def can_be_transformed(responses: Responses) -> Array:
    """Which responses are continuous, and have enough distinct values."""
    distinct = np.array([len(values) for values, _ in responses.value_counts])
    return ~responses.discrete & (distinct > FEW_VALUES)


def scale_of(transform: Any, responses: Responses, weights: Array | None) -> PowerScale | None:
    """That of the rows that count; None if no response gets a power."""
    if not transform:
        return None
    wanted = ~responses.discrete if transform is True else _named(transform, responses, "transform")
    chosen = wanted & can_be_transformed(responses)
    if (few := wanted & ~chosen).any() and (transform is not True or not chosen.any()):
        names = listed((name for name, own in zip(responses.names, few, strict=True) if own), 5)
        warn(
            f"transform leaves {names} alone: a power needs more than {FEW_VALUES} distinct "
            "values. Counts and items have families of their own.",
            MoEWarning,
        )
    return power_scale(responses.values, weights, chosen) if chosen.any() else None


def check_domain(
    scale: PowerScale | None, names: Sequence[Hashable], y: Array, rows: pd.Index
) -> None:
    """Refuse values that a transform does not take."""
    for j in np.flatnonzero(scale.positive).tolist() if scale else ():
        if (outside := y[:, j] <= 0).any():
            raise DataError(
                f"The response {names[j]!r} is 0 or less in rows {listed(rows[outside], 5)}. All "
                "its fitted values were positive, so its power transform is only for those. Set "
                "these to NaN, or fit again with such rows among the data."
            )


def limits_of(censored: Any, responses: Responses) -> Array | None:
    """(2, p) each response's lower and upper limit, infinite for none."""
    if not censored:
        return None
    if isinstance(censored, dict):
        _named([*censored], responses, "censored")
    else:
        censored = {responses.names[j]: censored for j in responses.continuous}
    pairs = np.array([censored.get(name, (None, None)) for name in responses.names], dtype=float)
    return np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T


def check_limits(limits: Array, responses: Responses) -> None:
    """The rows that count must show how each response varies between its limits."""
    y, reached = responses.values, False
    for name, column, (lower, upper) in zip(responses.names, y.T, limits.T, strict=True):
        inside = column[(lower < column) & (column < upper)]
        reached |= bool(((column <= lower) | (column >= upper)).any())
        if np.isfinite([lower, upper]).any() and len(np.unique(inside)) < 2:
            state = "Nearly every value" if len(inside) else "Every value"
            raise DataError(
                f"{state} of {name!r} is at or past a limit of censored, {lower:g} or {upper:g}, "
                "so nothing shows its spread. Check the limits, or give it a discrete family."
            )
    if not reached:
        warn("No value is at or past a limit of censored, so the fit is the plain one.", MoEWarning)
