"""The user's rows, with what a fit says of each."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ...em.density import e_step
from ...errors import DataError, listed
from ...fitting.cores import with_one_blas_thread
from ...numerics import Array
from ...spec.data import tables
from ..fitted.estimate import Estimate
from .distribution import row_log_densities
from .known_groups import with_fitted_rows
from .matching import find_fitted_rows
from .prediction import predict_rows, read_rows
from .reading import NewRows, as_one_row

Merge = Callable[[Array], Array] | None  # from memberships to clusters


def _columns(e: Estimate, newdata: Any, merge: Merge) -> pd.DataFrame:
    """As in broom, each name begins with a dot, so that it is none of the data's."""
    new = NewRows(e, newdata, e.designs)
    rows = read_rows(e, new, with_responses=True)
    if rows.y is None and not e.covariates:
        raise DataError(
            f"These are not the fitted rows, and lack the responses {listed(e.responses.names)}."
        )
    joined = with_fitted_rows(e, new, rows)
    found = predict_rows(e, new, joined, e.spec.control.discard_noise)
    names = dict(zip(e.labels, e.clusters, strict=True))
    own = {
        ".class": found.classification.array,
        ".cluster": pd.Categorical(found.classification.map(names), e.clusters),
        ".uncertainty": 1 - found.z.to_numpy().max(axis=1),
    }
    if merge:
        numbers = merge(e_step(e.logs(joined))[0])[:, None]
        own[".merged_class"] = new.frame(numbers, [0])[0].astype(found.classification.dtype).array
    frames = {".z_": found.z, ".fitted_": found.y}
    if rows.y is not None:
        frames[".resid_"] = new.residuals(rows.y, found.y)
        frames["."] = new.frame(row_log_densities(e, joined)[:, None], ["log_density"])
    own |= {f"{stem}{name}": v.array for stem, part in frames.items() for name, v in part.items()}
    return pd.DataFrame(own)


def _own_data(e: Estimate) -> pd.DataFrame:
    own = {k: v.array for k, v in e.responses.frame(e.responses.values, e.responses.index).items()}
    for name, column in e.covariates.items():
        own[f"{name} (covariate)" if name in map(str, e.responses.names) else name] = column.array
    return pd.DataFrame(own, e.responses.index, copy=True)


@with_one_blas_thread
def augment(e: Estimate, data: Any, newdata: Any, merge: Merge) -> pd.DataFrame:
    """See ``MoEClust.augment``."""
    if data is not None and newdata is not None:
        raise TypeError("augment takes data or newdata, not both.")
    what, given = ("data", data) if newdata is None else ("newdata", newdata)
    if given is None:
        frame, added = _own_data(e), _columns(e, None, merge)
    else:
        table = tables.as_table(as_one_row(given, [*e.responses.names, *e.covariates]), what, "x")
        frame = table.frame
        rows = find_fitted_rows(e, table, what, same_values=True) if newdata is None else None
        if rows is None:
            added = _columns(e, given, merge)
        else:
            added = _columns(e, None, merge).set_axis(rows).reindex(range(len(frame)))
            added = (
                added
                if len(frame) == e.n
                else added.astype({k: "Int64" for k in (".class", ".merged_class") if k in added})
            )
    if len(added) != len(frame):
        raise DataError(f"{what} must be a table, with a row for each observation.")
    if taken := [name for name in added if name in map(str, frame.columns)]:
        raise DataError(f"{what} already has the columns {listed(taken, 4)}. Drop or rename them.")
    return pd.concat([frame.reset_index(drop=True), added], axis=1).set_axis(frame.index.copy())
