"""Derivatives of a Gaussian log-density along the directions that a covariance model allows.

With u the whitened residual, moving by theta changes the log-density to
``trace S - |exp(S) exp(A) u|^2 / 2``. S sums theta_a B_a over the directions that stretch, and
A over those that rotate. Every such move stays within the model, so no constraint is left.
"""

from typing import NamedTuple

import numpy as np

from ...errors import FitError
from ...gpcm.factors import FactorModel, factor_model
from ...gpcm.models import CONSTRAINTS, EQUAL, IDENTITY, decompose
from ...numerics import Array
from .density import Spread

_MOST_NUMBERS = 100_000_000


class Directions(NamedTuple):
    """The ways in which one component's covariance can move."""

    whiten: Array  # (p, p) u = whiten @ residual
    matrices: Array  # (count, p, p) each B_a
    rotates: Array  # (count,)
    parameter: Array  # (count,) which of the model's covariance parameters each one is
    loading: Array | None = None  # (count, 2) in a factor model its response and factor, or -1

    def pulls(self, u: Array, blur: Array) -> Array:
        """The gradient of each row's -|u|^2 / 2. ``blur`` is what E[u u'] has beyond u u'."""
        products = (u[:, :, None] * u[:, None, :] + blur).reshape(len(u), -1)
        return -products @ self.matrices.reshape(len(self.matrices), -1).T

    def changes(self) -> Array:
        """The derivative of Sigma along each direction, (count, p, p)."""
        root = np.linalg.inv(self.whiten)
        return -root @ (self.matrices + self.matrices.transpose(0, 2, 1)) @ root.T

    def with_coefficients(self, cross: Array) -> Array:
        """Minus the Hessian between gamma and the directions, where x u' adds up to ``cross``."""
        both_ways = self.matrices + self.matrices.transpose(0, 2, 1)
        return -(cross @ both_ways @ self.whiten).reshape(len(both_ways), -1).T

    def variance_in_gaps(
        self, root: Array, x: Array, u: Array, weights: Array, blur: Array
    ) -> Array:
        """The weighted variance of some rows' scores, where gaps leave u normal about its mean.

        Its covariance is root root', and ``blur`` is the rows' weighted total. It is in gamma and
        then the directions.
        """
        count, weighted = len(self.matrices), weights[:, None] * x
        moved = (self.matrices + self.matrices.transpose(0, 2, 1)) @ root  # (count, p, gaps)
        back, total = root.T @ self.whiten, weights.sum()
        of_gamma = np.kron(weighted.T @ x, back.T @ back)
        of_both = -(weighted.T @ u @ moved @ back).reshape(count, -1).T
        inner = (root.T @ moved).reshape(count, -1)
        second = u.T @ (weights[:, None] * u) + blur
        spread = moved.reshape(count, -1) @ (second @ moved).reshape(count, -1).T
        return np.block([[of_gamma, of_both], [of_both.T, total / 2 * inner @ inner.T + spread]])

    def information(self, scatter: Array, weight: float) -> Array:
        """Minus the Hessian, summed over rows of that ``weight`` whose u u' add to ``scatter``."""
        B, count = self.matrices, len(self.matrices)
        moved = (B @ scatter).reshape(count, -1)
        chained = B.transpose(0, 2, 1).reshape(count, -1) @ moved.T  # trace(B_a B_b scatter)
        # Within an exponential both orders count half. A stretch always follows a rotation.
        order = 0.5 + 0.5 * (self.rotates[None, :].astype(float) - self.rotates[:, None])
        total = B.reshape(count, -1) @ moved.T + order * chained + (order * chained).T
        if self.loading is None:
            return total
        # L L' + Psi bends away from the exponential, which matters where Sigma is not the scatter.
        misfit, (j, a) = scatter - weight * np.eye(len(scatter)), self.loading.T
        bends = (self.whiten.T @ misfit @ self.whiten)[np.ix_(j, j)] * (a[:, None] == a) * (a >= 0)
        return total - bends + 2 * (B @ misfit).reshape(count, -1) @ B.reshape(count, -1).T


def _of_factors(model: FactorModel, spread: Spread, floored: tuple[int, ...]) -> list[Directions]:
    """One for each loading, and each uniqueness off its floor. Rotations stay, and are flat."""
    assert spread.loadings is not None
    G, p, k = spread.loadings.shape
    if G * (k + 1) * p**3 > _MOST_NUMBERS:
        raise FitError(f"The information of {p} responses is too large. Use moe_bootstrap.")
    numbers: dict[tuple[int, ...], int] = {}
    result = []
    for g, loadings in enumerate(spread.loadings):
        whiten = np.linalg.inv(np.linalg.cholesky(spread.sigma[g]))
        moves = {}  # by owner, response and factor: the change in the whitened Sigma
        for j, a in np.ndindex(p, k):
            half = np.outer(whiten[:, j], whiten @ loadings[:, a])
            moves[0 if model.common_loadings else g, j, a] = half + half.T
        for j in range(1 if model.isotropic else p):
            if model.isotropic or g * p + j not in floored:
                part = whiten if model.isotropic else whiten[:, [j]]
                moves[0 if model.common_psi else g, j, -1] = part @ part.T
        parameter = np.array([numbers.setdefault(key, len(numbers)) for key in moves])
        matrices, rotates = -0.5 * np.array([*moves.values()]), np.zeros(len(moves), dtype=bool)
        result.append(Directions(whiten, matrices, rotates, parameter, np.array([*moves])[:, 1:]))
    return result


def directions(model: str, spread: Spread, floored: tuple[int, ...]) -> list[Directions]:
    """Each component's directions, numbered so that shared ones have one parameter."""
    if factors := factor_model(model):
        return _of_factors(factors, spread, floored)
    sigma = spread.sigma
    G, p, _ = sigma.shape
    letters, eye = CONSTRAINTS[model], np.eye(p)
    # Where shape and orientation go together, any stretch is allowed and no axes are needed.
    whole = letters.shape == letters.orientation
    volume, shape, axes = decompose(model, sigma)
    planes = [np.outer(eye[j], eye[k]) for j in range(p) for k in range(j)]
    result = []
    for g in range(G):
        lengths = np.sqrt(volume[g] * shape[g])
        if whole:
            whiten, turns = np.linalg.inv(np.linalg.cholesky(sigma[g])), [E + E.T for E in planes]
        else:
            whiten = axes[g].T / lengths[:, None]
            turns = [(E - E.T) * lengths / lengths[:, None] for E in planes]
        groups = [eye], [np.diag(eye[j] - eye[-1]) for j in range(p - 1)], turns
        parameter: list[int] = []
        matrices, rotates, first = [], [], 0
        for letter, group in zip(letters, groups, strict=True):
            if letter != IDENTITY:
                own = first + (0 if letter == EQUAL else g * len(group))
                matrices += group
                rotates += [group is turns and not whole] * len(group)
                parameter += range(own, own + len(group))
                first += len(group) * (1 if letter == EQUAL else G)
        result.append(Directions(whiten, *map(np.array, (matrices, rotates, parameter))))
    return result
