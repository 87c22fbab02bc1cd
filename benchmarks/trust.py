"""How often each package chooses the true number of clusters.

python benchmarks/trust.py [RUNS]    on simulated data
python benchmarks/trust.py real      on the data of labelled.py

mclust and scikit-learn run where they are installed, on the designs without covariates.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from harness import header, row
from run import installed

import moeclust

SIZES = range(1, 7)


def normal(rng, n, p, correlation=0.0):
    return np.sqrt(1 - correlation) * rng.normal(size=(n, p)) + np.sqrt(correlation) * rng.normal(
        size=(n, 1)
    )


def regression(rng, n, q, gap=0.0):
    x = rng.normal(size=(n, q))
    return x.sum(axis=1, keepdims=True) + clusters(rng, n, 1, [0.5, 0.5], gap), x


def clusters(rng, n, p, shares, gap):
    y = normal(rng, n, p)
    y[:, 0] += gap * rng.choice(len(shares), n, p=shares)
    return y @ np.linalg.qr(rng.normal(size=(p, p)))[0]


def items(rng):
    return np.round(3 + normal(rng, 150, 2, 0.4)).clip(1, 5)


DESIGNS = [
    ("20 rows of 4 independent normals", 1, lambda r: (normal(r, 20, 4), None)),
    ("50 rows of 6 normals, correlated 0.4", 1, lambda r: (normal(r, 50, 6, 0.4), None)),
    ("150 rows of 2 five-point items", 1, lambda r: (items(r), None)),
    ("one regression, 100 rows, 6 covariates", 1, lambda r: regression(r, 100, 6)),
    ("two regressions 4 sd apart, 80 rows", 2, lambda r: regression(r, 80, 2, 4)),
    (
        "two clusters 5 sd apart, 40 rows, p = 3",
        2,
        lambda r: (clusters(r, 40, 3, [0.5, 0.5], 5), None),
    ),
    ("the same, 3 sd apart, 100 rows", 2, lambda r: (clusters(r, 100, 3, [0.5, 0.5], 3), None)),
    (
        "three clusters, one of 8%, 120 rows, p = 2",
        3,
        lambda r: (clusters(r, 120, 2, [0.46, 0.46, 0.08], 6), None),
    ),
]


def ours(y, x):
    """The default's G, whether it warned, and the careful G."""
    networks = {} if x is None else {"expert": ".", "network_data": pd.DataFrame(x).add_prefix("x")}
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        G = moeclust.moe_clust(y, SIZES, **networks).G
        warned = any(warning.category is moeclust.SelectionWarning for warning in seen)
        return G, warned, moeclust.moe_clust(y, SIZES, careful=True, **networks).G


def sklearn(y, sizes=SIZES):
    """Each row's component under the best BIC, and their number."""
    from sklearn.mixture import GaussianMixture

    kinds = "spherical", "diag", "tied", "full"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = [
            GaussianMixture(G, covariance_type=k, random_state=0).fit(y)
            for G in sizes
            for k in kinds
        ]
    best = min(fits, key=lambda fit: fit.bic(y))
    return best.predict(y), best.n_components


def in_r(samples, script):
    """A line of numbers for each sample, which the script has as y."""
    with tempfile.TemporaryDirectory() as folder:
        for k, y in enumerate(samples):
            np.savetxt(Path(folder, f"{k:04}"), y)
        loop = "for (f in list.files()) { y <- read.table(f); " + script + "; cat('\\n') }"
        command = ["Rscript", "-e", f"suppressMessages(library(mclust)); set.seed(1); {loop}"]
        lines = subprocess.check_output(command, cwd=folder, text=True).splitlines()
    return [np.array(line.split(), dtype=int) for line in lines]


def mclust(samples):
    return np.ravel(in_r(samples, f"cat(Mclust(y, G = 1:{SIZES[-1]}, verbose = FALSE)$G)"))


# mclust's classes, then those of clustCombi at the elbow of the entropy.
COMBINED = (
    "m <- Mclust(y, verbose = FALSE); cat(m$classification, ''); "
    "cat(if (m$G < 3) m$classification else clustCombiOptim(clustCombi(m))$cluster.combi)"
)


def real():
    """Each entry is the number of clusters, and their adjusted Rand index with the classes."""
    from labelled import HELD_OUT, TUNING, load
    from sklearn.metrics import adjusted_rand_score

    warnings.simplefilter("ignore")
    for title, names in ("used to choose the rule", TUNING), ("held out", HELD_OUT):
        peers = ["mclust", "clustCombi"] * bool(installed("mclust"))
        header(title, "classes", "moeclust", "its components", *peers, "scikit-learn")
        totals = []
        for name in names:
            y, classes = load(name)
            fit = moeclust.moe_clust(y, careful=True, transform=True)
            found = [fit.clusters, fit.classification]
            found += np.split(in_r([y], COMBINED)[0], 2) if peers else []
            found.append(sklearn(y.to_numpy(dtype=float), range(1, 10))[0])
            each = [(len({*own}), adjusted_rand_score(classes, own)) for own in found]
            row(name, classes.nunique(), *(f"{count}: {index:.2f}" for count, index in each))
            totals.append([(count == classes.nunique(), index) for count, index in each])
        right, means = np.sum(totals, axis=0).T / [[1], [len(names)]]
        row(
            "the known number; mean index",
            "",
            *(f"{a:.0f}; {b:.2f}" for a, b in zip(right, means, strict=True)),
        )


def main(runs):
    each, peers = (
        joblib.Parallel(-1),
        [name for name in ("mclust", "scikit-learn") if installed(name)],
    )
    header(
        "data", "true G", "default", "too many, unwarned", "right, but warned", "careful", *peers
    )
    for number, (title, truth, draw) in enumerate(DESIGNS):
        data = [draw(np.random.default_rng((number, k))) for k in range(runs)]
        G, warned, careful = np.array(each(joblib.delayed(ours)(*pair) for pair in data)).T
        shares = [
            truth == G,
            (truth < G) & (warned == 0),
            (truth == G) & (warned == 1),
            careful == truth,
        ]
        samples = [y for y, x in data if x is None]
        for peer in peers if samples else []:
            if peer == "mclust":
                found = mclust(samples)
            else:
                found = [count for _, count in each(map(joblib.delayed(sklearn), samples))]
            shares.append(np.array(found, dtype=int) == truth)
        row(
            title,
            truth,
            *(f"{share.mean():.0%}" for share in shares),
            *[""] * (len(peers) * (not samples)),
        )


if __name__ == "__main__":
    if sys.argv[1:] == ["real"]:
        real()
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 40)
