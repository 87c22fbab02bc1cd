"""How often the lasso keeps the true slopes among 100 covariates, and how many idle ones with them.

python benchmarks/lasso_recovery.py [runs]
"""

import sys
import time
import warnings
from itertools import permutations

import numpy as np
import pandas as pd
from harness import duration, header, row
from scipy.special import expit

import moeclust as m

N, COVARIATES = 500, 100
# The distance between the clusters' intercepts, the size of a slope, the correlation of
# neighbouring covariates, and the slopes' signs. The errors have a standard deviation of 1.
DESIGNS = {
    "clusters apart": (3.0, 1.0, 0.0),
    "the same intercepts": (0.0, 1.0, 0.0),
    "correlated covariates": (3.0, 1.0, 0.5),
    "all slopes of one sign": (3.0, 1.0, 0.0, [1]),
    "weak slopes": (3.0, 0.5, 0.0),
    "strong slopes": (3.0, 5.0, 0.0),
}


def data(seed, apart=3.0, slope=1.0, correlation=0.0, signs=(-1, 1)):
    """Three covariates act on both responses in each cluster, and two others on the gate."""
    rng, places = np.random.default_rng(seed), np.arange(COVARIATES)
    x = (
        rng.normal(size=(N, COVARIATES))
        @ np.linalg.cholesky(correlation ** np.abs(places[:, None] - places)).T
    )
    acting = rng.permutation(COVARIATES)[:8]
    gamma, beta = np.zeros((2, COVARIATES, 2)), np.zeros(COVARIATES)
    gamma[0, acting[:3]], gamma[1, acting[3:6]] = slope * rng.choice(signs, (2, 3, 2))
    beta[acting[6:]] = 1.0, -1.0
    second = (rng.random(N) < expit(x @ beta)).astype(int)
    y = (
        apart * second[:, None]
        + np.einsum("na,naj->nj", x, gamma[second])
        + rng.normal(size=(N, 2))
    )
    return y, pd.DataFrame(x).add_prefix("x"), gamma != 0, beta != 0


def one_run(seed, design, model_names):
    """The true slopes lost, the idle ones kept, and the seconds."""
    y, x, gamma, beta = data(seed, *design)
    started = time.perf_counter()
    fit = m.moe_clust(y, 2, model_names, "~ .", "~ .", network_data=x, penalty="lasso")
    seconds, gate = time.perf_counter() - started, fit.gating.coef.to_numpy()[0, 1:] != 0
    experts = [coef.to_numpy()[1:] != 0 for coef in fit.expert.coef.values()]
    truth, found = np.append(gamma, beta), [np.append(e, gate) for e in permutations(experts)]
    return *min(((truth & ~kept).sum(), (kept & ~truth).sum()) for kept in found), seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    runs = int(sys.argv[1]) if sys.argv[1:] else 100
    one_run(0, DESIGNS["clusters apart"], "EII")
    header("design", "models", "all 14 true slopes kept", "idle slopes", "time")
    for k, (title, design) in enumerate(DESIGNS.items()):
        for models in ["VVV"] + [None] * (k == 0):
            lost, idle, seconds = np.transpose([one_run(s, design, models) for s in range(runs)])
            figures = (
                f"{(lost == 0).mean():.0%}",
                f"{idle.mean():.2f}",
                duration(np.median(seconds)),
            )
            row(title, models or "all 14", *figures)
