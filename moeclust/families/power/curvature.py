"""Roughly how the profile likelihood curves in the powers. It sets the length of their steps."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from ...gpcm.factors import factor_model
from ...gpcm.models import CONSTRAINTS, EQUAL, IDENTITY, VARIABLE, varies
from ...numerics import Array


@cache
def _rescalings(model: str, G: int, p: int) -> Array:
    """(G, p, k) the ways in which a model can change each component's scale of each response."""
    every = VARIABLE if varies(model) else EQUAL
    volume, shape, axes = (every,) * 3 if factor_model(model) else CONSTRAINTS[model]
    shape = axes if axes != IDENTITY else shape  # axes of its own serve a component much as a shape
    whole = np.ones((p, 1))
    shapes = np.eye(p)[:, 1:] - np.eye(p)[:, :1]  # at the same volume
    among = {IDENTITY: np.zeros((G, 0)), EQUAL: np.ones((G, 1)), VARIABLE: np.eye(G)}
    ways = np.hstack([np.kron(among[volume], whole), np.kron(among[shape], shapes)])
    return ways.reshape(G, p, -1)


def power_curvature(
    model: str,
    sigma: Array,
    x: Array,
    components: Iterable[tuple[Array, Array, Array]],
    slopes: Array,
    bends: Array,
) -> Array:
    """Minus its second derivatives, if the memberships were known.

    The components' coefficients and scales follow the powers, and their correlations are held.
    Each has its rows' weights, residuals, and derivatives of ln f in the responses.
    ``slopes`` and ``bends`` are the transformed values' first two derivatives, (n, p).
    """
    (G, p, _), own = sigma.shape, np.arange(sigma.shape[1])
    joint = np.zeros((G, 2 * p, 2 * p))  # in the powers, and then a factor on each response
    for g, (weights, residuals, pulls) in enumerate(components):
        precision = np.linalg.inv(sigma[g])
        columns, weighted = np.hstack([slopes, residuals]), x.T * weights
        squares = weighted @ x
        squares.flat[:: len(squares) + 1] += 1e-9 * squares.trace()
        columns -= x @ np.linalg.solve(squares, weighted @ columns)
        products = (columns.T * weights @ columns).reshape(2, p, 2, p) * precision[:, None]
        products[0, own, 0, own] -= weights @ (pulls * bends)
        products[0, own, 1, own] -= (mixed := weights @ (pulls * columns[:, :p]))
        products[1, own, 0, own] -= mixed
        products[1, own, 1, own] += weights.sum()
        joint[g] = products.reshape(2 * p, 2 * p)
    ways = _rescalings(model, G, p)
    both = (joint[:, :p, p:] @ ways).sum(axis=0)
    of_scales = (ways.transpose(0, 2, 1) @ joint[:, p:, p:] @ ways).sum(axis=0)
    profile = joint[:, :p, :p].sum(axis=0) - both @ np.linalg.solve(of_scales, both.T)
    sizes, axes = np.linalg.eigh(profile)
    return axes * (np.abs(sizes) + 1e-3) @ axes.T
