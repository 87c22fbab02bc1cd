"""Each class's mean of an outcome, by the BCH weights (Bakk and Vermunt 2016).

D holds the probability of each assignment given each class. The outcome's sums over the assigned
classes are D' times those over the true ones. So a unit assigned to class s counts in each class
with the weights in row s of D's inverse, some of which are negative.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ...errors import DataError, FitError, listed
from ...numerics import Array
from ...results.views.agreement import assignments
from ...spec.data.columns import categorical, is_numeric
from .first_step import Comparison, Finding, FirstStep

_WORST_CONDITION = 1e6


class Weights:
    """Those of a fit's units, in each class."""

    def __init__(self, first: FirstStep) -> None:
        self._first, e = first, first.fit
        self._z, assigned, joint = assignments(e)
        if (empty := ~assigned.any(axis=0)).any():
            raise FitError(
                f"No row is assigned to {listed(np.array(e.clusters)[empty])}, so its outcomes "
                "cannot be told from the other classes'. Fit a model without that class."
            )
        self._sizes = joint.sum(axis=1)
        table = joint / self._sizes[:, None]
        if np.linalg.cond(table) > _WORST_CONDITION:
            raise FitError("The assignments cannot tell the classes apart. Fit fewer classes.")
        self._weights = assigned @ np.linalg.inv(table)

        # D is an estimate too. These are the influences on sum_i z_ik weights_ic, by way of z.
        slopes = first.wald.coordinates.membership_slopes(self._weights)[e.order]
        self._by_fit = first.influences(slopes.reshape(e.gate.K**2, -1))
        self._by_fit = self._by_fit.reshape(-1, e.gate.K, e.gate.K)

    def _means(self, y: Array, seen: Array, totals: Array) -> tuple[Array, Array]:
        """(K,) those of one column, and (units, K) the influences on them."""
        own = self._weights * seen[:, None]
        means = (self._first.weights * y) @ own / totals
        gaps = (totals / self._sizes)[:, None] * (means[:, None] - means)
        on_table = self._weights * (self._z @ gaps) + np.einsum("ikc,kc->ic", self._by_fit, gaps)
        return means, (own * (y[:, None] - means) - on_table) / totals

    def effective_counts(self, seen: Array) -> Array:
        """(K,) how many rows of known class would give as precise a mean as some units do."""
        own, weights = self._weights[seen], self._first.weights[seen]
        squares = weights**2 if self._first.fit.roles.sampled else weights
        return (weights @ own) ** 2 / (squares @ own**2)

    def part(self, name: Hashable, values: pd.Series, seen: Array) -> Finding:
        """For an outcome's clean values in the units that have one."""
        clusters, totals = self._first.fit.clusters, (self._first.weights * seen) @ self._weights
        if (few := totals <= 1e-9 * self._sizes).any():
            raise DataError(
                f"Too few members of {listed(np.array(clusters)[few])} have the outcome {name!r} "
                "for the correction to find them. Leave that outcome out."
            )
        if numeric := is_numeric(values):
            terms, known = ["mean"], values.to_numpy(dtype=float)[:, None]
        else:
            factor = categorical(values)
            terms = [*map(str, factor.categories)]
            known = factor.codes[:, None] == np.arange(len(terms))
        y = np.zeros((len(seen), len(terms)))
        y[seen] = known
        each = zip(*(self._means(column, seen, totals) for column in y.T), strict=True)
        means, influences = (np.stack(own, axis=-1) for own in each)
        cov = self._first.covariance(influences.reshape(len(y), -1))
        keys = [("outcome", cluster, name, term) for cluster in clusters for term in terms]
        are_shares = not numeric or bool(np.isin(known, (0, 1)).all())
        comparison = Comparison("outcome", name, "", means, cov)
        return Finding(
            keys, means.ravel(), np.sqrt(cov.diagonal().clip(0)), are_shares, [comparison]
        )
