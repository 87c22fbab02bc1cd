"""A seeded simulation: how often intervals cover the truth, and tests reject a true null.

python benchmarks/calibration.py
"""

import warnings

import numpy as np
import pandas as pd
from harness import header, row

import moeclust as m

N, DATA_SETS, TESTS = 500, 2000, 1000
TRUTH = {
    "gate: intercept": 0.3,
    "gate: w": 1.0,
    "cluster 1: intercept": 0.0,
    "cluster 1: x": 1.0,
    "cluster 2: intercept": 2.5,
    "cluster 2: x": -0.5,
}


def overlapping(rng):
    """Two regressions that cross, with standard deviations 1 and 1.2."""
    b0, b1, a0, a1, c0, c1 = TRUTH.values()
    x, w, noise = rng.normal(size=(3, N))
    second = rng.random(N) < 1 / (1 + np.exp(-b0 - b1 * w))
    y = np.where(second, c0 + c1 * x + 1.2 * noise, a0 + a1 * x + noise)
    return y, pd.DataFrame({"x": x, "w": w})


def covered(seed):
    """For each method and coefficient, whether the 95% interval holds the truth."""
    y, covariates = overlapping(np.random.default_rng(seed))
    fit = m.moe_clust(y, 2, "V", "w", "x", network_data=covariates)
    truth, slopes = (
        np.array(list(TRUTH.values())),
        [c.loc["x", "y"] for c in fit.expert.coef.values()],
    )
    order = [0, 1, 2, 3, 4, 5]
    if slopes[0] < slopes[1]:  # the labels came out the other way round
        truth, order = np.r_[-truth[:2], truth[4:], truth[2:4]], [0, 1, 4, 5, 2, 3]
    naive = [np.asarray(fit.gating.results.conf_int()).reshape(-1, 2)]
    naive += [fits["y"].conf_int().to_numpy() for fits in fit.expert.results.values()]
    limits = [
        fit.inference(k).table[["lower", "upper"]].to_numpy() for k in ("observed", "sandwich")
    ]
    return [
        ((low <= truth) & (truth <= high))[order]
        for low, high in (a.T for a in (*limits, np.vstack(naive)))
    ]


def rejects(seed):
    """The test of one regression against two, on data from one."""
    rng = np.random.default_rng(seed)
    covariates = pd.DataFrame({"x": rng.normal(size=100)})
    y = covariates["x"] + rng.normal(size=100)
    options = {"n_boot": 39, "max_g": 1, "random_state": seed, "network_data": covariates}
    return m.moe_bootstrap_lrt(y, "E", expert="x", **options).G > 1


if __name__ == "__main__":
    warnings.simplefilter("ignore", m.ConvergenceWarning)
    shares = np.mean([covered(seed) for seed in range(DATA_SETS)], axis=0)
    header("coefficient", "observed", "sandwich", "naive")
    for name, values in zip(TRUTH, shares.T, strict=True):
        row(name, *(f"{share:.1%}" for share in values))
    rate = np.mean([rejects(seed) for seed in range(TESTS)])
    print(f"\nThe bootstrap test rejects a true null in {rate:.1%} of {TESTS} data sets.")
