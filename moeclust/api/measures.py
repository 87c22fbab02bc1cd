"""How clear a clustering is, and how wide its clusters are."""

from typing import Any

import numpy as np
import pandas as pd

from ..numerics import Array
from ..results.fitted.estimate import Estimate, estimate_of
from ..results.fitted.means import widened_sigma
from ..results.views.agreement import clarity
from ..results.views.parameters import Variance, variance_of
from ..spec.spelling import flag
from .rand_index import Agreement, fari  # noqa: F401 - older pickles look for them here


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
    return variance_of(e, widened_sigma(e, flag("weighted", weighted)), model)
