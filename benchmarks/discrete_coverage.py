"""For counts and items: how often 95% intervals cover, and how often careful=True finds no classes.

python benchmarks/discrete_coverage.py [INTERVAL_RUNS CLASS_RUNS]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from harness import header, row
from joblib import Parallel, delayed
from scipy import special

import moeclust as m

N = 1000
# By class: the chances of each level, of three-level items and of yes-no ones.
LEVELS = np.array([[0.6, 0.3, 0.1], [0.15, 0.25, 0.6]])
YES = np.array([0.2, 0.7])


def classes(rng):
    x = pd.DataFrame({"x": rng.normal(size=N), "w": rng.normal(size=N), "t": rng.uniform(1, 3, N)})
    return x, (rng.random(N) < special.expit(-0.3 + 0.8 * x["w"].to_numpy())) * 1


def counts(rng):
    """Returns the fit's estimates, and their true values."""
    x, second = classes(rng)
    y = rng.poisson(x["t"] * np.exp(np.where(second, 1.2 - 0.2 * x["x"], 0.5 * x["x"])))
    options = {"gating": "w", "expert": "x + offset(log(t))", "network_data": x, "n_jobs": 1}
    fit = m.moe_clust(y, 2, family="poisson", **options).relabel("y")
    table = fit.tidy().assign(truth=[-0.3, 0.8, 0, 0.5, 1.2, -0.2])
    return table.assign(what="Poisson mixture: " + table["network"])


def items(rng):
    x, second = classes(rng)
    y = {f"a{j}": rng.random(N) < YES[second] for j in range(3)}
    y |= {f"b{j}": (rng.random((N, 1)) > LEVELS.cumsum(1)[second]).sum(1) for j in range(3)}
    family = {name: "binomial" if name < "b" else "categorical" for name in y}
    fit = m.moe_clust(y, 2, family=family, gating="w", network_data=x, n_jobs=1).relabel("a0")
    found, odds = fit.inference(), np.log(YES / (1 - YES))
    logits = [[odds[g]] * 3 + [*np.log(LEVELS[g, 1:] / LEVELS[g, 0])] * 3 for g in range(2)]
    table = found.table.assign(truth=[-0.3, 0.8, *np.ravel(logits)])
    chances = np.ravel([[YES[g]] * 3 + [*LEVELS[g]] * 3 for g in range(2)])
    table = pd.concat([table, found.probabilities.assign(truth=chances, network="probabilities")])
    return table.assign(what="latent class regression: " + table["network"])


def covered(design, seed):
    warnings.simplefilter("ignore")
    table = design(np.random.default_rng(seed)).reset_index(drop=True)
    return table.assign(hit=(table["lower"] < table["truth"]) & (table["truth"] < table["upper"]))


ONE_POPULATION = {
    "five five-point items": (
        "categorical",
        lambda rng, n: rng.choice(5, (n, 5), p=[0.1, 0.2, 0.4, 0.2, 0.1]),
    ),
    "eight yes-no items": (
        "binomial",
        lambda rng, n: rng.random((n, 8)) < np.linspace(0.2, 0.7, 8),
    ),
    "one Poisson count": ("poisson", lambda rng, n: rng.poisson(3, n)),
    "three Poisson counts": ("poisson", lambda rng, n: rng.poisson([1, 4, 12], (n, 3))),
    "one negative binomial count": ("negbin", lambda rng, n: rng.negative_binomial(2, 0.3, n)),
}


def chosen(name, seed):
    warnings.simplefilter("ignore")
    family, draw = ONE_POPULATION[name]
    y = draw(np.random.default_rng(seed), (60, 200, 1000)[seed % 3])
    return m.moe_clust(y, range(1, 4), family=family, careful=True, n_jobs=1).G


if __name__ == "__main__":
    for_intervals, for_classes = map(int, sys.argv[1:]) if sys.argv[2:] else (1000, 60)
    with Parallel(-1) as run:
        header("95% intervals", "cover", "the least and the most of one parameter")
        for design in (counts, items):
            table = pd.concat(run(delayed(covered)(design, seed) for seed in range(for_intervals)))
            for what, own in table.groupby("what", sort=False):
                each = own.groupby(level=0)["hit"].mean()
                row(what, f"{each.mean():.1%}", f"{each.min():.1%} to {each.max():.1%}")
        header("one population, of 60, 200 or 1,000 rows", "G = 1 is chosen")
        for name in ONE_POPULATION:
            found = run(delayed(chosen)(name, seed) for seed in range(for_classes))
            row(name, f"{found.count(1)} of {len(found)}")
