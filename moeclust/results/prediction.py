"""Predictions for new rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..em.density import memberships
from ..errors import DataError, did_you_mean, listed
from ..numerics import Array
from ..spec.data import columns, tables
from ..spec.formulas.design import Design
from ..spec.spelling import respell
from .display import Block, Result
from .estimate import Estimate, Matrices


class NewRows:
    """The rows of ``newdata`` that have every covariate, and the way back to all of them."""

    def __init__(self, estimate: Estimate, newdata: Any, designs: Sequence[Design]) -> None:
        self._estimate, self._fitted = estimate, newdata is None
        self.index, self.complete = estimate.responses.index, np.ones(estimate.n, dtype=bool)
        if newdata is None:
            return
        trained = {name: column for design in designs for name, column in design.data.items()}
        covariates, self._responses = self._split(newdata, list(trained))
        found = {str(name): column for name, column in covariates.items()}
        for name in (name for name in trained if name not in found):
            raise DataError(f"newdata lacks the covariate {name!r}.{did_you_mean(name, found)}")
        self.complete = np.ones(len(self.index), dtype=bool)
        for name in trained:
            self.complete &= ~columns.missing(found[name])
        self._columns = {
            name: columns.clean_like(name, found[name][self.complete], column)
            for name, column in trained.items()
            if self.complete.any()
        }

    def _split(self, newdata: Any, needed: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The frames in which to look for covariates and for responses."""
        names = list(self._estimate.responses.names)
        parts = respell(newdata, ("new_x", "new_y")) if isinstance(newdata, Mapping) else {}
        if not parts or not parts.keys() <= {"new_x", "new_y"}:
            table = _read(newdata, "newdata", needed or names, [*needed, *names])
            self.index, frame = table.frame.index, table.frame
            if {*map(str, names)} & {*self._estimate.covariates}:  # numbered columns, in both
                return frame, frame.iloc[:, :0]
            return frame, frame
        wanted: dict[str, list[Any]] = {"new_x": needed, "new_y": names}
        read = {k: _read(v, k, wanted[k], wanted[k]) for k, v in parts.items() if v is not None}
        if not read:
            raise DataError("newdata has neither new_x nor new_y.")
        rows = tables.Aligner(*next((table, key) for key, table in read.items()))
        frames = {key: rows.align(table, key) for key, table in read.items()}
        self.index, nothing = rows.index, pd.DataFrame(index=rows.index)
        if "new_y" in frames and not {*map(str, names)} & {*map(str, frames["new_y"].columns)}:
            raise DataError(f"new_y must have the columns {listed(names)}.")
        return frames.get("new_x", nothing), frames.get("new_y", nothing)

    def matrix(self, design: Design) -> Array:
        """A design's matrix on the complete rows."""
        if self._fitted:
            return design.matrix
        return design.matrix_for(self._columns, int(self.complete.sum()))

    def responses(self) -> Array | None:
        """The complete rows' responses, with NaN for gaps; None if none were given."""
        if self._fitted:
            return self._estimate.responses.values
        found = {str(name): column for name, column in self._responses.items()}
        names = [str(name) for name in self._estimate.responses.names]
        if lacking := [name for name in names if name not in found]:
            if len(lacking) == len(names):
                return None
            raise DataError(
                f"newdata has some responses but lacks {listed(lacking)}. Give all or none."
            )
        y = np.full((len(self.index), len(names)), np.nan)
        for j, name in enumerate(names):
            present = ~columns.missing(found[name])
            y[present, j] = columns.clean_like(name, found[name][present], pd.Series([0.0]))
        return y[self.complete]

    def frame(self, values: Array, names: Sequence[Any]) -> pd.DataFrame:
        """Values of the complete rows, with NaN in the others' places."""
        full = np.full((len(self.index), values.shape[1]), np.nan)
        full[self.complete] = values
        return pd.DataFrame(full, index=self.index.copy(), columns=list(names))

    def classes(self, probabilities: Array) -> pd.Series:
        """The most probable classes; a nullable Series if any row is incomplete."""
        labels = self._estimate.labels[probabilities.argmax(axis=1)]
        classes = self.frame(labels[:, None], ["classification"])["classification"]
        return classes.astype("int64" if self.complete.all() else "Int64")

    def means(self, expert: Array) -> dict[str, pd.DataFrame]:
        """Each expert's prediction."""
        e = self._estimate
        pairs = zip(e.clusters, e.parameters.gamma, strict=False)  # the noise has no expert
        return {name: self.frame(expert @ gamma, e.responses.names) for name, gamma in pairs}


def _read(value: Any, what: str, positional: list[Any], known: list[Any]) -> tables.Table:
    """A table. A Series labelled by column names is one row; an array's columns go by position."""
    if isinstance(value, pd.Series) and {*map(str, known)} & {*map(str, value.index[:1000])}:
        labels_are_text = value.index.inferred_type == "string"
        if labels_are_text and str(value.name) not in map(str, known):
            value = value.to_frame().T.infer_objects()
    table = tables.as_table(value, what, "x")
    if table.named:
        return table
    frame = table.frame
    if frame.shape == (len(positional), 1) and np.ndim(value) == 1 and len(positional) > 1:
        frame = frame.T.infer_objects().reset_index(drop=True)
    if frame.shape[1] != len(positional):
        if {*map(str, positional)} <= {*frame.columns}:  # the fit's own columns were unnamed too
            return table
        raise DataError(
            f"{what} has {frame.shape[1]} unnamed columns. Name them, or give just these, in "
            f"this order: {listed(positional)}."
        )
    numbered = {*map(str, positional)} == {*frame.columns}
    return table._replace(frame=frame if numbered else frame.set_axis(positional, axis=1))


class Prediction(Result):
    """What ``MoEClust.predict`` returns. Every part has the index of the new rows.

    Attributes
    ----------
    y : DataFrame
        The components' means, weighted by ``z``.
    z : DataFrame
        Membership probabilities: posterior where the responses are given, else the gate's.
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

    def _blocks(self) -> list[Block]:
        first = pd.concat([self.y.head(), self.classification.head(), self.z.head()], axis=1)
        first.index = pd.Index(first.index.tolist(), tupleize_cols=False)
        return [f"Predictions for {len(self.y)} rows. The first:", first]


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
    y = new.responses() if use_y or resid else None
    if resid and y is None:
        raise DataError(
            f"Residuals need the responses in newdata: {listed(estimate.responses.names)}."
        )

    logs = estimate.logs(Matrices(gating, expert, None))
    pro, z, weights = np.exp(logs), np.exp(logs), estimate.mixing(logs, False, discard_noise)
    if use_y and y is not None:
        given = ~np.isnan(y).any(axis=1)
        logs = estimate.logs(Matrices(gating[given], expert[given], y[given]))
        z[given] = memberships(logs, estimate.hard)[0]
        weights[given] = estimate.mixing(logs, estimate.hard, discard_noise)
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
    )
