"""Each group's likelihood and its derivatives, at a cost that is linear in its rows.

A group's residuals e have the covariance V = sigma^2 I + Z B Z'. Write Z = Q R, where Q has r
orthonormal columns. Then Q'e has the small covariance S = sigma^2 I + R B R', and what is left
of e is independent noise. There are N groups, which are the last axis of every array.
"""

import math
from functools import cached_property

import numpy as np

from ...numerics import Array

_ALIASED = 1e-7  # the share of its length that a column of Z must keep, within a group


class GroupedRows:
    """Some rows' (n, r) random design and m other ``columns``, split along Q and across it.

    The last column is the response. A row that lacks it is 0 throughout.
    """

    def __init__(self, random: Array, columns: Array, groups: Array | None) -> None:
        (n, r), seen = random.shape, ~np.isnan(columns[:, -1])
        groups = np.arange(n) if groups is None else groups
        self.sizes, order = np.bincount(groups), np.argsort(groups, kind="stable")
        self._starts = self.sizes.cumsum() - self.sizes
        self.firsts, self.count = order[self._starts], self.summed(1.0 * seen[order])
        rest = np.where(seen, np.vstack([random.T, columns.T]), 0.0).take(order, axis=1)
        least = _ALIASED * np.sqrt(self.summed((rest[:r] ** 2).sum(axis=0)))
        self.between = np.zeros((r, len(rest), len(self.sizes)))  # [R, Q' columns]
        for a in range(r):  # Gram and Schmidt's method, in all groups at once
            length = np.sqrt(self.summed(rest[a] ** 2))
            unit = rest[a] / np.where(length > least, length, np.inf).repeat(self.sizes)
            for k in range(a, len(rest)):
                self.between[a, k] = self.summed(unit * rest[k])
                rest[k] -= unit * self.between[a, k].repeat(self.sizes)
        self.within = rest[r:]  # (m, n)

    def summed(self, values: Array) -> Array:
        """Over each group's rows, which are in the order of ``within``."""
        return np.add.reduceat(values, self._starts, axis=-1)

    @property
    def ranks(self) -> Array:
        """That of each group's Z."""
        return np.count_nonzero(self.between[:, : len(self.between)].any(axis=1), axis=0)


class Whitened:
    """The groups under G components' variances, (G,), and (G, r, r) roots F of B = F F'.

    ``rounding`` is the variance of the response's rounding error.
    """

    def __init__(self, groups: GroupedRows, variance: Array, root: Array, rounding: float) -> None:
        self.groups, self.variance, self.rounding = groups, variance, rounding
        (r, width, N), G = groups.between.shape, len(variance)
        spread = root.transpose(0, 2, 1)[:, None] @ groups.between[:, :r]  # R F
        rows = np.zeros((G, r, r + width + r * bool(rounding), N))  # [S, R, Q' columns, I]
        np.einsum("gacn,gbcn->gabn", spread, spread, out=rows[:, :, :r])
        rows[:, :, r : r + width] = groups.between
        self._log_det = np.log(variance)[:, None] * (groups.count - r)
        for a in range(r):  # Cholesky's method, which divides the other blocks by the root of S
            if rounding:
                rows[:, a, a - r] = 1.0
            pivot = rows[:, a, a] + variance[:, None]
            self._log_det += np.log(pivot)
            rows[:, a] /= np.sqrt(pivot)[:, None]
            rows[:, a + 1 :] -= rows[:, a, a + 1 : r, None] * rows[:, a, None]
        self.random, self.columns = rows[:, :, r : 2 * r], rows[:, :, 2 * r : r + width]
        self.inverse_root = rows[:, :, r + width :]

    def cross_products(self, weights: Array) -> Array:
        """(G, m, m) the sum of columns' V^-1 columns, under (G, N) weights."""
        within, sizes = self.groups.within, self.groups.sizes
        each = [within * own.repeat(sizes) @ within.T for own in weights / self.variance[:, None]]
        weighted = self.columns * weights[:, None, None]
        return each + (weighted @ self.columns.transpose(0, 1, 3, 2)).sum(axis=1)

    def rows(self, g: int, weights: Array) -> tuple[Array, Array]:
        """Independent rows, and their weights, whose least squares are component g's GLS."""
        between, scale = self.columns[g], math.sqrt(self.variance[g])
        rows = np.hstack([self.groups.within / scale, *between]).T
        return rows, np.append(weights.repeat(self.groups.sizes), np.tile(weights, len(between)))


class Residuals:
    """Those of some (G, q) coefficients.

    Derivatives are in the r * r entries of B, and last in the logarithm of a factor on all of V.
    """

    def __init__(self, whitened: Whitened, gamma: Array) -> None:
        self.whitened, groups, rounding = whitened, whitened.groups, whitened.rounding
        combination = np.append(-gamma, np.ones((len(gamma), 1)), axis=1)
        self._within = combination @ groups.within
        self._between = (combination[:, None, None] @ whitened.columns)[:, :, 0]
        squares = groups.summed(self._within**2) + rounding * (groups.count - len(groups.between))
        self._distance = squares / whitened.variance[:, None] + (self._between**2).sum(axis=1)
        if rounding:
            self._distance += rounding * (whitened.inverse_root**2).sum(axis=(1, 2))
        constant = groups.count * math.log(2 * math.pi)
        self.log_densities = -(constant + whitened._log_det + self._distance) / 2  # (G, N)

    @cached_property
    def _moments(self) -> tuple[Array, Array, Array]:
        """u = Z'V^-1 e; then u u', and what the model expects of that, Z'V^-1 Z."""
        random, rounding = self.whitened.random, self.whitened.rounding
        u = np.einsum("gabn,gan->gbn", random, self._between)
        observed = u[:, :, None] * u[:, None]
        if rounding:
            blur = np.einsum("gabn,gacn->gbcn", self.whitened.inverse_root, random)
            observed += rounding * np.einsum("gabn,gacn->gbcn", blur, blur)
        return u, observed, np.einsum("gabn,gacn->gbcn", random, random)

    def scores(self) -> Array:
        """(G, r * r + 1, N) each group's."""
        (u, observed, expected), count = self._moments, self.whitened.groups.count
        in_entries = (observed - expected).reshape(len(u), -1, len(count))
        return np.append(in_entries, (self._distance - count)[:, None], axis=1) / 2

    def information(self, weights: Array) -> Array:
        """Minus the second derivatives, summed under (G, N) weights."""
        u, observed, expected = self._moments
        G, r, N = u.shape
        observed, expected = observed.reshape(G, -1, N), expected.reshape(G, -1, N)
        pairs = (expected * weights[:, None]) @ (observed - expected / 2).transpose(0, 2, 1)
        result = np.empty((G, r * r + 1, r * r + 1))
        result[:, :-1, :-1] = pairs.reshape(G, r, r, r, r).swapaxes(2, 3).reshape(pairs.shape)
        result[:, -1, :-1] = result[:, :-1, -1] = (observed @ weights[..., None])[..., 0] / 2
        result[:, -1, -1] = (weights * self._distance).sum(axis=1) / 2
        return result

    def of_coefficients(self, weights: Array) -> tuple[Array, Array]:
        """Each group's scores in gamma, (G, q, N), and their (G, q, r * r + 1) information."""
        own, u = self.whitened, self._moments[0]
        x, within = own.columns[:, :, :-1], own.groups.within[:-1]
        scores = own.groups.summed(within * (self._within / own.variance[:, None])[:, None])
        scores += np.einsum("gajn,gan->gjn", x, self._between)
        by_entry = np.einsum("gajn,gabn,gcn,gn->gjbc", x, own.random, u, weights)
        joint = by_entry.reshape(*scores.shape[:2], -1), scores @ weights[..., None]
        return scores, np.concatenate(joint, axis=2)
