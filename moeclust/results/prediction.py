"""Predictions for new rows."""

from typing import Any

import numpy as np
import pandas as pd

from ..em.roles import PLAIN
from ..errors import DataError, listed
from ..numerics import Array
from .display import Block, Result
from .estimate import Estimate
from .matrices import Matrices
from .newdata import NewRows


class Prediction(Result):
    """What ``MoEClust.predict`` returns. Every part has the index of the new rows.

    Attributes
    ----------
    y : DataFrame
        The components' means, weighted by ``z``.
    z : DataFrame
        Membership probabilities: posterior where any responses are given, else the gate's.
    classification : Series
        The most probable class; 0 is the noise.
    pro : DataFrame
        The gate's probabilities.
    mean : dict of DataFrames
        Each expert's prediction, by cluster.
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
    if estimate.roles.groups is None or rows.y is None:
        return words
    alone = rows.roles.groups is None
    return words + (" Each row is taken alone." if alone else " A group's rows are taken together.")


def predict(
    estimate: Estimate,
    newdata: Any,
    resid: bool,
    discard_noise: bool,
    map_resids: bool,
    use_y: bool,
) -> Prediction:
    """See ``MoEClust.predict``."""
    new = NewRows(estimate, newdata, [estimate.gating, estimate.expert])
    gating, expert = new.matrix(estimate.gating), new.matrix(estimate.expert)
    y = new.responses(expert) if use_y or resid else None
    if resid and y is None:
        raise DataError(
            f"Residuals need the responses in newdata: {listed(estimate.responses.names)}."
        )

    used = y if use_y else None
    rows = Matrices(gating, expert, used, PLAIN if used is None else new.roles(gating))
    logs, pro = estimate.logs(rows), estimate.priors(gating)
    z, weights = estimate.posterior(rows, logs), estimate.mixing(rows, logs, discard_noise)
    seen = np.zeros(len(logs), dtype=int) if used is None else (~np.isnan(used)).sum(axis=1)
    blended = estimate.blend(weights, expert)
    likeliest = estimate.blend(np.eye(weights.shape[1])[weights.argmax(axis=1)], expert)

    names = estimate.responses.names
    residuals = y - (likeliest if map_resids else blended) if resid and y is not None else None
    return Prediction(
        y=new.frame(blended, names),
        z=new.frame(z, estimate.clusters),
        classification=new.classes(z),
        pro=new.frame(pro, estimate.clusters),
        mean=new.means(expert),
        map_y=new.frame(likeliest, names),
        resids=None if residuals is None else new.frame(residuals, names),
        _basis=_basis(seen, len(names)) + _pooling(estimate, rows),
    )
