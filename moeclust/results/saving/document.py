"""A whole fit, to and from the content of a file."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...families.power.scale import PowerScale
from ...spec.control import DEFAULTS, MoEControl, changed, is_by_row, is_continuous, same
from ...spec.data import limits
from ...spec.family import places_by_family
from ...spec.formulas.design import Design
from ...spec.model import ModelSpec
from ...spec.random_effects import check_random_for
from ...spec.reading import with_exposure
from ...spec.responses import Responses
from ...spec.sample import Sample
from ...spec.scales import check_scales_for, limits_of
from ...spec.volume import Region
from ..fitted.estimate import Estimate, GuardChoice
from ..fitted.without_rows import AbsentResponses, AbsentSample
from .cells import plain_cell, read_cell
from .designs import column_names, plain_column, plain_design, read_column, read_design
from .kinds import plain_kind, read_kind
from .rows import (
    plain_row_summary,
    plain_rows,
    read_given,
    read_group_ids,
    read_noise_start,
    read_roles,
    read_row_summary,
)
from .texts import is_safe
from .values import Field, numbers, plain

_OF_THE_MACHINE = ("n_jobs", "verbose")


def _plain_options(control: MoEControl, data: bool) -> dict[str, Any]:
    """Those that are not the default. Without ``data``, none that has a value for each row."""
    options = {k: v for k in DEFAULTS if not same(v := getattr(control, k), DEFAULTS[k])}
    if not data:
        options = {k: v for k, v in options.items() if not is_by_row(k, v)}
        options = {k: v for k, v in options.items() if (k, str(v)) != ("init_z", "list")}
    return {k: plain(v) for k, v in options.items() if k not in _OF_THE_MACHINE}


def plain_fit(fit: Estimate, data: bool, remarks: str) -> dict[str, Any]:
    """The components are in EM's order, and ``order`` says how the user renumbered them."""
    e = fit.as_fitted
    spec, sample, region = e.spec, e.spec.sample, e.spec.sample.region
    designs = {k: plain_design(getattr(spec, k), k, sample) for k in ("gating", "expert")}
    offset = sample.offset and plain_design(sample.offset, "expert", sample)
    return {
        "responses": [*map(plain, e.responses.names)],
        "responses_named": e.responses.named,
        "kinds": [*map(plain_kind, e.responses.kinds)],
        "offset": offset,
        "random": sample.random and plain_design(sample.random, "random", sample),
        "transform": sample.transform
        and {k: numbers(1.0 * v) for k, v in sample.transform._asdict().items()},
        "resolution": numbers(sample.steps),
        "covariates": {name: plain_column(column) for name, column in spec.columns.items()},
        "classes": [*map(plain, sample.class_names)],
        "group_columns": sample.group_columns,
        "options": _plain_options(spec.control, data),
        "noise": region and {name: numbers(part) for name, part in region._asdict().items()},
        **designs,
        "order": fit.order.tolist(),
        "cluster_names": fit.names,
        "chosen": next(k for k, cell in enumerate(e.cells) if cell is e.cell),
        "among": e.among,
        "rival": e.guard_choice
        and e.guard_choice._replace(by_rounding=bool(e.guard_choice.by_rounding))._asdict(),
        "models": [plain_cell(cell, data or cell is e.cell) for cell in e.cells],
        "digest": None if data else plain_row_summary(e, remarks),
        "rows": plain_rows(e) if data else None,
    }


def _region(field: Field, p: int) -> Region:
    centre = field["centre"].array(p) if field["centre"] else None
    log_volume, log_sides = field["log_volume"].number(), field["log_sides"].array(p)
    if not np.all(np.abs([log_volume / p, *log_sides]) <= np.log(np.finfo(float).max)):
        field.refuse("must have sides that a number can hold")
    return Region(log_volume, centre, log_sides)


def _transform(field: Field, p: int) -> PowerScale:
    scale = PowerScale(*(field[name].array(p) for name in PowerScale._fields))
    if not (scale.chosen.any() and (scale.unit > 0).all() and (scale.log_deviation >= 0).all()):
        field.refuse("must choose a response, and have units above 0")
    return scale._replace(chosen=scale.chosen > 0, positive=scale.positive > 0)


def _design_if_any(field: Field, sample: Sample, n: int | None) -> Design | None:
    return read_design(field, sample, n) if field else None


def _sample(field: Field, control: MoEControl) -> Sample:
    names, rows = tuple(name.value() for name in field["responses"]), field["rows"]
    if not 0 < (p := len(names)) == len({*names}) <= limits.RESPONSES:
        field["responses"].refuse("must be distinct names")
    named, classes = field["responses_named"].flag(), tuple(c.value() for c in field["classes"])
    y = rows["responses"].array(None, p, gaps=True) if rows else np.zeros((0, p))
    parts: dict[str, Any] = {
        "covariates": {
            name: read_column(own, rows["covariates"][name] if rows else None, len(y))
            for name, own in field["covariates"].items()
        },
        "region": _region(field["noise"], p) if field["noise"] else None,
        "steps": field["resolution"].array(p, low=0) if field["resolution"] else None,
        "transform": _transform(field["transform"], p) if field["transform"] else None,
        "class_names": classes,
        "group_columns": tuple(name.text() for name in field["group_columns"]),
    }
    if len(kinds := tuple(read_kind(own, [*parts["covariates"]]) for own in field["kinds"])) != p:
        field["kinds"].refuse("must be one for each response")
    parts["limits"] = limits_of(control.censored, AbsentResponses(names, named, kinds, ""))
    if not rows:
        summary = field["digest"]
        responses: Responses = AbsentResponses(names, named, kinds, summary["collinear"].text())
        bare = Sample(responses, parts["covariates"])
        parts |= {k: _design_if_any(field[k], bare, None) for k in ("offset", "random")}
        return AbsentSample(float(summary["n"].array(low=1e-300)), responses=responses, **parts)
    if len(index := rows["index"].index(len(y))) != len(y):
        rows["index"].refuse(f"must label {len(y)} rows")
    if len(y) < 2 or np.isnan(y).all(axis=0).any():
        rows["responses"].refuse("are too few")
    start = read_noise_start(rows["noise_start"], len(y)) if parts["region"] else None
    roles = read_roles(rows, len(y), len(classes))
    for column, kind in zip(y.T, kinds, strict=True):
        if kind.levels and not np.isin(column[~np.isnan(column)], range(len(kind.levels))).all():
            rows["responses"].refuse("must hold the numbers of their levels")
    origin = read_given(rows["given"], len(y))
    responses = Responses(np.asfortranarray(y), names, index, named, origin=origin, kinds=kinds)
    sample = Sample(responses, noise_start=start, roles=roles, **parts)
    if random := _design_if_any(field["random"], sample, len(y)):
        ids = read_group_ids(rows["group_ids"], roles, len(y))
        sample = replace(sample, random=random, group_ids=ids)
    return with_exposure(sample, _design_if_any(field["offset"], sample, len(y)))


def _specification(field: Field) -> ModelSpec:
    options = dict(field["options"].items())
    for name in options.keys() - (DEFAULTS.keys() - {*_OF_THE_MACHINE}):
        options[name].refuse("is not an option")
    control = MoEControl(**{name: value.value() for name, value in options.items()})
    sample = _sample(field, control)
    families = [*places_by_family(control, sample.responses)]
    check_scales_for(sample.responses, control, families[0])
    if sample.transform and (
        not control.transform or sample.transform.chosen[sample.responses.discrete].any()
    ):
        field["transform"].refuse("must agree with the options")
    if is_continuous(control.family) and sample.responses.discrete.any():
        field["kinds"].refuse("must agree with the option family")
    n = len(sample.responses.index) if field["rows"] else None
    gating, expert = (read_design(field[k], sample, n) for k in ("gating", "expert"))
    if control.shared and not is_safe(control.shared, column_names(sample)):
        control = changed(control, shared=expert.formula.shared_text or None)
    if (control.random is None) != (sample.random is None):
        field["random"].refuse("must agree with the option random")
    if sample.random:
        check_random_for(sample.responses, families, control)
        if not is_safe(control.random, column_names(sample)):
            control = changed(control, random=sample.random.formula.text)
    gating.wide = expert.wide = bool(control.penalty)
    return ModelSpec(sample, gating, expert, control)


def read_fit(field: Field) -> Estimate:
    """What ``plain_fit`` wrote. Everything is checked, and nothing is trusted."""
    spec, data, models = _specification(field), bool(field["rows"]), [*field["models"]]
    chosen = field["chosen"].whole(0, len(models) - 1)
    cells = tuple(read_cell(own, spec, data or k == chosen) for k, own in enumerate(models))
    if cells[chosen].failed or any(len(spec.sample.class_names) > cell.G for cell in cells):
        field["models"].refuse("must have a fit at the chosen place, and room for every class")
    e = Estimate(spec, cells, cells[chosen])
    if field["among"]:
        e = replace(e, among=tuple(field["among"].codes(None, 0, len(cells)).tolist()))
    if own := field["rival"]:
        e = replace(
            e,
            guard_choice=GuardChoice(
                own["G"].whole(), own["words"].text(), own["by_rounding"].flag()
            ),
        )
    counted = e.counted.spec if data else spec
    if (counted.gating.names, counted.expert.names) != (spec.gating.names, spec.expert.names):
        field["rows"].refuse("must support every column of the networks")
    if not data:
        e = replace(e, saved_summary=read_row_summary(field["digest"], e))
    order, given = field["order"].codes(e.gate.K, 0, e.gate.K), field["cluster_names"]
    if {*order[: e.G].tolist()} != {*range(e.G)} or (order[e.G :] != e.G).any():
        field["order"].refuse("must hold each component once, and the noise last")
    names = tuple(name.text() for name in given) if given else None
    if names is not None and not len(names) == len({*names}) == e.gate.K:
        given.refuse("must name each component")
    return e.relabelled(order, names)
