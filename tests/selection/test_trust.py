"""Clusters that are not there: the default warns, and careful=True is right or says why not."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from support import BLOOD, co2_winner, final_model

import moeclust as m


def told(function, *args, **options):
    """The fit, and the text of its SelectionWarning if there was one."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        result = function(*args, **options)
    texts = [str(w.message) for w in seen if w.category is m.SelectionWarning]
    assert len(texts) <= 1
    return getattr(result, "optimal", result), "".join(texts)


def one_regression(seed):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(100, 6))).add_prefix("x")
    return x.sum(axis=1) + rng.normal(size=100), {"expert": ".", "network_data": x}


def twenty_rows(seed):
    return np.random.default_rng(seed).normal(size=(20, 4)), {}


def five_point_items(seed):
    rng = np.random.default_rng(seed)
    items = np.round(3 + 0.6 * rng.normal(size=(150, 1)) + 0.8 * rng.normal(size=(150, 3)))
    return items.clip(1, 5), {}


def heaped_wages(seed):
    rng = np.random.default_rng(seed)
    wages = np.exp(rng.normal(6.2, 0.6, 500))
    heaped = np.maximum(np.round(wages, -2), 100) + rng.integers(0, 2, 500) * (
        rng.random(500) < 0.3
    )
    return np.log(np.where(rng.random(500) < 0.3, heaped, wages.round())), {}


@pytest.mark.parametrize(
    ("draw", "seeds", "finding"),
    [
        (one_regression, range(2, 8), "chance|rests on"),
        (twenty_rows, range(5), "chance|rests on"),
        (five_point_items, range(1), "rounding of"),
        (heaped_wages, range(6), "is a spike"),
    ],
)
def test_one_population(draw, seeds, finding):
    invented = 0
    for seed in seeds:
        y, options = draw(seed)
        fit, warning = told(m.moe_clust, y, **options)
        assert bool(warning) == (fit.G > 1)
        if warning and invented < 2:
            invented += 1
            assert re.search(finding, warning) and re.search(
                "prefers E+I*, G = 1. Use careful", warning
            )
            assert " ".join(str(fit).split()).endswith("Use careful=True.")
            assert m.moe_clust(y, range(1, 4), careful=True, **options).G == 1
    assert invented


def test_a_total_column():
    y = np.random.default_rng(0).normal(size=(200, 2)) + 5 * (np.arange(200) < 80)[:, None]
    for careful in (False, True):
        fit, warning = told(m.moe_clust, np.column_stack([y, y.sum(axis=1)]), careful=careful)
        assert "those before determine 'y3'" in warning and "Drop the dependent" in warning
        assert ("careful=True" in warning) != careful
    assert m.moe_clust(y, range(1, 4), careful=True).G == 2


def test_a_mass_of_zeros():
    y = np.append(np.zeros(150), np.random.default_rng(0).exponential(3, 100))
    assert "150 rows have 'y' = 0, a point mass" in told(m.moe_clust, y)[1]
    assert "Fit that with censored=(0.0, None)" in told(m.moe_clust, y, careful=True)[1]


@pytest.mark.parametrize("G", [3, range(1, 4)])
def test_a_small_far_cluster_is_found(G):
    rng = np.random.default_rng(1)
    truth = rng.permutation(np.repeat([0, 1, 2], [3000, 3000, 15]))
    y = rng.normal(size=(6015, 2)) + np.array([[0, 0], [8, 0], [4, 12]])[truth]
    options = {"hc_subset": 60, "model_names": "VVV", "tol": 1e-2}
    default, careful = (told(m.moe_clust, y, G, careful=k, **options)[0] for k in (False, True))
    assert m.fari(careful.classification, truth).fari > 0.998 and careful.bic > default.bic + 100


def test_a_tight_cluster_of_distinct_values_is_no_spike():
    rng = np.random.default_rng(0)
    y = np.append(rng.normal(size=300), rng.normal(0.5, 1e-3, 100))
    assert m.moe_clust(y, range(1, 4), careful=True).parameters.variance.sigma.min() < 2e-6


def test_twins_and_empty_components():
    y = np.random.default_rng(0).normal(size=200)
    start = [np.column_stack([0.7 + 0.001 * y, 0.3 - 0.001 * y])]
    warning = told(m.moe_clust, y, 2, "E", z_list=start)[1]
    assert "Cluster1 and Cluster2 are nearly the same" in warning
    assert "no row is assigned to Cluster2" in warning and "prefers" not in warning


def test_careful_keeps_the_papers_winners_and_only_skew_rivals_that_of_ais(ais, co2):
    options = {"expert": "sex", "equal_pro": True, "network_data": ais}
    for fit in (
        co2_winner(),
        final_model(),
        m.moe_clust(ais[BLOOD]),
        m.moe_clust(ais[BLOOD], **options),
    ):
        assert "artefact" not in str(fit) and "EM had only one start." in str(fit)
    fit, warning = told(m.moe_clust, ais[BLOOD], range(1, 4), careful=True, **options)
    assert (
        fit.G == 2 and "with skew describes the data, with BIC -3972.7 against -4010.1" in warning
    )
    for fit in (
        m.moe_clust(co2["CO2"], expert="GNP", equal_pro=True, network_data=co2, careful=True),
        m.moe_stepwise(co2["CO2"], co2["GNP"], careful=True).optimal,
    ):
        assert (fit.G, fit.model_name, round(fit.bic, 2)) == (3, "E", -155.20)


@pytest.mark.filterwarnings("ignore:.*the gate is separated")
@pytest.mark.parametrize("noise", [False, True])
def test_the_guarded_search_keeps_two_groups_of_athletes(ais, noise):
    search, warning = told(m.moe_stepwise, ais[BLOOD], ais, noise=noise, guard=True)
    assert search.G == 2 and "Fit that with transform=True." in warning


def test_the_search_warns_and_the_guarded_one_cuts_its_path_back():
    invented = 0
    for seed in range(14, 19):
        rng = np.random.default_rng(seed)
        x = pd.DataFrame(rng.normal(size=(30, 3)), columns=list("abc"))
        y = np.column_stack([2 * x["a"], x["b"]]) + rng.normal(size=(30, 2))
        fit, warning = told(m.moe_stepwise, y, x)
        if warning:
            invented += 1
            assert fit.G > 1 and "artefact" in str(fit)
            assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
            search = m.moe_stepwise(y, x, guard=True)
            assert search.optimal.G == 1 and "a" in search.optimal.net_covs
            assert (
                search.steps["bic"].iloc[-1] == search.optimal.bic
                and search.candidates["G"].max() > 1
            )
    assert invented


def test_the_guard_reaches_comparisons_and_the_criterion_plot():
    y, _ = twenty_rows(2)
    fit, plain = m.moe_clust(y, guard=True), told(m.moe_clust, y)[0]
    assert fit.BIC.equals(plain.BIC) and fit.G == 1 < plain.G and "with the guard" in str(fit)
    assert m.moe_compare(fit).optimal.bic == m.moe_compare(fit).table["bic"].max() == fit.bic
    several = told(m.moe_clust, y, [2, 3], guard=True)[0]
    assert m.moe_compare(several, m.moe_clust(y, 1, guard=True)).optimal.G == 1
    assert fit.plot("criterion").get_legend().get_texts()[-1].get_text() == "Chosen: EII, G = 1"


def test_what_careful_stands_for():
    control = m.moe_control(careful=True)
    assert (
        control == m.moe_control(init_z="best", guard=True, resolution="auto") and control.careful
    )
    beside = m.moe_control(careful=True, guard=False, resolution=None)
    assert beside == m.moe_control(init_z="best") and not beside.careful
    y = np.arange(9.0) ** 2
    assert m.moe_clust(y, 1, control=control, careful=False).control == m.moe_control()
    kept = m.moe_clust(y, 1, control=m.moe_control(init_z="hc"), careful=True).control
    assert (kept.init_z, kept.guard) == ("hc", True)
    assert m.moe_control(careful=True, z_list=[np.eye(2)]).init_z is None
