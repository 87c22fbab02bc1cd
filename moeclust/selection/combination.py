"""Components merged into clusters, two at a time: the result of ``moe_combine``."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from ..errors import FitError, OptionError
from ..numerics import Array
from ..results.fit import MoEClust
from ..results.fitted.estimate import Estimate
from ..results.text.display import Block, Result
from ..spec.spelling import whole
from .merging import Partition, entropy_of, merges, soft_memberships


class Combination(Result):
    """The clusterings from a fit's G components down to one cluster. Any noise stays apart.

    Each mapping is by the number of clusters. Where two merge, the new one takes the lower number.
    """

    _estimate: Estimate
    _partitions: dict[int, Partition]
    _entropies: dict[int, float]
    _overlaps: Mapping[int, float] = MappingProxyType({})  # of the two that made each partition
    _chosen: int | None = None  # under "overlap"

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
    def n_clusters(self) -> int | None:
        """Under ``method="overlap"``, where the merging stops; otherwise the ``elbow``."""
        return self._chosen or self.elbow

    @property
    def table(self) -> pd.DataFrame:
        """By the number of ``clusters``: what was ``merged``, the ``entropy`` and its ``fall``.

        Under ``method="overlap"`` it also has the ``overlap`` of the two.
        """
        merged = [""]
        for count, partition in [*self._partitions.items()][1:]:
            merged += self._names([p for p in partition if p not in self._partitions[count + 1]])[
                :1
            ]
        table = self.entropy.reset_index()
        table.insert(1, "merged", merged)
        if self._chosen:
            table.insert(2, "overlap", table["clusters"].map(dict(self._overlaps)))
        return table.assign(fall=table["entropy"].shift() - table["entropy"])

    def predict(self, newdata: Any = None, clusters: int | None = None) -> pd.DataFrame:
        """New rows' memberships among so many ``clusters``, and their ``classification``.

        By default it is ``n_clusters``. The rows are read as by the fit's ``predict``.
        """
        count = self.n_clusters if clusters is None else whole("clusters", clusters)
        if count is None or count not in self._partitions:
            raise OptionError(f"clusters must be one of 1 to {self._estimate.G}.")
        z = self._merged(MoEClust(_estimate=self._estimate).predict(newdata).z, count)
        return pd.concat([z, self._classes(z, count)], axis=1)

    def plot(self, what: str = "entropy", **options: Any) -> Any:
        """The "entropy" against the number of clusters, or the "tree" of merges. Takes ``ax``."""
        from ..plotting.merges import plot_merges

        return plot_merges(self, what, **options)

    def _blocks(self) -> list[Block]:
        if self._chosen:
            verdict = f"The merging stops at {self._chosen} cluster{'s' * (self._chosen > 1)}."
            return ["Components merged by overlap", self.table, verdict]
        hint = [f"The entropy's elbow is at {self.elbow} clusters."] * bool(self.elbow)
        return ["Components merged by entropy (lower is clearer)", self.table, *hint]


def combine(e: Estimate, method: str) -> Combination:
    """See ``moe_combine``."""
    if not e.G:
        raise FitError("With G = 0 there is nothing to combine: the model is the noise alone.")
    (partitions, overlaps, stop), (z, weights) = merges(e, method), soft_memberships(e)
    noise = entropy_of(z[:, -1], weights) if e.gate.noise else 0.0
    entropies = {
        count: sum((entropy_of(z[:, one].sum(axis=1), weights) for one in own), noise)
        for count, own in partitions.items()
    }
    chosen = stop if method == "overlap" else None
    parts = {"_partitions": partitions, "_entropies": entropies, "_overlaps": overlaps}
    return Combination(_estimate=e, _chosen=chosen, **parts)
