"""What weights, labels, groups and gaps cost: beside the plain fit, at scale, and beside peers.

python benchmarks/rows.py [scale] [cost] [peers]
"""

import importlib.util
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from harness import duration, header, measure, row
from run import installed
from works import per_iteration

import moeclust as m
from moeclust.fitting import grid

G, ROWS_IN_GROUP = 5, 4
FEATURES = {
    "none": {},
    "weights": {"freq_weights": "count"},
    "labels": {"labels": "known"},
    "groups": {"groups": "id"},
    "gaps": {"missing": "fit"},
}
FEATURES["all four"] = {name: v for options in FEATURES.values() for name, v in options.items()}
# A peer, the feature, and the number of responses, covariance model and experts that it can do.
PEERS = [
    ("flexmix", "weights", 1, "V", "x"),
    ("flexmix", "groups", 1, "V", "x"),
    ("mclust", "weights", 5, "VVV", "1"),
    ("mclust", "labels", 5, "VVV", "1"),
    ("StepMix", "weights", 5, "VVV", "1"),
    ("StepMix", "gaps", 5, "VVI", "1"),
]
PEER_ROWS = 100_000


def data(n, feature, p=5, missing=0.1, spread=1.0):
    """Clusters that overlap, so that EM keeps moving. A fifth of the groups are labelled."""
    rng, unit = np.random.default_rng(0), np.arange(n) // ROWS_IN_GROUP
    w, count, labelled = rng.normal(size=n), rng.integers(1, 4, n), rng.random(n) < 0.2
    truth = (np.outer(w, np.linspace(-1, 1, G)) + rng.gumbel(size=(n, G))).argmax(axis=1)
    known = np.where(labelled, truth, np.nan)
    x = pd.DataFrame({"truth": truth, "w": w, "count": count, "known": known}).iloc[unit]
    x = x.reset_index(drop=True).assign(id=unit, x=rng.normal(size=n))
    means, slopes = spread / p**0.5 * rng.normal(size=(G, p)), 0.3 * rng.normal(size=(G, p))
    y = means[x["truth"]] + x[["x"]].to_numpy() * slopes[x["truth"]] + rng.normal(size=(n, p))
    if "missing" in FEATURES[feature]:
        y[rng.random((n, p)) < missing] = np.nan
    return y, x


def iterations(y, x, feature, model="VVV", **networks):
    """A function that runs so many iterations from the true classes."""
    options = {
        "z_list": [np.eye(G)[x["truth"]]],
        "mahalanobis": False,
        "stopping": "relative",
        "tol": 0,
    }
    options |= FEATURES[feature] | networks | {"network_data": x}
    return lambda k: m.moe_clust(y, G, model, itmax=k, **options)


def seconds_in_em(fit, count):
    """The iterations run, and their seconds without the reading, starts and checks around them."""
    run_batches, seconds = grid.run_batches, []

    def timed(*arguments):
        started = time.perf_counter()
        cells = list(run_batches(*arguments))
        seconds.append(time.perf_counter() - started)
        return cells

    with mock.patch.object(grid, "run_batches", timed):
        return fit(count).iters, sum(seconds)


def seconds_each(*fits):
    """An iteration of each. They take turns and keep their quietest runs, as the pace drifts."""
    runs = [[[seconds_in_em(fit, count) for count in (3, 100)] for fit in fits] for _ in range(7)]
    counts, seconds = np.diff(np.min(runs, axis=0), axis=1)[:, 0].T
    return seconds / counts


def cost():
    header("an iteration, VVV, n = 50,000, p = 5, G = 5", *FEATURES)
    for title, networks in (
        ("no covariates", {}),
        ("both networks", {"gating": "w", "expert": "x"}),
    ):
        plain, *others = seconds_each(
            *(iterations(*data(50_000, feature), feature, **networks) for feature in FEATURES)
        )
        row(title, duration(plain), *(f"{seconds / plain:.2f}x" for seconds in others))


def whole_fit(n, p):
    """Seconds and iterations from the data to the result, with the default start."""
    feature, missing = ("all four", 0.1) if p == 5 else ("gaps", 0.05)
    y, x = data(n, feature, p, missing, spread=6.0)
    options = FEATURES[feature] | {"gating": "w", "expert": "x"}
    m.moe_clust(y[:1000], G, "EII", network_data=x[:1000], **options)
    started = time.perf_counter()
    fit = m.moe_clust(y, G, "VVV", network_data=x, **options)
    return time.perf_counter() - started, fit.iters


def scale():
    header("one VVV model, G = 5, both networks", "rows", "time", "iterations", "peak MB")
    for n, p in ((100_000, 5), (1_000_000, 5), (3000, 25)):
        (seconds, count), _, memory = measure([sys.executable, __file__, "fit", str(n), str(p)])
        title = "p = 5, all four" if p == 5 else "p = 25, 5% missing"
        row(title, f"{n:,}", duration(seconds), int(count), f"{memory:.0f}")


def stepmix(y, x, feature):
    from stepmix import StepMix

    kind = "gaussian_diag_nan" if feature == "gaps" else "gaussian_full"
    weights = x["count"].to_numpy(dtype=float) if feature == "weights" else None
    options = {"measurement": kind, "abs_tol": 0, "random_state": 0, "progress_bar": 0}
    return lambda k: StepMix(G, max_iter=k, **options).fit(y, sample_weight=weights)


def peers():
    header(f"an iteration, n = {PEER_ROWS:,}, G = 5", "moeclust", "peer", "its time", "ratio")
    for peer, feature, p, model, expert in PEERS:
        y, x = data(PEER_ROWS, feature, p)
        (ours,) = seconds_each(iterations(y, x, feature, model, expert=expert))
        title = f"{feature}, {model}, p = {p}"
        if not (importlib.util.find_spec("stepmix") if peer == "StepMix" else installed(peer)):
            row(title, duration(ours), peer, "not installed", "")
            continue
        if peer == "StepMix":
            theirs = per_iteration(stepmix(y, x, feature))[0]
        else:
            with tempfile.NamedTemporaryFile("w") as file:
                pd.DataFrame(y).add_prefix("y").join(x).to_csv(file.name, index=False)
                script = Path(__file__).with_suffix(".R")
                (theirs,) = measure(["Rscript", script, peer, feature, file.name]).numbers
        row(title, duration(ours), peer, duration(theirs), f"{theirs / ours:.3g}x")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["fit"]:
        sys.exit(print(*whole_fit(*map(int, sys.argv[2:]))))
    for part in (scale, cost, peers):  # a child's peak memory is at least its parent's
        if part.__name__ in sys.argv or not sys.argv[1:]:
            part()
