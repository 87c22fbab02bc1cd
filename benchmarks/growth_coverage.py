"""For growth mixtures: how often 95% intervals cover, and how often the right G is chosen.

python benchmarks/growth_coverage.py [INTERVAL_RUNS CLASS_RUNS]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from harness import header, row
from joblib import Parallel, delayed
from scipy import special

import moeclust as m

LINES, COV = np.array([[0.0, 0.5], [4.0, -0.5]]), np.array([[1.0, 0.1], [0.1, 0.16]])
MODEL = {"expert": "~ t", "random": "~ t", "groups": "id", "n_jobs": 1}


def people(rng, count, classes):
    """Each has 1 to 9 visits at uneven times, and the last row of each is a later one."""
    w, ids = rng.normal(size=count), np.arange(count).repeat(rng.integers(2, 11, count))
    second = (rng.random(count) < special.expit(-0.3 + 0.8 * w)) * (classes - 1)
    own = (LINES[second] + rng.multivariate_normal([0, 0], COV, count))[ids]
    later = np.append(np.diff(ids) > 0, True)
    t = np.where(later, 6.0, rng.uniform(0, 5, len(ids)))
    y = rng.normal(own[:, 0] + own[:, 1] * t, 0.7)
    frame = pd.DataFrame({"id": ids, "t": t, "w": w[ids], "y": y})
    return frame[~later], frame[later]


def covered(seed):
    warnings.simplefilter("ignore")
    frame, later = people(np.random.default_rng(seed), 300, 2)
    fit = m.moe_clust(frame["y"], 2, "E", "~ w", network_data=frame, init_z="kmeans", **MODEL)
    starts = [coef.iloc[0, 0] for coef in fit.expert.coef.values()]
    table = fit.relabel(np.argsort(starts) + 1).tidy()
    truth = [-0.3, 0.8, *LINES.ravel(), 0.49, *COV[np.triu_indices(2)]]
    table["hit"] = (table["lower"] < truth) & (truth < table["upper"])
    forecasts = {}
    for who, new in ("known", later[["id", "t", "w"]]), ("new", later[["t", "w"]]):
        ends = fit.interval(new)
        forecasts[f"a later visit of a {who} person"] = (
            later["y"].between(ends.lower["y"], ends.upper["y"]).mean()
        )
    return pd.concat(
        [table, pd.DataFrame(forecasts.items(), columns=["network", "hit"])], ignore_index=True
    )


def chosen(classes, careful, seed):
    warnings.simplefilter("ignore")
    frame, _ = people(np.random.default_rng(seed), (50, 150, 400)[seed % 3], classes)
    return m.moe_clust(frame["y"], range(1, 4), network_data=frame, careful=careful, **MODEL).G


if __name__ == "__main__":
    for_intervals, for_classes = map(int, sys.argv[1:]) if sys.argv[2:] else (1000, 60)
    with Parallel(-1) as run:
        header("95% intervals", "cover", "the least and the most of one parameter")
        table = pd.concat(run(delayed(covered)(seed) for seed in range(for_intervals)))
        for what, own in table.groupby("network", sort=False):
            each = own["hit"].astype(float).groupby(level=0).mean()
            row(what, f"{each.mean():.1%}", f"{each.min():.1%} to {each.max():.1%}")
        header("50, 150 or 400 people", "the default call finds it", "careful=True does")
        for classes in 1, 2:
            found = (
                run(delayed(chosen)(classes, careful, seed) for seed in range(for_classes))
                for careful in (False, True)
            )
            row(f"G = {classes}", *(f"{own.count(classes)} of {len(own)}" for own in found))
