"""Which change a marginal effect is the effect of, and how exactly."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ignoring, simulated

import moeclust as m

Y, X = simulated(400, p=1)


def effects(y=Y, x=X, G=2, **networks):
    return m.moe_clust(y, G, "E", network_data=x, tol=1e-10, **networks).margins().table


@pytest.mark.parametrize(("low", "high"), [(0, 1), (1, 2), (-1.0, 1.0)])
def test_two_values_give_their_difference_per_unit(low, high):
    flag = X["w"] > 0
    expected = effects(x=X.assign(d=flag), gating="d")
    ours = effects(x=X.assign(d=np.where(flag, high, low)), gating="d")
    assert_allclose(
        ours[["estimate", "std_error"]] * (high - low), expected[["estimate", "std_error"]], 1e-5
    )


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x / np.std(x))", "I(x / max(x))"])
def test_a_summary_of_the_rows_stays_as_fitted(term):
    fit = m.moe_clust(Y, 1, expert=term, network_data=X)
    plain = m.moe_clust(Y, 1, expert="x", network_data=X)
    assert_allclose(fit.margins().table["estimate"], plain.margins().table["estimate"], 1e-8)
    assert_allclose(fit.predict(X[:3]).y, plain.predict(X[:3]).y)


def test_a_rank_has_no_effect_to_report():
    with pytest.raises(m.DataError, match="'x' has no marginal effect.*other rows"):
        effects(expert="x.rank()")


def test_a_large_response_loses_no_digits():
    small, large = (effects(Y + shift, gating="w", expert="x + f") for shift in (0, 1e9))
    # Adding 1e9 rounds the data themselves by 1e-7.
    assert_allclose(large[["estimate", "std_error"]], small[["estimate", "std_error"]], 1e-4)


@pytest.mark.parametrize(
    "term", ["relevel(f, 'c')", "C(f, Treatment('c'))", "factor(f, levels=c('c', 'a', 'b'))"]
)
def test_each_network_has_its_own_baseline(term):
    table = effects(gating="f", expert=term).set_index(["network", "term"]).sort_index()
    usual = effects(gating="f", expert="f").query("network == 'mean'")["estimate"].to_numpy()
    assert {*table.loc["gating"].index} == {"f[T.b]", "f[T.c]"}
    ours = table.loc["mean", "estimate"][["f[T.a]", "f[T.b]"]]
    assert_allclose(ours, [-usual[1], usual[0] - usual[1]], atol=1e-5)


def test_only_a_separated_level_lacks_its_errors():
    x = X.assign(f=np.where(X.index < 6, "few", X["f"]))
    y = Y["y1"] + 30 * ((X.index < 6) | (X.index % 3 == 0))
    with pytest.warns(m.ConvergenceWarning, match="separated"):
        table = effects(y, x, gating="f + w")
    assert table["std_error"].isna().equals(table["term"] == "f[T.few]")


def test_many_levels_take_no_matrix_each():
    x = pd.DataFrame({"f": pd.Categorical(np.arange(20_000) % 200)})
    y = pd.Series(np.random.default_rng(0).normal(size=20_000))
    fit = m.moe_clust(y, 1, expert="f", network_data=x)
    fit.inference()
    tracemalloc.start()
    table = fit.margins().table
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    means = y.groupby(x["f"], observed=True).mean().to_numpy()
    assert_allclose(table["estimate"], means[1:] - means[0], atol=1e-12)
    assert peak < 20_000 * 200 * 8 / 2  # half of one design matrix


@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_correlated_rows_of_a_group_bring_a_pointer_to_the_sandwich(spread):
    rng, child = np.random.default_rng(0), np.arange(600) // 6
    y = spread * rng.normal(size=100)[child] + rng.normal(size=600)
    with ignoring(m.MoEWarning):
        fit = m.moe_clust(y, 1, groups=child)
    robust = fit.inference("sandwich").table["std_error"].item()
    assert robust == pytest.approx(y.reshape(100, 6).mean(axis=1).std() / 10)
    if spread:
        for ask in fit.tidy, lambda: m.moe_bootstrap(fit, 10, "parametric"):
            with pytest.warns(m.MoEWarning, match="method='sandwich'"):
                ask()
    else:
        assert fit.tidy()["std_error"][0] == pytest.approx(robust, rel=0.15)
