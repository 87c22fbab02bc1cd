"""The result of ``moe_bootstrap_lrt``."""

from typing import Any

import pandas as pd

from ..numerics import Array
from .display import Block, Result


class BootstrapLRT(Result):
    """Likelihood ratio tests of G against G + 1 components, in sequence.

    Attributes
    ----------
    G : int
        The first number of components that was not rejected, or the largest that was tried.
    model_name : str
    level : float
    n_boot : int
    """

    G: int
    model_name: str
    level: float
    n_boot: int
    _tests: list[dict[str, Any]]
    _boot: dict[int, Array]

    @property
    def table(self) -> pd.DataFrame:
        """For each null G: the statistic ``lrts``, its ``p_value``, and how many ``failed``."""
        return pd.DataFrame(self._tests, columns=["G", "against", "lrts", "p_value", "failed"])

    @property
    def boot(self) -> pd.DataFrame:
        """The replicates' statistics, one column for each null G; NaN where one failed."""
        return pd.DataFrame(self._boot, copy=True)

    def _blocks(self) -> list[Block]:
        title = (
            f"Bootstrap likelihood ratio tests: model {self.model_name}, {self.n_boot} replicates"
        )
        untested = self.G not in self._boot
        verdict = (
            f"G is at least {self.G}; the tests went no further" if untested else f"G = {self.G}"
        )
        return [title, self.table, f"At level {self.level:g}, {verdict}."]
