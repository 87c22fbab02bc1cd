"""What the user gave becomes a sample: columns are checked, and rows dropped, once."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..em.roles import Roles
from ..errors import DataError, FormulaError, listed, warn
from ..families import FAMILIES
from ..numerics import Array
from ..starts.plan import NoiseStart
from .control import MoEControl, check_for_endless_work, check_for_idle_options, has_noise
from .data import columns, limits
from .data.columns import Column
from .data.missing_codes import warn_of_codes
from .data.sources import Sources
from .data.tables import Table, as_table
from .formulas.formula import Formula
from .refusals import refuse
from .regularisers import steps_of
from .responses import GivenRows, Responses
from .row_options import RowOptions
from .sample import Sample
from .volume import noise_region


def _numeric(name: object, raw: pd.Series) -> pd.Series | None:
    """A column with a numeric dtype, though its numbers be held as objects; None if it has none."""
    if raw.dtype.kind in "iuf":
        return raw
    column, values = Column(name, raw), np.full(len(raw), np.nan)
    if not columns.is_numeric(column.on()):
        return None
    values[~column.missing] = column.on()
    return pd.Series(values, raw.index)


def read_responses(data: Any) -> Table:
    """The numeric columns of ``data``, missing values and all. Others are left out, as in R."""
    table = as_table(data, "data", "y")
    n, p = table.frame.shape
    if not n or not p:
        raise DataError(f"data is empty: it has {n} rows and {p} columns.")
    limits.check_limit(p, limits.RESPONSES, "responses", "Each row must be one observation.")
    frame, numeric = table.frame, [_numeric(name, raw) for name, raw in table.frame.items()]
    other = [name for name, own in zip(frame.columns, numeric, strict=True) if own is None]
    if len(other) == p:
        raise DataError(f"data has no numeric columns to cluster: it has {listed(other)}.")
    if other:
        warn(f"Left out the non-numeric response columns {listed(other)}.")
    if any(dtype.kind not in "iuf" for dtype in frame.dtypes):
        kept = pd.DataFrame(dict(enumerate(own.array for own in numeric if own is not None)))
        frame = kept.set_axis(frame.index).set_axis(frame.columns.drop(other), axis=1)
    for name in frame.columns:
        if re.fullmatch(r"Unnamed: \d+", str(name)):
            raise DataError(
                f"data has a column {name!r}, which is what read_csv calls a saved index or a "
                "column with no header. Drop it, rename it, or read the file with index_col=0."
            )
    return table._replace(frame=frame)


def _complete_rows(responses: list[Column], needed: list[Column], with_gaps: bool) -> Array:
    """The rows that have every ``needed`` column, and unless ``with_gaps`` every response."""
    n = len(responses[0].raw)
    for column in (column for column in (*responses, *needed) if column.missing.all()):
        raise DataError(f"Column {column.name!r} has no values. Leave it out.")
    found = [{c.name: c.missing for c in own if c.missing.any()} for own in (responses, needed)]
    unanswered, lacking = (np.any([np.zeros(n, bool), *gaps.values()], axis=0) for gaps in found)
    keep = ~lacking if with_gaps else ~(lacking | unanswered)
    where = listed([*found[1]] if with_gaps else [*found[0], *found[1]])
    saved = 0 if with_gaps or len(responses) == 1 else (unanswered & ~lacking).sum()
    remedy = f' missing="fit" would keep {saved} of them.' * bool(saved)
    if keep.sum() < 2:
        cause = f" once those with missing values in {where} are dropped" * (not keep.all())
        raise DataError(f"At least two rows are needed, and there are {keep.sum()}{cause}.{remedy}")
    if not keep.all():
        warn(f"Dropped {n - keep.sum()} of {n} rows that have missing values in {where}.{remedy}")
    return keep


def _response_matrix(responses: list[Column], keep: Array) -> Array:
    """Their kept rows, with NaN for gaps."""
    y = np.full((keep.sum(), len(responses)), np.nan, order="F")  # columns get summed
    for j, column in enumerate(responses):
        y[~column.missing[keep], j] = column.on(keep)
        warn_of_codes(column.name, column.on(keep))
    if len(y) > 10 and y[-1].all() and np.allclose(y[:-1].sum(axis=0), y[-1], rtol=1e-6, atol=0):
        warn("The last row of data is the sum of the others. If it is a row of totals, drop it.")
    return y


def check_responses(responses: Responses, family: str) -> None:
    """Refuse responses whose distribution the rows that count cannot show."""
    for name, column in zip(responses.names, responses.values.T, strict=True):
        if np.isnan(column).all():
            raise DataError(f"The response {name!r} has no values in the rows that count. Drop it.")
    FAMILIES[family].check(responses.values, responses.names)


def _usable(
    found: dict[str, Column], named: set[str], sources: Sources, among: Array | bool
) -> dict[str, Column]:
    """Less those that the user did not pick by name, and that cannot be covariates."""
    skipped = {}
    for name in (name for name in found if name not in named):
        values = found[name].on(among)
        reason = columns.why_useless(values) if len(values) else "is empty"
        if reason := reason or sources.copied_by(name):
            skipped[name] = f"{name!r}, which {reason}"
    if skipped:
        warn(f"Skipped as covariates: {'; '.join(skipped.values())}.")
    return {name: column for name, column in found.items() if name not in skipped}


def _noise_start(control: MoEControl, sources: Sources, keep: Array, roles: Roles) -> NoiseStart:
    if np.ndim(control.tau0):
        share = sources.rows.numbers(control.tau0, "tau0")[:, 0]
    else:
        share = np.full(len(keep), control.tau0 or 1.0)
    if control.noise_init is None:
        return NoiseStart(share[keep], None)
    marked = sources.rows.marked(control.noise_init, "noise_init")[keep]
    marked = roles.by_row(roles.summed(marked.astype(int)) > 0)  # a group goes as one
    if not marked.any() or (control.tau0 is None and (~marked).sum() < 2):
        raise DataError("noise_init must mark at least one row, and leave at least two.")
    return NoiseStart(
        share[keep] * marked, np.flatnonzero(~marked) if control.tau0 is None else None
    )


def _given_starts(control: MoEControl, sources: Sources, keep: Array) -> dict[int, Array]:
    matrices = (sources.rows.numbers(matrix, "z_list")[keep] for matrix in control.z_list)
    return {z.shape[1]: z / z.sum(axis=1, keepdims=True) for z in matrices}


def read_sample(
    table: Table,
    sources: Sources,
    control: MoEControl,
    row_options: RowOptions,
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
    declared = {
        c for c in wanted if c not in candidates and all(f.declares_levels(c) for f in formulas)
    }
    found = {name: Column(name, sources.columns[name], name in declared) for name in wanted}
    found, responses = (
        _usable(found, named, sources, True),
        [Column(*pair) for pair in table.frame.items()],
    )
    keep = _complete_rows(
        responses, [*found.values(), *row_options.needed], control.missing == "fit"
    )
    found = found if keep.all() else _usable(found, named, sources, keep)
    covariates = {name: column.on(keep) for name, column in found.items()}
    for name, values in covariates.items():
        if columns.is_categorical(values) and not columns.is_categorical(found[name].raw):
            columns.warn_of_typos(name, values)
        if name not in declared:
            warn_of_codes(name, values)
        if name in named and (copy := sources.copied_by(name, unless_linear=True)):
            warn(f"The covariate {name!r} {copy}, so the fit will look far better than it is.")
    index = sources.rows.index.copy() if keep.all() else sources.rows.index[keep]
    names = tuple(table.frame.columns)
    own_names = table.named and names != tuple(range(len(names)))
    origin = GivenRows(len(keep), np.flatnonzero(keep), sources.rows.indexed)
    y = Responses(_response_matrix(responses, keep), names, index, own_names, origin=origin)
    sample = row_options.applied_to(Sample(y, covariates), keep)
    return _with_noise_and_starts(sample, control, sources, keep)


def _with_noise_and_starts(
    sample: Sample, control: MoEControl, sources: Sources, keep: Array
) -> Sample:
    """The noise and the rounding, found from the rows that count, and any given starts."""
    y, weights = sample.counted.responses, sample.counted.roles.row_weights
    check_responses(y, control.family)
    steps = steps_of(control.resolution, y)
    region = noise = None
    if has_noise(control):
        if y.gaps is not None and control.noise_meth != "hypvol" and not control.noise_vol:
            refuse("gaps", "hull")
        noise = _noise_start(control, sources, keep, sample.roles)
        region = noise_region(y.values, control.noise_meth, weights, control.noise_vol, steps)
    starts = None if control.z_list is None else _given_starts(control, sources, keep)
    return replace(sample, region=region, noise_start=noise, given_starts=starts, steps=steps)
