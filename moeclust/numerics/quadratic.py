"""The maximum of a concave quadratic, less a lasso penalty on its last variables."""

from typing import NamedTuple

import numpy as np

from . import Array
from .backend import math
from .jit import entry, kernel
from .regression import ALIASED

_SWEEPS = 1000


class Quadratic(NamedTuple):
    """gradient' step - step' curvature step / 2 - sum_j weights_j |values_j + step_j|.

    A penalised variable's weight is ``strength`` times the root of its curvature, once the free
    ones are profiled out. It so leaves 0 when its score statistic passes ``strength``.
    """

    free: int  # how many come first and have no penalty
    strength: float
    curvature: Array  # (n, n) in, by its upper triangle, and overwritten
    gradient: Array  # (n,) in
    values: Array  # (n,) in
    step: Array  # (n,) out
    weights: Array  # (n,) out
    slope: Array  # (n,) spare


def new_quadratic(n: int, free: int, strength: float) -> Quadratic:
    """Room for n variables."""
    return Quadratic(free, strength, np.zeros((n, n)), *np.zeros((5, n)))


@kernel
def _eliminate_free(f: Quadratic) -> None:
    """Gauss's elimination. An aliased variable gets an endless curvature, and so stays put."""
    n, H = len(f.step), f.curvature
    for j in range(n):
        f.slope[j], f.weights[j] = f.gradient[j], ALIASED * H[j, j] + 1e-200
    for j in range(n):
        if not H[j, j] > f.weights[j]:
            H[j, j] = math.inf
        elif j < f.free:
            for i in range(j + 1, n):
                if H[j, i]:  # most are 0, as components meet only in what they share
                    share, source, target = H[j, i] / H[j, j], H[j, i:], H[i, i:]
                    f.slope[i] -= share * f.slope[j]
                    for k in range(len(source)):
                        target[k] -= share * source[k]


@kernel
def _descend(f: Quadratic, tol: float) -> None:
    """Coordinate descent on the penalised variables, until a sweep gains less than ``tol``."""
    n, H = len(f.step), f.curvature
    for j in range(n):
        penalised = j >= f.free and H[j, j] < math.inf
        f.step[j], f.weights[j] = 0.0, f.strength * math.sqrt(H[j, j]) if penalised else 0.0
    for _ in range(_SWEEPS):
        gain = 0.0
        for j in range(f.free, n):
            if H[j, j] < math.inf:
                pull = f.slope[j] + H[j, j] * (f.values[j] + f.step[j])
                value = math.copysign(max(abs(pull) - f.weights[j], 0.0), pull) / H[j, j]
                change, f.step[j] = value - f.values[j] - f.step[j], value - f.values[j]
                if change:
                    gain += H[j, j] * change * change
                    for k in range(f.free, n):
                        f.slope[k] -= H[min(j, k), max(j, k)] * change
        if not gain > tol:
            return


@kernel
def penalty_after(f: Quadratic, share: float) -> float:
    """The rise in the penalty after a share of the step."""
    rise = 0.0
    for j in range(f.free, len(f.step)):
        rise += f.weights[j] * (abs(f.values[j] + share * f.step[j]) - abs(f.values[j]))
    return rise


@kernel
def solve_quadratic(f: Quadratic, tol: float) -> float:
    """Fill ``f.step``. Returns its gain at the first slope: unpenalised, twice the true one."""
    _eliminate_free(f)
    _descend(f, tol)
    gain = 0.0
    for j in range(len(f.step) - 1, -1, -1):
        if j < f.free:
            value = f.slope[j]
            for k in range(j + 1, len(f.step)):
                value -= f.curvature[j, k] * f.step[k]
            f.step[j] = value / f.curvature[j, j]
        gain += f.gradient[j] * f.step[j]
    return gain - penalty_after(f, 1.0)


@entry
def maximise_quadratic(f: Quadratic, tol: float) -> float:
    """``solve_quadratic``, for calling from Python."""
    return solve_quadratic(f, tol)
