"""The fitted distribution of rows: its log-density at their responses, and its quantiles."""

from typing import Any

import numpy as np
import pandas as pd

from ...em.density import log_priors
from ...errors import DataError, listed
from ...fitting.cores import with_one_blas_thread
from ...numerics import Array
from ...numerics.logit import log_sum_exp
from ..fitted.estimate import Estimate
from ..fitted.matrices import Matrices
from ..fitted.row_summary import row_summary
from ..text.display import Block, Result
from .prediction import read_rows
from .reading import NewRows

_HALVINGS = 45  # of the bracket between the components' own quantiles


def row_log_densities(e: Estimate, rows: Matrices) -> Array:
    """Each row's, given its group's earlier rows, so that they add up; NaN without a response."""
    assert rows.y is not None
    seen, result = np.flatnonzero(~np.isnan(rows.y).all(axis=1)), np.full(len(rows.y), np.nan)
    if not len(seen):
        return result
    roles, priors = rows.roles, log_priors(e.parameters, rows.roles.firsts(rows.gating))
    before = roles.by_row(roles.log_joint(np.zeros((len(rows.y), e.gate.K)), priors))[seen]
    logs = e.log_densities(rows.y[seen], rows.expert[seen])
    if roles.groups is None:
        result[seen] = log_sum_exp(before + logs)[:, 0]
    else:
        groups = roles.groups[seen]
        so_far = log_sum_exp(before + pd.DataFrame(logs).groupby(groups).cumsum().to_numpy())[:, 0]
        result[seen] = so_far - pd.Series(so_far).groupby(groups).shift(fill_value=0.0)
    return result


@with_one_blas_thread
def log_density(e: Estimate, newdata: Any) -> pd.Series:
    """See ``MoEClust.log_density``."""
    new = NewRows(e, newdata, [e.gating, e.expert])
    if (rows := read_rows(e, new, with_responses=True)).y is None:
        raise DataError(f"A density needs the responses in newdata: {listed(e.responses.names)}.")
    return new.frame(row_log_densities(e, rows)[:, None], ["log_density"])["log_density"]


class Interval(Result):
    """Where each response of a row is expected, given its covariates alone.

    Attributes
    ----------
    lower, upper : DataFrame
        Rows by responses. An equal share of the mixture lies beyond each.
    level : float
    """

    lower: pd.DataFrame
    upper: pd.DataFrame
    level: float

    def _blocks(self) -> list[Block]:
        ends = {
            (name, end): getattr(self, end).iloc[:5, j]
            for j, name in enumerate(map(str, self.lower))
            for end in ("lower", "upper")
        }
        first = pd.concat(ends, axis=1)
        first.index = pd.Index(first.index.tolist(), tupleize_cols=False)
        title = (
            f"{100 * self.level:g}% prediction intervals for {len(self.lower):,} rows. The first:"
        )
        return [title, first]


def _quantile(
    e: Estimate, j: int, share: float, pro: Array, linear: Array, noise: Array | None
) -> Array:
    """Of each row's mixture of response j, by bisection. ``noise`` holds its quantiles."""
    own = e.family.quantiles(e.parameters, j, linear, share) if e.G else linear
    if noise is not None:
        shares = np.linspace(0, 1, len(noise))
        own = np.column_stack([own, np.full(len(own), np.interp(share, shares, noise))])
    low, high = own.min(axis=1), own.max(axis=1)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        each = e.family.cdf(e.parameters, j, linear, middle) if e.G else linear
        below = np.einsum("ig,ig->i", pro[:, : e.G], each)
        if noise is not None:
            below += pro[:, -1] * np.interp(middle, noise, shares)
        low, high = np.where(below < share, middle, low), np.where(below < share, high, middle)
    return (low + high) / 2


@with_one_blas_thread
def interval(e: Estimate, newdata: Any, level: float) -> Interval:
    """See ``MoEClust.interval``."""
    new = NewRows(e, newdata, [e.gating, e.expert])
    both = np.hstack([new.matrix(e.gating), new.matrix(e.expert)])
    distinct, inverse = np.unique(both, axis=0, return_inverse=True)
    gating, expert = np.hsplit(distinct, [len(e.gating.names)])
    pro, solid = e.priors(gating), row_summary(e).noise()
    noise = solid.quantiles() if solid else None
    limits = np.empty((2, len(distinct), len(e.responses.names)))
    for end, j in np.ndindex(2, len(e.responses.names)):
        share, linear = (1 + level * (2 * end - 1)) / 2, expert @ e.parameters.gamma[:, :, j].T
        uniform = None if noise is None else noise[:, j]
        limits[end, :, j] = _quantile(e, j, share, pro, linear, uniform)
    lower, upper = (new.predicted(end[inverse.ravel()]) for end in limits)
    return Interval(lower=lower, upper=upper, level=level)
