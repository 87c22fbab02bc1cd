"""The region over which the noise component is uniform."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..em.threads import interruptibly
from ..errors import DataError
from ..numerics import Array
from ..numerics.regression import triangular_factor
from .data import limits
from .ellipsoid import smallest_ellipsoid

_MOST_FOR_HULL = 8  # a hull's facets multiply with each further dimension


class Region(NamedTuple):
    """A volume, in logs, and its centre; a volume given by hand has none."""

    log_volume: float
    centre: Array | None
    log_sides: Array  # (p,) of the upright box, on which the noise of a row with gaps is uniform

    @property
    def volume(self) -> float:
        """The volume; inf if it overflows."""
        return math.exp(self.log_volume) if self.log_volume < 709 else math.inf


class Solid(NamedTuple):
    """A standard solid, of a known volume, carried onto the data by ``centre + u @ axes``."""

    shape: str  # "box", "ball" or "hull"
    log_unit: float
    centre: Array
    axes: Array
    corners: Array | None = None  # of a hull's facets
    facets: Array | None = None  # each one's normal, such that normal @ u is 1 on it

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Uniform points."""
        inside: Any = _in_cube if self.shape == "box" else _in_ball
        inside = inside if self.corners is None else partial(_in_hull, self.corners)
        return self.centre + inside(rng, count, len(self.centre)) @ self.axes

    def lacks(self, y: Array) -> Array:
        """Which rows lie outside it. Rows have gaps only if it is upright."""
        u = np.nan_to_num(y - self.centre) @ np.linalg.inv(self.axes)
        if self.facets is None:
            return np.abs(u).max(axis=1) > 0.5 if self.shape == "box" else (u**2).sum(axis=1) > 1
        parts = np.array_split(self.facets, 1 + len(self.facets) * len(y) // 4_000_000)
        return np.any([(u @ part.T > 1).any(axis=1) for part in parts], axis=0)

    def quantiles(self) -> Array:
        """Each response's evenly spaced quantiles, from the least to the greatest.

        Those of an upright box are its two ends. Any other's are estimated from fixed draws.
        """
        sides, p = self.axes.diagonal(), len(self.centre)
        if self.shape == "box" and np.count_nonzero(self.axes) == np.count_nonzero(sides):
            return self.centre + np.outer([-0.5, 0.5], np.abs(sides))
        draws = self.draw(np.random.default_rng(0), max(2_000_000 // p, 20_000))
        return np.quantile(draws, np.linspace(0, 1, 1001), axis=0)

    @property
    def log_volume(self) -> float:
        return float(self.log_unit + np.linalg.slogdet(self.axes)[1])


def _in_cube(rng: np.random.Generator, count: int, p: int) -> Array:
    return rng.random((count, p)) - 0.5


def _in_ball(rng: np.random.Generator, count: int, p: int) -> Array:
    points = rng.standard_normal((count, p + 2))  # uniform on a sphere two dimensions up
    return points[:, :p] / np.linalg.norm(points, axis=1, keepdims=True)


def _in_hull(corners: Array, rng: np.random.Generator, count: int, p: int) -> Array:
    """Each facet and the origin make a simplex: pick one by its volume, then a point in it."""
    volumes = np.abs(np.linalg.det(corners))
    picked = corners[rng.choice(len(corners), count, p=volumes / volumes.sum())]
    return np.einsum("ij,ijk->ik", rng.dirichlet(np.ones(p + 1), count)[:, :p], picked)


def _box(y: Array, origin: Array, axes: Array, steps: Array) -> Solid:
    points = axes @ (y - origin).T
    low, high = points.min(axis=1), points.max(axis=1)
    sides = high - low + np.abs(axes) @ steps
    return Solid("box", 0.0, origin + (low + high) / 2 @ axes, sides[:, None] * axes)


def _hull(points: Array, centre: Array, axes: Array, cell: Array) -> Solid:
    """``cell`` has half of each side of a rounding cell, in the points' coordinates."""
    from scipy.spatial import ConvexHull, QhullError

    def find() -> Any:
        try:
            return ConvexHull(points)
        except QhullError:  # many points on one facet: nudge them apart
            return ConvexHull(points, qhull_options="QJ")

    hull = interruptibly(find)
    facets = hull.equations[:, :-1] / -hull.equations[:, -1:]
    stretch, corners = 1 + np.abs(facets @ cell.T).sum(axis=1).max(), points[hull.simplices]
    return Solid("hull", math.log(hull.volume), centre, stretch * axes, corners, facets)


def _solid(y: Array, method: str, weights: Array | None, steps: Array | None) -> Solid:
    """It holds the whole rounding cell of each row, or the cells' chances would add to over 1."""
    steps = np.zeros(y.shape[1]) if steps is None else steps
    (n, p), low, high = y.shape, np.nanmin(y, axis=0), np.nanmax(y, axis=0)
    upright = Solid("box", 0.0, (low + high) / 2, np.diag(high - low + steps))
    if p == 1 or method == "upright" or np.isnan(y).any():
        return upright
    remedy = "Give the noise component its volume with noise_vol=."
    if n <= p:
        raise DataError(f"{n} rows enclose no volume in {p} dimensions. {remedy}")
    mean = np.average(y, 0, weights)
    root = 1.0 if weights is None else np.sqrt(weights / weights.mean())[:, None]
    triangle = triangular_factor(root * (y - mean)) / math.sqrt(n)
    if np.linalg.svd(triangle / y.std(axis=0), compute_uv=False)[-1] < 1e-10:
        raise DataError(f"The responses are collinear, so they enclose no volume. {remedy}")
    if method == "hypvol":
        turned = _box(y, mean, np.linalg.svd(triangle)[2], steps)
        return min(upright, turned, key=lambda solid: solid.log_volume)
    # Both hulls follow a linear map, so they are found where the data are round.
    points = (y - mean) @ np.linalg.inv(triangle)
    cell = steps[:, None] / 2 * np.linalg.inv(triangle)
    if method == "convexhull":
        return _hull(points, mean, triangle, cell)
    centre, axes = smallest_ellipsoid(points)
    cell = cell @ np.linalg.inv(axes)
    axes = axes * (1 + math.sqrt(np.abs(cell @ cell.T).sum()))
    log_ball = p / 2 * math.log(math.pi) - math.lgamma(p / 2 + 1)
    return Solid("ball", log_ball, mean + centre @ triangle, axes @ triangle)


def noise_region(
    y: Array,
    method: str,
    weights: Array | None = None,
    volume: float | None = None,
    steps: Array | None = None,
) -> Region:
    """The region that (n, p) responses fill, or one of a given volume."""
    if volume:
        return Region(math.log(volume), None, log_sides(y, math.log(volume), steps))
    if method == "convexhull":
        _check_hull(*y.shape)
    solid = _solid(y, method, weights, steps)
    return Region(solid.log_volume, solid.centre, log_sides(y, None, steps))


def _continuous_part(y: Array, method: str, steps: Array | None, ends: Array) -> tuple[Any, ...]:
    """Which responses are continuous, and their values, method and steps."""
    own = np.isnan(ends[0])
    method = "upright" if np.isnan(y).any() and not own.all() else method
    return own, y[:, own], method, None if steps is None else steps[own]


def joint_region(
    y: Array,
    method: str,
    weights: Array | None,
    volume: float | None,
    steps: Array | None,
    ends: Array,
) -> Region:
    """That of the continuous responses, times the whole numbers between the others' ``ends``."""
    own, y, method, steps = _continuous_part(y, method, steps, ends)
    sides, centre = np.log(ends[1] - ends[0] + 1), ends.mean(axis=0)
    if not own.any():
        return Region(float(sides.sum()), centre, sides)
    inner = noise_region(y, method, weights, volume, steps)
    sides[own], centre[own] = inner.log_sides, 0.0 if volume else inner.centre
    return Region(inner.log_volume + sides[~own].sum(), None if volume else centre, sides)


def _check_hull(n: int, p: int) -> None:
    remedy = "Use noise_meth='hypvol' or 'ellipsoidhull'."
    if p > _MOST_FOR_HULL:
        raise DataError(
            f"The convex hull is offered for up to {_MOST_FOR_HULL} responses. {remedy}"
        )
    what = f"rows in a convex hull of {p} responses"
    limits.check_limit(n, limits.HULL_ROWS.get(p, n), what, remedy)


def solid_of(
    y: Array, region: Region, method: str, weights: Array | None, steps: Array | None, ends: Array
) -> Solid:
    """A region's shape. A volume given by hand is the responses' bounding box, resized."""
    own, y, method, steps = _continuous_part(y, method, steps, ends)
    box = Solid("box", 0.0, ends.mean(axis=0), np.diag(ends[1] - ends[0] + 1))
    if not own.any():
        return box
    solid = _solid(y, "upright" if region.centre is None else method, weights, steps)
    lacking = region.log_volume - region.log_sides[~own].sum() - solid.log_volume
    box.centre[own] = solid.centre
    box.axes[np.ix_(own, own)] = solid.axes * math.exp(lacking / y.shape[1])
    return solid._replace(centre=box.centre, axes=box.axes)


def log_sides(y: Array, log_volume: float | None, steps: Array | None = None) -> Array:
    """ln of the sides of the responses' bounding box, resized to any volume given by hand."""
    sides = np.log(np.nanmax(y, axis=0) - np.nanmin(y, axis=0) + (0 if steps is None else steps))
    return sides if log_volume is None else sides + (log_volume - sides.sum()) / len(sides)
