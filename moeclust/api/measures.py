"""How clear a clustering is, and how well two agree."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..numerics import Array
from ..results.agreement import clarity
from ..results.comparison import estimate_of
from ..results.estimate import Estimate
from ..results.parameters import Variance, variance_of
from ..spec.data import columns, tables
from ..spec.spelling import flag


def _by_class(estimate: Estimate, values: Array, group: bool, name: str) -> Any:
    """Averages over the rows, or the groups, by their weights."""
    values, weights = estimate.roles.firsts(values), estimate.unit_weights
    if not flag("group", group):
        return float(np.average(values, weights=weights))
    classes, K = estimate.roles.firsts(estimate.component), estimate.gate.K
    means = pd.Series(np.bincount(classes, values * weights, K)) / np.bincount(classes, weights, K)
    return pd.Series(means.to_numpy(), estimate.clusters, name=name)


def moe_entropy(fit: Any, group: bool = False) -> Any:
    """One less the normalised entropy of the memberships: 1 is a perfectly clear clustering.

    With ``group``, a Series of the averages over each class's rows; NaN for an empty class.

    Examples
    --------
    >>> round(moe_entropy(moe_clust(load_co2()["CO2"], G=2)), 2)
    0.94
    """
    e = estimate_of(fit)
    return _by_class(e, clarity(e), group, "entropy")


def moe_avepp(fit: Any, group: bool = True) -> Any:
    """The average probability of the class that rows are assigned to, by class or overall.

    Examples
    --------
    >>> moe_avepp(moe_clust(load_co2()["CO2"], G=2)).round(2).tolist()
    [0.99, 0.96]
    """
    e = estimate_of(fit)
    return _by_class(e, e.z.max(axis=1), group, "avepp")


def expert_covar(fit: Any, weighted: bool = True) -> Variance:
    """Each covariance matrix plus the spread of the fitted values that the experts explain.

    This is the spread that the ellipses of ``moe_gpairs`` show. ``weighted`` weighs the fitted
    values by each component's memberships. Without it, each expert's own predictions for all the
    rows are taken.

    Examples
    --------
    >>> co2 = load_co2()
    >>> fit = moe_clust(co2["CO2"], G=2, expert="~ GNP", network_data=co2)
    >>> bool((expert_covar(fit).sigma > fit.parameters.variance.sigma).all())
    True
    """
    e = estimate_of(fit)
    model = "VVV" if e.expert.has_covariates else e.cell.model_name if e.G else "EII"
    return variance_of(e, e.widened_sigma(flag("weighted", weighted)), model)


class Agreement(NamedTuple):
    """The Frobenius Rand index, and its adjustment for chance."""

    fri: float
    fari: float


def _memberships(frame: pd.DataFrame, what: str, labels: bool) -> Array:
    if frame.isna().any(axis=None):
        raise DataError(f"{what} has missing values.")
    if labels:
        codes = columns.categorical(frame.iloc[:, 0]).codes
        return (codes[:, None] == np.arange(codes.max() + 1)).astype(float)
    return tables.as_memberships(frame, what)


def _common_rows(read: dict[str, tables.Table], fits: list[str]) -> tuple[tables.Aligner, bool]:
    """The rows to compare on, and whether a fit has dropped some that the other side has."""
    (short, fewer), (_, more) = sorted(read.items(), key=lambda item: len(item[1].frame))
    index, other = fewer.frame.index, more.frame.index
    if fewer.indexed and more.indexed and index.is_unique and other.is_unique:
        shared = index.isin(other)
        if len(fits) == 2 and shared.any() and not shared.all():
            warn(f"The fits dropped different rows, so they are compared on {shared.sum()}.")
            return tables.Aligner(fewer._replace(frame=fewer.frame[shared]), short), True
        if (
            len(index) < len(other)
            and shared.all()
            and (short in fits or not tables.is_fresh(index))
        ):
            return tables.Aligner(fewer, short), True
    return tables.Aligner(read["z1"], "z1"), False


def fari(z1: Any, z2: Any) -> Agreement:
    """The Frobenius (adjusted) Rand index of two soft or hard partitions.

    Each is a matrix of memberships, a vector of labels or a fit. For hard partitions these are
    the Rand and adjusted Rand indices (Andrews, Browne and Hvingelby 2022). Rows are matched by
    index, and those that a fit dropped are left out.

    Examples
    --------
    >>> round(fari(["a", "a", "b", "b"], [2, 2, 1, 1]).fari, 6)
    1.0
    """
    given = {
        what: getattr(z, "optimal", z).z if hasattr(z, "_estimate") else z
        for what, z in (("z1", z1), ("z2", z2))
    }
    read = {what: tables.as_table(z, what, "z") for what, z in given.items()}
    fits = [what for what, z in (("z1", z1), ("z2", z2)) if hasattr(z, "_estimate")]
    rows, dropped = _common_rows(read, fits)
    a, b = (
        _memberships((rows.among if dropped else rows.align)(t, what), what, t.frame.shape[1] == 1)
        for what, t in read.items()
    )
    n = len(rows)
    if n < 2:
        raise DataError("At least two rows are needed.")

    # Every sum over the n-by-n bonding matrices A = a a' and B = b b' has a small form.
    def sums(z: Array) -> tuple[float, float, float]:
        """Of A: the sum of its entries, that over its squared norm, and its centred trace."""
        total = float((z.sum(axis=0) ** 2).sum())
        return total, total / float(((z.T @ z) ** 2).sum()), float((z**2).sum()) - total / n

    (sum_a, scale_a, trace_a), (sum_b, scale_b, trace_b) = sums(a), sums(b)

    def index(inner: float) -> float:
        agreements = 2 * scale_a * scale_b * inner - scale_a * sum_a - scale_b * sum_b
        return 1 + agreements / (n * (n - 1))

    observed = index(float(((a.T @ b) ** 2).sum()))
    expected = index(sum_a * sum_b / n**2 + trace_a * trace_b / (n - 1))
    return Agreement(observed, (observed - expected) / (1 - expected) if expected < 1 else 1.0)
