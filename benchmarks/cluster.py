"""The same calls on threads and on a local Dask cluster of as many processes.

python benchmarks/cluster.py
"""

import os
import warnings

import joblib
import numpy as np
from distributed import Client, LocalCluster
from harness import duration, header, row
from rows_coverage import population
from works import BLOOD, timed

import moeclust as m
from moeclust.fitting.parallel import Pool

MODELS = ["EEE", "VVV"]


def calls():
    ais, (y, x) = m.load_ais(), population(np.random.default_rng(0), 20_000)
    x = x.assign(id=np.sin(x["id"]))
    fit = m.moe_clust(y, [1, 2, 3], MODELS, gating="w", expert="x", network_data=x)
    return {
        "AIS stepwise": lambda: m.moe_stepwise(ais[BLOOD], ais).optimal.bic,
        "20,000 rows: stepwise": lambda: m.moe_stepwise(y, x, model_names=MODELS).optimal.bic,
        "20,000 rows: 5 models, 5 folds": lambda: m.moe_cv(fit, random_state=0).optimal.bic,
        "20,000 rows: 99 replicates": lambda: (
            m.moe_bootstrap(fit, 99, random_state=0).cov.sum().sum()
        ),
    }


def overheads():
    """The seconds of a round of one empty task, of each further task, and of sending 100 MB."""

    def run(data, count):
        with Pool(None, False, "fit") as pool:
            pool.map(lambda *_: None, data(), range(count))

    one, many = (timed(lambda k=k: run(lambda: None, k), 7)[0] for k in (1, 401))
    large = timed(lambda: run(lambda: np.ones(12_500_000), 1), 3)[0]
    return one, (many - one) / 400, large - one


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    works, options = calls(), {"dashboard_address": None, "host": "127.0.0.1", "silence_logs": 40}
    local = {name: timed(work, 1) for name, work in works.items()}
    header("work", "threads", "Dask", "the same result")
    with (
        LocalCluster(n_workers=os.cpu_count(), threads_per_worker=1, **options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        for name, work in works.items():
            seconds, answer = timed(work, 1)
            row(name, duration(local[name][0]), duration(seconds), answer == local[name][1])
        print("\nA round: {}. A task: {}. 100 MB: {}.".format(*map(duration, overheads())))
