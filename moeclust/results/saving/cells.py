"""The fitted models in a file."""

import math
from typing import Any

import numpy as np

from ...em import stopping
from ...em.cell import Cell, Path
from ...em.support import Support
from ...families.protocol import Parameters
from ...gpcm.factors import factor_model
from ...gpcm.models import CONSTRAINTS, NO_MODEL
from ...spec.data import limits
from ...spec.model import ModelSpec
from .values import Field, numbers

_ENDINGS = {
    "converged": stopping.CONVERGED,
    "out of iterations": stopping.OUT_OF_ITERATIONS,
    "emptied": stopping.EMPTIED,
    "collapsed": stopping.COLLAPSED,
    "positive density": stopping.POSITIVE_DENSITY,
    "not identified": stopping.UNIDENTIFIED,
}
_WITHHELD = Parameters(*np.zeros((3, 0)))  # the cell was fitted, all the same


def flat_parameters(parameters: Parameters | None) -> dict[str, Any] | None:
    """By name, with the family's beside the others."""
    if parameters is None:
        return None
    return dict(zip(Parameters._fields[:3], parameters, strict=False)) | parameters.spread._asdict()


def _record(record: Any) -> dict[str, Any] | None:
    parts = (
        flat_parameters(record) if isinstance(record, Parameters) else record and record._asdict()
    )
    return parts and {name: numbers(part) for name, part in parts.items()}


def plain_cell(cell: Cell, whole: bool) -> dict[str, Any]:
    """Unless ``whole``, its criteria alone: a tiny component's mean can be somebody's row."""
    ending = next(words for words, status in _ENDINGS.items() if status == cell.status)
    state = {"G": cell.G, "model": cell.model_name, "df": int(cell.df), "ending": ending}
    state |= {"starts": cell.starts, "starts_at_optimum": int(cell.starts_at_optimum)}
    if cell.failed:
        return state | {"culprit": cell.culprit}
    figures = {name: getattr(cell, name) for name in ("loglik", "bic", "icl", "aic", "charge")}
    state |= {name: numbers(float(value)) for name, value in figures.items()}
    state |= {"iterations": len(cell.trace), "positive": bool(cell.positive), "estimate": None}
    if whole:
        records = ("parameters", "previous", "support", "path")
        lists = {name: numbers(getattr(cell, name)) for name in ("trace", "sizes", "floored")}
        state["estimate"] = {name: _record(getattr(cell, name)) for name in records} | lists
    return state


def _parameters(field: Field, spec: ModelSpec, G: int, model: str) -> Parameters:
    gate, p, q = spec.gate(G), len(spec.sample.responses.names), len(spec.expert.names)
    r, tau = len(spec.gating.names) if gate.classes else 1, field["tau"].array(gate.K, low=0)
    shares = tau[gate.classes :].sum() + tau[: gate.classes].mean() if gate.classes else tau.sum()
    if abs(shares - 1) > 1e-6:
        field["tau"].refuse("must add up to 1")

    def read(name: str, *shape: int, low: float = -math.inf, optional: bool = False) -> Any:
        return None if optional and not field[name] else field[name].array(*shape, low=low)

    gamma = read("gamma", G, q, len(spec.sample.responses.outcomes))
    spread = spec.family.read_spread(read, model, G, p)
    return Parameters(tau, read("beta", gate.classes, r), gamma, spread)


def _lasso(field: Field, parameters: Parameters) -> dict[str, Any]:
    if not field["support"]:
        return {}
    own, path = field["support"], field["path"]
    support = Support(*(own[k].array(*getattr(parameters, k).shape) > 0 for k in Support._fields))
    if not path:
        return {"support": support}
    penalties = path["penalties"].array(None)
    places = path["places"].codes(None, 0, support.flat().size)
    values = path["values"].array(len(penalties), len(places))
    scores = path["scores"].array(len(penalties), 3, gaps=True)
    counts = path["chosen"].whole(0, len(penalties) - 1), path["slopes"].whole()
    return {"support": support, "path": Path(penalties, places, values, scores, *counts)}


def read_cell(field: Field, spec: ModelSpec, whole: bool) -> Cell:
    """What ``plain_cell`` wrote."""
    G = field["G"].whole(not spec.sample.region, limits.REPEATS)
    p = len(spec.sample.responses.names)
    model, status = field["model"].text(), _ENDINGS[field["ending"].text(*_ENDINGS)]
    is_known = model in CONSTRAINTS or factor_model(model)
    if model != NO_MODEL if spec.sample.responses.discrete.all() else not is_known:
        field["model"].refuse("is not a covariance model")
    starts = {name: field[name].whole() for name in ("starts", "starts_at_optimum")}
    cell = Cell(G, model, field["df"].whole(), status)._replace(**starts)  # type: ignore[arg-type]
    if status not in stopping.SURVIVED:
        return cell._replace(culprit=field["culprit"].whole(-1, G * p))
    loglik, bic, icl, aic, charge = (
        float(field[name].array(gaps=True)) for name in ("loglik", "bic", "icl", "aic", "charge")
    )
    iterations = field["iterations"].whole(0, 2**40)
    cell = cell._replace(
        bic=bic, icl=icl, aic=aic, charge=charge, positive=field["positive"].flag()
    )
    if not whole:
        return cell._replace(trace=np.broadcast_to(loglik, iterations), parameters=_WITHHELD)
    own = field["estimate"]
    parameters = _parameters(own["parameters"], spec, G, model)
    trace = own["trace"].array(iterations)
    if iterations and not math.isclose(trace[-1], loglik):
        own["trace"].refuse("must end at the log-likelihood")
    return cell._replace(
        trace=trace,
        sizes=tuple(own["sizes"].array(G, low=0).tolist()),
        parameters=parameters,
        previous=_parameters(own["previous"], spec, G, model) if own["previous"] else None,
        floored=tuple(own["floored"].codes(None, 0, G * p).tolist()),
        **_lasso(own, parameters),
    )
