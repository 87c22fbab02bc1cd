"""What a pickled fit holds: dicts, lists and arrays under a format version.

Importing this module tells pickle how to save an ``Estimate``. Pickles name ``restore``, so if it
moves, ``moved`` must say where. A change to what is stored needs a new FORMAT, and a migration
in ``restore``.
"""

import copyreg
import pickle
import sys
from dataclasses import fields, replace
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from ...em.cell import Cell, Path
from ...em.density import memberships
from ...em.roles import Roles
from ...em.support import Support
from ...errors import MoEError
from ...families.power.scale import PowerScale
from ...families.protocol import Family, Parameters
from ...numerics import Array
from ...spec.control import DEFAULTS, MoEControl
from ...spec.data import columns
from ...spec.data.tables import are_made_up, levels_of_index
from ...spec.formulas.design import Design
from ...spec.formulas.formula import Formula, Unavailable
from ...spec.kinds import Kind
from ...spec.model import ModelSpec
from ...spec.reading import with_exposure
from ...spec.responses import GivenRows, Responses
from ...spec.sample import Sample
from ...spec.volume import Region, log_sides
from ...starts.hierarchical import fixed_sample
from ...starts.plan import NoiseStart
from ..fitted.estimate import Estimate, GuardChoice
from .cells import flat_parameters
from .files import as_bytes, from_bytes

FORMAT = 6
State = dict[str, Any]


def _plain_index(index: pd.Index) -> State:
    """pandas' own pickles may not open under another version of it."""
    if isinstance(index, pd.MultiIndex):
        return {"levels": [*map(_plain_index, levels_of_index(index))]}
    if isinstance(index, pd.RangeIndex):
        return {"range": (index.start, index.stop, index.step), "name": index.name}
    if columns.is_categorical(index):
        state = {"codes": np.array(index.codes), "categories": _plain_index(index.categories)}
        return state | {"ordered": index.ordered, "name": index.name}
    if getattr(index, "tz", None) is not None and isinstance(index, pd.DatetimeIndex):
        return _plain_index(index.tz_convert(None)) | {"tz": index.tz}
    native = isinstance(index.dtype, np.dtype) and index.dtype != object
    values = np.array(index) if native else [None if v is pd.NA else v for v in index.tolist()]
    return {"values": values, "name": index.name}


def _index(state: State) -> pd.Index:
    if "levels" in state:
        return pd.MultiIndex.from_arrays([_index(level) for level in state["levels"]])
    if "range" in state:
        return pd.RangeIndex(*state["range"], name=state["name"])
    if "codes" in state:
        values = pd.Categorical.from_codes(
            state["codes"], _index(state["categories"]), state["ordered"]
        )
        return pd.CategoricalIndex(values, name=state["name"])
    index = pd.Index(state["values"], name=state["name"], tupleize_cols=False)
    return index.tz_localize("UTC").tz_convert(state["tz"]) if "tz" in state else index


def _plain_option(value: Any) -> Any:
    """An option with a value for each row may be a pandas object, or a tuple of them."""
    if isinstance(value, tuple):
        return tuple(map(_plain_option, value))
    if isinstance(value, dict):
        return {"mapping": value}
    if isinstance(value, pd.Index):
        return {"column": _plain_index(value)}
    if isinstance(value, pd.Series):
        return {
            "column": _plain_index(pd.Index(value, tupleize_cols=False)),
            "index": _plain_index(value.index),
        }
    if hasattr(value, "iloc"):
        return {"values": np.array(value.to_numpy().tolist()), "index": _plain_index(value.index)}
    return value


def _option(state: Any) -> Any:
    if isinstance(state, tuple):
        return tuple(map(_option, state))
    if isinstance(state, dict) and "mapping" in state:
        return state["mapping"]
    if isinstance(state, dict) and "column" in state:
        column = _index(state["column"])
        return pd.Series(column, _index(state["index"])) if "index" in state else column
    if isinstance(state, dict):
        kind = pd.Series if state["values"].ndim == 1 else pd.DataFrame
        return kind(state["values"], _index(state["index"]))
    return state


def _packed(value: Any) -> bytes | None:
    """One of the caller's objects, by value: another process cannot import a notebook."""
    if isinstance(value, Unavailable):
        return value.packed
    try:
        return cloudpickle.dumps(value, protocol=5)
    except Exception:
        return None


def _unpacked(packed: bytes | None, same_python: bool) -> Any:
    # Functions are stored as bytecode, which another Python would misread.
    if packed is not None and (same_python or b"_make_function" not in packed):
        try:
            return pickle.loads(packed)
        except Exception:
            return Unavailable(packed)
    return Unavailable(None)


def _plain_design(design: Design) -> State:
    f = design.formula
    formula = {"text": f.text, "terms": f.terms, "variables": f.variables, "spelling": f.spelling}
    formula["baselines"] = f.baselines
    return {
        "formula": formula | {"python_arithmetic": f.python_arithmetic, "shared": f.shared},
        "all_levels": {
            mark: _plain_index(pd.Index(own, tupleize_cols=False))
            for mark, own in f.all_levels.items()
        },
        "constants": {mark: _packed(value) for mark, value in f.constants.items()},
        "python": sys.implementation.cache_tag,
        "matrix": design.matrix,
        "names": design.names,
        "kept": design.kept,
        "shared": design.shared_names,
    }


def _design(state: State, covariates: dict[str, pd.Series]) -> Design:
    same_python = state["python"] == sys.implementation.cache_tag
    constants = {
        mark: _unpacked(packed, same_python) for mark, packed in state["constants"].items()
    }
    all_levels = {mark: _index(levels).tolist() for mark, levels in state["all_levels"].items()}
    formula = replace(Formula(**state["formula"]), constants=constants, all_levels=all_levels)
    return Design(
        formula, covariates, state["matrix"], state["names"], state["kept"], state.get("shared", ())
    )


def _plain_cell(cell: Cell) -> State:
    records = {k: flat_parameters(getattr(cell, k)) for k in ("parameters", "previous")}
    records |= {k: (own := getattr(cell, k)) and own._asdict() for k in ("support", "path")}
    return cell._asdict() | records


def _cell(state: State, family: Family) -> Cell:
    def parameters(tau: Array, beta: Array, gamma: Array, **spread: Any) -> Parameters:
        return Parameters(tau, beta, gamma, family.spread_type(**spread))

    records: State = {
        "parameters": parameters,
        "previous": parameters,
        "support": Support,
        "path": Path,
    }
    return Cell(**{k: records[k](**v) if k in records and v else v for k, v in state.items()})


def plain_state(estimate: Estimate) -> State:
    """Everything needed to rebuild a fit."""
    if estimate.saved_summary:
        return {
            "format": FORMAT,
            "json": as_bytes(estimate, False, estimate.saved_summary.remarks),
        }
    labelling = {"order": estimate.order.tolist(), "cluster_names": estimate.names}
    estimate = estimate.as_fitted
    spec, responses = estimate.spec, estimate.responses
    covariates, region = spec.columns, spec.sample.region
    return {
        "format": FORMAT,
        "responses": responses.values,
        "names": responses.names,
        "named": responses.named,
        "kinds": [
            kind._asdict() | {"levels": _plain_index(pd.Index(kind.levels, tupleize_cols=False))}
            for kind in responses.kinds
        ],
        "offset": spec.sample.offset and _plain_design(spec.sample.offset),
        "random": spec.sample.random and _plain_design(spec.sample.random),
        "group_ids": None if spec.sample.group_ids is None else _plain_index(spec.sample.group_ids),
        "transform": spec.sample.transform and spec.sample.transform._asdict(),
        "limits": spec.sample.limits,
        "index": _plain_index(responses.index),
        "covariates": {name: _plain_index(pd.Index(column)) for name, column in covariates.items()},
        "region": region and region._asdict(),
        "noise_start": spec.sample.noise_start and spec.sample.noise_start._asdict(),
        "steps": spec.sample.steps,
        "roles": {field.name: getattr(spec.sample.roles, field.name) for field in fields(Roles)},
        "class_names": spec.sample.class_names,
        "group_columns": spec.sample.group_columns,
        "origin": responses.origin and responses.origin._asdict(),
        "gating": _plain_design(spec.gating),
        "expert": _plain_design(spec.expert),
        "control": {name: _plain_option(getattr(spec.control, name)) for name in DEFAULTS},
        "cells": [_plain_cell(cell) for cell in estimate.cells],
        "chosen": next(k for k, cell in enumerate(estimate.cells) if cell is estimate.cell),
        "among": estimate.among,
        "rival": estimate.guard_choice and tuple(estimate.guard_choice),
        **labelling,
    }


def _from_format_1(state: State) -> State:
    """Its formulas keep the arithmetic by which their coefficients were fitted."""
    designs = {
        network: state[network]
        | {"formula": state[network]["formula"] | {"python_arithmetic": True}, "all_levels": {}}
        for network in ("gating", "expert")
    }
    cells = [{k: v for k, v in cell.items() if k != "lightest"} for cell in state["cells"]]
    named = not are_made_up(state["names"], "y")
    if region := state["region"]:
        by_hand = region["log_volume"] if region["centre"] is None else None
        region = region | {"log_sides": log_sides(state["responses"], by_hand)}
    absent: dict[str, object] = dict.fromkeys(("steps", "among", "rival", "group_name")) | {
        "roles": {},
        "class_names": (),
    }
    return state | designs | absent | {"cells": cells, "named": named, "region": region}


def _from_format_2(state: State) -> State:
    """It had one column of ids at most, and did not know which rows had been dropped."""
    name = state["group_name"]
    return state | {"group_columns": () if name is None else (name,), "origin": None}


def _from_format_3(state: State) -> State:
    """All its responses were continuous, and of the family in its options."""
    return state | {"kinds": [], "offset": None}


def _with_sizes(spec: ModelSpec, cell: Cell) -> Cell:
    """Format 1 did not keep the components' weights. Many rows give them from a sample."""
    if cell.failed or len(cell.sizes) == cell.G:
        return cell
    e = Estimate(spec, (cell,), cell)
    rows = e.rows.taken(fixed_sample(e.n, 5000))
    z = memberships(e.logs(rows), e.hard)[0]
    return cell._replace(sizes=tuple((e.n * z.mean(axis=0))[: cell.G].tolist()))


def restore(state: State) -> Estimate:
    """The fit that ``plain_state`` described."""
    if state["format"] > FORMAT:
        raise MoEError(
            f"This fit was saved in format {state['format']} by a newer moeclust, and this one "
            f"reads up to format {FORMAT}. Upgrade moeclust to open it."
        )
    if "json" in state:  # a fit without its rows
        return from_bytes(state["json"])
    if state["format"] == 1:
        state = _from_format_1(state)
    if state["format"] <= 2:
        state = _from_format_2(state)
    if state["format"] <= 3:
        state = _from_format_3(state)
    if state["format"] <= 4:  # it had no random effects
        state = state | {"random": None, "group_ids": None}
    if state["format"] <= 5:  # nor a transform, nor censoring
        state = state | {"transform": None, "limits": None}
    covariates = {name: pd.Series(_index(column)) for name, column in state["covariates"].items()}
    index, origin = _index(state["index"]), state["origin"] and GivenRows(**state["origin"])
    kinds = tuple(Kind(**k | {"levels": (*_index(k["levels"]).tolist(),)}) for k in state["kinds"])
    responses = Responses(
        state["responses"], state["names"], index, state["named"], origin=origin, kinds=kinds
    )
    region, start = state["region"], state["noise_start"]
    region, start = region and Region(**region), start and NoiseStart(**start)
    sample = Sample(
        responses,
        covariates,
        region,
        start,
        None,
        state["steps"],
        Roles(**state["roles"]),
        state["class_names"],
        state["group_columns"],
        random=state["random"] and _design(state["random"], covariates),
        group_ids=state["group_ids"] and _index(state["group_ids"]),
        transform=state["transform"] and PowerScale(**state["transform"]),
        limits=state["limits"],
    )
    sample = with_exposure(sample, state["offset"] and _design(state["offset"], covariates))
    gating, expert = (_design(state[network], covariates) for network in ("gating", "expert"))
    control = MoEControl(**{name: _option(value) for name, value in state["control"].items()})
    gating.wide = expert.wide = bool(control.penalty)
    spec = ModelSpec(sample, gating, expert, control)
    cells = tuple(_with_sizes(spec, _cell(cell, spec.family)) for cell in state["cells"])
    e = Estimate(
        spec,
        cells,
        cells[state["chosen"]],
        state["among"],
        state["rival"] and GuardChoice(*state["rival"]),
    )
    return e.relabelled(np.array(state.get("order", e.order)), state.get("cluster_names"))


copyreg.pickle(Estimate, lambda estimate: (restore, (plain_state(estimate),)))
