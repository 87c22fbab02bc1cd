"""The extra starts of ``init_z="best"``.

They are made on the rows and columns in a sorted order, and see the experts' covariates only
through the fitted values. So neither a shuffle nor another spelling of a formula changes them.
"""

import numpy as np

from ..em.threads import Threads
from ..numerics import Array
from .hierarchical import Tree, build_tree, transformed
from .partitions import kmeans_labels, random_labels


def in_sorted_order(y: Array, design: Array | None) -> tuple[Array, Array, Array]:
    """The rows' order; and in that order their responses and fitted values."""
    ordered = np.sort(y, axis=0)
    y = y[:, sorted(range(y.shape[1]), key=lambda j: ordered[:, j].tobytes())]
    fitted = y[:, :0] if design is None else design @ np.linalg.lstsq(design, y, None)[0]
    order = np.lexsort([*fitted.astype(np.float32).T, *y.T])
    return order, y[order], fitted[order]


class Views:
    """The rows in their sorted order, as several sets of points."""

    def __init__(self, y: Array, design: Array | None) -> None:
        self._order, y, fitted = in_sorted_order(y, design)
        varying = fitted[:, np.ptp(fitted, axis=0) > 1e-9 * np.abs(fitted).max(initial=0.0)]
        self.raw, self.joint = y, transformed(np.hstack([y, varying]), "STD")
        self.residuals = self.joint if design is None else transformed(y - fitted, "STD")
        self._trees: list[Tree] = []

    def build_trees(self, count: int, subset: int | None, threads: Threads) -> None:
        """The first ``count`` of several kinds of tree."""
        kinds = [
            (self.joint, None, "SVD"),
            (self.residuals, "EII", "VARS"),
            (self.joint, "VII", "SPH"),
            (self.raw, "EII", "VARS"),
            (self.raw, None, "VARS"),
        ]
        self._trees = [build_tree(*kind, subset, threads) for kind in kinds[:count]]

    def labels(self, G: int, k: int, kiters: int, rng: np.random.Generator) -> Array:
        """The k-th partition: from a tree, k-means, only its random centres, or at random."""
        if k < len(self._trees):
            ordered = self._trees[k].cut(G)
        elif k % 3 < 2:
            points = self.residuals if k % 4 < 2 else self.joint
            ordered = kmeans_labels(points, G, 1, kiters * (k % 3), rng)
        else:
            ordered = random_labels(len(self.raw), G, rng)
        labels = np.empty_like(ordered)
        labels[self._order] = ordered
        return labels
