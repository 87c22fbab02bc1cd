"""The lasso's path, labelled."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ...em.cell import Path
from ..fitted.estimate import Estimate
from ..text.display import Block, Result


class LassoPath(Result):
    """The chosen model's slopes at each penalty, from the largest down.

    A penalty is on the scale of a z statistic: a slope is 0 while its score statistic is below it.
    """

    _estimate: Estimate
    _path: Path

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self._path.penalties, name="penalty", copy=True)

    @property
    def coef(self) -> pd.DataFrame:
        """The penalised slopes that are ever nonzero, by network, cluster, response and term."""
        e, shared = self._estimate, self._estimate.expert.shared_names
        keys: list[tuple[Any, ...]] = [
            ("gating", c, "", t) for c in e.clusters[1 : e.gate.classes] for t in e.gating.names
        ]
        keys += [
            ("expert", "shared" if term in shared else cluster, response, term)
            for cluster in e.clusters[: e.G]
            for term in e.expert.names
            for response in e.responses.names
        ]
        names = ["network", "cluster", "response", "term"]
        columns = pd.MultiIndex.from_tuples([keys[k] for k in self._path.places], names=names)
        return (
            pd.DataFrame(self._path.values, self._index, columns)
            .loc[:, ~columns.duplicated()]
            .copy()
        )

    @property
    def table(self) -> pd.DataFrame:
        """Each penalty's number of ``slopes``, the criteria of their refit, and the ``chosen``."""
        (df, loglik, charge), path = self._path.scores.T, self._path
        bic = 2 * loglik - df * math.log(self._estimate.spec.sample.total)
        fitted = path_of(self._estimate.as_fitted) or self  # whose baseline the gate's are against
        columns = {"slopes": (fitted.coef != 0).sum(axis=1), "df": df.astype(int), "loglik": loglik}
        columns |= {"bic": bic, "ebic": bic - charge, "chosen": np.arange(len(df)) == path.chosen}
        return pd.DataFrame(columns, self._index).reset_index()

    def plot(self) -> Any:
        """The standardised slopes against the penalty, a panel for each expert and the gate."""
        from ...plotting.path import draw_path

        return draw_path(self)

    def _blocks(self) -> list[Block]:
        return [
            f"The lasso path among {self._path.slopes:,} slopes (larger EBIC is better)",
            self.table,
        ]


def path_of(e: Estimate) -> LassoPath | None:
    """None without the lasso."""
    return e.cell.path and LassoPath(_estimate=e, _path=e.cell.path)
