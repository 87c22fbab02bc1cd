"""The fitted distribution of rows: its log-density at their responses, and its quantiles."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...em.density import log_priors
from ...em.roles import PLAIN
from ...errors import DataError, listed
from ...families.protocol import Family
from ...fitting.cores import with_one_blas_thread
from ...numerics import Array
from ...numerics.logit import log_sum_exp
from ...spec.volume import Solid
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
    logs = e.log_densities(rows._replace(roles=PLAIN).taken(seen))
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
        Rows by responses. An equal share of the mixture lies beyond each; for a discrete
        response at most that share, with its levels in their order.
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


# A response's distribution function under the noise, and its inverse.
Uniform = tuple[Callable[[Array], Array], Callable[[float], Any]]


def noise_distributions(e: Estimate, solid: Solid, stretch: Array | None) -> list[Uniform]:
    """Each response's."""

    def smooth(values: Array) -> Uniform:
        shares = np.linspace(0, 1, len(values))
        return lambda at: np.interp(at, values, shares), lambda at: np.interp(at, shares, values)

    def whole(j: int) -> Uniform:
        low = round(solid.centre[j] - solid.axes[j, j] / 2 + 0.5)
        count = solid.axes[j, j] * (1.0 if stretch is None else stretch[:, j])
        return (
            lambda values: ((np.floor(values) - low + 1) / count).clip(0, 1),
            lambda share: low + np.ceil(share * count) - 1,
        )

    each = zip(solid.quantiles().T, e.responses.discrete, strict=True)
    return [whole(j) if discrete else smooth(values) for j, (values, discrete) in enumerate(each)]


def _quantile(
    e: Estimate, family: Family, j: int, share: float, pro: Array, x: Array, noise: Uniform | None
) -> Array:
    """Of each row's mixture of response j, by bisection."""
    own = family.quantiles(e.parameters, j, x, share) if e.G else pro[:, :0]
    if noise:
        own = np.column_stack([own, np.broadcast_to(noise[1](share), len(own))])
    low, high, discrete = own.min(axis=1), own.max(axis=1), e.responses.discrete[j]
    for _ in range(_HALVINGS):
        if discrete and (high - low < 0.5).all():
            break
        middle = (low + high) / 2
        each = family.cdf(e.parameters, j, x, middle) if e.G else pro[:, :0]
        below = np.einsum("ig,ig->i", pro[:, : e.G], each)
        below += pro[:, -1] * noise[0](middle) if noise else 0.0
        low, high = np.where(below < share, middle, low), np.where(below < share, high, middle)
    return np.floor(high) if discrete else (low + high) / 2


@with_one_blas_thread
def interval(e: Estimate, newdata: Any, level: float) -> Interval:
    """See ``MoEClust.interval``."""
    new, p = NewRows(e, newdata, [e.gating, e.expert]), len(e.responses.names)
    parts = [new.matrix(e.gating), new.matrix(e.expert)]
    parts += [] if new.exposure is None else [new.exposure]
    _, firsts, inverse = np.unique(np.hstack(parts), True, True, axis=0)
    gating, expert, *exposure = (part[firsts] for part in parts)
    family, solid = e.family.exposed(next(iter(exposure), None)), row_summary(e).noise()
    pro, limits = e.priors(gating), np.empty((2, len(firsts), p))
    noise: Any = noise_distributions(e, solid, family.noise_stretch()) if solid else [None] * p
    for end, j in np.ndindex(2, p):
        share = (1 + level * (2 * end - 1)) / 2
        limits[end, :, j] = _quantile(e, family, j, share, pro, expert, noise[j])
    lower, upper = (new.as_responses(end[inverse.ravel()]) for end in limits)
    return Interval(lower=lower, upper=upper, level=level)
