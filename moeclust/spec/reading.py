"""What the user gave becomes a sample: columns are checked, and rows dropped, once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..em.roles import Roles
from ..errors import DataError, FormulaError, listed, warn
from ..families.protocol import Family
from ..numerics import Array
from ..starts.plan import NoiseStart
from .control import MoEControl, check_for_endless_work, check_for_idle_options, has_noise
from .data import columns
from .data.columns import Column
from .data.missing_codes import warn_of_codes
from .data.sources import Sources
from .data.tables import Table
from .exposure import exposure_of, offset_design
from .family import check_options_for, family_of
from .formulas.design import Design, build_design
from .formulas.formula import Formula
from .kinds import Kind, check_values
from .random_effects import check_identified, parse_random
from .refusals import refuse
from .regularisers import steps_of
from .response_columns import has_levels, response_of, without_idle_levels
from .responses import GivenRows, Responses
from .row_options import RowOptions
from .sample import Sample, SpareColumns
from .scales import check_domain, check_limits, limits_of, scale_of
from .volume import joint_region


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


def _response_matrix(
    responses: list[Column], kinds: list[Kind], keep: Array
) -> tuple[Array, tuple[Kind, ...]]:
    """Their kept rows, with NaN for gaps, and their settled kinds."""
    y, kinds = np.empty((keep.sum(), len(responses)), order="F"), [*kinds]  # columns get summed
    for j, column in enumerate(responses):
        kinds[j], y[:, j] = response_of(column, keep, kinds[j])
    if len(y) > 10 and y[-1].all() and np.allclose(y[:-1].sum(axis=0), y[-1], rtol=1e-6, atol=0):
        warn("The last row of data is the sum of the others. If it is a row of totals, drop it.")
    return y, tuple(kinds)


def with_exposure(sample: Sample, offset: Design | None) -> Sample:
    """Any trials and offset, against which the responses' values are then checked."""
    y = sample.responses
    exposure = exposure_of(y.kinds, offset, sample.covariates, y.index)
    check_values(y.kinds, y.names, y.values, exposure, y.index)
    return replace(sample, responses=replace(y, exposure=exposure), offset=offset)


def _with_counted_levels(sample: Sample) -> Sample:
    y, rows = sample.responses, sample.counted_rows
    if rows is None or sample.roles.weights is None or not y.discrete.any():
        return sample
    each = (
        without_idle_levels(kind, own, rows) for kind, own in zip(y.kinds, y.values.T, strict=True)
    )
    kinds, values = zip(*each, strict=True)
    return replace(sample, responses=replace(y, values=np.array(values).T, kinds=kinds))


def check_responses(responses: Responses, family: Family) -> None:
    """Refuse responses whose distribution the rows that count cannot show."""
    for name, column in zip(responses.names, responses.values.T, strict=True):
        if np.isnan(column).all():
            raise DataError(f"The response {name!r} has no values in the rows that count. Drop it.")
    if len({*map(str, responses.outcomes)}) < len(responses.outcomes):
        raise DataError("A response has the name of another's level, as 'a[1]'. Rename it.")
    family.check(responses.values, responses.names)


def usable(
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
    offset: Formula | None,
    candidates: Sequence[str] = (),
) -> Sample:
    """Read the columns of the formulas and the search's ``candidates``, and drop rows once.

    A column that is not ``named`` outright and cannot be a covariate is left out.
    """
    check_for_idle_options(control)
    check_for_endless_work(control)
    names = tuple(table.frame.columns)
    kinds = row_options.kinds
    trials = [kind.trials for kind in kinds if isinstance(kind.trials, str)]
    random, in_random = parse_random(control, sources)
    formulas, candidates = [*formulas, *filter(None, [offset, random])], [*candidates, *trials]
    named = named | in_random | {*trials, *(offset.columns if offset else ())}
    wanted = list(dict.fromkeys([*(c for f in formulas for c in f.columns), *candidates]))
    for name in (name for name in wanted if name in named):
        if sources.is_response(name):
            raise FormulaError(f"{name!r} is a response, so it cannot also be a covariate.")
    declared = {
        c for c in wanted if c not in candidates and all(f.declares_levels(c) for f in formulas)
    }
    found = {name: Column(name, sources.columns[name], name in declared) for name in wanted}
    found = usable(found, named, sources, True)
    responses = [
        Column(name, raw, has_levels(kind.family))
        for (name, raw), kind in zip(table.frame.items(), kinds, strict=True)
    ]
    keep = _complete_rows(
        responses, [*found.values(), *row_options.needed], control.missing == "fit"
    )
    found = found if keep.all() else usable(found, named, sources, keep)
    covariates = {name: column.on(keep) for name, column in found.items()}
    for name, values in covariates.items():
        if columns.is_categorical(values) and not columns.is_categorical(found[name].raw):
            columns.warn_of_typos(name, values)
        if name not in declared:
            warn_of_codes(name, values)
        if name in named and (copy := sources.copied_by(name, unless_linear=True)):
            warn(f"The covariate {name!r} {copy}, so the fit will look far better than it is.")
    index = sources.rows.index.copy() if keep.all() else sources.rows.index[keep]
    own_names = table.named and names != tuple(range(len(names)))
    origin = GivenRows(len(keep), np.flatnonzero(keep), sources.rows.indexed)
    matrix, settled = _response_matrix(responses, kinds, keep)
    y = Responses(matrix, names, index, own_names, origin=origin, kinds=settled)
    check_options_for(y, control)
    if (limits := limits_of(control.censored, y)) is not None:
        y = replace(y, values=np.asfortranarray(y.values.clip(*limits)))
    design = offset_design(offset, y.kinds, covariates, index) if offset else None
    spare = SpareColumns({name: sources.columns[name] for name in sources.offered})
    sample = with_exposure(Sample(y, covariates, limits=limits, spare=spare), design)
    sample = _with_counted_levels(row_options.applied_to(sample, keep))
    if random:
        design = build_design(random, covariates, len(index), "random", sample.counted_rows)
        sample = replace(sample, random=design, group_ids=row_options.group_ids(keep, sample.roles))
        check_identified(sample.counted.random or design, sample.counted.roles)
    return _with_noise_and_starts(sample, control, sources, keep)


def _with_noise_and_starts(
    sample: Sample, control: MoEControl, sources: Sources, keep: Array
) -> Sample:
    """The noise, the rounding and any transform, from the rows that count; any given starts."""
    y, weights = sample.counted.responses, sample.counted.roles.row_weights
    if sample.limits is not None:
        check_limits(sample.limits, y)
    check_responses(y, family := family_of(control, sample).exposed(y.exposure))
    scale = scale_of(control.transform, y, weights)
    check_domain(scale, y.names, sample.responses.values, sample.responses.index)
    steps = steps_of(control.resolution, y)
    region = noise = None
    if has_noise(control):
        if y.gaps is not None and control.noise_meth != "hypvol" and not control.noise_vol:
            refuse("gaps", "hull")
        noise = _noise_start(control, sources, keep, sample.roles)
        ends, volume = family.whole_range(y.values), control.noise_vol
        region = joint_region(y.values, control.noise_meth, weights, volume, steps, ends)
    starts = None if control.z_list is None else _given_starts(control, sources, keep)
    return replace(
        sample, region=region, noise_start=noise, given_starts=starts, steps=steps, transform=scale
    )
