"""The paper's listings and tables.

They were taken at tol = 1e-5 on a flat likelihood, and printed to two decimals. So BICs agree
within 0.02, ICLs within 0.1 (0.4 with ungated noise), and coefficients to a few per cent.
"""

import pytest
from numpy.testing import assert_allclose
from support import BLOOD, co2_winner, final_model

from moeclust import ConvergenceWarning, load_co2, moe_clust, moe_compare, moe_stepwise


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_listing_1_and_the_co2_criteria():
    CO2, GNP = load_co2()["CO2"], load_co2()["GNP"]  # noqa: F841 - the formulas read GNP
    m1 = moe_clust(CO2, G=range(1, 10))
    m2 = moe_clust(CO2, G=range(2, 10), gating="~ GNP")
    m3 = moe_clust(CO2, G=range(1, 10), expert="~ GNP")
    m4 = moe_clust(CO2, G=range(2, 10), gating="~ GNP", expert="~ GNP")
    m5 = moe_clust(CO2, G=range(2, 10), equalPro=True)
    m6 = moe_clust(CO2, G=range(2, 10), equalPro=True, expert="~ GNP")
    table = moe_compare([m1, m2, m3, m4, m5, m6], **{"optimal.only": True}).table
    assert table["name"].tolist() == ["m6", "m3", "m4", "m1", "m5", "m2"]
    assert table["G"].tolist() == [3, 2, 2, 2, 2, 2]
    assert "".join(table["model_name"]) == "EVVEVE"
    assert_allclose(table["bic"], [-155.20, -157.20, -159.25, -163.16, -165.19, -166.05], atol=0.02)
    assert_allclose(table["icl"], [-159.06, -160.04, -161.47, -163.91, -184.71, -166.68], atol=0.1)


def test_listing_2_and_the_co2_path(co2):
    mod1 = moe_stepwise(co2["CO2"], co2["GNP"])
    mod2 = moe_stepwise(co2["CO2"], co2["GNP"], noise=True)
    assert_allclose(mod1.steps["bic"], [-163.90, -163.16, -157.20, -155.20], atol=0.02)
    assert moe_compare(mod1, mod2, optimal_only=True).optimal.bic == co2_winner().bic


def test_co2_parameters():
    fit = co2_winner()
    coef = [table["CO2"].tolist() for table in fit.expert.coef.values()]
    assert_allclose(coef, [[1.41, 0.68], [7.29, -0.04], [10.84, -0.04]], atol=0.006)
    assert_allclose(fit.parameters.variance.sigma.ravel(), 0.98, atol=0.006)
    assert_allclose(fit.parameters.pro, 1 / 3)
    assert fit.iters == 21 and fit.loglik[0] == pytest.approx(-66.01, abs=0.006)


def test_co2_without_algorithm_1(co2):
    """The BIC is the paper's; the iterations and first value are those of MoEClust 1.6.0."""
    fit = moe_clust(
        co2["CO2"], 3, "E", expert="GNP", equal_pro=True, network_data=co2, mahalanobis=False
    )
    assert (fit.iters, round(fit.bic, 2), round(fit.loglik[0], 2)) == (25, -161.06, -72.79)


@pytest.mark.parametrize(
    ("gating", "expert", "G", "model", "bic", "icl", "df"),
    [
        ("sex", "1", 2, "VVV", -4113.31, -4121.32, 42),
        ("1", "1", 2, "EVE", -4146.16, -4201.61, 30),
        ("1", "sex", 2, "EVE", -4015.35, -4059.54, 40),
        ("BMI", "sex", 2, "EVE", -4013.40, -4074.11, 41),
        ("equal", "1", 2, "EVE", -4140.98, -4192.21, 29),
        ("equal", "sex", 2, "EVE", -4010.14, -4057.87, 39),
        ("sex", "1", 3, "EVE", -4037.32, -4066.66, 42),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the gate is separated")
def test_ais_criteria(ais, gating, expert, G, model, bic, icl, df):
    gate = {"equal_pro": True} if gating == "equal" else {"gating": gating}
    fit = moe_clust(ais[BLOOD], G, model, expert=expert, network_data=ais, **gate)
    assert (fit.bic, fit.icl, fit.df) == (
        pytest.approx(bic, abs=0.02),
        pytest.approx(icl, abs=0.1),
        df,
    )


@pytest.mark.parametrize(
    ("gating", "G", "model", "published", "gain", "df"),
    [("sex", 5, "VVI", -4319.85, 4.87, 58), ("BMI + sex", 3, "EEE", -4038.64, 1.6, 36)],
)
def test_ais_rows_where_rs_gate_stopped_short(ais, gating, G, model, published, gain, df):
    """The first has a closed-form gate, and EM written out with it converges to this gain."""
    with pytest.warns(ConvergenceWarning, match="separated"):
        fit = moe_clust(ais[BLOOD], G, model, gating, network_data=ais)
    assert fit.bic - published == pytest.approx(gain, abs=0.1) and fit.df == df


def test_ais_paths(ais):
    steps = moe_stepwise(ais[BLOOD], ais).steps
    assert_allclose(steps["bic"], [-4202.79, -4050.64, -4010.14], atol=0.02)
    assert steps["action"].tolist()[1:] == [
        "Add sex to the experts",
        "Add a component, equal proportions",
    ]
    search = moe_stepwise(ais[BLOOD], ais, noise=True)
    published = [-4869.82, -4149.46, -4013.55, -3992.81, -3990.09, -3989.83]
    assert_allclose(search.steps["bic"], published, atol=0.02)
    assert search.steps["model_name"].tolist() == ["", "EEE", "EEE", "EVE", "EVE", "EEE"]
    assert search.optimal.bic == final_model().bic


def test_the_final_ais_model(ais):
    fit = final_model()
    assert round(fit.bic, 2) == -3989.83
    assert ais["sex"][fit.classification == 0].value_counts().to_dict() == {"female": 4, "male": 9}
    first = [[4.56, 6.89, 42.33, 14.08, 49.73], [0.42, 0.12, 2.95, 1.30, 28.19]]
    second = [[4.26, 6.93, 38.91, 13.11, 59.70], [0.86, 0.59, 7.36, 2.80, 132.66]]
    assert_allclose(list(fit.expert.coef.values()), [first, second], rtol=0.02, atol=0.02)
    assert_allclose(fit.gating.coef, [[10.58, 0.04, -0.08]], rtol=0.03, atol=0.006)
    means = [[4.81, 7.02, 44.06, 14.88, 70.18], [4.51, 7.10, 41.14, 13.91, 87.84]]
    assert_allclose(fit.parameters.mean.T, means, rtol=0.005)
    assert_allclose(fit.parameters.pro.mean(), [0.60, 0.33, 0.08], atol=0.01)
    variances = fit.parameters.variance.sigma[0].diagonal()
    assert_allclose(variances, [0.08, 2.50, 3.84, 0.57, 821.68], rtol=0.01)


def test_the_exact_gate_lifts_it_by_the_same_path(ais):
    steps = moe_stepwise(ais[BLOOD], ais, noise=True, exact_gate=True).steps
    assert (round(steps["bic"].iloc[-1], 2), steps["gating"].iloc[-1]) == (-3989.64, "~SSF + Ht")
