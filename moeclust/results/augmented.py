"""The user's rows, with what a fit says of each."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listed
from ..numerics import Array
from ..spec.data import columns, tables
from .distribution import row_log_densities
from .estimate import Estimate
from .newdata import NewRows, as_one_row
from .prediction import predict_rows, read_rows


def _columns(e: Estimate, newdata: Any) -> pd.DataFrame:
    """As in broom, each name begins with a dot, so that it is none of the data's."""
    new = NewRows(e, newdata, [e.gating, e.expert])
    rows = read_rows(e, new, with_responses=True)
    if rows.y is None and not e.covariates:
        raise DataError(
            f"These are not the fitted rows, and lack the responses {listed(e.responses.names)}."
        )
    found = predict_rows(e, new, rows, e.spec.control.discard_noise)
    names = dict(zip(e.labels, e.clusters, strict=True))
    own = {
        ".class": found.classification.array,
        ".cluster": pd.Categorical(found.classification.map(names), e.clusters),
        ".uncertainty": 1 - found.z.to_numpy().max(axis=1),
    }
    frames = {".z_": found.z, ".fitted_": found.y}
    if rows.y is not None:
        frames[".resid_"] = new.frame(rows.y, e.responses.names) - found.y.to_numpy()
        frames["."] = new.frame(row_log_densities(e, rows)[:, None], ["log_density"])
    own |= {f"{stem}{name}": v.array for stem, part in frames.items() for name, v in part.items()}
    return pd.DataFrame(own)


def _is_monotone(ours: Array, theirs: pd.Series) -> bool:
    """Whether a column could be a response before it was logged or standardised."""
    values = pd.to_numeric(theirs, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    both = ~np.isnan(ours + values)
    steps = np.diff(values[both][np.lexsort((values[both], ours[both]))])
    falls = np.diff(values[both][np.lexsort((-values[both], ours[both]))])
    return bool(both.any() and ((steps >= 0).all() or (falls <= 0).all()))


def _is_equal(ours: pd.Series, theirs: pd.Series) -> bool:
    if columns.missing(theirs).any():
        return False
    if columns.is_numeric(ours):
        return np.allclose(ours, pd.to_numeric(theirs, errors="coerce").astype(float), 1e-6, 0)
    return bool((ours.astype(str).to_numpy() == theirs.astype(str).to_numpy()).all())


def _fitted_rows(e: Estimate, table: tables.Table) -> Array | None:
    """Where each fitted row is in a table; None unless all are there, with the fit's values."""
    frame, ours = table.frame, e.responses.index
    places = []
    if frame.index.is_unique and frame.index.nlevels == ours.nlevels and ours.is_unique:
        places.append(frame.index.get_indexer(ours))
    if len(frame) == e.n:
        places.append(np.arange(e.n))
    found = {str(name): column for name, column in frame.items()}
    y = dict(zip(map(str, e.responses.names), e.responses.values.T, strict=True))
    for rows in (rows for rows in places if (rows >= 0).all()):
        checks = [_is_equal(c, found[k].iloc[rows]) for k, c in e.covariates.items() if k in found]
        checks += [_is_monotone(y[k], found[k].iloc[rows]) for k in y if k in found]
        if all(checks) and (checks or frame.index[rows].equals(ours) or tables.is_fresh(ours)):
            return rows
    return None


def _own_data(e: Estimate) -> pd.DataFrame:
    own = dict(zip(e.responses.names, e.responses.values.T, strict=True))
    for name, column in e.covariates.items():
        own[f"{name} (covariate)" if name in map(str, e.responses.names) else name] = column.array
    return pd.DataFrame(own, e.responses.index, copy=True)


def augment(e: Estimate, data: Any, newdata: Any) -> pd.DataFrame:
    """See ``MoEClust.augment``."""
    if data is not None and newdata is not None:
        raise TypeError("augment takes data or newdata, not both.")
    what, given = ("data", data) if newdata is None else ("newdata", newdata)
    if given is None:
        frame, added = _own_data(e), _columns(e, None)
    else:
        table = tables.as_table(as_one_row(given, [*e.responses.names, *e.covariates]), what, "x")
        frame, rows = table.frame, _fitted_rows(e, table) if newdata is None else None
        if rows is None:
            added = _columns(e, given)
        else:
            added = _columns(e, None).set_axis(rows).reindex(range(len(frame)))
            added = added if len(frame) == e.n else added.astype({".class": "Int64"})
    if len(added) != len(frame):
        raise DataError(f"{what} must be a table, with a row for each observation.")
    if taken := [name for name in added if name in map(str, frame.columns)]:
        raise DataError(f"{what} already has the columns {listed(taken, 4)}. Drop or rename them.")
    return pd.concat([frame.reset_index(drop=True), added], axis=1).set_axis(frame.index.copy())
