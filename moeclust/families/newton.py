"""The step of Newton's method for one response's coefficients, in all components at once."""

import numpy as np

from ..numerics import Array

# These keep a step finite where a component has no rows to go by, or a level never occurs.
_RIDGE, _RELATIVE_RIDGE = 1e-10, 1e-12


def _solved(information: Array, gradient: Array) -> Array:
    diagonal = np.einsum("...ii->...i", information)  # a view
    diagonal += _RIDGE + _RELATIVE_RIDGE * diagonal
    return np.linalg.solve(information, gradient[..., None])[..., 0]


def newton_step(gradient: Array, information: Array, shared: Array | None) -> Array:
    """For a (G, q, f) gradient of f predictors, and the information, predictor by predictor.

    The ``shared`` terms move alike in all components.
    """
    G, q, f = gradient.shape
    gradient = gradient.transpose(0, 2, 1).reshape(G, f * q)
    if shared is None:
        step = _solved(information, gradient)
    else:
        numbers = np.arange(G * f * q).reshape(G, f * q)
        distinct, slots = np.unique(np.where(np.tile(shared, f), numbers[0], numbers), False, True)
        slots, joint = slots.reshape(numbers.shape), np.zeros((len(distinct), len(distinct)))
        for own, part in zip(slots, information, strict=True):
            joint[np.ix_(own, own)] += part
        step = _solved(joint, np.bincount(slots.ravel(), gradient.ravel()))[slots]
    return step.reshape(G, f, q).transpose(0, 2, 1)
