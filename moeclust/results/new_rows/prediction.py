"""Predictions for new rows."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, listed
from ...fitting.cores import with_one_blas_thread
from ...numerics import Array
from ..fitted.estimate import Estimate
from ..fitted.matrices import Matrices
from ..fitted.row_summary import row_summary
from ..text.display import Block, Result
from .known_groups import with_fitted_rows
from .reading import NewRows


class Prediction(Result):
    """What ``MoEClust.predict`` returns. Every part has the index of the new rows.

    Attributes
    ----------
    y : DataFrame
        The components' means, weighted by ``z``. A yes-no item has the probability of success, and
        a categorical response a column for each level's.
    z : DataFrame
        Membership probabilities: posterior where any responses are given, else the gate's.
    classification : Series
        The most probable class; 0 is the noise.
    pro : DataFrame
        The gate's probabilities.
    mean : dict of DataFrames
        Each expert's prediction, by cluster, with any random effects of the row's group.
    map_y : DataFrame
        The mean of the most probable component.
    resids : DataFrame or None
        The responses less ``y`` or ``map_y``, if asked for.
    """

    y: pd.DataFrame
    z: pd.DataFrame
    classification: pd.Series
    pro: pd.DataFrame
    mean: dict[str, pd.DataFrame]
    map_y: pd.DataFrame
    resids: pd.DataFrame | None
    _basis = ""  # what the memberships rest on, in words

    def _blocks(self) -> list[Block]:
        first = pd.concat([self.y.head(), self.classification.head(), self.z.head()], axis=1)
        first.index = pd.Index(first.index.tolist(), tupleize_cols=False)
        return [f"Predictions for {len(self.y)} rows.{self._basis} The first:", first]


def _basis(seen: Array, p: int) -> str:
    """A sentence on how many of the p responses each row was classified by."""
    if not seen.any():
        return " The classes come from the gate alone, without the responses."
    if (seen == p).all():
        return " The classes use the responses."
    counts = (seen == p).sum(), ((seen > 0) & (seen < p)).sum(), (seen == 0).sum()
    words = "all the responses", "some of the responses", "the gate alone"
    parts = [f"{what} in {count}" for what, count in zip(words, counts, strict=True) if count]
    return f" The classes use {', '.join(parts)}."


def _pooling(estimate: Estimate, rows: Matrices) -> str:
    """Sentences on the groups and labels that the fit had."""
    words = " Labelled rows keep their classes." * (rows.roles.labels is not None)
    if not row_summary(estimate).grouped or rows.y is None:
        return words
    alone = rows.roles.groups is None
    return words + (" Each row is taken alone." if alone else " A group's rows are taken together.")


def read_rows(e: Estimate, new: NewRows, with_responses: bool) -> Matrices:
    """The new rows that have every covariate."""
    rows = new.matrices()
    y = new.responses(rows.expert) if with_responses else None
    return rows if y is None else rows._replace(y=y, roles=new.roles(rows.gating))


def predict_rows(e: Estimate, new: NewRows, rows: Matrices, discard_noise: bool) -> Prediction:
    """All but the residuals."""
    logs, names = e.logs(rows), e.responses.names
    z, weights = e.posterior(rows, logs), e.mixing(rows, logs, discard_noise)
    seen = np.zeros(len(logs), dtype=int) if rows.y is None else (~np.isnan(rows.y)).sum(axis=1)
    basis = _basis(seen, len(names)) + _pooling(e, rows)
    if earlier := len(logs) - len(new.own(logs)):
        basis = f" They use any responses given, and {earlier:,} fitted rows of the same groups."
    likeliest = np.eye(weights.shape[1])[weights.argmax(axis=1)]
    return Prediction(
        y=new.predicted(e.blend(weights, rows)),
        z=new.frame(z, e.clusters),
        classification=new.classes(z),
        pro=new.frame(e.priors(rows.gating), e.clusters),
        mean=new.means(partial(e.means_given, rows=rows)),
        map_y=new.predicted(e.blend(likeliest, rows)),
        resids=None,
        _basis=basis,
    )


@with_one_blas_thread
def predict(
    e: Estimate, newdata: Any, resid: bool, discard_noise: bool, map_resids: bool, use_y: bool
) -> Prediction:
    """See ``MoEClust.predict``."""
    new = NewRows(e, newdata, e.designs)
    rows = read_rows(e, new, use_y)
    found = predict_rows(e, new, with_fitted_rows(e, new, rows) if use_y else rows, discard_noise)
    if not resid:
        return found
    if (y := rows.y if use_y else new.responses(rows.expert)) is None:
        raise DataError(f"Residuals need the responses in newdata: {listed(e.responses.names)}.")
    resids = new.residuals(y, found.map_y if map_resids else found.y)
    return Prediction(**vars(found) | {"resids": resids})
