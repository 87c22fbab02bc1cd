"""The covariance M-step of all 14 models, for both engines.

It minimises sum_g n_g ln det Sigma_g + trace(W_g Sigma_g^-1), where n_g is a component's
weight and W_g its weighted residual scatter (Celeux and Govaert 1995). A model is a rule for
the axes, then one of six rules for the variances along them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics import Array, linalg
from ..numerics.backend import math
from ..numerics.jit import entry, kernel
from .models import EQUAL, IDENTITY, VARIABLE, Constraints

# A pivot below this share of its diagonal entry is rounding error.
_SINGULAR = 1e-13
_EXACT = 2.5e-21  # a squared correlation that is left in a diagonalised matrix
_PLAIN, _STRETCH = 8, 1.8  # after so many sweeps, the turns of shared axes are over-relaxed


class Covariances(NamedTuple):
    """The M-step's input, output and memory. Axes and volumes warm-start the next call."""

    weight: Array  # (G,) n_g, in
    scatter: Array  # (G, p, p) W_g, in
    sigma: Array  # (G, p, p) out
    whiten: Array  # (G, p, p) out: the inverse of sigma's Cholesky factor
    log_det: Array  # (G,) out
    axes: Array  # (G, p, p) one axis in each row; a shared orientation uses the first
    volume: Array  # (G,) 0 before the first call
    variance: Array  # (G + 1, p) along the axes; the last row is spare


class Sweeps(NamedTuple):
    """The iterative models run until a step gains less than ``tol``, or ``itmax`` times."""

    tol: float = 0.0
    itmax: int = 0
    hasty: bool = False  # take short cuts, which can lead EM to another optimum than R's


def new_covariances(G: int, p: int, take: Callable[..., Array] | None = None) -> Covariances:
    """Room for G matrices of size p. ``take`` gives that for the warm start, from its shape."""
    take, matrices = take or (lambda *shape: np.zeros(shape)), (G, p, p)
    return Covariances(
        weight=np.zeros(G),
        scatter=np.zeros(matrices),
        sigma=np.zeros(matrices),
        whiten=np.zeros(matrices),
        log_det=np.zeros(G),
        axes=take(*matrices),
        volume=take(G),
        variance=np.zeros((G + 1, p)),
    )


@kernel
def _log_product(values: Array) -> float:
    logs, product = 0.0, 1.0
    for j in range(len(values)):
        product *= values[j]
        if not 1e-100 < product < 1e100:
            logs, product = logs + math.log(product), 1.0
    return logs + math.log(product)


@kernel
def _variances_along_axes(c: Covariances, model: Constraints) -> float:
    """Apply the volume and shape rules to the diagonals of ``c.sigma``, the rotated scatters.

    Five rules are closed forms. Varying volume with equal shape takes one step of an
    alternation, and returns roughly how much that step gained.
    """
    G, p, _ = c.scatter.shape
    spread, variance, shape = c.sigma, c.variance, c.variance[G]
    gain = 0.0
    if model.shape == EQUAL:
        for j in range(p):
            shape[j] = 0.0
            for g in range(G):
                shape[j] += spread[g, j, j] / (c.volume[g] if model.volume == VARIABLE else 1.0)
        size = math.exp(_log_product(shape) / p)
        for j in range(p):
            shape[j] /= size
    pooled = weight = 0.0
    for g in range(G):
        if model.shape == VARIABLE:
            for j in range(p):
                shape[j] = spread[g, j, j]
            if model.volume == VARIABLE:  # no need to part volume from shape
                for j in range(p):
                    variance[g, j] = shape[j] / c.weight[g]
                continue
            size = math.exp(_log_product(shape) / p)
            for j in range(p):
                variance[g, j] = shape[j] / size
        else:
            size = 0.0
            for j in range(p):
                variance[g, j] = shape[j] if model.shape == EQUAL else 1.0
                size += spread[g, j, j] / (p * variance[g, j])
        pooled, weight = pooled + size, weight + c.weight[g]
        if model.volume == VARIABLE:
            gain += _set_volume(c.volume, g, size / c.weight[g], p * c.weight[g])
            for j in range(p):
                variance[g, j] *= c.volume[g]
    if model.volume == EQUAL:
        for g in range(G):
            for j in range(p):
                variance[g, j] *= pooled / weight
    return gain if model.shape == EQUAL else 0.0


@kernel
def _set_volume(volume: Array, g: int, value: float, weight: float) -> float:
    change = value / volume[g] - 1.0
    volume[g] = value
    return weight * change * change


@kernel
def _turn_shared_axes(c: Covariances, negligible: float, stretch: float) -> float:
    """One sweep of plane rotations (Flury and Gautschi 1986). Returns what it gained.

    With the variances held, turning a plane by t changes the objective by
    ``gap (1 - cos 2t) - off sin 2t``, so the best angle has a closed form. Up to twice that
    angle still gains, and its tangent is multiplied by ``stretch``.
    """
    G, p, _ = c.scatter.shape
    rotated, precision = c.sigma, c.whiten[:, 0]
    for g in range(G):
        for j in range(p):
            precision[g, j] = 1.0 / c.variance[g, j]
    gain = 0.0
    for j in range(p):
        for k in range(j + 1, p):
            gap = off = 0.0
            for g in range(G):
                contrast = precision[g, k] - precision[g, j]
                gap += 0.5 * contrast * (rotated[g, j, j] - rotated[g, k, k])
                off += contrast * rotated[g, j, k]
            if off * off < 2.0 * gap * negligible:  # about what the turn would gain
                continue
            radius = math.sqrt(gap * gap + off * off)
            x, y = (radius + gap, off) if gap >= 0.0 else (off, radius - gap)
            length = math.sqrt(x * x + (stretch * y) ** 2)
            if length > 0.0:
                gain += off * off / x if gap >= 0.0 else y
                cos, sin = x / length, stretch * y / length
                linalg.rotate_axes(c.axes[0], j, k, cos, sin)
                for g in range(G):
                    linalg.rotate_symmetric(rotated[g], j, k, cos, sin)
    return gain


@kernel
def _pool(c: Covariances, model: Constraints, out: Array) -> None:
    G, p, _ = c.scatter.shape
    linalg.clear(out)
    for g in range(G):
        share = 1.0 / c.volume[g] if model.volume == VARIABLE else 1.0
        for j in range(p):
            for k in range(p):
                out[j, k] += share * c.scatter[g, j, k]


@kernel
def _whole_matrices(c: Covariances, model: Constraints) -> float:
    """EEE, VEE, EVV and VVV, where shape and orientation go together and need no axes."""
    G, p, _ = c.scatter.shape
    gain = weight = pooled = 0.0
    for g in range(G):
        weight += c.weight[g]
    factor = c.whiten[0]
    if model.shape == EQUAL:
        _pool(c, model, c.axes[0])
    if model.shape == EQUAL and model.volume == VARIABLE:
        linalg.copy(c.axes[0], factor)
        linalg.cholesky(factor, p, 0.0)
        linalg.invert_factor(factor, p)
        linalg.precision_from(factor, c.sigma[0])
        for g in range(G):
            trace = 0.0
            for j in range(p):
                trace += linalg.dot(c.sigma[0, j], c.scatter[g, j])
            gain += _set_volume(c.volume, g, trace * weight / (p * c.weight[g]), p * c.weight[g])
    if model.shape == VARIABLE and model.volume == EQUAL:
        for g in range(G):
            linalg.copy(c.scatter[g], factor)
            c.volume[g] = math.exp(linalg.cholesky(factor, p, 0.0) / p)
            pooled += c.volume[g]
    for g in range(G):
        if model.shape == EQUAL:
            source, multiple = c.axes[0], c.volume[g] / weight
        elif model.volume == EQUAL:
            source, multiple = c.scatter[g], pooled / (weight * c.volume[g])
        else:
            source, multiple = c.scatter[g], 1.0 / c.weight[g]
        for j in range(p):
            for k in range(p):
                c.sigma[g, j, k] = multiple * source[j, k]
    return gain


@kernel
def collapsed_response(c: Covariances, floor: Array) -> int:
    """Factor each sigma. Returns ``g * p + j`` if response j has collapsed in g, else -1."""
    G, p, _ = c.scatter.shape
    for g in range(G):
        whiten = c.whiten[g]
        if g and linalg.are_equal(c.sigma[g], c.sigma[0]):
            linalg.copy(c.whiten[0], whiten)
            c.log_det[g] = c.log_det[0]
            continue
        linalg.copy(c.sigma[g], whiten)
        c.log_det[g] = linalg.cholesky(whiten, p, _SINGULAR)
        for j in range(p):
            if whiten[j, j] == 0.0:
                return g * p + j
        linalg.invert_factor(whiten, p)
        for j in range(p):
            precision = 0.0  # one over the variance of response j, given the others
            for k in range(j, p):
                precision += whiten[k, j] * whiten[k, j]
            if not precision * floor[j] < 1.0:
                return g * p + j
    return -1


@kernel
def forget_axes(c: Covariances) -> None:
    """Make the next M-step start cold."""
    c.volume[0] = 0.0


@kernel
def _start_cold(c: Covariances, model: Constraints, shared: bool) -> None:
    G, p, _ = c.scatter.shape
    for g in range(G):
        c.volume[g] = 1.0
        linalg.clear(c.axes[g])
        for j in range(p):
            c.axes[g, j, j] = 1.0
    if shared:
        _pool(c, model, c.sigma[0])
        linalg.diagonalise(c.sigma[0], c.axes[0], _EXACT)


@kernel
def _rotate_scatters(c: Covariances, orientation: int, negligible: float) -> None:
    """Put each scatter, in its component's axes, into ``c.sigma``."""
    for g in range(len(c.scatter)):
        axes = c.axes[0 if orientation == EQUAL else g]
        linalg.in_axes(c.scatter[g], axes, c.sigma[g], c.variance[len(c.scatter)])
        if orientation == VARIABLE:
            linalg.diagonalise(c.sigma[g], c.axes[g], max(negligible / c.weight[g], _EXACT))


@kernel
def _compose_matrices(c: Covariances, shared: bool) -> None:
    """Each sigma from its axes and the variances along them."""
    G, p, _ = c.scatter.shape
    for g in range(G):
        axes = c.axes[0 if shared else g]
        for j in range(p):
            for k in range(j + 1):
                value = 0.0
                for a in range(p):
                    value += c.variance[g, a] * axes[a, j] * axes[a, k]
                c.sigma[g, j, k] = c.sigma[g, k, j] = value


@kernel
def solve_diagonal(c: Covariances, model: Constraints, floor: Array, sweeps: Sweeps) -> int:
    """``update_covariances`` along the responses' axes. It reads only the scatters' diagonals."""
    (G, p, _), cold = c.scatter.shape, c.volume[0] == 0.0
    for g in range(G):
        c.volume[g] = 1.0 if cold else c.volume[g]
        for j in range(p):
            c.sigma[g, j, j] = c.scatter[g, j, j]
    for _ in range(sweeps.itmax):
        if not _variances_along_axes(c, model) > sweeps.tol:
            break
    for g in range(G):
        linalg.clear(c.sigma[g])
        linalg.clear(c.whiten[g])
        for j in range(p):
            if not floor[j] < c.variance[g, j] < math.inf:
                return g * p + j
            c.sigma[g, j, j], c.whiten[g, j, j] = c.variance[g, j], 1 / math.sqrt(c.variance[g, j])
        c.log_det[g] = _log_product(c.variance[g])
    return -1


@kernel
def solve_oriented(c: Covariances, model: Constraints, floor: Array, sweeps: Sweeps) -> int:
    """``update_covariances`` for the eight models that have an orientation."""
    tol, itmax, hasty = sweeps
    whole = model.shape == model.orientation
    shared = model.orientation == EQUAL and not whole
    if c.volume[0] == 0.0:
        _start_cold(c, model, shared)
    if whole:
        for _ in range(itmax):
            if not _whole_matrices(c, model) > tol:
                break
    else:
        negligible = 0.01 * tol / c.scatter[0].size  # a turn that would gain less is not made
        _rotate_scatters(c, model.orientation, negligible * hasty)
        for sweep in range(itmax):
            gain = _variances_along_axes(c, model)
            if shared:  # sweeps that crawl along a valley go further if each turn overshoots
                gain = _turn_shared_axes(
                    c, negligible, _STRETCH if hasty and sweep >= _PLAIN else 1.0
                )
            if not gain > tol:
                break
        _compose_matrices(c, shared)
    return collapsed_response(c, floor)


@entry
def update_covariances(c: Covariances, model: Constraints, floor: Array, sweeps: Sweeps) -> int:
    """Fill ``c.sigma``, ``c.whiten`` and ``c.log_det`` from ``c.weight`` and ``c.scatter``.

    Returns -1, or ``g * p + j`` if response j's variance in component g fell below ``floor[j]``.
    """
    if model.orientation == IDENTITY:
        return solve_diagonal(c, model, floor, sweeps)
    return solve_oriented(c, model, floor, sweeps)
