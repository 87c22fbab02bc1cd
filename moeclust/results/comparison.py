"""The results of ``moe_compare`` and ``moe_stepwise``."""

from typing import Any

import pandas as pd

from .fit import MoEClust
from .fitted.estimate import Estimate
from .new_rows.prediction import Prediction
from .reporting import Reportable
from .text.display import Block, Report
from .text.tables import TableEntry, shown, table_of

_NUMBERS = ["model_name", "G", "df", "iters", "bic", "icl", "aic", "loglik", "gating", "expert"]


def _numbered(rows: list[TableEntry], name: str) -> pd.DataFrame:
    return table_of(rows).set_axis(pd.RangeIndex(1, len(rows) + 1, name=name))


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
        return [
            title,
            shown(table.head(30), [*dict.fromkeys(["name", *_NUMBERS, self.criterion])]),
            *more,
            *self.optimal._remarks(),
        ]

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
        return [title, shown(self.steps, columns), tried, *self.optimal._remarks()]

    def plot(self, what: str = "steps", **options: Any) -> Any:
        """The search's steps, or a plot of its best model."""
        return super().plot(what, **options)
