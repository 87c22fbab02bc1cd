"""The results of ``moe_compare`` and ``moe_stepwise``."""

from functools import partial
from textwrap import shorten
from typing import Any

import pandas as pd

from ..em.cell import Cell
from ..families import FAMILIES
from ..gpcm.models import letters_of
from ..spec.model import ModelSpec
from .display import Block, Report
from .estimate import Estimate
from .fit import MoEClust
from .prediction import Prediction
from .reporting import Reportable

TableEntry = dict[str, Any]
_NUMBERS = ["model_name", "G", "df", "iters", "bic", "icl", "aic", "loglik", "gating", "expert"]
_EXTENSIONS: TableEntry = {
    "n_factors": 0,
    "shared": "",
    "family": "gaussian",
    **{name: "" for family in FAMILIES.values() for name in family.options},
    "charge": 0.0,
}


def entry_for(name: str, spec: ModelSpec, cell: Cell) -> TableEntry:
    """A cell's line in a table of models."""
    gate = spec.gate(cell.G)
    return {
        "name": name,
        "model_name": letters_of(cell.model_name) if cell.G else "",
        "G": cell.G,
        "df": cell.df,
        "iters": len(cell.trace),
        "bic": cell.bic,
        "icl": cell.icl,
        "aic": cell.aic,
        "loglik": cell.loglik,
        "gating": spec.gating.formula.text if gate.classes else "~1",
        "expert": spec.expert.formula.text if cell.G else "~1",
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
    if cell.G and (family := spec.control.family) != _EXTENSIONS["family"]:
        entry |= {"family": family} | {k: getattr(spec.control, k) for k in spec.family.options}
    if cell.G and spec.expert.formula.shared:
        entry["shared"] = spec.expert.formula.shared_text
    return entry | ({"charge": cell.charge} if cell.support else {})


def table_of(rows: list[TableEntry]) -> pd.DataFrame:
    """Some entries. An extension's column is there only if one of them needs it."""
    used = {name: plain for name, plain in _EXTENSIONS.items() if any(name in row for row in rows)}
    return pd.DataFrame([row | {k: row.get(k, plain) for k, plain in used.items()} for row in rows])


def _numbered(rows: list[TableEntry], name: str) -> pd.DataFrame:
    return table_of(rows).set_axis(pd.RangeIndex(1, len(rows) + 1, name=name))


def _shown(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """The given columns, and the switches that are on somewhere."""
    switches = ["equal_pro", "noise", "noise_gate", "equal_noise", "posidens"]
    used = [name for name in switches if table[name].any()]
    if (table["noise"] & (table["gating"] != "~1")).any() and "noise_gate" not in used:
        used.append("noise_gate")
    columns = columns + [name for name in _EXTENSIONS if name in table]
    if "charge" in table:  # the lasso's formulas can be very long
        table = table.assign(
            **{k: table[k].map(partial(shorten, width=30)) for k in ("gating", "expert")}
        )
    return table[columns + ["algo"] * bool((table["algo"] != "EM").any()) + used]


class MoECompare(Reportable):
    """Models ranked by a criterion. Wherever a fit is expected, it stands for its ``optimal``."""

    _estimate: Estimate
    _ranked: list[TableEntry]

    @property
    def optimal(self) -> MoEClust:
        """The best model."""
        return MoEClust(_estimate=self._estimate)

    @property
    def criterion(self) -> str:
        """What the models were ranked by."""
        return self._estimate.spec.control.criterion

    @property
    def table(self) -> pd.DataFrame:
        """The models, best first. ``noise_gate`` is True where covariates govern the noise.

        A lasso fit is ranked by its criterion less its ``charge`` for having chosen its slopes.
        """
        return _numbered(self._ranked, "rank")

    def _blocks(self) -> list[Block]:
        table = self.table
        title = f"Models ranked by {self.criterion.upper()} (larger is better)"
        more = [f"and {len(table) - 30} more in .table"] * (len(table) > 30)
        return [title, _shown(table.head(30), ["name", *_NUMBERS]), *more, *self.optimal._doubt()]

    def summary(self, *args: Any, **options: Any) -> Report:
        """The summary of the best model."""
        return self.optimal.summary(*args, **options)

    def predict(self, newdata: Any = None, **options: Any) -> Prediction:
        """The predictions of the best model."""
        return self.optimal.predict(newdata, **options)

    def fitted(self, **options: Any) -> pd.DataFrame:
        """The fitted values of the best model."""
        return self.optimal.fitted(**options)

    def residuals(self, newdata: Any = None, **options: Any) -> pd.DataFrame:
        """The residuals of the best model."""
        return self.optimal.residuals(newdata, **options)

    def simulate(self, newdata: Any = None, random_state: Any = None) -> pd.DataFrame:
        """Draws from the best model."""
        return self.optimal.simulate(newdata, random_state)

    def impute(self, *args: Any, **options: Any) -> Any:
        """The responses, with their gaps filled by the best model."""
        return self.optimal.impute(*args, **options)

    def inference(self, method: str = "observed", level: float = 0.95) -> Any:
        """The standard errors of the best model."""
        return self.optimal.inference(method, level)

    def diagnose(self) -> Any:
        """The checks of the best model."""
        return self.optimal.diagnose()

    def select(self, *args: Any, **options: Any) -> MoEClust:
        """Another of the models that the best one was fitted with."""
        return self.optimal.select(*args, **options)

    def relabel(self, order: Any = None, names: Any = None) -> MoEClust:
        """The best model, renumbered or named."""
        return self.optimal.relabel(order, names)

    def plot(self, what: str = "gpairs", **options: Any) -> Any:
        """A plot of the best model."""
        from ..plotting import plot

        return plot(self, what, options)


class MoESearch(MoECompare):
    """A stepwise search: a comparison of the models on its path, and how it got there."""

    _steps: list[TableEntry]
    _candidates: list[TableEntry]

    @property
    def steps(self) -> pd.DataFrame:
        """The models accepted, in order, each with its ``action``."""
        return _numbered(self._steps, "step")

    @property
    def candidates(self) -> pd.DataFrame:
        """Everything tried, with its ``step`` and ``action``. A failed one has NaN criteria."""
        return table_of(self._candidates)

    def _blocks(self) -> list[Block]:
        title = f"Stepwise search by {self.criterion.upper()} (larger is better)"
        columns = ["action", "G", "model_name", "gating", "expert", "df", self.criterion]
        tried = f"{len(self._candidates)} candidates were tried. The last step is .optimal."
        return [title, _shown(self.steps, columns), tried, *self.optimal._doubt()]

    def plot(self, what: str = "steps", **options: Any) -> Any:
        """The search's steps, or a plot of its best model."""
        return super().plot(what, **options)


def estimate_of(fit: Any) -> Estimate:
    """The numbers behind a fit, or behind a comparison's best."""
    if not isinstance(fit, MoEClust | MoECompare):
        raise TypeError(
            "Expected the result of moe_clust, moe_compare or moe_stepwise, "
            f"not a {type(fit).__name__}."
        )
    return fit._estimate
