"""One line for a model: its criteria, and how clear and how small its classes are."""

from typing import Any

import numpy as np
import pandas as pd

from ..em.criteria import CRITERIA
from ..fitting.cores import with_one_blas_thread
from ..results.fitted.estimate import Estimate
from ..results.text.tables import entry_for, table_of
from ..results.views.agreement import clarity
from ..spec.spelling import choice
from .choice import winner

_CRITERIA = ["df", "loglik", *CRITERIA]
_LEFT_OUT = ["name", "iters", "algo", "equal_pro", "noise_gate", "equal_noise", "posidens"]


def _line(e: Estimate, chosen: bool) -> dict[str, Any]:
    own, entry = e.counted, entry_for("", e.spec, e.cell, *CRITERIA)
    sizes = np.bincount(own.roles.firsts(own.component), own.unit_weights, e.gate.K)
    smallest = sizes[: e.G].min() if e.G else np.nan
    line = {"G": e.G, "model_name": entry["model_name"], "n": int(e.spec.sample.total)}
    line |= {name: entry[name] for name in _CRITERIA}
    line |= {
        "entropy": np.average(own.roles.firsts(clarity(own)), weights=own.unit_weights),
        "smallest_size": smallest if e.roles.sampled or not e.G else round(smallest),
        "smallest_share": smallest / sizes.sum(),
        "converged": e.cell.converged,
        "chosen": chosen,
    }
    return line | {name: value for name, value in entry.items() if name not in _LEFT_OUT}


def best_by(e: Estimate, field: str) -> list[Estimate]:
    """The best model at each value of one of the cells' fields."""
    found = []
    for value in dict.fromkeys(getattr(cell, field) for cell in e.eligible):
        among = [cell for cell in e.eligible if getattr(cell, field) == value]
        if getattr(e.cell, field) == value:
            found.append(e)
        elif best := winner(e.spec, among):
            found.append(Estimate(e.spec, (best,), best))
    return found


@with_one_blas_thread
def glance(e: Estimate, by: str | None) -> pd.DataFrame:
    """See ``MoEClust.glance``."""
    if by is None:
        return table_of([_line(e, True)]).drop(columns="chosen")
    found = best_by(e, choice("by", by, ("G", "model_name", "n_factors")))
    return table_of([_line(one, one is e) for one in found])
