"""CAIC, SABIC and AIC3, and the table for choosing the number of classes."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from fits import CASES, case
from numpy.testing import assert_allclose

import moeclust as m

pytestmark = pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")


@pytest.mark.parametrize("name", CASES)
def test_their_values_and_the_classification_table(name):
    fit = case(name)[0]
    prices = np.array([math.log(fit.n) + 1, math.log((fit.n + 2) / 24), 3])
    assert_allclose(fit.glance()[["caic", "sabic", "aic3"]].iloc[0], 2 * fit.llf - fit.df * prices)
    table = fit.classification_table()
    assert [*table] == [*table.index] == [*fit.z] and 0.5 < np.diag(table).min() < 1
    assert_allclose(table.sum(axis=1), 1)


@pytest.mark.parametrize("criterion", ["caic", "sabic", "aic3"])
@pytest.mark.parametrize("options", [{}, {"transform": True}, {"init_z": "best"}])
def test_each_can_choose(ais, criterion, options, tmp_path):
    fit = m.moe_clust(ais[["Fe", "SSF"]], range(1, 5), "VVI", criterion=criterion, **options)
    table = fit.glance("G")
    assert table["G"][table[criterion].idxmax()] == fit.G
    assert f"{criterion.upper()} {table[criterion].max():.2f}" in str(fit)
    assert fit.plot("criterion").get_ylabel().startswith(criterion.upper())
    fit.save(tmp_path / "fit.json", data=True)
    assert m.moe_load(tmp_path / "fit.json").glance("G").equals(table)
    plt.close("all")


def test_comparisons_and_searches_take_them(ais):
    fit = m.moe_clust(ais[["Fe", "SSF"]], range(1, 7), "VVI")
    ranked = m.moe_compare(fit, criterion="sabic")
    assert ranked.table["sabic"].is_monotonic_decreasing and "by SABIC" in str(ranked)
    search = m.moe_stepwise(ais["Fe"], ais[["sex"]], criterion="caic")
    assert search.steps["caic"].is_monotonic_increasing and "caic" in str(search)
    assert "caic" not in m.moe_compare(fit).table


def test_the_table_by_g_has_the_bootstrap_test_on_request():
    rng = np.random.default_rng(0)
    y = rng.normal(size=200) + 4 * rng.integers(2, size=200)
    fit = m.moe_clust(y, range(1, 4), "E")
    table = fit.glance("G", n_boot=39, random_state=1)
    assert table.drop(columns=["lrts", "p_value"]).equals(fit.glance("G"))
    assert_allclose(table["lrts"], 2 * table["loglik"].diff())
    tests = m.moe_bootstrap_lrt(y, "E", n_boot=39, random_state=1).table
    assert_allclose(table["p_value"][1:], tests["p_value"])
    assert table["p_value"][1] == 1 / 40 < 0.05 < table["p_value"][2]
    alone = m.moe_clust(y, 2, "E").glance("G", n_boot=39, random_state=1)
    assert_allclose(alone[["lrts", "p_value"]], table[["lrts", "p_value"]][1:2])
    with pytest.raises(m.OptionError, match="by='G'"):
        fit.glance(n_boot=9)
    with pytest.raises(m.OptionError, match="sampling_weights"):
        m.moe_clust(y, 2, sampling_weights=rng.random(200)).glance("G", n_boot=9)
