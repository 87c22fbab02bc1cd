"""Data with weights, gaps, labels and groups, and their likelihood from its definition."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special, stats

FEATURES = ("freq", "sampling", "labels", "groups", "gaps")
ALONE = [(feature,) for feature in FEATURES]
PAIRS = [pair for pair in combinations(FEATURES, 2) if pair != ("freq", "sampling")]
ALL = [(weights, "labels", "groups", "gaps") for weights in ("freq", "sampling")]
_OPTIONS = {
    "freq": {"freq_weights": "count"},
    "sampling": {"sampling_weights": "weight"},
    "labels": {"labels": "known"},
    "groups": {"groups": "id"},
    "gaps": {"missing": "fit"},
}


def with_features(features, units=120, p=3, seed=0, outliers=0):
    """Two clusters, in shuffled rows: the responses, and the keywords that fit them."""
    rng = np.random.default_rng(seed)
    w = rng.normal(size=units)
    second = rng.random(units) < special.expit(0.8 * w)
    x = pd.DataFrame(
        {
            "id": [f"unit {k}" for k in range(units)],
            "w": w,
            "count": rng.integers(1, 4, units),
            "weight": rng.uniform(5, 20, units),
            "known": pd.Series(np.where(second, "late", "early")).where(rng.random(units) < 0.25),
        }
    )
    x.loc[: outliers - 1, "known"] = None
    rows = np.repeat(np.arange(units), rng.integers(1, 4, units) if "groups" in features else 1)
    rows = rng.permutation(rows)
    x, second = x.iloc[rows].reset_index(drop=True), second[rows]
    x["x"] = rng.normal(size=len(x))
    mixing = np.eye(p) + 0.25 * rng.normal(size=(2, p, p))
    y = np.einsum("nij,nj->ni", mixing[second.astype(int)], rng.normal(size=(len(x), p)))
    y += np.where(second, 3.5 - 0.4 * x["x"], 0.7 * x["x"])[:, None]
    y[rows < outliers] = rng.uniform(-9, 12, ((rows < outliers).sum(), p))
    if "gaps" in features:
        y[rng.random(y.shape) < 0.12] = np.nan
    options = {name: value for feature in features for name, value in _OPTIONS[feature].items()}
    return pd.DataFrame(y, columns=[f"y{j + 1}" for j in range(p)]), options | {"network_data": x}


class Definition:
    """Each unit's likelihood, for data from ``with_features``. The noise comes last."""

    def __init__(self, y, options):
        self.y, self.x = y.to_numpy(), options["network_data"]
        self.unit = pd.factorize(self.x["id"])[0]
        self.first = np.unique(self.unit, return_index=True)[1]
        units = self.x.iloc[self.first]
        self.weights = np.ones(len(units))
        if "freq_weights" in options:
            self.weights = units["count"].to_numpy()
        if "sampling_weights" in options:
            self.weights = units["weight"].to_numpy() / units["weight"].mean()
        self.known = pd.Categorical(units["known"]).codes if "labels" in options else None
        self.seen = ~np.isnan(self.y)
        self.sides = np.nanmax(self.y, axis=0) - np.nanmin(self.y, axis=0)

    def joint(self, pro, means, sigmas, hypvol=None):
        """ln of prior times density, (units, K)."""
        logs = np.zeros((len(self.y), pro.shape[1]))
        for pattern in np.unique(self.seen[self.seen.any(axis=1)], axis=0):
            rows = (self.seen == pattern).all(axis=1)
            for g, (mean, sigma) in enumerate(zip(means, sigmas, strict=True)):
                normal = stats.multivariate_normal(cov=sigma[np.ix_(pattern, pattern)])
                logs[rows, g] = normal.logpdf((self.y - mean)[np.ix_(rows, pattern)])
            if hypvol:
                logs[rows, -1] = -np.log(hypvol if self.seen.all() else self.sides[pattern].prod())
        joint = np.log(pro[self.first])
        np.add.at(joint, self.unit, logs)
        if self.known is not None:
            known = self.known[:, None]
            joint[(known >= 0) & (known != np.arange(pro.shape[1]))] = -np.inf
        return joint

    def joint_of(self, fit):
        """The same, from a fit's public parameters."""
        means = [frame.to_numpy() for frame in fit.expert.fitted().values()]
        pro = np.broadcast_to(fit.parameters.pro.to_numpy(), fit.z.shape)
        return self.joint(pro, means, fit.parameters.variance.sigma, fit.hypvol)
