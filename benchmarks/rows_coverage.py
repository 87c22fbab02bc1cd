"""How often 95% intervals cover the truth under sampling weights, gaps and groups.

python benchmarks/rows_coverage.py
"""

import warnings

import numpy as np
import pandas as pd
from harness import header, row
from scipy.special import expit

import moeclust as m

DATA_SETS = 2000
GATE = np.array([0.3, 1.0])
EXPERTS = np.array([[[0.0, 1.0], [0.0, 0.5]], [[3.0, -0.5], [3.0, 1.0]]])  # cluster, response, term


def population(rng, units, size=1):
    """Two clusters of two correlated responses, with ``size`` rows for each unit."""
    unit, w = np.repeat(np.arange(units), size), rng.normal(size=units)
    second = (rng.random(units) < expit(GATE[0] + GATE[1] * w)).astype(int)[unit]
    x = rng.normal(size=len(unit))
    y = EXPERTS[second, :, 0] + x[:, None] * EXPERTS[second, :, 1]
    y += rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], len(unit))
    return y, pd.DataFrame({"x": x, "w": w[unit], "id": unit})


def sampled(rng):
    """About 1,000 rows, those with a large first response up to four times as likely."""
    y, x = population(rng, 2000)
    chance = 0.2 + 0.6 * expit(2 * (y[:, 0] - 1.5))
    taken = rng.random(len(y)) < chance
    return y[taken], x[taken].reset_index(drop=True), {"sampling_weights": 1 / chance[taken]}


def with_gaps(rng):
    """1,000 rows. The second response is missing in a quarter, mostly where the first is large."""
    y, x = population(rng, 1000)
    y[rng.random(len(y)) < 0.6 * expit(2 * (y[:, 0] - 2.5)), 1] = np.nan
    return y, x, {"missing": "fit"}


def grouped(rng):
    """400 groups of 4 rows."""
    return *population(rng, 400, 4), {"groups": "id"}


def errors(y, x, options):
    """Each coefficient's error, and whether its interval holds the truth."""
    table = m.moe_clust(y, 2, "EEE", "w", "x", network_data=x, **options).inference().table
    estimate, error = table["estimate"].to_numpy(), table["std_error"].to_numpy()
    if estimate[2] > estimate[6]:  # the clusters came out the other way round
        order = np.r_[0:2, 6:10, 2:6]
        estimate, error = estimate[order] * np.r_[-1, -1, [1] * 8], error[order]
    off = estimate - np.append(GATE, EXPERTS)
    return off, np.abs(off) <= 1.959964 * error


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header("data", "fit", "coverage of the 10 coefficients", "largest bias")
    for title, design, naive in (
        ("informative sampling", sampled, "weights ignored"),
        ("missing at random", with_gaps, "rows dropped"),
        ("repeated measures", grouped, "groups ignored"),
    ):
        sets = [design(np.random.default_rng(seed)) for seed in range(DATA_SETS)]
        for name, used in ((f"`{next(iter(sets[0][2]))}`", True), (naive, False)):
            found = [errors(y, x, options if used else {}) for y, x, options in sets]
            bias, covered = np.mean(found, axis=0)
            spread = f"{covered.min():.1%} to {covered.max():.1%}"
            row(title, name, spread, f"{np.abs(bias).max():.3f}")
