"""How often 95% intervals cover the truth with t experts and with shared terms.

python benchmarks/extensions_coverage.py
"""

import warnings

import numpy as np
import pandas as pd
from harness import header, row
from rows_coverage import DATA_SETS, EXPERTS, GATE
from scipy.special import expit

import moeclust as m

N, SHARED = 1000, np.array([0.8, -0.4])
SCALES = np.array([[[1, 0.6], [0.6, 1]], [[0.6, -0.2], [-0.2, 1.2]]])


def data(seed, nu, shared):
    """Two clusters with their own scale matrices, and a covariate s that may act on both alike."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(N, 3)), columns=["x", "w", "s"])
    x["s"] += 0.5 * x["x"]
    second = (rng.random(N) < expit(GATE[0] + GATE[1] * x["w"].to_numpy())).astype(int)
    e = np.einsum("nij,nj->ni", np.linalg.cholesky(SCALES)[second], rng.normal(size=(N, 2)))
    if nu:
        e /= np.sqrt(rng.chisquare(np.take(nu, second)) / np.take(nu, second))[:, None]
    means = EXPERTS[second, :, 0] + x[["x"]].to_numpy() * EXPERTS[second, :, 1]
    return means + shared * np.outer(x["s"], SHARED) + e, x


def errors(y, x, options):
    """Each coefficient's error, and whether its interval holds the truth."""
    table = m.moe_clust(y, 2, "VVV", "w", "x", network_data=x, **options).inference().table
    estimate, error = table["estimate"].to_numpy(), table["std_error"].to_numpy()
    if estimate[2] > estimate[6]:  # the clusters came out the other way round
        order = np.r_[0:2, 6:10, 2:6, 10 : len(table)]
        estimate, error = estimate[order] * np.r_[-1, -1, [1] * (len(table) - 2)], error[order]
    off = estimate - np.r_[GATE, EXPERTS.ravel(), SHARED][: len(table)]
    return off, np.abs(off) <= 1.959964 * error


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header("data", "analysis", "coverage", "largest bias")
    for title, nu, options in (
        ("t, with 4 degrees of freedom", (4, 4), {"family": "t"}),
        ("t, with 3 and 10", (3, 10), {"family": "t", "nu": "variable"}),
        ("a shared covariate", None, {"shared": "s"}),
        ("both", (4, 4), {"family": "t", "shared": "s"}),
    ):
        found = [errors(*data(s, nu, "shared" in options), options) for s in range(DATA_SETS)]
        bias, covered = np.mean(found, axis=0)
        spread = f"{covered.min():.1%} to {covered.max():.1%}"
        row(title, options, spread, f"{np.abs(bias).max():.3f}")
