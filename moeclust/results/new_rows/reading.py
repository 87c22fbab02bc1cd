"""Finding a fit's covariates and responses in new rows."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...em.roles import PLAIN, Roles
from ...errors import DataError, did_you_mean, listed, warn
from ...numerics import Array
from ...spec.data import columns, tables
from ...spec.data.ids import group_codes, is_derived, joined_ids, warn_of_doubtful_ids
from ...spec.exposure import exposure_of
from ...spec.formulas.design import Design
from ...spec.identification import departs
from ...spec.kinds import check_values
from ...spec.row_options import varies_within
from ...spec.scales import check_domain
from ...spec.spelling import respell
from ..fitted.estimate import Estimate
from ..fitted.matrices import Matrices
from ..text.display import ByCluster
from .mismatch import warn_of_other_names, warn_of_other_scales


class NewRows:
    """The rows of ``newdata`` that have every covariate, and the way back to all of them."""

    def __init__(self, estimate: Estimate, newdata: Any, designs: Sequence[Design]) -> None:
        self._estimate, self._fitted = estimate, newdata is None
        self._wholes: dict[Design, Array] = {}
        self._warned = False
        if newdata is None:
            self.index, self.complete = estimate.responses.index, np.ones(estimate.n, dtype=bool)
            return
        trained = {name: column for design in designs for name, column in design.data.items()}
        of_exposure = estimate.spec.sample.exposure_columns if estimate.expert in designs else {}
        trained = trained | of_exposure
        covariates, self._responses = self._split(newdata, list(trained))
        found = {str(name): column for name, column in covariates.items()}
        for name in (name for name in trained if name not in found):
            unit = " For rates or probabilities, set it to 1." * (name in of_exposure)
            raise DataError(
                f"newdata lacks the covariate {name!r}.{did_you_mean(name, found) or unit}"
            )
        self.complete = np.ones(len(self.index), dtype=bool)
        id_columns = estimate.spec.sample.group_columns
        self._ids = [found[name] for name in id_columns] if {*id_columns} <= {*found} else []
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
            return frame, frame if self._estimate.covariates else self._by_position(frame)
        wanted: dict[str, list[Any]] = {"new_x": needed, "new_y": names}
        read = {k: _read(v, k, wanted[k], wanted[k]) for k, v in parts.items() if v is not None}
        if not read:
            raise DataError("newdata has neither new_x nor new_y.")
        rows = tables.Aligner(*next((table, key) for key, table in read.items()))
        frames = {key: rows.align(table, key) for key, table in read.items()}
        self.index, nothing = rows.index, pd.DataFrame(index=rows.index)
        if "new_y" in frames:
            frames["new_y"] = self._by_position(frames["new_y"])
            if not {*map(str, names)} & {*map(str, frames["new_y"].columns)}:
                raise DataError(f"new_y must have the columns {listed(names)}.")
        return frames.get("new_x", nothing), frames.get("new_y", nothing)

    def _by_position(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A frame of just the responses, under the fit's names if it had to make those up."""
        names = self._estimate.responses.names
        fits = frame.shape[1] == len(names) and all(t.kind in "iuf" for t in frame.dtypes)
        if fits and not self._estimate.responses.named and not {*names} & {*frame.columns}:
            return frame.set_axis(names, axis=1)
        return frame

    def _all_columns(self, design: Design) -> Array:
        if design not in self._wholes:
            data = None if self._fitted else self._columns
            self._wholes[design] = design.all_columns(data, int(self.complete.sum()))
        return self._wholes[design]

    def unlike_fitted(self, design: Design) -> Array:
        """Which complete rows have covariates whose effect in a network is not identified."""
        e = self._estimate
        free = e.undetermined.gating if design is e.gating else e.undetermined.expert
        if not free.size:
            return np.zeros(self.complete.sum(), dtype=bool)
        return departs(self._all_columns(design), free)

    def matrix(self, design: Design) -> Array:
        """A design's matrix on the complete rows."""
        if self._fitted:
            return design.matrix
        if (unlike := self.unlike_fitted(design)).any() and not self._warned:
            self._warned = True
            warn(
                f"No fitted row is like rows {listed(self.index[self.complete][unlike], 5)}, as at "
                "a level without weight or in an empty cell of an interaction. That effect is not "
                "identified, and is taken as 0."
            )
        return self._all_columns(design)[:, design.kept]

    @cached_property
    def exposure(self) -> Array | None:
        """That of the complete rows."""
        y, offset = self._estimate.responses, self._estimate.spec.sample.offset
        if self._fitted:
            return y.exposure
        return exposure_of(y.kinds, offset, self._columns, self.index[self.complete], new=True)

    def matrices(self) -> Matrices:
        """The complete rows, each alone and without responses."""
        e = self._estimate
        return Matrices(
            self.matrix(e.gating), self.matrix(e.expert), None, PLAIN, self.exposure, self._random
        )

    @cached_property
    def _random(self) -> Array | None:
        """The design of any random effects."""
        design = self._estimate.spec.sample.random
        if design is None or self._fitted:
            return self._estimate.spec.sample.random_matrix
        return self._all_columns(design)[:, design.kept]

    @cached_property
    def unseen(self) -> Array:
        """(complete rows, p) which responses were never observed at such covariates."""
        e, p = self._estimate, len(self._estimate.responses.names)
        if not e.undetermined.by_response:
            return np.zeros((self.complete.sum(), p), dtype=bool)
        if (unseen := e.undetermined.unseen(self._all_columns(e.expert), p)).any():
            names = (name for j, name in enumerate(e.responses.names) if unseen[:, j].any())
            warn(
                f"{listed(names)} was never observed at the covariates of rows "
                f"{listed(self.index[self.complete][unseen.any(axis=1)], 5)}, so it is not "
                "identified there, and is NaN."
            )
        return unseen

    def own(self, values: Array) -> Array:
        """Those of the complete rows, without any fitted rows that were put before them."""
        return values[len(values) - self.complete.sum() :]

    def predicted(self, values: Array) -> pd.DataFrame:
        """``frame`` for the means of the outcomes."""
        y, values = self._estimate.responses, self.own(values)
        return self.frame(np.where(self.unseen[:, y.owners], np.nan, values), y.outcomes)

    def as_responses(self, values: Array, given: Array | None = None) -> pd.DataFrame:
        """Values of the responses, with the user's levels. Any ``given`` for all the rows win."""
        y = self._estimate.responses
        full = self.frame(np.where(self.unseen, np.nan, self.own(values)), y.names).to_numpy()
        return y.frame(
            full if given is None else np.where(np.isnan(given), full, given), self.index
        )

    def residuals(self, y: Array, means: pd.DataFrame) -> pd.DataFrame:
        """The complete rows' outcomes less some predictions."""
        return self.frame(self._estimate.responses.as_outcomes(y), [*means]) - means.to_numpy()

    @cached_property
    def group_ids(self) -> pd.Series | None:
        """None unless the new rows have every column that made the fit's groups."""
        if self._fitted or not self._ids:
            return None
        for column in self._ids:
            warn_of_doubtful_ids(column)
        ids = self._ids[0] if len(self._ids) == 1 else joined_ids(self._ids)
        fitted = self._estimate.spec.control.groups
        if isinstance(fitted, pd.Series) and is_derived(fitted, ids):
            warn(
                f"In newdata, {ids.name!r} is not what groups held in the fit, though that had its "
                "name. Each row is taken alone. Put the fit's kind of id in that column."
            )
            return None
        return ids

    def roles(self, gating: Array) -> Roles:
        """The fitted rows' roles, or the groups that new rows name. Their labels are not read."""
        if self._fitted:
            return self._estimate.roles
        if (ids := self.group_ids) is None or not self.complete.any():
            return PLAIN
        codes = group_codes(ids[self.complete])
        roles = Roles(
            groups=pd.factorize(np.where(codes < 0, -1 - np.arange(len(codes)), codes))[0]
        )
        if (varying := varies_within(roles, gating.astype(np.float32))).any():
            raise DataError(
                "In newdata the gating covariates vary within a group, in rows "
                f"{listed(self.index[self.complete][varying], 5)}. A group has one gate."
            )
        return roles

    def responses(self, expert: Array) -> Array | None:
        """``all_responses``, of the complete rows."""
        y = self.all_responses(expert)
        return y if y is None or self._fitted else y[self.complete]

    def all_responses(self, expert: Array) -> Array | None:
        """Every row's responses, with NaN for gaps; None if none were given.

        They are held against the fit's predictions at the design ``expert``.
        """
        if self._fitted:
            return self._estimate.responses.values
        found = {str(name): column for name, column in self._responses.items()}
        names = [str(name) for name in self._estimate.responses.names]
        if lacking := [name for name in names if name not in found]:
            if len(lacking) == len(names):
                warn_of_other_names(self._estimate.counted, found)
                return None
            hint = did_you_mean(lacking[0], found.keys() - {*names})
            raise DataError(
                f"newdata has some responses but lacks {listed(lacking)}.{hint} To classify by "
                "the others, give it as a column of NaN."
            )
        y, kinds = np.full((len(self.index), len(names)), np.nan), self._estimate.responses.kinds
        for j, (name, kind) in enumerate(zip(names, kinds, strict=True)):
            values = found[name][present := ~columns.missing(found[name])]
            if kind.levels:
                y[present, j] = kind.numbers(name, values)
            else:
                y[present, j] = columns.clean_like(name, values, pd.Series([0.0]))
        sample = self._estimate.spec.sample
        y = y if sample.limits is None else y.clip(*sample.limits)
        check_domain(sample.transform, names, y, self.index)
        own, rows = y[self.complete], self.index[self.complete]
        check_values(kinds, names, own, self.exposure, rows)
        warn_of_other_scales(self._estimate, own, expert, self._random, rows)
        return y

    def frame(self, values: Array, names: Sequence[Any]) -> pd.DataFrame:
        """Values of the complete rows, with NaN in the others' places."""
        full = np.full((len(self.index), values.shape[1]), np.nan)
        full[self.complete] = self.own(values)
        return pd.DataFrame(full, index=self.index.copy(), columns=list(names))

    def classes(self, probabilities: Array) -> pd.Series:
        """The most probable classes; a nullable Series if any row is incomplete."""
        labels = self._estimate.labels[probabilities.argmax(axis=1)]
        classes = self.frame(labels[:, None], ["classification"])["classification"]
        return classes.astype("int64" if self.complete.all() else "Int64")

    def means(self, of_expert: Callable[[int], Array]) -> dict[str, pd.DataFrame]:
        """Each expert's prediction."""
        e = self._estimate
        return ByCluster((e.clusters[g], self.predicted(of_expert(g))) for g in range(e.G))


def as_one_row(value: Any, known: list[Any]) -> Any:
    """A Series that is labelled by column names, as a frame. Anything else stays as it is."""
    if isinstance(value, pd.Series) and {*map(str, known)} & {*map(str, value.index[:1000])}:
        labels_are_text = value.index.inferred_type == "string"
        if labels_are_text and str(value.name) not in map(str, known):
            return value.to_frame().T.infer_objects()
    return value


def _read(value: Any, what: str, positional: list[Any], known: list[Any]) -> tables.Table:
    """A table. An array's columns go by position."""
    value = as_one_row(value, known)
    table = tables.as_table(value, what, "x")
    frame = table.frame
    # pandas numbers the columns of an array. They are names only if the fit knows them as such.
    numbers = list(frame.columns) == list(range(len(positional)))
    if table.named and not (numbers and not {*map(str, known)} & {*map(str, frame.columns)}):
        return table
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
