"""The free parameters of the variances near some point, and a step of Newton's method in them.

A component's B is F F', with F = w U (D + T). Here U and the diagonal D are the axes and the
deviations at that point, the largest first; T is a triangular move; and w is 1 unless the
components' B are proportional. A variance of 0 is then an ordinary maximum, at a column of zeros.
"""

from functools import cache

import numpy as np

from ...numerics import Array

RANDOM_COVS = ("equal", "proportional", "variable")
_NOTHING = 1e-4  # a deviation below this share of the residuals' is 0
_LONGEST_STEP, _WAY_OUT = 1.0, 0.1  # the latter, from a saddle


@cache
def _layout(G: int, r: int, model: str, random_cov: str, widest: int) -> Array:
    """(G, own, free) which free parameter is each of a component's own: T, w and ln sigma^2."""
    each, triangle = np.eye(G), r * (r + 1) // 2
    of_triangle = each if random_cov == "variable" else np.ones((G, 1))
    of_size = np.delete(each, widest, 1) if random_cov == "proportional" else each[:, :0]
    of_variance = each if model == "V" else np.ones((G, 1))
    parts = [*[of_triangle] * triangle, of_size, of_variance]
    owners = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    return np.hstack(parts)[:, None] * (owners == np.arange(len(parts))[:, None])


def variance_count(G: int, r: int, model: str, random_cov: str) -> int:
    """The number of free parameters."""
    return _layout(G, r, model, random_cov, 0).shape[2]


@cache
def _unit_triangles(r: int) -> Array:
    return np.eye(r * r)[np.tri(r, dtype=bool).ravel()].reshape(-1, r, r)


class Variances:
    """(G,) residual variances and (G, r, r) roots of B, brought under a model's constraints."""

    def __init__(self, variance: Array, root: Array, model: str, random_cov: str) -> None:
        (G, r, _), self._size = root.shape, np.ones(len(root))
        self.variance = variance if model == "V" else np.full(G, variance.mean())
        if random_cov == "proportional" and root.any():
            self._size = np.linalg.norm(root, axis=(1, 2))
            self._size /= self._size.max()
        residual = self.variance[:, None]
        if random_cov != "variable":
            root = np.hstack([*root])[None] / np.sqrt(self._size @ self._size)
            residual = residual.min(keepdims=True)
        axes, deviations, _ = np.linalg.svd(root, full_matrices=False)
        self._base = axes * deviations[:, None]
        # Each move is in units of its own size, so that one step length suits them all.
        self._moves = (axes * np.sqrt(deviations**2 + residual)[:, None])[:, None]
        self._moves = self._moves @ _unit_triangles(r)
        self._least = _NOTHING**2 * residual[:, None]
        self.root = self._size[:, None, None] * self._base
        self.layout = _layout(G, r, model, random_cov, int(self._size.argmax()))

    def moved(self, step: Array) -> tuple[Array, Array]:
        """The variances and the roots after a step in the free parameters."""
        own = self.layout @ step
        base = self._base + (own[:, :-2, None, None] * self._moves).sum(axis=1)
        base *= (base**2).sum(axis=1, keepdims=True) > self._least
        size = self._size + own[:, -2]
        size *= np.abs(size) > _NOTHING
        return self.variance * np.exp(own[:, -1]), size[:, None, None] * base

    def root_slopes(self, relative: bool = False) -> Array:
        """(G, own, r, r) the derivatives of F; if ``relative``, of F over a rise in sigma."""
        slopes = np.zeros((*self.layout.shape[:2], *self.root.shape[1:]))
        slopes[:, :-2] = self._size[:, None, None, None] * self._moves
        slopes[:, -2], slopes[:, -1] = self._base, -0.5 * relative * self.root
        return slopes

    def chained(self, gradient: Array, information: Array) -> tuple[Array, Array]:
        """From the coordinates of ``groups.Residuals`` to each component's own parameters.

        It gives the Jacobian, (G, own, r * r + 1), and the information, (G, own, own).
        """
        slopes = self.root_slopes(relative=True)
        G, own, r, _ = slopes.shape
        half = slopes @ self.root.transpose(0, 2, 1)[:, None]
        jacobian = np.zeros((G, own, r * r + 1))
        jacobian[:, :, :-1] = (half + half.swapaxes(2, 3)).reshape(G, own, -1)
        jacobian[:, -1, -1] = 1.0

        # B is quadratic in F, and F is a product of w, T and 1 / sigma. Both bend the likelihood.
        pull = 2 * gradient[:, :-1].reshape(G, 1, r, r)
        bend = (pull @ slopes).reshape(G, own, -1) @ slopes.reshape(G, own, -1).transpose(0, 2, 1)
        on_root, mixed = pull @ self.root[:, None], np.zeros((G, own, own))
        mixed[:, -2, :-2] = (on_root * self._moves).sum(axis=(2, 3))
        mixed[:, -1] = -(on_root * slopes).sum(axis=(2, 3)) / 2
        mixed[:, -1, -1] /= 2
        bend += mixed + mixed.transpose(0, 2, 1)
        return jacobian, jacobian @ information @ jacobian.transpose(0, 2, 1) - bend

    def newton_step(self, gradient: Array, information: Array) -> tuple[Array, float]:
        """A step in the free parameters, and about what it would gain.

        Where the likelihood curves upwards, it goes uphill. That also frees a variance from 0.
        """
        jacobian, own = self.chained(gradient, information)
        gather = self.layout.transpose(0, 2, 1)
        curvatures, axes = np.linalg.eigh((gather @ own @ self.layout).sum(axis=0))
        slopes = (gather @ jacobian @ gradient[..., None]).sum(axis=0)[:, 0] @ axes
        flat = 1e-10 * np.abs(curvatures).max()
        lengths = np.abs(slopes) / (np.abs(curvatures) + flat)
        lengths = lengths.clip(_WAY_OUT * (curvatures < -flat), _LONGEST_STEP)
        gain = lengths @ (np.abs(slopes) - lengths * curvatures / 2)
        return axes @ np.copysign(lengths, slopes), float(gain)
