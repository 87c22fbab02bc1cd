"""What a group's rows say of its random effects, under one component.

The effects are b = F u with u standard normal, and a row's ``loadings`` are its z'F.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...numerics import Array


class Posterior(NamedTuple):
    """The normal distribution of u, for each of some rows or groups."""

    mean: Array  # (n, r)
    cov: Array  # (n, r, r)

    def shift(self, loadings: Array) -> Array:
        """What the effects add to each row's mean."""
        return (loadings * self.mean).sum(axis=1)

    def gain(self, loadings: Array) -> Array:
        """(n, r) the covariance of u with each row's response."""
        return np.einsum("iab,ib->ia", self.cov, loadings)


def _terms(loadings: Array, residuals: Array) -> Array:
    """(n, r * (r + 1)) each row's cross-products; 0 in a gap."""
    products = loadings[:, :, None] * np.c_[loadings, residuals][:, None]
    return np.where(np.isnan(residuals)[:, None], 0.0, products.reshape(len(loadings), -1))


def _posterior(sums: Array, variance: float, r: int) -> Posterior:
    sums = sums.reshape(-1, r, r + 1) / variance
    cov = np.linalg.inv(np.eye(r) + sums[:, :, :r])
    return Posterior(np.einsum("iab,ib->ia", cov, sums[:, :, r]), cov)


def given_all(loadings: Array, residuals: Array, variance: float, groups: Array) -> Posterior:
    """Each group's."""
    sums = [np.bincount(groups, column) for column in _terms(loadings, residuals).T]
    return _posterior(np.column_stack(sums), variance, loadings.shape[1])


def sums_before(values: Array, groups: Array, gaps: Array) -> Array:
    """Each row's sum of (n, k) values over its group's earlier rows. ``gaps`` come last."""
    order = np.argsort(gaps, kind="stable")
    running = pd.DataFrame(values[order]).groupby(groups[order]).cumsum()
    return running.groupby(groups[order]).shift(fill_value=0.0).to_numpy()[order.argsort()]


def given_earlier(loadings: Array, residuals: Array, variance: float, groups: Array) -> Posterior:
    """Each row's, given the rows of its group that come before it; for a gap, given them all."""
    sums = sums_before(_terms(loadings, residuals), groups, np.isnan(residuals))
    return _posterior(sums, variance, loadings.shape[1])
