"""The options with a value for each row: weights, labels, groups and trials."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..em.roles import Roles
from ..errors import DataError, did_you_mean, listed, warn
from ..numerics import Array
from .control import ROW_OPTIONS, MoEControl
from .data import columns
from .data.columns import Column
from .data.ids import group_codes, is_same_partition, joined_ids, warn_of_doubtful_ids
from .data.missing_codes import warn_of_unknown_class
from .data.sources import Sources
from .data.tables import as_table
from .exposure import asked_kinds
from .refusals import refuse
from .response_columns import asked_families
from .sample import Sample


def varies_within(roles: Roles, values: Array) -> Array:
    """Which rows differ from the first of their group."""
    differs = values != roles.by_row(roles.firsts(values))
    return differs if differs.ndim == 1 else differs.any(axis=1)


class RowOptions:
    """Finds the options' columns, and keeps them from being taken for covariates."""

    def __init__(self, control: MoEControl, sources: Sources) -> None:
        if control.freq_weights is not None and control.sampling_weights is not None:
            refuse("freq", "sampling")
        given = {name: v for name in ROW_OPTIONS if (v := getattr(control, name)) is not None}
        self._group_columns: tuple[str, ...] = ()
        self._columns = {
            name: Column(
                name,
                (self._ids if name == "groups" else self._found)(name, value, sources),
                name == "labels",
            )
            for name, value in given.items()
        }
        names = sources.response_names
        self.kinds = asked_kinds(
            asked_families(control.family, names), control.trials, names, sources
        )
        self._index, self._rows_given = pd.Index([]), sources.rows

    @staticmethod
    def _found(option: str, value: object, sources: Sources) -> pd.Series:
        if isinstance(value, str):
            if value not in sources.offered:
                hint = did_you_mean(value, sources.offered) or " Put it there, or give its values."
                raise DataError(f"{option}={value!r} is not a column of network_data.{hint}")
            column = sources.columns[value].rename(value)
        else:
            frame = sources.rows.align(as_table(value, option, option), option)
            column = frame.iloc[:, 0].rename(getattr(value, "name", None))
        sources.reserve(column, option)
        return column

    def _ids(self, option: str, value: object, sources: Sources) -> pd.Series:
        """Each row's group. It also notes the columns in which new rows may have theirs."""
        named = isinstance(value, tuple) and len(value) != len(sources.rows)
        parts = [self._found(option, one, sources) for one in (value if named else [value])]  # type: ignore[attr-defined]
        for part in parts:
            warn_of_doubtful_ids(part)
        ids = parts[0] if len(parts) == 1 else joined_ids(parts)
        # A Series that was computed from a column has inherited its name.
        namesake = sources.columns.get(str(ids.name), ids)
        if len(parts) > 1 or (ids.name is not None and is_same_partition(ids, namesake)):
            self._group_columns = tuple(str(part.name) for part in parts)
        return ids

    @property
    def needed(self) -> list[Column]:
        """The columns without which a row is dropped."""
        ids = self._columns.get("groups")
        return [] if ids is None else [Column(ids.raw.name or "groups", ids.raw)]

    def group_ids(self, keep: Array, roles: Roles) -> pd.Index:
        """Each group's, in the order of their first rows."""
        ids = self._columns["groups"].raw[keep]
        firsts = ids.iloc[roles.firsts(np.arange(len(ids)))].tolist()
        if len(self._group_columns) > 1:
            return pd.MultiIndex.from_tuples(firsts, names=self._group_columns)
        return pd.Index(firsts, name=ids.name, tupleize_cols=False)

    def _rows(self, which: Array) -> str:
        return listed(self._index[which], 5)

    def _weights(self, option: str, keep: Array, roles: Roles) -> Array:
        if (missing := self._columns[option].missing[keep]).any():
            raise DataError(
                f"{option} is missing in rows {self._rows(missing)}. Fill those in; a weight of 0 "
                "leaves a row out of the fit."
            )
        if columns.is_categorical(clean := self._columns[option].on(keep)):
            raise DataError(f"{option} must be numbers, and holds {listed(clean, 3)}.")
        if ((weights := clean.to_numpy(dtype=float)) < 0).any():
            raise DataError(
                f"{option} is negative in rows {self._rows(weights < 0)}. Correct those."
            )
        if option == "freq_weights":
            if (fractional := np.abs(weights - weights.round()) > 1e-9 * weights).any():
                raise DataError(
                    f"freq_weights counts rows, and is not whole in rows {self._rows(fractional)}. "
                    "For survey or other relative weights, use sampling_weights."
                )
            weights = weights.round()
        if (unequal := varies_within(roles, weights)).any():
            raise DataError(
                f"{option} varies within a group, in rows {self._rows(unequal)}. A group has one "
                "weight: give all its rows the same."
            )
        if not weights.any():
            raise DataError(f"{option} is 0 in every row, so nothing is left to fit. Correct it.")
        return roles.firsts(weights)

    def _labels(self, keep: Array, roles: Roles) -> tuple[Array | None, tuple[Hashable, ...]]:
        """One labelled row speaks for its group, even if that row is dropped."""
        column, ids = self._columns["labels"], self._columns.get("groups")
        if not (known := ~column.missing).any():
            return None, ()
        classes = columns.categorical(column.on())
        if not warn_of_unknown_class("labels", classes) and not columns.is_categorical(column.raw):
            columns.warn_of_typos("labels", pd.Series(classes), lone_levels=False)
        codes = np.full(len(keep), -1)
        codes[known] = classes.codes
        if ids is not None:
            units = group_codes(ids.raw)
            known &= np.isin(units, units[keep])
            labels = np.full(units.max() + 2, -1)  # the last is for the rows without an id
            labels[units[known][::-1]] = codes[known][::-1]
            if (clash := known & (codes != labels[units])).any():
                rows = listed(self._rows_given.index[clash], 5)
                raise DataError(
                    f"labels varies within a group, in rows {rows}. A group is in one class: "
                    "correct those, or set them to missing."
                )
            codes = labels[units]
        codes = roles.firsts(codes[keep])
        present = np.unique(codes[codes >= 0])
        if len(lost := classes.categories.delete(present)):
            warn(f"Only dropped rows have the labels {listed(lost)}, so those are no classes.")
        if not len(present):
            return None, ()
        names = tuple(classes.categories[present].tolist())
        return np.where(codes < 0, -1, present.searchsorted(codes)), names

    def _check_classes(self, sample: Sample) -> None:
        roles, rows = sample.roles, sample.row_weights
        assert roles.labels is not None
        labels = roles.by_row(roles.labels)
        counts = (
            np.ones(len(labels)) if rows is None else (rows > 0) * 1.0 if roles.sampled else rows
        )
        for k, name in enumerate(sample.class_names):
            if (count := counts[labels == k].sum()) < 2:
                raise DataError(
                    f"The class {name!r} has {count:.0f} labelled rows that count, and needs 2: "
                    f"see rows {self._rows(labels == k)}. Label more, or set those to missing."
                )

    def applied_to(self, sample: Sample, keep: Array) -> Sample:
        """The sample of the kept rows, with their roles."""
        self._index, roles, own = sample.responses.index, Roles(), self._columns
        if "groups" in own:
            codes = group_codes(own["groups"].raw[keep])
            roles = Roles(groups=codes) if codes.max() + 1 < len(codes) else roles
            sample = replace(sample, group_columns=self._group_columns)
        weights = labels = None
        for option in own.keys() & {"freq_weights", "sampling_weights"}:
            weights = self._weights(option, keep, roles)
            weights = weights / weights[weights > 0].mean() if option != "freq_weights" else weights
            weights = None if np.allclose(weights, 1, rtol=1e-15, atol=0) else weights
        if "labels" in own:
            labels, names = self._labels(keep, roles)
            sample = replace(sample, class_names=names)
        sample = replace(
            sample, roles=Roles(weights, labels, roles.groups, "sampling_weights" in own)
        )
        if (rows := sample.counted_rows) is not None and len(rows) < 2:
            raise DataError("At least two rows must have a response and a weight above 0.")
        if labels is not None:
            self._check_classes(sample)
        return sample
