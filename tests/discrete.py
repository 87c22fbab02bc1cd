"""Simulated counts and items, in two classes."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import moeclust as m

N = 400
ITEMS = ["smokes", "drinks", "mood", "sleep"]
BY_ITEM = dict.fromkeys(ITEMS, "auto") | {"sleep": "categorical"}
# Every kind of response, with an exposure and trials that differ by row.
MIXED = {
    "data": ["mood", "weight", "visits", "smokes", "hits", "height"],
    "family": {
        "mood": "categorical",
        "visits": "poisson",
        "smokes": "binomial",
        "hits": "binomial",
    },
    "trials": {"hits": "shots"},
    "expert": "~ x + offset(log(years))",
}


@cache
def _survey(seed):
    rng = np.random.default_rng(seed)
    pair, x = np.arange(N) // 2, rng.normal(size=N)
    age = rng.normal(size=N)[pair]
    second = (rng.random(N)[pair] < expit(age)) * 1
    years, shots = rng.uniform(0.5, 4, N), rng.integers(1, 15, N)

    def item(levels, chances):
        return np.array(levels)[(rng.random((N, 1)) > np.cumsum(chances, 1)[second]).sum(axis=1)]

    columns = {
        "smokes": item(["no", "yes"], [[0.85, 0.15], [0.2, 0.8]]),
        "drinks": item([1, 2], [[0.8, 0.2], [0.25, 0.75]]),
        "mood": item(["bad", "fair", "good"], [[0.1, 0.2, 0.7], [0.6, 0.3, 0.1]]),
        "sleep": item([4, 6, 8], [[0.1, 0.3, 0.6], [0.65, 0.2, 0.15]]),
        "visits": rng.poisson(years * np.exp(1.2 * second + 0.3 * x)),
        "hits": rng.binomial(shots, expit(1.5 * second - 1 + 0.4 * x)),
        "weight": rng.normal(70 + 8 * second + 2 * x, 4),
        "height": rng.normal(1.7, 0.1, N),
    }
    others = {"x": x, "age": age, "years": years, "shots": shots, "pair": pair, "second": second}
    return pd.DataFrame(columns | others, index=[f"r{i}" for i in range(N)])


def survey(seed=0):
    return _survey(seed).copy()


def fit_mixed(frame=None, G=2, **options):
    frame, options = survey() if frame is None else frame, MIXED | {"nstarts": 1} | options
    y, model = frame[options.pop("data")], options.pop("model_names", "VVV")
    return m.moe_clust(y, G, model, network_data=frame, **options)


def fit_items(frame=None, G=2, **options):
    frame = survey() if frame is None else frame
    return m.moe_clust(frame[ITEMS], G, network_data=frame, **{"family": BY_ITEM} | options)
