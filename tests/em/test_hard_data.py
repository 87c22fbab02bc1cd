"""Units that must not matter, hard data that must fit, and fits that must fail."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import BLOOD, simulated

import moeclust as m

rng = np.random.default_rng


@pytest.mark.parametrize("engine", ["compiled", "statsmodels"])
def test_a_shift_of_1e8_changes_nothing(engine):
    y, x = simulated()
    y = (y + 1e8) - 1e8  # so that both fits see the same digits
    options = {"gating": "w", "expert": "x", "network_data": x, "engine": engine}
    near, far = (m.moe_clust(data, 2, ["EII", "EVE", "VVV"], **options) for data in (y, y + 1e8))
    assert_allclose(far.BIC, near.BIC, rtol=0, atol=1e-6)
    assert_allclose(far.z, near.z, atol=1e-5)


@pytest.mark.parametrize(("factor", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e7)])
def test_a_gating_covariate_in_other_units_changes_nothing(factor, shift):
    y, x = simulated()
    other = x.assign(w=x["w"] * factor + shift)
    first, second = (m.moe_clust(y, [2, 3], gating="w", network_data=d) for d in (x, other))
    assert_allclose(second.BIC, first.BIC, rtol=0, atol=1e-5)
    assert_allclose(second.gating.coef["w"] * factor, first.gating.coef["w"], rtol=1e-6)


@pytest.mark.parametrize("units", [[1e-60] * 3, [1e60] * 3, [1e-8, 1, 1e8]])
def test_the_responses_units_change_only_the_jacobian(units):
    y, x = simulated()
    z, models = [pd.get_dummies(y["y1"] > 1.5)], ["EEI", "VVI", "EEE", "VEE", "EVV", "VVV"]
    first, second = (m.moe_clust(data, 2, models, z_list=z) for data in (y, y * units))
    assert_allclose(second.LOGLIK + 150 * np.log(units).sum(), first.LOGLIK, rtol=0, atol=1e-6)


@pytest.mark.parametrize("p", [1, 3])
def test_two_tight_clusters_a_million_deviations_apart(p):
    y = rng(0).normal(size=(100, p)) + 1e6 * (np.arange(100) >= 50)[:, None]
    fit = m.moe_clust(y, [1, 2])
    assert fit.failures.empty and fit.classification.tolist() == [1] * 50 + [2] * 50
    own = m.moe_clust(y, 2, "V" if p == 1 else "VVV").parameters.variance.sigma[1]
    assert_allclose(own, np.atleast_2d(np.cov(y[50:].T, ddof=0)), rtol=1e-8)


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_one_gross_outlier():
    y = np.append(rng(0).normal(size=99), 1e9)
    fit = m.moe_clust(y, 2, "E", init_z="hc")
    assert fit.classification.tolist() == [1] * 99 + [2]
    assert fit.parameters.variance.sigma[0, 0, 0] == pytest.approx(y[:99].var() * 0.99)
    assert m.moe_clust(y, 1, noise_init=[99]).classification.tolist() == [1] * 99 + [0]


def test_a_nearly_perfect_regression():
    x = rng(0).normal(size=60)
    fit = m.moe_clust(1e7 * x + rng(1).normal(size=60), 1, expert="x")
    assert 0.5 < fit.parameters.variance.sigma[0, 0, 0] < 1.5


def test_raw_powers_of_a_year():
    year = np.linspace(1990, 2020, 80)
    y = rng(0).normal(size=80) + (year - 2005) ** 2 / 30
    raw = m.moe_clust(y, 1, expert="year + I(year^2) + I(year^3)")
    assert raw.llf == pytest.approx(m.moe_clust(y, 1, expert="poly(year, 3)").llf, abs=1e-6)


def test_many_duplicate_rows():
    y = simulated(40, 2)[0]
    fit = m.moe_clust(pd.concat([y] * 10, ignore_index=True), 1, "EEE")
    assert fit.llf == pytest.approx(10 * m.moe_clust(y, 1, "EEE").llf)
    classes = m.moe_clust(np.tile(y, (10, 1)), range(1, 5)).classification.to_numpy()
    assert (classes.reshape(10, 40) == classes[:40]).all()


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_sixty_zeros_among_eighty():
    fit = m.moe_clust(np.r_[np.zeros(60), rng(0).normal(5, 1, 20)], range(1, 4))
    assert fit.model_name == "E" and fit.classification[:60].nunique() == 1
    assert fit.failures["model_name"].tolist() == ["V", "V"]
    assert fit.failures["reason"].str.contains("collapsed").all()


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_a_cluster_of_two_points():
    y = np.vstack([rng(0).normal(size=(50, 2)), [[30, 30], [30.5, 31]]])
    fit = m.moe_clust(y, 2)
    assert fit.classification.tolist() == [1] * 50 + [2] * 2
    assert "VVV" in set(fit.failures["model_name"])


def test_float32_far_from_zero():
    y = (1e4 + 0.1 * simulated()[0]).astype("float32")
    fit = m.moe_clust(y, range(1, 4))
    assert fit.G == 2 and fit.BIC.equals(m.moe_clust(y.astype(float), range(1, 4)).BIC)


@pytest.mark.parametrize("engine", ["compiled", "statsmodels"])
def test_a_separated_gate_warns_once_and_stays_finite(engine):
    w = np.linspace(-1, 1, 60)
    y = rng(0).normal(size=60) + 20 * (w > 0)
    with pytest.warns(m.ConvergenceWarning, match="separated") as caught:
        fit = m.moe_clust(y, [1, 2], gating="w", engine=engine)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert fit.classification.tolist() == [1] * 30 + [2] * 30
    assert np.isfinite(fit.gating.coef).all(axis=None)
    assert_allclose(np.asarray(fit.gating.results.params).T, fit.gating.coef)
    assert fit.gating.fitted("class").tolist() == fit.classification.tolist()


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_collinear_responses_leave_the_diagonal_models():
    y = simulated(p=2)[0].eval("total = y1 + y2")
    fit = m.moe_clust(y, [1, 2])
    assert fit.BIC.loc[2].dropna().index.tolist() == ["EII", "VII", "EEI", "VEI", "EVI", "VVI"]
    assert fit.failures["reason"].str.contains("collinear.*'total'").all()
    with pytest.raises(m.DataError, match="collinear.*noise_vol"):
        m.moe_clust(y, tau0=0.1)


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_more_responses_than_rows():
    y = rng(0).normal(size=(12, 30)) + 5 * (np.arange(12) > 5)[:, None]
    fit = m.moe_clust(y, range(1, 4))
    assert fit.BIC.columns.tolist() == ["EII", "VII", "EEI", "VEI", "EVI", "VVI"]
    assert m.moe_clust(y, 2).classification.tolist() == [1] * 6 + [2] * 6
    assert m.moe_clust(y, 2, tau0=0.1, noise_vol=1e40).hypvol == 1e40
    with pytest.raises(m.DataError, match="noise_vol"):
        m.moe_clust(y, 2, tau0=0.1)
    with pytest.raises(m.DataError, match="VVV"):
        m.moe_clust(y, 2, "VVV")


def test_the_default_ais_fit_is_not_the_singular_one(ais):
    fit = m.moe_clust(ais[BLOOD])
    assert (fit.model_name, fit.G, round(fit.bic, 2)) == ("EVE", 2, -4146.16)
    assert [5, "VVV"] in fit.failures[["G", "model_name"]].to_numpy().tolist()
    assert np.isnan(fit.BIC.loc[5, "VVV"])


def test_if_all_fail_the_error_says_why_and_what_to_try():
    with pytest.raises(m.FitError, match="G = 2, V: singular covariance.*Try fewer components"):
        m.moe_clust([0.0] * 10 + [1.0] * 10, 2, "V")


def test_positive_densities_are_recorded_or_refused(co2):
    assert m.moe_clust(co2["CO2"] / 100, 2).posidens and not m.moe_clust(co2["CO2"], 2).posidens
    with pytest.raises(m.FitError, match="posidens"):
        m.moe_clust(co2["CO2"] / 100, 2, posidens=False)


def test_running_out_of_iterations_warns(co2):
    with pytest.warns(m.ConvergenceWarning, match="itmax = 3"):
        fit = m.moe_clust(co2["CO2"], 2, "V", expert="GNP", network_data=co2, itmax=3)
    assert_allclose(fit.loglik, [-67.82966740, -67.17063881, -66.96119598])  # R's
