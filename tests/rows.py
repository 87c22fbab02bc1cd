"""Data with weights, gaps, labels and groups, and their likelihood from its definition."""

from itertools import combinations

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import moeclust as m

FEATURES = ("freq", "sampling", "labels", "groups", "gaps")
ALONE = [(feature,) for feature in FEATURES]
PAIRS = [pair for pair in combinations(FEATURES, 2) if pair != ("freq", "sampling")]
ALL = [(weights, "labels", "groups", "gaps") for weights in ("freq", "sampling")]
VARIANTS = {
    "plain": {},
    "networks": {"gating": "w", "expert": "x"},
    "noise": {"gating": "w", "expert": "x", "tau0": 0.1},
    "ungated": {"gating": "w", "tau0": 0.1, "noise_gate": False, "exact_gate": True},
    "equal": {"equal_pro": True, "tau0": 0.1},
    "CEM": {"expert": "x", "algo": "CEM"},
    "regularised": {"expert": "x", "prior": True, "resolution": 0.3},
}
_OPTIONS = {
    "freq": {"freq_weights": "count"},
    "sampling": {"sampling_weights": "weight"},
    "labels": {"labels": "known"},
    "groups": {"groups": "id"},
    "gaps": {"missing": "fit"},
}


def with_features(features, units=120, p=3, seed=0, outliers=0, nu=None, factors=0, apart=3.5):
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
    if factors:
        y = rng.normal(size=y.shape) + rng.normal(size=(len(y), factors)) @ np.cos(
            np.outer(range(factors), range(p))
        )
    if nu:
        y /= np.sqrt(rng.chisquare(nu, (len(x), 1)) / nu)
    y += np.where(second, apart - 0.4 * x["x"], 0.7 * x["x"])[:, None]
    y[rows < outliers] = rng.uniform(-9, 12, ((rows < outliers).sum(), p))
    if "gaps" in features:
        y[rng.random(y.shape) < 0.12] = np.nan
    options = {name: value for feature in features for name, value in _OPTIONS[feature].items()}
    return pd.DataFrame(y, columns=[f"y{j + 1}" for j in range(p)]), options | {"network_data": x}


def log_density(residuals, sigma, nu):
    """The normal or t density, by the textbook: SciPy's is too slow for numerical Hessians."""
    p = len(sigma)
    distances = (residuals @ np.linalg.inv(sigma) * residuals).sum(axis=1)
    log_det = np.linalg.slogdet(sigma)[1]
    if nu is None:
        return -(p * np.log(2 * np.pi) + log_det + distances) / 2
    constant = special.gammaln((nu + p) / 2) - special.gammaln(nu / 2)
    return constant - (p * np.log(nu * np.pi) + log_det + (nu + p) * np.log1p(distances / nu)) / 2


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
            self.weights = units["weight"].to_numpy()
        self.weights = self.weights * (
            np.bincount(self.unit, y.count(axis=1)) > 0
        )  # only classified
        if "sampling_weights" in options:
            self.weights /= self.weights[self.weights > 0].mean()
        self.known = pd.Categorical(units["known"]).codes if "labels" in options else None
        self.seen = ~np.isnan(self.y)
        patterns = np.unique(self.seen[self.seen.any(axis=1)], axis=0)
        self.patterns = [(pattern, (self.seen == pattern).all(axis=1)) for pattern in patterns]
        self.sides = np.nanmax(self.y, axis=0) - np.nanmin(self.y, axis=0)

    def joint(self, pro, means, sigmas, hypvol=None, nu=None):
        """ln of prior times density, (units, K)."""
        logs = np.zeros((len(self.y), pro.shape[1]))
        for pattern, rows in self.patterns:
            for g, (mean, sigma) in enumerate(zip(means, sigmas, strict=True)):
                residuals = (self.y - mean)[rows][:, pattern]
                part = sigma[pattern][:, pattern]
                logs[rows, g] = log_density(residuals, part, None if nu is None else nu[g])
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
        return self.joint(pro, means, fit.parameters.variance.sigma, fit.hypvol, fit.parameters.nu)


def assert_errors(fit, log_likelihoods, theta, weights):
    """theta begins with the table's estimates. Finite differences are good to about 1e-3."""
    sampled, scores = (
        fit.control.sampling_weights,
        approx_fprime(theta, log_likelihoods, centered=True),
    )
    inverse = np.linalg.pinv(
        -approx_hess3(theta, lambda t: weights @ log_likelihoods(t), 1e-4), 1e-7
    )
    sandwich = inverse @ (scores.T * weights ** (1 + bool(sampled))) @ scores @ inverse
    by_default = sandwich if sampled else inverse
    for ours, theirs in ((fit.inference(), by_default), (fit.inference("sandwich"), sandwich)):
        theirs = theirs[: len(ours.cov), : len(ours.cov)]
        scale = np.sqrt(np.outer(theirs.diagonal(), theirs.diagonal()))
        assert_allclose(ours.cov / scale, theirs / scale, atol=1e-3)


def assert_engines_agree(y, G, models, **options):
    """Eight iterations on each engine. The inner solvers' tolerances leave about 1e-6."""
    options = {"tol": 1e-10, "itmax": 8} | options
    fast, slow = (
        m.moe_clust(y, G, models, engine=e, **options) for e in ("compiled", "statsmodels")
    )
    assert fast.failures.empty
    assert_allclose(fast.LOGLIK, slow.LOGLIK, rtol=0, atol=1e-5)
    assert_allclose(fast.ICL, slow.ICL, rtol=0, atol=1e-3)
