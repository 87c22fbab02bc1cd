"""Cross-validation of every cell of a fit."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..em.threads import Threads
from ..errors import DataError, FitError
from ..fitting.parallel import Pool, Serial
from ..numerics import Array
from ..numerics.logit import log_sum_exp
from ..results.fit import MoEClust
from ..results.fitted.estimate import Estimate
from ..results.text.display import Block, Result
from ..spec.control import MoEControl
from ..spec.model import ModelSpec, largest_size
from ..spec.subsets import on_units
from .choice import fit_cells
from .resampling import afresh, log_joint_on

_BINS = 2000  # the log-likelihoods are totalled in this many random bins, to bound memory


class CrossValidation(Result):
    """Each model's log-likelihood on rows that it was not fitted to.

    Attributes
    ----------
    folds : int
    """

    folds: int
    _estimate: Estimate  # at the best cell
    _rows: list[tuple[int, str, float, float, float, float]]

    @property
    def table(self) -> pd.DataFrame:
        """G, model_name, the held-out ``loglik`` summed over all rows, and its ``std_error``.

        ``behind`` is the gap to the best, and ``behind_std_error`` the error of that difference.
        A model that failed in any fold has NaN.
        """
        names = ["G", "model_name", "loglik", "std_error", "behind", "behind_std_error"]
        return pd.DataFrame(self._rows, columns=names)

    @property
    def optimal(self) -> MoEClust:
        """The model with the highest held-out log-likelihood, as fitted to all the rows."""
        return MoEClust(_estimate=self._estimate)

    def plot(self, **options: Any) -> Any:
        """The held-out log-likelihoods against G. Takes ``ax``."""
        from ..plotting.scores import plot_validation

        return plot_validation(self, **options)

    def _blocks(self) -> list[Block]:
        e, table = self._estimate, self.table.dropna().sort_values("behind", kind="stable")
        fewest = table.loc[table["behind"] <= table["behind_std_error"], "G"].min()
        return [
            f"Held-out log-likelihood over {self.folds} folds (larger is better): each G's best",
            table.drop_duplicates("G").sort_values("G").reset_index(drop=True),
            f"Best: {e.heading(e.cell.model_name) if e.G else 'noise'}, G = {e.G}. The smallest G "
            f"within one standard error of it is {fewest}.",
        ]


def _std_error(bins: Array) -> Array:
    """Of each cell's total."""
    return np.sqrt(bins.shape[1]) * bins.std(axis=1, ddof=1)


class _Folds(NamedTuple):
    spec: ModelSpec
    order: Array  # of the units: it decides their folds and their bins
    parts: int
    names: list[str]
    bins: int


Scores = dict[tuple[int, str], Array]


def _held_out(folds: _Folds, fold: int, sizes: list[int], pool: Pool | Serial) -> Scores:
    """By G and model, the binned log-likelihoods of one fold under fits to the others."""
    spec, order, count, names, bins = folds
    held, weights = np.flatnonzero(order % count == fold), spec.sample.roles.weights
    if (part := on_units(spec, np.flatnonzero(order % count != fold))) is None:
        also = ", or the random effects are not identified" * bool(spec.sample.random)
        raise DataError(f"Without fold {fold + 1} a response is constant{also}. Use more folds.")
    possible, scores = [G for G in sizes if largest_size(part.sample, spec.control) >= G], {}
    for cell in fit_cells(part, possible, names, pool) if possible else []:
        if not cell.failed:
            logs = log_sum_exp(log_joint_on(spec, part, cell, held))[:, 0]
            logs *= 1.0 if weights is None else weights[held]
            scores[cell[:2]] = np.bincount(order[held] * bins // len(order), logs, bins)
    return scores


def _held_out_alone(folds: _Folds, wanted: tuple[int, list[int]], threads: Threads) -> Scores:
    return _held_out(folds, *wanted, Serial(threads))


def cross_validate(e: Estimate, folds: int, seed: int, control: MoEControl) -> CrossValidation:
    """See ``moe_cv``."""
    spec = afresh(e.as_fitted, control, seed)
    n = int(spec.sample.total)
    if folds > n:
        what = "rows" if spec.sample.roles.groups is None else "groups"
        raise DataError(f"There are {n} {what}, too few for {folds} folds.")
    order = np.random.default_rng(seed).permutation(n)
    place = {(cell.G, cell.model_name): k for k, cell in enumerate(e.cells) if not cell.failed}
    sizes = sorted({G for G, _ in place})
    names = [cell.model_name for cell in e.cells if sizes[-1] == cell.G]
    bins, fitted = np.zeros((len(e.cells), min(n, _BINS))), np.zeros(len(e.cells))
    with Pool(control.n_jobs, control.verbose, "fit") as pool:
        plan = _Folds(spec, order, folds, names, len(bins[0]))
        if pool.remote:  # the data go once; under "best" the values of G seed each other
            runs = [sizes] if spec.control.init_z == "best" else [[G] for G in sizes]
            scored = pool.map(_held_out_alone, plan, [*product(range(folds), runs)])
        else:
            scored = [_held_out(plan, fold, sizes, pool) for fold in range(folds)]
    for key, totals in (pair for found in scored for pair in found.items() if pair[0] in place):
        bins[place[key]] += totals
        fitted[place[key]] += 1
    bins[fitted < folds] = np.nan
    if np.isnan(totals := bins.sum(axis=1)).all():
        raise FitError("No model could be fitted in every fold. Use more folds, or prior=True.")
    best = int(np.nanargmax(totals))
    columns = totals, _std_error(bins), totals[best] - totals, _std_error(bins[best] - bins)
    rows = [
        (cell.G, e.heading(cell.model_name) if cell.G else "", *map(float, figures))
        for cell, *figures in zip(e.cells, *columns, strict=True)
    ]
    chosen = e.followed_by(Estimate(e.as_fitted.spec, e.cells, e.cells[best], (best,)))
    return CrossValidation(folds=folds, _estimate=chosen, _rows=rows)
