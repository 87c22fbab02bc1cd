"""Components merged into clusters, two at a time, by entropy (Baudry et al. 2010)."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..em.density import e_step
from ..errors import FitError, OptionError
from ..numerics import Array
from ..results.fit import MoEClust
from ..results.fitted.estimate import Estimate
from ..results.text.display import Block, Result
from ..spec.spelling import whole

Partition = list[list[int]]  # each cluster's columns of z


def _entropy(z: Array, weights: Array) -> float:
    """Of one column of memberships."""
    unsure = (z > 0) & (z < 1 - 1e-14)  # a sum of all the columns is 1 but for rounding
    return float(weights @ -(z * np.log(np.where(unsure, z, 1.0)))) + 0.0


class Combination(Result):
    """The clusterings from a fit's G components down to one cluster. Any noise stays apart.

    Each mapping is by the number of clusters. Where two merge, the new one takes the lower number.
    """

    _estimate: Estimate
    _partitions: dict[int, Partition]
    _entropies: dict[int, float]

    def _names(self, partition: Partition) -> list[str]:
        names = self._estimate.clusters
        return [" + ".join(names[g] for g in own) for own in partition] + names[self._estimate.G :]

    def _merged(self, z: pd.DataFrame, count: int) -> pd.DataFrame:
        partition, values = self._partitions[count], z.to_numpy()
        parts = [values[:, own].sum(axis=1) for own in partition]
        parts += [*values[:, self._estimate.G :].T]
        return pd.DataFrame(np.column_stack(parts), z.index.copy(), self._names(partition))

    def _classes(self, z: pd.DataFrame, count: int) -> pd.Series:
        labels = (z.fillna(0).to_numpy().argmax(axis=1) + 1) % (count + 1)
        classes, lacking = pd.Series(labels, z.index, name="classification"), z.isna().any(axis=1)
        return classes.astype("Int64").mask(lacking.to_numpy()) if lacking.any() else classes

    @property
    def components(self) -> dict[int, list[list[int]]]:
        """Each cluster's components, by their numbers in the fit."""
        return {
            count: [[g + 1 for g in own] for own in partition]
            for count, partition in self._partitions.items()
        }

    @property
    def z(self) -> dict[int, pd.DataFrame]:
        """The membership probabilities: the sums of the components'."""
        z = MoEClust(_estimate=self._estimate).z
        return {count: self._merged(z, count) for count in self._partitions}

    @property
    def classification(self) -> dict[int, pd.Series]:
        """Each row's most probable cluster, from 1; 0 is the noise."""
        return {count: self._classes(z, count) for count, z in self.z.items()}

    @property
    def entropy(self) -> pd.Series:
        """-sum z ln z over the rows, or groups, by their weights. Lower is clearer."""
        return pd.Series(self._entropies, name="entropy").rename_axis("clusters")

    @property
    def elbow(self) -> int | None:
        """The number of clusters at which two straight lines fit the entropies best.

        It is a hint, as in mclust's ``clustCombiOptim``; None with fewer than three components.
        """
        counts, values = self.entropy.index.to_numpy(), self.entropy.to_numpy()

        def misfit(own: Array) -> float:
            return float(np.polyfit(counts[own], values[own], 1, full=True)[1].sum())

        inner = sorted(counts[1:-1].tolist())
        return min(inner, key=lambda k: misfit(counts <= k) + misfit(counts >= k), default=None)

    @property
    def table(self) -> pd.DataFrame:
        """By the number of ``clusters``: what was ``merged``, the ``entropy`` and its ``fall``."""
        merged = [""]
        for count, partition in [*self._partitions.items()][1:]:
            merged += self._names([p for p in partition if p not in self._partitions[count + 1]])[
                :1
            ]
        table = self.entropy.reset_index()
        table.insert(1, "merged", merged)
        return table.assign(fall=table["entropy"].shift() - table["entropy"])

    def predict(self, newdata: Any = None, clusters: int | None = None) -> pd.DataFrame:
        """New rows' memberships among so many ``clusters``, and their ``classification``.

        By default it is the ``elbow``. The rows are read as by the fit's ``predict``.
        """
        count = self.elbow if clusters is None else whole("clusters", clusters)
        if count is None or count not in self._partitions:
            raise OptionError(f"clusters must be one of 1 to {self._estimate.G}.")
        z = self._merged(MoEClust(_estimate=self._estimate).predict(newdata).z, count)
        return pd.concat([z, self._classes(z, count)], axis=1)

    def plot(self, what: str = "entropy", **options: Any) -> Any:
        """The "entropy" against the number of clusters, or the "tree" of merges. Takes ``ax``."""
        from ..plotting.merges import plot_merges

        return plot_merges(self, what, **options)

    def _blocks(self) -> list[Block]:
        hint = [f"The entropy's elbow is at {self.elbow} clusters."] * bool(self.elbow)
        return ["Components merged by entropy (lower is clearer)", self.table, *hint]


def combine(e: Estimate) -> Combination:
    """See ``moe_combine``."""
    if not e.G:
        raise FitError("With G = 0 there is nothing to combine: the model is the noise alone.")
    # CEM's memberships are 0 or 1, and would show no overlap.
    z, weights = e_step(e.unit_logs(e.rows))[0], e.unit_weights
    known: dict[tuple[int, ...], float] = {}

    def entropy(own: list[int]) -> float:
        if (key := tuple(sorted(own))) not in known:
            known[key] = _entropy(z[:, own].sum(axis=1), weights)
        return known[key]

    def fall(pair: tuple[list[int], list[int]]) -> float:
        return entropy(pair[0]) + entropy(pair[1]) - entropy(pair[0] + pair[1])

    partitions = {e.G: [[g] for g in range(e.G)]}
    for count in range(e.G - 1, 0, -1):
        first, second = max(combinations(partitions[count + 1], 2), key=fall)
        rest = [own for own in partitions[count + 1] if own not in (first, second)]
        partitions[count] = sorted([*rest, sorted(first + second)])
    noise = entropy([e.G]) if e.gate.noise else 0.0
    entropies = {count: sum(map(entropy, own), noise) for count, own in partitions.items()}
    return Combination(_estimate=e, _partitions=partitions, _entropies=entropies)
