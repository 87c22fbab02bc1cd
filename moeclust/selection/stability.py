"""Whether each cluster comes back in fresh fits to resamples (Hennig 2007)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..em.threads import Threads
from ..errors import FitError
from ..fitting.parallel import Pool, Serial
from ..fitting.warmup import warm_up_for
from ..numerics import Array
from ..results.fitted.estimate import Estimate
from ..results.text.display import Block, Result
from ..spec.control import MoEControl
from ..spec.model import ModelSpec, largest_size
from ..spec.subsets import on_units
from .choice import fit_cells
from .resampling import afresh, check_failures, log_joint_on

_DISSOLVED = 0.5  # at or below this overlap, a cluster has no counterpart


class Stability(Result):
    """Each cluster's Jaccard overlap with its best match in fits to resamples.

    Attributes
    ----------
    n_boot, failed : int
        How many resamples were drawn, and how many could not be fitted.
    """

    n_boot: int
    failed: int
    _clusters: list[str]
    _sizes: Array
    _overlaps: Array  # (replicates, K); NaN where a resample has none of a cluster's rows

    @property
    def table(self) -> pd.DataFrame:
        """By cluster: its ``size`` in rows or groups, mean ``jaccard``, and how often that was
        0.5 or less (``dissolved``).
        """
        overlaps = pd.DataFrame(self._overlaps, columns=pd.Index(self._clusters, name="cluster"))
        dissolved = (overlaps <= _DISSOLVED).sum() / overlaps.count()
        return pd.DataFrame(
            {"size": self._sizes, "jaccard": overlaps.mean(), "dissolved": dissolved}
        )

    def _blocks(self) -> list[Block]:
        return [
            f"Overlap with fresh fits to {self.n_boot} resamples, of which {self.failed} failed",
            self.table,
            "Above 0.85 a cluster is stable, and below 0.6 it should not be trusted.",
        ]


class _Original(NamedTuple):
    spec: ModelSpec
    G: int
    model_name: str
    component: Array
    seed: int


def _overlaps(original: _Original, number: int, threads: Threads) -> Array | None:
    spec, G, model_name, component, seed = original
    n, K = len(component), spec.gate(G).K
    # Each row or group that is drawn counts once: copies would invite spikes.
    units = np.unique(np.random.default_rng((seed, number)).integers(n, size=n))
    part = on_units(spec, units)
    if part is None or largest_size(part.sample, part.control) < G:
        return None
    (cell,) = fit_cells(part, [G], [model_name], Serial(threads))
    if cell.failed:
        return None
    found = log_joint_on(spec, part, cell, units).argmax(axis=1)
    both = np.bincount(component[units] * K + found, part.sample.roles.weights, K * K).reshape(K, K)
    ours = both.sum(axis=1, keepdims=True)
    jaccard = both / np.maximum(ours + both.sum(axis=0) - both, 1e-300)
    return np.where(ours[:, 0] > 0, jaccard.max(axis=1), np.nan)


def stability(e: Estimate, n_boot: int, seed: int, control: MoEControl) -> Stability:
    """See ``moe_stability``."""
    if e.gate.K < 2:
        raise FitError("With one component every row is always in it, so there is nothing to test.")
    clusters, order = e.clusters, e.order
    e = replace(e.as_fitted, spec=afresh(e.as_fitted, control, seed))
    warm_up_for(e.spec, e.cell.model_name, control.verbose, starts=True)
    original = _Original(e.spec, e.G, e.cell.model_name, e.roles.firsts(e.component), seed)
    with Pool(control.n_jobs, control.verbose, "replicate") as pool:
        found = [one for one in pool.map(_overlaps, original, range(n_boot)) if one is not None]
    check_failures(n_boot - len(found), n_boot)
    return Stability(
        n_boot=n_boot,
        failed=n_boot - len(found),
        _clusters=clusters,
        _sizes=np.bincount(original.component, minlength=e.gate.K)[order],
        _overlaps=np.array(found)[:, order],
    )
