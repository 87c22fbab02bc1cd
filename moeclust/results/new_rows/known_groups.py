"""With random effects, new rows of a fitted group are predicted from its fitted rows too."""

import numpy as np
import pandas as pd

from ...em.roles import Roles
from ...errors import DataError, listed, warn
from ...numerics import Array
from ...spec.data.ids import places_among
from ...spec.row_options import varies_within
from ..fitted.estimate import Estimate
from ..fitted.matrices import Matrices
from .reading import NewRows


def _repeats(e: Estimate, old: Array, new: NewRows, rows: Matrices, units: Array) -> Array:
    """Which new rows are one of the fitted rows ``old`` over again."""
    fitted = e.rows
    covariates = np.vstack(
        [np.c_[fitted.expert, fitted.random][old], np.c_[rows.expert, rows.random]]
    )
    keys = pd.DataFrame((covariates - covariates[0]).astype(np.float32)).add_prefix("x")
    keys["unit"] = np.append(fitted.roles.by_row(np.arange(e.roles.units(e.n)))[old], units)
    keys["y"] = np.r_[e.responses.values[old], rows.y][:, 0].astype(np.float32)
    if not varies_within(e.roles, np.c_[fitted.expert, fitted.random]).any():
        # Nothing else would tell a new visit from an old one with the same response.
        keys["label"] = pd.factorize(e.responses.index[old].append(new.index[new.complete]))[0]
    codes = keys.groupby([*keys], dropna=False).ngroup().to_numpy()
    return np.isin(codes[len(old) :], codes[: len(old)]) & keys["y"].notna().to_numpy()[len(old) :]


def _warn_of_lost_rows(rows: Matrices) -> None:
    if not rows.informed.all():
        warn(
            "This fit was saved without its rows, so it takes every group as new. To predict for "
            "a known one, put its earlier rows in newdata, or save the fit with data=True."
        )


def with_fitted_rows(e: Estimate, new: NewRows, rows: Matrices) -> Matrices:
    """The new rows, after the fitted rows of their groups. ``NewRows.frame`` leaves those out.

    A group that repeats any of its fitted rows is taken to bring its whole record.
    """
    if rows.random is None or not new.complete.any() or (ids := new.group_ids) is None:
        return rows
    y = np.full((len(rows.expert), 1), np.nan) if rows.y is None else rows.y
    own = rows._replace(y=y, roles=new.roles(rows.gating))
    if (known := e.spec.sample.group_ids) is None:
        _warn_of_lost_rows(own)
        return rows
    units, fitted = places_among(known, ids[new.complete]), e.rows
    assert e.roles.groups is not None and own.roles.groups is not None and fitted.random is not None
    if len(old := np.flatnonzero(np.isin(e.roles.groups, units))):
        old = old[~np.isin(e.roles.groups[old], units[_repeats(e, old, new, own, units)])]
    if not len(old):
        return rows
    groups = np.append(e.roles.groups[old], np.where(units < 0, -1 - own.roles.groups, units))
    groups, units = pd.factorize(groups)
    labels = (
        None if e.roles.labels is None else np.where(units < 0, -1, e.roles.labels[units.clip(0)])
    )
    roles = Roles(labels=labels, groups=groups)
    gating = np.vstack([fitted.gating[old], rows.gating])
    if (varying := varies_within(roles, gating.astype(np.float32))[len(old) :]).any():
        raise DataError(
            f"In newdata, rows {listed(new.index[new.complete][varying], 5)} have the id of a "
            "fitted group but other gating covariates. If they are new groups, give them new ids."
        )
    expert, y = (
        np.vstack([fitted.expert[old], rows.expert]),
        np.vstack([e.responses.values[old], y]),
    )
    return Matrices(gating, expert, y, roles, random=np.vstack([fitted.random[old], rows.random]))
