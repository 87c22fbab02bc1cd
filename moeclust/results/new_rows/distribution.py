"""The fitted distribution of rows: its log-density at their responses, and its quantiles."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...em.density import e_step, log_priors
from ...em.roles import Roles
from ...errors import DataError, listed
from ...families.protocol import Family
from ...families.random.posterior import sums_before
from ...fitting.cores import with_one_blas_thread
from ...numerics import Array
from ...numerics.logit import log_sum_exp
from ...spec.volume import Solid
from ..fitted.estimate import Estimate
from ..fitted.matrices import Matrices
from ..fitted.row_summary import row_summary
from ..text.display import Block, Result
from .known_groups import with_fitted_rows
from .prediction import read_rows
from .reading import NewRows

_HALVINGS = 45  # of the bracket between the components' own quantiles


def _log_priors(e: Estimate, rows: Matrices) -> Array:
    """(n, K) those of each row's group, given its label but none of its responses."""
    roles, unseen = rows.roles, np.zeros((len(rows.gating), e.gate.K))
    return roles.by_row(
        roles.log_joint(unseen, log_priors(e.parameters, roles.firsts(rows.gating)))
    )


def row_log_densities(e: Estimate, rows: Matrices) -> Array:
    """Each row's, given its group's earlier rows, so that they add up; NaN without a response."""
    assert rows.y is not None
    seen, result = np.flatnonzero(~np.isnan(rows.y).all(axis=1)), np.full(len(rows.y), np.nan)
    if not len(seen):
        return result
    roles, before = rows.roles, _log_priors(e, rows)[seen]
    logs = e.log_densities(rows._replace(roles=Roles(groups=roles.groups)).taken(seen))
    if roles.groups is None:
        result[seen] = log_sum_exp(before + logs)[:, 0]
    else:
        groups, logs = roles.groups[seen], logs.clip(-1e300)  # pandas' sums turn -inf into NaN
        so_far = log_sum_exp(before + pd.DataFrame(logs).groupby(groups).cumsum().to_numpy())[:, 0]
        result[seen] = so_far - pd.Series(so_far).groupby(groups).shift(fill_value=0.0)
    return result


@with_one_blas_thread
def log_density(e: Estimate, newdata: Any) -> pd.Series:
    """See ``MoEClust.log_density``."""
    new = NewRows(e, newdata, e.designs)
    if (rows := read_rows(e, new, with_responses=True)).y is None:
        raise DataError(f"A density needs the responses in newdata: {listed(e.responses.names)}.")
    logs = row_log_densities(e, with_fitted_rows(e, new, rows))
    return new.frame(logs[:, None], ["log_density"])["log_density"]


class Interval(Result):
    """Where each response of a row is expected, given its covariates and any random effects.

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
    return np.floor(high) if discrete else low if share < 0.5 else high  # so that it holds a limit


def _distinct(e: Estimate, rows: Matrices) -> tuple[Matrices, Array, Array]:
    """Those with distinct covariates, their mixing proportions, and each row's place among them."""
    parts = [rows.gating, rows.expert, *([] if rows.exposure is None else [rows.exposure])]
    _, firsts, inverse = np.unique(np.hstack(parts), True, True, axis=0)
    return rows.taken(firsts), e.priors(rows.gating[firsts]), inverse.ravel()


def _forecast(e: Estimate, new: NewRows) -> tuple[Matrices, Array, Array]:
    """Likewise with random effects, where a row's classes follow from its group's earlier rows."""
    rows = with_fitted_rows(e, new, read_rows(e, new, with_responses=True))
    roles, n = rows.roles, len(rows.gating)
    logs = _log_priors(e, rows)
    if rows.y is not None and roles.groups is not None:
        logs = logs + sums_before(e.log_densities(rows), roles.groups, np.isnan(rows.y[:, 0]))
    return rows, e_step(logs)[0], np.arange(n)


@with_one_blas_thread
def interval(e: Estimate, newdata: Any, level: float) -> Interval:
    """See ``MoEClust.interval``."""
    new, p = NewRows(e, newdata, e.designs), len(e.responses.names)
    rows, pro, inverse = _forecast(e, new) if e.spec.sample.random else _distinct(e, new.matrices())
    family, solid = e.family_for(rows).given(rows.y), row_summary(e).noise()
    limits = np.empty((2, len(pro), p))
    noise: Any = noise_distributions(e, solid, family.noise_stretch()) if solid else [None] * p
    for end, j in np.ndindex(2, p):
        share = (1 + level * (2 * end - 1)) / 2
        limits[end, :, j] = _quantile(e, family, j, share, pro, rows.expert, noise[j])
    lower, upper = (new.as_responses(end[inverse]) for end in limits)
    return Interval(lower=lower, upper=upper, level=level)
