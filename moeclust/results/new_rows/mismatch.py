"""Warnings that new rows' responses are not what the fit takes them for."""

import re
from collections.abc import Mapping
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from ...errors import listed, warn
from ...numerics import Array
from ...numerics.scaling import inverse_factor
from ...spec.data.copies import Copies
from ..fitted.estimate import Estimate
from ..fitted.row_summary import row_summary

_SEVERAL = 5  # values, from which a pattern can be told


def _words(name: object) -> list[str]:
    return re.findall(r"[^\W_]+", str(name).casefold())


def _named_alike(name: str, response: object) -> bool:
    """As "Pay", "log_pay" and "pay (EUR)" are to "pay"."""
    ours, theirs = _words(response), _words(name)
    nested = {*ours} <= {*theirs} or {*theirs} <= {*ours}
    return bool(ours and theirs) and (nested or "".join(ours) == "".join(theirs))


def _drawn_alike(values: Array, fitted: Array, loosely: bool) -> bool:
    """Whether values are the fitted ones, or might be a sample of them."""
    if len(np.unique(fitted)) > 20 and np.isin(values, fitted).mean() > 0.9:
        return True
    if loosely:
        return ((fitted.min() <= values) & (values <= fitted.max())).mean() > 0.8
    # Kolmogorov and Smirnov's distance, against its 10% point.
    shares = [np.searchsorted(np.sort(v), values, "right") / len(v) for v in (values, fitted)]
    usual = 1.22 * (1 / len(values) + 1 / len(fitted)) ** 0.5
    close = np.abs(shares[0] - shares[1]).max() < usual and 0.7 < values.std() / fitted.std() < 1.4
    return close and len(values) >= 2 * _SEVERAL


def warn_of_other_names(e: Estimate, found: Mapping[str, pd.Series]) -> None:
    """For new rows that have no response by name: say so if they seem to have them all the same."""
    known = e.spec.columns
    spare = {
        name: values[np.isfinite(values)]
        for name, column in found.items()
        if name not in (*known, *e.spec.sample.group_columns) and column.dtype.kind in "iuf"
        for values in [column.to_numpy(dtype=float, na_value=np.nan)]
        if np.isfinite(values).any()
    }
    names = e.responses.names
    suspects = [name for name in spare if any(_named_alike(name, own) for own in names)]
    if not suspects and e.saved_summary:  # there are no fitted values to know them by
        return
    if not suspects:
        loosely = not e.responses.named and len(spare) == len(names)
        for fitted in (column[~np.isnan(column)] for column in e.responses.values.T):
            others = (name for name in spare if name not in suspects)
            alike = (name for name in others if _drawn_alike(spare[name], fitted, loosely))
            if (match := next(alike, None)) is None:
                return
            suspects.append(match)
    warn(
        f"newdata has none of the responses {listed(names)}, so the classes come from the gate "
        f"alone. If {listed(suspects)} are the responses, rename them; if not, pass use_y=False."
    )


def _sds_away(e: Estimate, y: Array, expert: Array, random: Array | None) -> Array:
    """How far each value is from the nearest component's mean, in its errors of prediction."""
    away = np.full(y.shape, np.inf)
    for g, sigma in enumerate(e.dispersion):
        widening = 1.0
        if not e.saved_summary:
            factor = e.once(f"leverage {g}", partial(inverse_factor, e.expert.matrix, e.z[:, g]))
            widening = np.hypot(1, np.linalg.norm(expert @ factor, axis=1, keepdims=True))
        means = e.expert_means(g, expert)[:, e.continuous_outcomes]
        deviations = np.sqrt(sigma.diagonal())
        if random is not None or e.spec.sample.transform:  # the spread then differs by row
            at = partial(e.family.in_groups(random, None).quantiles, e.parameters)
            each = (at(j, expert, 0.975) - at(j, expert, 0.025) for j in e.responses.continuous)
            deviations = np.column_stack([width[:, g] / 4 for width in each])
        away = np.minimum(away, np.abs(y - means) / deviations / widening)
    return away


def warn_of_other_scales(
    e: Estimate, y: Array, expert: Array, random: Array | None, index: pd.Index
) -> None:
    """Say so if responses look raw where the fitted ones were transformed, or the reverse."""
    if not e.saved_summary and np.array_equal(y, e.responses.values, equal_nan=True):
        return
    own = e.responses.continuous
    y, (low, high) = y[:, own], row_summary(e).ranges[:, own]
    names = [e.responses.names[j] for j in own]
    beyond = np.maximum(low - y, y - high) / (high - low)
    away = _sds_away(e.counted, y, expert, random) if (beyond > 0).any() else np.zeros(y.shape)
    # Under expert covariates a value can rightly lie outside the fitted range.
    outside = ((beyond > 0) & (away > 3 * e.expert.has_covariates)).sum(axis=0)
    odd = ((beyond > 1) & (away > 10)).any(axis=0)
    odd |= (outside >= _SEVERAL) & (4 * outside >= (~np.isnan(y)).sum(axis=0))
    if not e.saved_summary and index.equals(e.responses.index):  # so a transformation shows exactly
        fitted, counted = e.responses.values[:, own], e.counted.responses.values[:, own]
        changes = np.nan_to_num(np.abs(y - fitted)).mean(axis=0)
        for j, moved in enumerate(changes > 0.25 * np.nanstd(counted, axis=0)):
            odd[j] |= moved and Copies(fitted[:, [j]]).of(y[:, j]) is not None
    if odd.any():
        j = int(odd.argmax())
        warn(
            f"In newdata, {listed(compress(names, odd))} lie far from "
            f"what was fitted: {names[j]!r} runs from {np.nanmin(y[:, j]):.4g} to "
            f"{np.nanmax(y[:, j]):.4g}, and in the fit from {low[j]:.4g} to {high[j]:.4g}. If the "
            "fit was to logged or standardised values, transform these alike; set fill values to "
            "NaN; or pass use_y=False."
        )
