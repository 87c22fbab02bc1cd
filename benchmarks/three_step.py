"""After the classes: bias and coverage, agreement with StepMix, surveys, and many rows.

python benchmarks/three_step.py [coverage] [survey] [stepmix] [scale] [RUNS]

To save time, the simulated fits start from the true classes.
"""

import importlib.util
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from harness import duration, header, row
from joblib import Parallel, delayed
from scipy.special import expit, ndtr, softmax

import moeclust as m

N = 2000
SLOPES = np.array([0.0, 1.0, -1.0])
ITEMS = np.array([[1, 1, 1, 1, 1, 1], [1, 1, 1, 0, 0, 0], [0, 0, 0, 0, 0, 0]])
# By name: the number of classes, and how far apart their items' chances or their means are.
DESIGNS = {
    "3 classes of items": (3, 0.54),
    "the same, clearer": (3, 0.72),
    "2 Gaussian classes": (2, 2.1),
    "the same, further apart": (2, 3.1),
}


def drawn(design, rng, n=N):
    """Responses, their family's options, and the other variables. Class g's means are g."""
    (G, gap), x = DESIGNS[design], rng.normal(size=n)
    z = (rng.random((n, 1)) > softmax(np.outer(x, SLOPES[:G]), axis=1).cumsum(1)).sum(axis=1)
    if G == 3:
        y = rng.random((n, 6)) < 0.5 + gap * (ITEMS[z] - 0.5)
    else:
        y = rng.normal(size=(n, 3)) + gap / 3**0.5 * z[:, None]
    skewed = (rng.lognormal(0, 0.8, n) - np.exp(0.32)) * (0.5 + z)
    others = {"x": x, "normal": z + rng.normal(size=n), "skewed": z + skewed}
    others["yes_no"] = 1.0 * (rng.random(n) < 0.2 + 0.3 * z)
    options = {"family": "binomial"} if G == 3 else {"model_names": "EII"}
    return pd.DataFrame(y), options | {"G": G, "z_list": [np.eye(G)[z]]}, pd.DataFrame(others)


def one_run(design, seed):
    warnings.simplefilter("ignore")
    y, options, others = drawn(design, np.random.default_rng(seed))
    fit = m.moe_clust(y, n_jobs=1, **options)
    outcomes, G = ["normal", "skewed", "yes_no"], options["G"]
    table = m.moe_three_step(fit, others, outcomes, "x").table.query("term != 'Intercept'")
    logit = sm.MNLogit(fit.classification, sm.add_constant(others["x"])).fit(disp=False)
    means = others.groupby(fit.classification)[outcomes].mean()
    truth = np.r_[range(G), range(G), 0.2 + 0.3 * np.arange(G), SLOPES[1:G]]
    return table.assign(
        what=table["response"].replace("", "slope"),
        naive=np.r_[means.to_numpy().T.ravel(), logit.params.loc["x"]],
        truth=truth,
        effect=np.where(table["response"] == "yes_no", 0.3, 1.0),  # between neighbouring classes
        entropy=m.moe_entropy(fit),
    )


def covered(table):
    return (table["lower"] < table["truth"]) & (table["truth"] < table["upper"])


def span(shares):
    return f"{shares.min():.1%} to {shares.max():.1%}"


def coverage(runs):
    header("design", "entropy", "estimates", "largest bias", "naive", "coverage")
    for design in DESIGNS:
        table = pd.concat(Parallel(-1)(delayed(one_run)(design, seed) for seed in range(runs)))
        for name in ("estimate", "naive"):
            table[name] = (table[name] - table["truth"]) / table["effect"]
        each = table.assign(covered=covered(table)).groupby(["what", "cluster"], sort=False)
        each = each[["estimate", "naive", "covered"]].mean()
        for what, own in each.groupby("what", sort=False):
            biases = (f"{own[name].abs().max():.1%}" for name in ("estimate", "naive"))
            row(design, f"{table['entropy'].mean():.2f}", what, *biases, span(own["covered"]))


def survey_run(seed, strata=5, schools=12):
    """Schools are drawn within strata, and then pupils, unequally often, within the schools.

    A school shifts its pupils' responses and outcome, and has its own share of the second class.
    """
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    school = np.repeat(np.arange(strata * schools), rng.integers(15, 46, strata * schools))
    n, own = len(school), rng.normal(size=(5, strata * schools))[:, school]
    x = 0.6 * own[0] + 0.8 * rng.normal(size=n)
    alike = 0.5 * own[1] + 0.75**0.5 * rng.normal(size=n)  # standard normal, as is x
    z = 1 * (ndtr(alike) < expit(x))
    y = 0.3 * own[2:4].T + 0.91**0.5 * rng.normal(size=(n, 2)) + 2.0 * z[:, None]
    data = pd.DataFrame({"x": x, "school": school, "stratum": school // schools})
    data["outcome"] = z + 0.4 * own[4] + rng.normal(size=n)
    data["weight"] = rng.uniform(1, 3, n) * (1 + data["stratum"] / 4)
    options = {"network_data": data, "sampling_weights": "weight", "z_list": [np.eye(2)[z]]}
    gated, plain = (m.moe_clust(y, 2, "EII", gating, n_jobs=1, **options) for gating in ("x", "1"))
    tables = []
    for name, design in {"with": {"psu": "school", "strata": "stratum"}, "without": {}}.items():
        after = m.moe_three_step(plain, data, "outcome", "x", **design).table
        own = gated.tidy(**design).assign(truth=[0, 1, 0, 0, 2, 2, 1, 1], what="the fit")
        tables += [own.assign(design=name)]
        tables += [after.assign(truth=[0, 1, 0, 1], what="the three steps", design=name)]
    return pd.concat(tables).reset_index(names="place")


def survey(runs):
    header("intervals of", "coverage with psu and strata", "with the weights alone")
    table = pd.concat(Parallel(-1)(map(delayed(survey_run), range(runs))), ignore_index=True)
    shares = covered(table).groupby([table["what"], table["design"], table["place"]]).mean()
    for what in table["what"].unique():
        row(what, span(shares[what, "with"]), span(shares[what, "without"]))


def stepmix(_):
    if not importlib.util.find_spec("stepmix"):
        print("StepMix is not installed.")
        return
    from stepmix.stepmix import StepMix

    header("design", "largest difference from StepMix's BCH means")
    for design in DESIGNS:
        y, options, others = drawn(design, np.random.default_rng(0))
        fit, outcomes = m.moe_clust(y, **options), ["normal", "skewed"]
        quiet = {"verbose": 0, "progress_bar": 0, "random_state": 0}
        peer = StepMix(fit.G, n_steps=3, correction="BCH", structural="gaussian_diag", **quiet)
        peer.predict_proba_class = lambda *_, z=fit.z: z.to_numpy()  # the same memberships
        peer.fit(y.to_numpy(dtype=float), others[outcomes].to_numpy())
        ours = m.moe_three_step(fit, others, outcomes).table["estimate"].to_numpy()
        theirs = peer.get_parameters()["structural"]["means"].T.ravel()
        row(design, f"{np.abs(ours - theirs).max():.1e}")


def scale(_):
    header("rows", "three outcomes and a predictor", "peak MB")
    for n in (10_000, 100_000, 300_000):
        y, options, others = drawn("the same, clearer", np.random.default_rng(0), n)
        figures = []
        for traced in (False, True):
            fit = m.moe_clust(y, **options)
            tracemalloc.start() if traced else None
            started = time.perf_counter()
            m.moe_three_step(fit, others, ["normal", "skewed", "yes_no"], "x")
            figures += [time.perf_counter() - started, tracemalloc.get_traced_memory()[1]]
            tracemalloc.stop()
        row(f"{n:,}", duration(figures[0]), f"{figures[3] / 1e6:.0f}")


if __name__ == "__main__":
    parts = [part for part in (coverage, survey, stepmix, scale) if part.__name__ in sys.argv]
    for part in parts or (coverage, survey, stepmix, scale):
        part(int(sys.argv[-1]) if sys.argv[-1].isdigit() else 1000)
