"""The fitted rows in a file; or, in their place, their summary."""

from typing import Any

import numpy as np
import pandas as pd

from ...em.roles import Roles
from ...spec.data.columns import is_categorical
from ...spec.identification import Undetermined
from ...spec.responses import GivenRows
from ...spec.volume import Solid
from ...starts.plan import NoiseStart
from ..fitted.estimate import Estimate
from ..fitted.row_summary import SavedRowSummary, row_summary
from .values import Field, numbers, plain_index


def _plain_given(given: GivenRows | None) -> dict[str, Any] | None:
    if given is None:
        return None
    dropped = np.setdiff1d(np.arange(given.length), given.kept)
    return {"dropped": numbers(dropped), "labelled": given.labelled}


def read_given(field: Field, n: int) -> GivenRows | None:
    """Where the n fitted rows lay among those that were given."""
    if not field:
        return None
    count = n + len(field["dropped"].array(None))
    if len(kept := np.setdiff1d(np.arange(count), field["dropped"].codes(None, 0, count))) != n:
        field["dropped"].refuse("must be distinct")
    return GivenRows(count, kept, field["labelled"].flag())


def plain_rows(e: Estimate) -> dict[str, Any]:
    """Every value that belongs to a row."""
    sample, covariates = e.spec.sample, e.spec.columns
    roles, start = sample.roles, sample.noise_start
    return {
        "index": plain_index(sample.responses.index),
        "given": _plain_given(sample.responses.origin),
        "responses": numbers(sample.responses.values),
        "covariates": {
            name: numbers(column.cat.codes if is_categorical(column) else column)
            for name, column in covariates.items()
        },
        **{name: numbers(getattr(roles, name)) for name in ("weights", "labels", "groups")},
        "group_ids": None if sample.group_ids is None else plain_index(sample.group_ids),
        "sampled": roles.sampled,
        "noise_start": start and {"share": numbers(start.share), "rows": numbers(start.rows)},
    }


def read_roles(field: Field, n: int, classes: int) -> Roles:
    """The kernels index by these without looking, so each must be in range."""
    groups = field["groups"].codes(n, 0, n) if field["groups"] else None
    if groups is not None and not np.array_equal(pd.factorize(groups)[0], groups):
        field["groups"].refuse("must be numbered in the order of their first rows")
    units = n if groups is None else int(groups.max()) + 1
    weights = field["weights"].array(units, low=0) if field["weights"] else None
    if weights is not None and not weights.any():
        field["weights"].refuse("are all 0")
    labels = field["labels"].codes(units, -1, classes) if field["labels"] else None
    return Roles(weights, labels, groups, field["sampled"].flag())


def read_group_ids(field: Field, roles: Roles, n: int) -> pd.Index:
    """Those of a fit with random effects."""
    ids = field.index(n)
    if roles.groups is None or not ids.is_unique or len(ids) != roles.units(n):
        field.refuse("must name each group once")
    return ids


def read_noise_start(field: Field, n: int) -> NoiseStart:
    """Where the noise began, for refits."""
    rows = field["rows"].codes(None, 0, n) if field["rows"] else None
    return NoiseStart(field["share"].array(n, low=0), rows)


def _plain_solid(solid: Solid | None) -> dict[str, Any] | None:
    if solid is None or solid.shape == "hull":
        return None
    return {"shape": solid.shape, "centre": numbers(solid.centre), "axes": numbers(solid.axes)}


def _solid(field: Field, p: int) -> Solid:
    shape = field["shape"].text("box", "ball")
    return Solid(shape, np.nan, field["centre"].array(p), field["axes"].array(p, p))


def plain_row_summary(e: Estimate, remarks: str) -> dict[str, Any]:
    """The responses' ranges are rounded outwards, since their ends are rows' values."""
    summary, steps = row_summary(e), e.spec.sample.steps
    (low, high), origin = summary.ranges, summary.grid_origin
    gating, expert, by_response = e.undetermined
    if not e.saved_summary:
        unit = 10 ** np.floor(np.log10(np.where(high > low, high - low, 1)) - 1)
        low, high = (np.ceil(low / unit) - 1) * unit, (np.floor(high / unit) + 1) * unit
        origin = origin if steps is None else origin % np.where(steps > 0, steps, 1)
    return {
        "n": e.spec.sample.total,
        **{k: numbers(getattr(summary, k)) for k in ("means", "mean_priors", "masses")},
        "class_sizes": {name: numbers(sizes) for name, sizes in summary.class_sizes.items()},
        "limit_count": summary.limit_count,
        "grouped": summary.grouped,
        "how_rows_count": summary.how_rows_count,
        "ranges": numbers([low, high]),
        "grid_origin": numbers(origin),
        "collinear": e.responses.collinear,
        "doubt": remarks,
        "undetermined": [numbers(own.T) for own in (gating, expert, *by_response)],
        "noise_box": _plain_solid(summary.noise(upright=True)),
        "noise_region": _plain_solid(
            e.saved_summary.noise_region if e.saved_summary else summary.noise()
        ),
    }


def _undetermined(field: Field, e: Estimate) -> Undetermined:
    parts, p = [*field], len(e.responses.names)
    if len(parts) not in (2, 2 + p):
        field.refuse("must be for both networks, and for every response or none")
    widths = [e.spec.gating.coding.width] + [e.spec.expert.coding.width] * (p + 1)
    gating, expert, *others = (own.array(None, k).T for own, k in zip(parts, widths, strict=False))
    return Undetermined(gating, expert, others)


def read_row_summary(field: Field, e: Estimate) -> SavedRowSummary:
    """What ``plain_row_summary`` wrote."""
    G, noise, p = e.G, e.gate.noise, len(e.responses.names)
    K, sizes, ranges = G + noise, field["class_sizes"], field["ranges"].array(2, p)
    if not (ranges[0] < ranges[1]).all():
        field["ranges"].refuse("must each have a width")
    counts = {"rows": sizes["rows"].codes(K, 0, 2**53)}
    for name, own in sizes.items():
        counts[name] = own.array(K, low=0) if name == "weight" else own.codes(K, 0, 2**53)
    return SavedRowSummary(
        means=field["means"].array(G, len(e.responses.outcomes)),
        mean_priors=field["mean_priors"].array(K, low=0),
        masses=field["masses"].array(K, low=0),
        class_sizes=counts,
        limit_count=field["limit_count"].whole(),
        grouped=field["grouped"].flag(),
        how_rows_count=field["how_rows_count"].text(),
        ranges=ranges,
        grid_origin=field["grid_origin"].array(p),
        remarks=field["doubt"].text(),
        undetermined=_undetermined(field["undetermined"], e),
        noise_box=_solid(field["noise_box"], p) if noise else None,
        noise_region=_solid(field["noise_region"], p) if noise and field["noise_region"] else None,
    )
