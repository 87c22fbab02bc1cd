"""Frequency weights are repeated rows, and sampling weights invent nothing, in every choice."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ignoring, simulated

import moeclust as m


def both_ways(y, x, seed, **options):
    counts = np.random.default_rng(seed).integers(1, 4, len(y))
    rows = np.arange(len(y)).repeat(counts)
    with ignoring(m.MoEWarning):
        short = m.moe_clust(y, network_data=x, freq_weights=counts, **options)
        long = (frame.iloc[rows].reset_index(drop=True) for frame in (y, x))
        return short, m.moe_clust(next(long), network_data=next(long), **options)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "options", [{"careful": True}, {"init_z": "soft_random", "random_state": 0}]
)
def test_every_start_is_that_of_the_repeated_rows(seed, options):
    y, x = simulated(70, 2, seed)
    short, long = both_ways(y, x, seed, G=[1, 2, 3], model_names=["EII", "VVV"], **options)
    assert_allclose(short.LOGLIK, long.LOGLIK, atol=0.01)  # EM's tolerance, on flat ridges


@pytest.mark.parametrize(("G", "n", "q"), [(1, 25, 35), (2, 120, 6)])
def test_the_lasso_is_that_of_the_repeated_rows(G, n, q):
    rng = np.random.default_rng(5)
    x = pd.DataFrame(rng.normal(size=(n, q))).add_prefix("x")
    y = 3 * x[[f"x{q - 1}"]].set_axis(["y"], axis=1) * (1 - 2 * (np.arange(n) % G))[:, None]
    y += rng.normal(size=(n, 1))
    short, long = both_ways(y, x, 0, G=G, model_names="E", expert=".", penalty="lasso")
    assert short.ebic == pytest.approx(long.ebic, abs=0.01) and short.df == long.df


@pytest.mark.parametrize("guard", [False, True])
def test_idle_weights_let_in_no_idle_slopes(guard):
    kept = []
    for rng in map(np.random.default_rng, range(10, 16)):
        x = pd.DataFrame(rng.normal(size=(500, 15))).add_prefix("x")
        y, weights = x["x3"].to_numpy() + rng.normal(size=500), rng.lognormal(0, 1.2, 500)
        options = {"penalty": "lasso", "sampling_weights": weights, "guard": guard}
        coef = m.moe_clust(y, 1, expert=".", network_data=x, **options).expert.coef["Cluster1"]
        kept += coef.index[coef["y"] != 0].drop("Intercept").tolist()
    assert kept.count("x3") == 6 and len(kept) <= 7


@pytest.mark.parametrize("formula", ["year + I(year^2)", "year * f", "year:w + w"])
def test_the_lasso_asks_for_a_far_covariate_to_be_centred(formula):
    y, x = simulated(p=1)
    options = {"expert": formula, "penalty": "lasso"}
    assert m.moe_clust(y, 1, network_data=x.assign(year=5 * x["x"]), **options).df >= 2
    with pytest.warns(m.DataWarning, match="'year' lies far from 0"):
        m.moe_clust(y, 1, network_data=x.assign(year=2000 + 5 * x["x"]), **options)


def test_the_gates_results_count_the_weights():
    y, x = simulated()
    short, long = (fit.gating.results for fit in both_ways(y, x, 0, G=2, gating="w"))
    assert (short.nobs, short.df_resid) == (long.nobs, long.df_resid)
    assert short.bic == pytest.approx(long.bic, abs=0.01)
