"""Tables with a line for each model."""

from collections.abc import Callable
from functools import partial
from textwrap import shorten
from typing import Any

import numpy as np
import pandas as pd

from ...em.cell import Cell
from ...families import FAMILIES
from ...gpcm.models import in_order, letters_of
from ...spec.family import places_by_family
from ...spec.model import ModelSpec
from ..fitted.estimate import Estimate

TableEntry = dict[str, Any]
_EXTENSIONS: TableEntry = {
    "n_factors": 0,
    "shared": "",
    "random": "",
    "random_cov": "",
    "transform": False,
    "family": "gaussian",
    **{name: "" for family in FAMILIES.values() for name in family.options},
    "charge": 0.0,
}


def entry_for(name: str, spec: ModelSpec, cell: Cell, *criteria: str) -> TableEntry:
    """A cell's line in a table of models, with R's criteria and any others."""
    gate = spec.gate(cell.G)
    return {
        "name": name,
        "model_name": letters_of(cell.model_name) if cell.G else "",
        "G": cell.G,
        "df": cell.df,
        "iters": len(cell.trace),
        **{name: getattr(cell, name) for name in ("bic", "icl", "aic", *criteria)},
        "loglik": cell.loglik,
        "gating": spec.gating.formula.text if gate.classes else "~1",
        "expert": spec.with_offset(spec.expert.formula.text) if cell.G else "~1",
        "algo": spec.control.algo,
        "equal_pro": gate.equal,
        "noise": gate.noise,
        "noise_gate": gate.noise and gate.classes == gate.K,
        "equal_noise": gate.equal_noise,
        "posidens": bool(cell.positive),
    } | _extensions(spec, cell)


def _extensions(spec: ModelSpec, cell: Cell) -> TableEntry:
    """The columns of _EXTENSIONS in which a model is not plain."""
    entry: TableEntry = {"n_factors": cell.n_factors} if cell.n_factors else {}
    families = [*places_by_family(spec.control, spec.sample.responses)]
    if cell.G and families != [_EXTENSIONS["family"]]:
        own = {k: getattr(spec.control, k) for name in families for k in FAMILIES[name].options}
        entry |= {"family": ", ".join(families)} | own
    if cell.G and spec.expert.formula.shared:
        entry["shared"] = spec.expert.formula.shared_text
    if cell.G and spec.sample.transform:
        entry["transform"] = True
    if cell.G and (random := spec.sample.random):
        entry |= {"random": random.formula.text, "random_cov": spec.control.random_cov}
    return entry | ({"charge": cell.charge} if cell.support else {})


def table_of(rows: list[TableEntry]) -> pd.DataFrame:
    """Some entries. An extension's column is there only if one of them needs it."""
    used = {name: plain for name, plain in _EXTENSIONS.items() if any(name in row for row in rows)}
    return pd.DataFrame([row | {k: row.get(k, plain) for k, plain in used.items()} for row in rows])


def shown(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """The given columns, and the switches that are on somewhere."""
    switches = ["equal_pro", "noise", "noise_gate", "equal_noise", "posidens"]
    used = [name for name in switches if table[name].any()]
    if (table["noise"] & (table["gating"] != "~1")).any() and "noise_gate" not in used:
        used.append("noise_gate")
    columns = [name for name in columns if name != "model_name" or (table[name] != "").any()]
    columns = columns + [name for name in _EXTENSIONS if name in table]
    if "charge" in table:  # the lasso's formulas can be very long
        table = table.assign(
            **{k: table[k].map(partial(shorten, width=30)) for k in ("gating", "expert")}
        )
    return table[columns + ["algo"] * bool((table["algo"] != "EM").any()) + used]


def by_size_and_model(e: Estimate, read: Callable[[Cell], float]) -> pd.DataFrame:
    """A figure of every cell, G by model name; NaN if it was not fitted or failed."""
    sizes, names = sorted({c.G for c in e.cells}), in_order(c.model_name for c in e.cells)
    values = np.full((len(sizes), len(names)), np.nan)
    for cell in (cell for cell in e.cells if not cell.failed):
        values[sizes.index(cell.G), names.index(cell.model_name)] = read(cell)
    return pd.DataFrame(values, pd.Index(sizes, name="G"), [*map(e.heading, names)])
