"""Growth mixtures: our default call beside lcmm's grid search, and on many groups.

python benchmarks/growth.py [peers] [scale]

The paquid data come from R's lcmm.
"""

import sys
import tempfile
import time
import timeit
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import duration, header, measure, row
from run import installed

import moeclust as m

SCRIPT = Path(__file__).with_suffix(".R")
PAQUID = {"expert": "~ t + I(t^2)", "shared": "~ CEP", "random": "~ t", "groups": "ID"}
WORKS = {
    "two": ("2 classes", 2, {}),
    "three": ("3 classes", 3, {}),
    "gated": ("2, gated and proportional", 2, {"gating": "~ male", "random_cov": "proportional"}),
}


def peers():
    """Ours is the median of six calls, three before lcmm's and three after."""
    if not installed("lcmm"):
        print("lcmm is not installed.")
        return
    header("paquid", "moeclust", "lcmm, 20 starts", "ratio", "log-likelihood, ours / its")
    with tempfile.NamedTemporaryFile("w") as file:
        measure(["Rscript", SCRIPT, "export", file.name])
        frame = pd.read_csv(file.name)
        for work, (title, G, options) in WORKS.items():

            def fit(G=G, options=options):
                return m.moe_clust(
                    frame["IST"], G, "E", network_data=frame, **PAQUID, **options
                ).llf

            times = timeit.repeat(fit, number=1, repeat=3)
            theirs, its = measure(["Rscript", SCRIPT, work, file.name]).numbers
            ours = np.median(times + timeit.repeat(fit, number=1, repeat=3))
            answers = f"{fit():.3f} / {its:.3f}"
            row(title, duration(ours), duration(theirs), f"{theirs / ours:.1f}x", answers)


def people(count):
    """Ten uneven visits each, in two classes, with a random intercept and slope."""
    rng, ids = np.random.default_rng(0), np.arange(count).repeat(10)
    lines = np.where(rng.random((count, 1)) < 0.4, [3, -1], [0, 0.5])
    lines = (lines + rng.normal(size=(count, 2)) * [1, 0.3])[ids]
    t = rng.uniform(0, 5, len(ids))
    return pd.DataFrame({"id": ids, "t": t, "y": rng.normal(lines[:, 0] + lines[:, 1] * t)})


def scale():
    header("groups of 10 rows", "the default call at G = 2", "peak MB")
    for count in (10_000, 30_000, 100_000):
        found = measure([sys.executable, __file__, "--one", str(count)])
        row(f"{count:,}", duration(found.numbers[0]), f"{found.megabytes:,.0f}")


def one(count):
    frame, started = people(count), time.perf_counter()
    m.moe_clust(frame["y"], 2, expert="~ t", random="~ t", groups="id", network_data=frame)
    print(time.perf_counter() - started)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--one"]:
        one(int(sys.argv[2]))
    else:
        for part in (peers, scale):
            if part.__name__ in sys.argv or not sys.argv[1:]:
                part()
