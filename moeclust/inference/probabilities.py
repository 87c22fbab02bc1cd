"""Each class's probabilities of the responses' levels, with their uncertainty."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..families.links import LOGIT_LINK
from ..numerics import Array
from ..results.fitted.estimate import Estimate
from ..results.fitted.means import class_rows, own_means
from ..results.fitted.row_summary import at_limits
from .coefficients import coefficients, spread_pulls, spread_width
from .table import ExtraTable, symmetric_limits


def mean_gradients(e: Estimate, g: int, j: int, x: Array, weights: Array | None = None) -> Array:
    """(outcomes, rows, coefficients) those of expert g's means of response j, at an exposure of 1.

    They are in ``coefficients`` and any ``spread_width`` lines more.
    With ``weights`` the rows are summed into one.
    """
    (G, q, m), (columns, link) = e.parameters.gamma.shape, e.family.links(e.parameters.spread, g)[j]
    linear, size = x @ e.parameters.gamma[g, :, columns], len(coefficients(e.gate, e.parameters))
    first, width = size - ((G - g) * m - columns.start) * q, linear.shape[1]
    gradients = np.zeros((width, len(x) if weights is None else 1, size + spread_width(e)))
    for k, own in enumerate(gradients[:, :, first : first + width * q]):
        slopes = link.slope(linear, k)
        each = slopes[:, :, None] * x[:, None] if weights is None else slopes.T * weights @ x
        own[:] = each.reshape(len(own), -1)
    for places, pulls in spread_pulls(e, j, link, linear):
        gradients[0, :, size + places[g]] = pulls[:, 0] if weights is None else weights @ pulls
    return gradients


def probability_values(e: Estimate, parameters: Any) -> Array:
    """The estimates of ``probability_table``, under any parameters."""
    if not (shown := e.responses.probabilities):
        return np.zeros(0)
    return own_means(e, parameters)[:, [*shown]].ravel()


def probability_errors(e: Estimate, errors_of: Callable[[Array], Array]) -> Array:
    """Their standard errors, by the delta method. The classes' covariates count as given."""
    items = np.unique(e.responses.owners[[*e.responses.probabilities]])
    each = (mean_gradients(e, g, j, *class_rows(e, g))[:, 0] for g in range(e.G) for j in items)
    return np.concatenate([np.zeros(0), *map(errors_of, each)])


def probability_table(
    e: Estimate, errors: Array, reach: float, limits: Array | None = None
) -> ExtraTable:
    """Unless given, the limits are symmetric in the log odds. A probability of 0 or 1 has none."""
    shown, values = e.responses.probabilities, probability_values(e, e.parameters)
    keys = [
        ("probability", cluster, *key) for cluster in e.clusters[: e.G] for key in shown.values()
    ]
    if shown:
        each = [at_limits(e, g, own[None]) for g, own in enumerate(own_means(e, e.parameters))]
        errors = np.where(np.vstack(each)[:, [*shown]].ravel(), np.nan, errors)
    if limits is None:
        limits = LOGIT_LINK.limits(values, symmetric_limits(0.0, errors, reach))
    return ExtraTable(keys, values, errors, np.where(np.isnan(errors), np.nan, limits))
