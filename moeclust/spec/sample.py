"""The rows and columns that are fitted: complete, clean and in one order."""

import math
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, FormulaError, listed, warn
from ..numerics import Array
from ..numerics.regression import independent_columns
from ..starts.plan import NoiseStart
from .control import MoEControl, check_for_endless_work, check_for_idle_options, has_noise
from .data import columns, limits
from .data.sources import Sources
from .data.tables import Table, as_table
from .formulas.formula import Formula
from .regularisers import steps_of, tally
from .volume import Region, noise_region


@dataclass(frozen=True)
class Responses:
    """The response matrix with its labels."""

    values: Array  # (n, p)
    names: tuple[Hashable, ...]
    index: pd.Index
    named: bool = True  # whether the names are the user's, not made up by us or by pandas

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    @cached_property
    def collinear(self) -> str:
        """Words that name the responses which depend exactly on those before; "" if none do."""
        n, p = self.values.shape
        kept = independent_columns(self.values - self.values.mean(axis=0), 1e-6)
        dependent = [name for j, name in enumerate(self.names) if j not in kept]
        return f"those before determine {listed(dependent)}" if dependent and n > p else ""

    @cached_property
    def variances(self) -> Array:
        """Each response's."""
        return self.values.var(axis=0)

    @cached_property
    def value_counts(self) -> list[tuple[Array, Array]]:
        """Each response's distinct values, and how many rows have each."""
        return [tally(column) for column in self.values.T]

    def same_as(self, other: "Responses") -> bool:
        """Whether both hold the same numbers, so that their likelihoods are comparable."""
        if self.values.shape != other.values.shape:
            return False
        return np.array_equal(self.values, other.values[:, other.order_of(self)])

    def order_of(self, other: "Responses") -> Any:
        """What puts our columns in another's order: by name if it has the same names."""
        by_name = set(self.names) == set(other.names)
        return [self.names.index(name) for name in other.names] if by_name else np.s_[:]

    def difference(self, other: "Responses") -> str:
        """Sentences on how another's numbers differ from these, and what to do about it."""
        if len(self.names) != len(other.names) or self.same_as(other):
            return f"One has the responses {listed(self.names)}, the other {listed(other.names)}."
        n, m = len(self.index), len(other.index)
        if n == m and np.array_equal(np.sort(self.values, axis=0), np.sort(other.values, axis=0)):
            return "The rows are in another order. Sort them alike."
        if n != m or not self.index.equals(other.index):
            rows = f"They have {n} and {m} rows" if n != m else "Their indexes differ"
            return f"{rows}. If missing covariates dropped some, drop those from every fit."
        return (
            "The rows are the same but the values differ. A likelihood of log y, or of rescaled "
            "or other columns, is on another scale than that of y."
        )


@dataclass(frozen=True)
class Sample:
    """Everything that has a value for each row."""

    responses: Responses
    covariates: dict[str, pd.Series]
    region: Region | None = None
    noise_start: NoiseStart | None = None
    given_starts: dict[int, Array] | None = None
    steps: Array | None = None  # (p,) to which the responses are taken to be rounded

    @property
    def rounding(self) -> Array | None:
        """The variance of each response's rounding error."""
        return None if self.steps is None else self.steps**2 / 12

    def why_incomparable(self, other: "Sample") -> str:
        """Why likelihoods on the two samples are of different things; "" if they are not."""
        if not self.responses.same_as(other.responses):
            difference = self.responses.difference(other.responses)
            return f"they were fitted to different responses or rows. {difference}"
        ours, theirs = (
            np.zeros(len(s.responses.names)) if s.steps is None else s.steps for s in (self, other)
        )
        if not np.allclose(ours, theirs[other.responses.order_of(self.responses)], 1e-9, 0):
            return (
                "they take the responses as rounded to different steps. Give every fit the same "
                "resolution=; careful=True implies 'auto'."
            )
        return ""


def numeric_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The columns that hold numbers. Others are left out with a warning, as in R."""
    other = []
    for name, column in frame.items():
        present = column[~columns.missing(column)] if column.dtype.kind not in "iuf" else None
        if present is not None and not columns.is_numeric(columns.clean(name, present)):
            other.append(name)
    if len(other) == frame.shape[1]:
        raise DataError(f"data has no numeric columns to cluster: it has {listed(other)}.")
    if other:
        warn(f"Left out the non-numeric response columns {listed(other)}.")
    return frame.drop(columns=other) if other else frame


def read_responses(data: Any) -> Table:
    """The numeric columns of ``data``, missing values and all."""
    table = as_table(data, "data", "y")
    n, p = table.frame.shape
    if not n or not p:
        raise DataError(f"data is empty: it has {n} rows and {p} columns.")
    limits.check_limit(p, limits.RESPONSES, "responses", "Each row must be one observation.")
    frame = numeric_columns(table.frame)
    for name in frame.columns:
        if re.fullmatch(r"Unnamed: \d+", str(name)):
            raise DataError(
                f"data has a column {name!r}, which is what read_csv calls a saved index or a "
                "column with no header. Drop it, rename it, or read the file with index_col=0."
            )
    if any(dtype.kind not in "iuf" for dtype in frame.dtypes):  # numbers held as objects
        frame = frame.apply(lambda column: column.mask(columns.missing(column)).astype("Float64"))
    return table._replace(frame=frame)


def _complete_rows(parts: Sequence[tuple[Hashable, pd.Series]], n: int) -> Array:
    gaps = [(name, gap) for name, column in parts if (gap := columns.missing(column)).any()]
    for name, gap in gaps:
        if gap.all():
            raise DataError(f"Column {name!r} has no values. Leave it out.")
    keep = ~np.any([gap for _, gap in gaps] or [np.zeros(n, dtype=bool)], axis=0)
    where = listed(name for name, _ in gaps)
    if keep.sum() < 2:
        cause = f" once those with missing values in {where} are dropped" if gaps else ""
        raise DataError(f"At least two rows are needed, and there are {keep.sum()}{cause}.")
    if gaps:
        warn(f"Dropped {n - keep.sum()} of {n} rows that have missing values in {where}.")
    return keep


def _kept(column: pd.Series, keep: Array) -> pd.Series:
    return column if keep.all() else column[keep]


def response_matrix(frame: pd.DataFrame, keep: Array) -> Array:
    """The kept rows of numeric columns, none of which may be constant."""
    values = np.empty((keep.sum(), frame.shape[1]), order="F")  # columns are what get summed
    for j, (name, column) in enumerate(frame.items()):
        values[:, j] = columns.clean(name, _kept(column, keep))
        if (values[:, j] == values[0, j]).all():
            raise DataError(f"The response {name!r} is constant, so it has no density. Drop it.")
    return values


def _usable(names: Iterable[str], sources: Sources, among: Array) -> list[str]:
    """Of columns that the user did not pick by name, those that can be covariates."""
    usable, skipped = [], []
    for name in names:
        column = sources.columns[name]
        present = _kept(column, among & ~columns.missing(column))
        reason = columns.why_useless(columns.clean(name, present)) if len(present) else "is empty"
        if reason := reason or sources.copied_by(name):
            skipped.append(f"{name!r}, which {reason}")
        else:
            usable.append(name)
    if skipped:
        warn(f"Skipped as covariates: {'; '.join(skipped)}.")
    return usable


def _noise_start(control: MoEControl, sources: Sources, keep: Array) -> NoiseStart:
    if np.ndim(control.tau0):
        share = sources.rows.numbers(control.tau0, "tau0")[:, 0]
    else:
        share = np.full(len(keep), control.tau0 or 1.0)
    if control.noise_init is None:
        return NoiseStart(share[keep], None)
    marked = sources.rows.marked(control.noise_init, "noise_init")[keep]
    if not marked.any() or (control.tau0 is None and (~marked).sum() < 2):
        raise DataError("noise_init must mark at least one row, and leave at least two.")
    return NoiseStart(
        share[keep] * marked, np.flatnonzero(~marked) if control.tau0 is None else None
    )


def _given_starts(control: MoEControl, sources: Sources, rows: Array) -> dict[int, Array]:
    matrices = (sources.rows.numbers(matrix, "z_list")[rows] for matrix in control.z_list)
    return {z.shape[1]: z / z.sum(axis=1, keepdims=True) for z in matrices}


def read_sample(
    table: Table,
    sources: Sources,
    control: MoEControl,
    formulas: Sequence[Formula],
    named: set[str],
    candidates: Sequence[str] = (),
) -> Sample:
    """Read the columns of the formulas and the search's ``candidates``, and drop rows once.

    A column that is not ``named`` outright and cannot be a covariate is left out.
    """
    check_for_idle_options(control)
    check_for_endless_work(control)
    wanted = list(dict.fromkeys([*(c for f in formulas for c in f.columns), *candidates]))
    for name in (name for name in wanted if name in named):
        if sources.is_response(name):
            raise FormulaError(f"{name!r} is a response, so it cannot also be a covariate.")
    n = len(sources.rows)
    usable = _usable([c for c in wanted if c not in named], sources, np.ones(n, dtype=bool))
    wanted = [name for name in wanted if name in named or name in usable]
    keep = _complete_rows([*table.frame.items(), *((c, sources.columns[c]) for c in wanted)], n)
    if not keep.all():
        usable = _usable(usable, sources, keep)

    covariates = {}
    for name in (name for name in wanted if name in named or name in usable):
        declared = name not in candidates and all(f.declares_levels(name) for f in formulas)
        covariates[name] = columns.clean(name, _kept(sources.columns[name], keep), declared)
        text = not columns.is_categorical(sources.columns[name])
        if text and columns.is_categorical(covariates[name]):
            columns.warn_of_typos(name, covariates[name])
        if name in named and (copy := sources.copied_by(name, unless_linear=True)):
            warn(f"The covariate {name!r} {copy}, so the fit will look far better than it is.")
    y = response_matrix(table.frame, keep)
    if len(y) > 10 and y[-1].all() and np.allclose(y[:-1].sum(axis=0), y[-1], rtol=1e-6, atol=0):
        warn("The last row of data is the sum of the others. If it is a row of totals, drop it.")

    region = noise = None
    rows = np.flatnonzero(keep)
    if has_noise(control):
        noise, given = _noise_start(control, sources, keep), control.noise_vol
        region = Region(math.log(given), None) if given else noise_region(y, control.noise_meth)
        rows = rows if noise.rows is None else rows[noise.rows]
    starts = None if control.z_list is None else _given_starts(control, sources, rows)
    index = sources.rows.index.copy() if keep.all() else sources.rows.index[keep]
    names = tuple(table.frame.columns)
    responses = Responses(y, names, index, table.named and names != tuple(range(len(names))))
    steps = steps_of(control.resolution, y, names)
    return Sample(responses, covariates, region, noise, starts, steps)
