"""diagnose, select, moe_cv and moe_stability."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import BLOOD, ROOT, ignoring, simulated

import moeclust as m

Y, X = simulated(200, 2)


def failed(fit):
    table = fit.diagnose().table
    assert table.columns.tolist() == ["check", "passed", "finding", "remedy"] and len(table) in (
        15,
        16,
    )
    assert ((table["remedy"] == "") == table["passed"]).all()
    return dict(table.loc[~table["passed"], ["check", "finding"]].to_numpy())


def test_a_sound_fit_passes_every_check():
    y = np.random.default_rng(0).normal(size=200) + 6 * (np.arange(200) < 80)
    fit = m.moe_clust(y, range(1, 4), careful=True)
    assert not failed(fit) and "16 of 16 checks pass" in str(fit.diagnose())


@pytest.mark.filterwarnings("ignore::moeclust.MoEWarning")
def test_each_milder_check_can_fail(ais, co2):
    assert failed(m.moe_clust(ais["Fe"], [1, 2], "V")).keys() == {
        "largest G",
        "starts",
        "one population",
        "family",
    }
    assert "E, G = 1 is 0.7 away" in failed(m.moe_clust(co2["CO2"]))["runner-up"]
    assert "4 did not converge" in failed(m.moe_clust(ais["Fe"], [2, 3], itmax=2))["failed models"]
    assert "falls by" in failed(m.moe_clust(ais[BLOOD], model_names="EEE"))["likelihood by G"]
    assert (
        "greatest 'Fe', 150" in failed(m.moe_clust(ais["Fe"].clip(upper=150)))["floor or ceiling"]
    )


def test_a_fit_of_the_first_release_can_be_diagnosed():
    search = pickle.loads((ROOT / "tests/data/format_1.pickle").read_bytes())
    lightest = search.optimal.z.iloc[:, :2].sum().min()
    assert f"{lightest:.1f} rows" in search.diagnose().table["finding"][0]


def test_select_gives_any_cell_without_refitting(ais):
    options = {"expert": "sex", "network_data": ais}
    fit = m.moe_clust(ais[BLOOD], range(1, 4), **options)
    three = fit.select(3, "VEE")
    assert three.z.equals(m.moe_clust(ais[BLOOD], 3, "VEE", **options).z)
    assert fit.select(G=[1, 3]).bic == fit.BIC.loc[[1, 3]].max(axis=None)
    assert fit.select(modelName="VVV").bic == max(fit.BIC["VVV"].max(), fit.BIC.loc[1, "EEE"])
    assert fit.select(1, "VVI").model_name == "EEI" and three.select().bic == fit.bic
    copy = pickle.loads(pickle.dumps(three))
    assert m.moe_compare(copy).table["bic"].tolist() == [three.bic] and "1 selected" in str(copy)
    with pytest.raises(ValueError, match="has G = 1, 2, 3"):
        fit.select(4)


def test_a_failed_cell_cannot_be_selected(co2):
    fit = m.moe_clust(co2["CO2"], guard=True)
    G, name, reason = fit.failures.iloc[0]
    with pytest.raises(m.FitError, match=reason):
        fit.select(G, name)


def test_leaving_one_out_of_a_regression_has_a_closed_form():
    y, x = Y["y1"][:25].to_numpy(), np.column_stack([np.ones(25), X["x"][:25]])
    logs = []
    for i in range(25):
        coef, (squares,), *_ = np.linalg.lstsq(np.delete(x, i, axis=0), np.delete(y, i), None)
        logs.append(stats.norm(x[i] @ coef, np.sqrt(squares / 24)).logpdf(y[i]))
    table = m.moe_cv(m.moe_clust(y, 1, expert="x", network_data=X[:25]), folds=25).table
    assert_allclose(table[["loglik", "std_error"]], [[sum(logs), 5 * np.std(logs, ddof=1)]])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tau0": 0.1, "G": range(3)},
        {"noise_init": [0, 5]},
        {"algo": "CEM"},
        {"prior": True, "resolution": 0.1},
        {"init_z": "random", "nstarts": 20, "mahalanobis": False, "expert": "x"},
        {"careful": True, "expert": "x"},
    ],
)
def test_both_find_two_clusters_and_repeat(options):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(200, 2)) + 6 * (rng.random((200, 1)) < 0.5) + X[["x"]].to_numpy()
    options = {"G": [1, 2], "gating": "w", "expert": "x + f", "network_data": X} | options
    fit = m.moe_clust(y, model_names=["EEI", "VVV"], **options)
    one, two = (m.moe_cv(fit, 4, random_state=1, n_jobs=k) for k in (1, 2))
    assert one.table.equals(two.table) and len(one.table) == fit.BIC.count().sum()
    assert one.optimal.G == 2 and one.table["loglik"].max() < one.optimal.llf
    assert str(pickle.loads(pickle.dumps(one))) == str(one)
    assert one.plot().get_ylabel() == "Held-out log-likelihood"
    one, two = (m.moe_stability(fit, 6, random_state=1, n_jobs=k).table for k in (1, 2))
    assert one.equals(two) and one["size"].sum() == 200 and (one["jaccard"][:2] > 0.8).all()


def test_clusters_that_can_swap_between_a_factors_levels_are_unstable():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(200, 2)) + 6 * (rng.random((200, 1)) < 0.5)
    fits = (m.moe_clust(y, 2, "EEI", expert=e, network_data=X, careful=True) for e in ("x", "f"))
    without, with_factor = (m.moe_stability(fit, 20, random_state=0).table for fit in fits)
    assert (without["jaccard"] > 0.99).all() and (with_factor["jaccard"] < 0.9).all()


def test_clusters_cut_from_one_cloud_dissolve():
    y = np.random.default_rng(0).normal(size=(150, 3))
    assert m.moe_stability(m.moe_clust(y, 4, "EII"), 30, 0).table["jaccard"].mean() < 0.6


def test_a_level_that_a_fold_lacks_takes_the_baselines_mean():
    x = X.assign(f=pd.Categorical(["z", *X["f"][1:]]))
    fit = m.moe_clust(Y, [1, 2], "EEE", expert="f + x", network_data=x)
    assert m.moe_cv(fit, random_state=0).table.notna().all(axis=None)
    assert m.moe_stability(fit, 10, 0).failed == 0


def test_refusals_and_a_given_start():
    single = m.moe_clust(Y, 1)
    with pytest.raises(m.FitError, match="nothing to test"):
        m.moe_stability(single)
    with pytest.raises(m.DataError, match="too few for 201 folds"):
        m.moe_cv(single, 201)
    given = m.moe_clust(Y, z_list=[pd.get_dummies(Y["y1"] > 1.5)])
    with pytest.warns(m.MoEWarning, match="default start instead"):
        assert m.moe_cv(given, 2, 0).table.equals(m.moe_cv(m.moe_clust(Y, 2), 2, 0).table)


def with_components(y, classes, **options):
    """The checks of the fit that starts from some classes."""
    with ignoring(m.MoEWarning):
        fit = m.moe_clust(y, 2, "V", z_list=[np.eye(2)[1 * classes]], mahalanobis=False, **options)
    return fit.diagnose().table.set_index("check")


@pytest.mark.parametrize(("subjects", "passed"), [(4, False), (5, True)])
def test_a_component_needs_more_groups_than_its_coefficients_between_groups(subjects, passed):
    rng, child = np.random.default_rng(0), np.arange(320) // 8
    x = pd.DataFrame(rng.normal(size=(40, 2))[child], columns=["a", "b"]).assign(
        t=np.arange(320) % 8
    )
    y = 30 * (child < subjects) + rng.normal(size=320)
    checks = with_components(y, child < subjects, expert="a + b + t", network_data=x, groups=child)
    assert checks["passed"]["thin component"] == passed


@pytest.mark.parametrize(
    ("count", "shift", "passed"), [(9, 0, False), (9, 30, True), (60, 0, True)]
)
def test_a_few_rows_along_a_plane_are_a_spike_unless_many_or_far_off(count, shift, passed):
    rng, on = np.random.default_rng(0), np.arange(400) < count
    x = pd.DataFrame(rng.normal(size=(400, 3)), columns=["a", "b", "c"])
    y = np.where(on, shift + 0.3 * x["a"] + 0.003 * rng.normal(size=400), rng.normal(size=400))
    checks = with_components(y, on, expert="a + b + c", network_data=x)
    assert checks["passed"]["spike on ties"] == passed


def test_a_failure_advises_only_what_is_not_on_yet():
    y = np.random.default_rng(0).normal(size=(40, 1)) * [1, 2]
    with pytest.raises(m.FitError, match=r"EEI, a noise .* or a prior \(prior=True\)\.$"):
        m.moe_clust(y, 2, "VVV", careful=True)
