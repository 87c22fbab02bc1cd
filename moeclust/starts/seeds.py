"""Starts made from a fitted cell: its own memberships, or those with a component more or fewer.

Memberships here are (units, K), with any noise last. ``counts`` says how often each unit occurs.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..em.density import memberships
from ..em.problem import Problem
from ..families.protocol import Parameters
from ..numerics import Array
from ..numerics.lanes import padded
from ..numerics.logit import log_sum_exp
from .points import points_of


class Seed(NamedTuple):
    """A cell's parameters, in the user's units, and what to do to its memberships."""

    parameters: Parameters
    merge: int | None = None  # merge the pair that overlaps most (0), next most (1), ...
    split: int | None = None  # split the heaviest component (0), the next (1), ...
    adopt: int | None = None  # make a component of this many rows, by the worst-fitted
    gently: bool = False  # split into near twins, whose likelihood is the cell's own

    @property
    def reshapes(self) -> bool:
        """Whether the components change, so that the parameters no longer go with them."""
        return (self.merge, self.split, self.adopt) != (None, None, None)

    def logs(self, source: Problem) -> Array:
        """The cell's ``log_joint``, given the problem that it belongs to."""
        return source.log_joint(source.in_scaled_units(self.parameters))

    def start(self, source: Problem, logs: Array, hard: bool) -> Array:
        """The first memberships, rows last."""
        G = source.gate.G
        roles, responses, (y, x) = source.roles, source.expert.responses, source.expert.by_row
        if source.has_discrete:
            rows = source.family, responses.observed, responses.weights
            y = responses.once("points", lambda: points_of(*rows))
        z, y, x = memberships(logs, hard)[0], roles.means(y), roles.means(x)
        counts = np.ones(len(z)) if roles.counts is None else roles.counts
        if self.merge is not None:
            z, G = _merged(z, counts, G, self.merge), G - 1
        if self.split is not None:
            z = _split(z, counts, G, self.split, y, x, self.gently)
        if self.adopt is not None:
            # Noise would hide the rows that no component fits.
            density = log_sum_exp(logs[:, : source.gate.G])[:, 0] / roles.summed(np.ones(source.n))
            z = _adopted(z, counts, G, density, y, self.adopt)
        z = np.maximum(z, 1e-12)  # so that no component begins empty
        return padded(roles.obeyed(z / z.sum(axis=1, keepdims=True)))


def _merged(z: Array, counts: Array, G: int, rank: int) -> Array:
    """Overlap is the cosine between the roots of two columns, which even far tails move."""
    roots = np.sqrt(counts[:, None] * z[:, :G])
    roots /= np.maximum(np.linalg.norm(roots, axis=0), 1e-150)
    overlap = roots.T @ roots
    g, h = sorted(combinations(range(G), 2), key=lambda pair: -overlap[pair])[rank]
    merged = np.delete(z, h, axis=1)
    merged[:, g] += z[:, h]
    return merged


def _split(z: Array, counts: Array, G: int, rank: int, y: Array, x: Array, gently: bool) -> Array:
    """Part a component's rows by the sign of their residuals' first principal component."""
    g = np.argsort(-counts @ z[:, :G])[rank]
    weights, root = z[:, g], np.sqrt(counts * z[:, g])[:, None]
    residuals = y - x @ np.linalg.lstsq(root * x, root * y, 1e-9)[0]
    residuals /= np.maximum(np.linalg.norm(root * residuals, axis=0), 1e-150)
    side = residuals @ np.linalg.eigh((root * residuals).T @ (root * residuals))[1][:, -1] > 0
    moved = weights * (0.499 + 0.002 * side if gently else side)
    z = np.insert(z, G, moved, axis=1)
    z[:, g] -= moved
    return z


def _adopted(z: Array, counts: Array, G: int, density: Array, y: Array, count: int) -> Array:
    """Of the worst-fitted rows, the ``count`` that lie closest together start a component."""
    worst = np.argsort(density)[: 2 * count]
    worst = worst.repeat(np.minimum(counts[worst], 2 * count).astype(int))[: 2 * count]
    spread = np.sqrt(np.average((y - np.average(y, 0, counts)) ** 2, 0, counts))
    points = y[worst] / (spread + 1e-150)
    hubs = points[:: 1 + len(points) // 100]
    distances = ((hubs[:, None] - points) ** 2).sum(axis=2)
    hub = np.sort(distances, axis=1)[:, : (count + 1) // 2 + 1].sum(axis=1).argmin()
    share = np.bincount(worst[np.argsort(distances[hub])[:count]], minlength=len(z)) / counts
    return np.insert(z * (1 - share[:, None]), G, share, axis=1)
