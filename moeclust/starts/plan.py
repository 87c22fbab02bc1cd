"""Which starts each G gets, and how a start becomes the first matrix z."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..em.roles import PLAIN, Roles
from ..em.threads import Threads
from ..numerics import Array
from ..numerics.lanes import aligned_zeros, whole_lanes
from .classes import nearest_class, renumbered
from .hierarchical import Tree, build_tree, by_first_row
from .mixture import mixture_labels
from .partitions import kmeans_labels, quantile_labels, random_labels
from .reallocation import Experts, Unsupported, reallocate
from .varied import Views

_TREE_ROWS = 400  # for the trees of the extra starts, whose cost grows with the square
_MOST_MOVES = 10  # rounds of Algorithm 1 for an extra start; EM does the rest


class StartSettings(NamedTuple):
    """The options of ``moe_control`` that decide the starts, with defaults resolved."""

    method: str
    nstarts: int
    seed: int
    hc_meth: str | None
    hc_use: str
    hc_subset: int | None
    kstarts: int
    kiters: int
    init_crit: str
    engine: str  # for the mixture of the "mclust" start
    estart: bool
    max_init: int | None
    from_classes: bool  # the first start comes from any labelled rows
    with_trees: bool = True  # among those of "best"; ties and few values make poor ones
    per_component: int = 0  # if not 0, "best" has so many starts for each after the first, at most
    brief: bool = False  # the default start is reallocated no longer than an extra one


class Start(NamedTuple):
    """A start for the G components: labels, a matrix, or the seed of a random matrix."""

    G: int
    labels: Array | None = None
    soft: Array | None = None
    seed: tuple[int, ...] = ()
    extra: bool = False  # added by "best", and so subject to the guard's bars
    unsupported: bool = False  # ``drop_break`` stopped its reallocation
    filled: Array | None = None  # if reallocation emptied a subset, the labels before it did

    def for_logit(self) -> "Start":
        """The start for a model with gating covariates.

        As in R, an emptied component otherwise starts from a faint share of every row. A logit
        has no finite fit to such a class, and would hand it the first outliers that it met.
        """
        return self if self.filled is None else self._replace(labels=self.filled)

    def changed(self, change: Callable[[Array], Array]) -> "Start":
        """The start with a function applied to its labels or its matrix."""
        labels, soft, filled = (
            None if a is None else change(a) for a in (self.labels, self.soft, self.filled)
        )
        return self._replace(labels=labels, soft=soft, filled=filled)

    def matrix(self, n: int) -> Array:
        """The memberships, (n, G)."""
        if self.labels is not None:
            return self.labels[:, None] == np.arange(self.G)
        if self.soft is not None:
            return self.soft
        if self.G == 1:
            return np.ones((n, 1))
        draws = np.random.default_rng(self.seed).random((n, self.G))
        return draws / draws.sum(axis=1, keepdims=True)


def _hard(G: int, labels: Array, extra: bool = False) -> Start:
    return Start(G, labels.astype(np.min_scalar_type(G)), extra=extra)


class NoiseStart(NamedTuple):
    """Each row's first noise membership, and the rows that the other starts are made on."""

    share: Array
    rows: Array | None  # None for all


def first_memberships(start: Start, n: int, noise: NoiseStart | None, hard: bool) -> Array:
    """The matrix z from which EM begins, rows last and padded."""
    G = start.G
    padded = aligned_zeros(G + (noise is not None), whole_lanes(n))
    z, rows = padded[:, :n], np.s_[:] if noise is None or noise.rows is None else noise.rows
    if start.labels is not None:
        z[:G, rows] = start.labels == np.arange(G)[:, None]
    elif G:
        gaussian = start.matrix(n if isinstance(rows, slice) else len(rows))
        z[:G, rows] = (gaussian.argmax(axis=1)[:, None] == np.arange(G) if hard else gaussian).T
    if noise is not None:
        z[:G] *= 1 - noise.share
        z[G] = noise.share
    if G and min(z[:G].sum(axis=1).tolist()) < 2:
        np.maximum(z, 1e-8, out=z)
        z /= z.sum(axis=0)
    return padded


@dataclass
class Starter:
    """Makes the starts of every G for one expert formula."""

    points: Array  # each unit's responses, and with ``joint`` the numeric expert covariates
    experts: Experts | None  # None where there is nothing to reallocate by
    options: StartSettings
    given: dict[int, Array]  # the user's matrices, by G
    views: Views | None = None  # for "best"
    roles: Roles = PLAIN  # of the points
    original: Roles = PLAIN  # of the rows; the points may repeat those that count several times
    tree: Tree | None = None

    def build_trees(self, threads: Threads) -> None:
        """Build the trees that the starts will be cut from."""
        if not (o := self.options).with_trees:
            return
        if o.method == "hc" or (o.method in ("mclust", "best") and self.points.shape[1] > 1):
            self.tree = build_tree(self.points, o.hc_meth, o.hc_use, o.hc_subset, threads)
        if self.views:
            rows = None if o.hc_subset is None else min(o.hc_subset, _TREE_ROWS)
            self.views.build_trees(o.nstarts // 4, rows, threads)

    def starts(self, G: int, threads: Threads) -> list[Start]:
        """The rows' starts for G >= 2 components. The first is the default."""
        starts, known = self._of_units(G, threads), self.roles.labels
        if known is not None and (known >= 0).any() and self.options.method != "list":
            starts = [start.changed(partial(renumbered, known=known, G=G)) for start in starts]
            if self.options.from_classes:  # only the new components keep the partition's rows
                nearest = nearest_class(self.points, self.experts, known)
                starts[0] = starts[0].changed(lambda own: np.where(own > known.max(), own, nearest))
        if self.original.can_be_copied:
            starts = [self._uncopied(start) for start in starts]
        return [start.changed(self.original.by_row) for start in starts]

    def _uncopied(self, start: Start) -> Start:
        """A unit whose copies lie in several components belongs to each in part."""
        soft = self.original.over_copies(start.matrix(len(self.points)))
        firsts = np.flatnonzero(np.diff(self.original.copies(), prepend=-1))
        start = start.changed(lambda own: own[firsts])
        is_hard = start.labels is not None and (soft.max(axis=1) == 1).all()
        return start if is_hard else start._replace(labels=None, soft=soft)

    def _of_units(self, G: int, threads: Threads) -> list[Start]:
        o = self.options
        if self.views:
            return self._varied(self.views, G, threads)
        if o.method not in ("random", "soft_random"):
            return [self._reallocated(self._first(G, threads), threads)[0]]
        starts = [self._reallocated(self._random(G, k), threads) for k in range(o.nstarts)]
        if o.estart and self.experts:
            starts = [min(starts, key=lambda pair: pair[1])]
        return [start for start, _ in starts]

    def _rng(self, G: int, k: int) -> np.random.Generator:
        return np.random.default_rng((self.options.seed, G, k))

    def _first(self, G: int, threads: Threads) -> Start:
        o = self.options
        if o.method == "list":
            return Start(G, soft=self.given[G])
        if o.method == "kmeans" or (not o.with_trees and self.points.shape[1] > 1):
            labels = kmeans_labels(self.points, G, o.kstarts, o.kiters, self._rng(G, 0))
        elif self.tree:
            labels = self.tree.cut(G)
        else:
            labels = quantile_labels(self.points[:, 0], G, self.roles.weights)
        if o.method == "mclust":
            z = first_memberships(_hard(G, labels), len(labels), None, False)
            labels = mixture_labels(self.points, z, o.init_crit, o.engine, threads)
        return _hard(G, labels)

    def _random(self, G: int, k: int) -> Start:
        if self.options.method == "soft_random":
            return Start(G, seed=(self.options.seed, G, k))
        return _hard(G, random_labels(len(self.points), G, self._rng(G, k)))

    def _reallocated(self, start: Start, threads: Threads) -> tuple[Start, float]:
        if self.experts is None:
            return start, np.inf
        labels, most = start.matrix(len(self.points)).argmax(axis=1), self.options.max_init
        if start.extra or self.options.brief:
            most = _MOST_MOVES if most is None else min(most, _MOST_MOVES)
        try:
            end = reallocate(self.experts, labels, start.G, most, threads)
        except Unsupported:
            return start._replace(unsupported=True), np.inf
        filled = None if end.filled is end.labels else end.filled
        return _hard(start.G, end.labels, start.extra)._replace(filled=filled), end.error

    def _varied(self, views: Views, G: int, threads: Threads) -> list[Start]:
        """The default start, then others of several kinds, half of them reallocated."""
        starts = [self._reallocated(self._first(G, threads), threads)[0]]
        count = min(self.options.nstarts, self.options.per_component * (G - 1) or np.inf)
        for k in range(int(count) - 2):  # the other cells' seeds count as the last
            start = _hard(G, views.labels(G, k, self.options.kiters, self._rng(G, k)), extra=True)
            starts.append(start if k % 2 else self._reallocated(start, threads)[0])
        distinct: dict[bytes, Start] = {}
        for start in starts[1:]:
            distinct.setdefault(by_first_row(np.asarray(start.labels)).tobytes(), start)
        return [starts[0], *distinct.values()]
