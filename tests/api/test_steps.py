import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.spatial.distance import mahalanobis
from support import BLOOD, final_model, joint_by_scipy

import moeclust as m


def test_the_blocks_rebuild_a_fit():
    fit, parameters = final_model(), final_model().parameters
    arguments = fit.resid_data, 0, parameters.variance, np.log(parameters.pro), parameters.vinv
    assert_allclose(m.moe_dens(*arguments, logarithm=False), joint_by_scipy(fit))
    z, loglik = m.moe_estep(*arguments)
    pd.testing.assert_frame_equal(z, fit.z)
    assert loglik == pytest.approx(fit.llf)
    assert (m.moe_cstep(Dens=m.moe_dens(*arguments)).z.idxmax(axis=1) == z.idxmax(axis=1)).all()
    criteria = m.moe_crit("EEE", loglik, 202, 5, 2, gating_pen=5, expert_pen=20, z=z)
    assert_allclose(criteria[["bic", "icl", "aic", "df"]], [fit.bic, fit.icl, fit.aic, fit.df])
    assert m.aitken(fit.loglik[-3:]).linf == fit.linf


def test_densities_from_means(ais):
    fit = m.moe_clust(ais[BLOOD], 2, "VVV")
    parameters = fit.parameters
    step = m.moe_estep(ais[BLOOD], parameters.mean, parameters.variance, np.log(parameters.pro))
    assert step.loglik == pytest.approx(fit.llf)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: m.moe_dens([[1, 2]], [0], [1]), "does not match"),
        (lambda: m.moe_dens([1, 2], [0, 1, 2], [1, 1]), "mus must have shape"),
        (lambda: m.moe_dens([1, 2], 0, [-1]), "positive definite"),
        (lambda: m.moe_dens([1, 2], 0, [1, 1], [0.5, 0.5]), "logs of 2 proportions"),
        (lambda: m.moe_estep(), "or else dens"),
        (lambda: m.aitken([1, 2]), "three"),
        (lambda: m.force_posi_diag([[1, 2], [3, 4]]), "triangular"),
        (lambda: m.quant_clust([1, 1, 1], 2), "not all equal"),
        (lambda: m.fari([[0.5, 0.2], [1, 0]], [1, 2]), "sum to 1"),
        (lambda: m.fari([1, 2, 3], [1, 2]), "rows"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(m.MoEError, match=message):
        call()


def test_mahalanobis(ais):
    regression = sm.OLS(ais[BLOOD], sm.add_constant(ais["BMI"])).fit()
    residuals = regression.resid.to_numpy()
    inverse = np.linalg.inv(residuals.T @ residuals / 200)
    expected = [mahalanobis(row, 0 * row, inverse) for row in residuals]
    assert_allclose(m.moe_mahala(regression, residuals), expected)
    assert_allclose(m.moe_mahala(regression, residuals[:, 0]), np.abs(residuals[:, 0]))


def test_fari_of_hard_partitions_is_the_adjusted_rand_index(ais):
    assert m.fari([1, 1, 1, 2, 2, 2], [1, 1, 2, 2, 3, 3]) == pytest.approx((2 / 3, 8 / 33))
    assert m.fari(final_model(), final_model().z).fari == m.fari(final_model(), final_model()).fari
    assert m.fari(np.arange(200_000) % 3, np.arange(200_000) % 3).fari == pytest.approx(1)


def test_a_lower_factor_keeps_its_product():
    factor = np.array([[-1.0, 0], [2, 3]])
    assert m.force_posi_diag(factor).tolist() == [[1, 0], [-2, 3]]


def test_dropping_constants_and_levels(ais):
    frame = pd.DataFrame({"a": [1, 2, 3], "b": 1, "c": [3, 3, 1]})
    assert m.drop_constants(frame, "~ a * b + log(c)") == "~a + log(c)"
    assert m.drop_constants(frame, "~ b + c", sub=[0, 1]) == "~1"
    new = pd.DataFrame({"sex": ["male", "x"], "SSF": 50, "Ht": 180})
    kept = m.drop_levels(final_model().expert, new)
    assert final_model().predict(kept).classification.isna().tolist() == [False, True]
    assert new["sex"].tolist() == ["male", "x"]


def test_univariate_expert_covar_adds_a_variance(co2):
    fit = m.moe_clust(co2["CO2"], 1, expert="GNP", network_data=co2)
    assert m.expert_covar(fit).sigma[0, 0, 0] == pytest.approx(co2["CO2"].var(ddof=0))
    assert m.moe_entropy(fit) == m.moe_avepp(fit, group=False) == 1


@pytest.mark.filterwarnings("ignore:.*has the default index")
def test_densities_follow_labels(ais):
    fit = m.moe_clust(ais[["Hc", "Fe"]], 2, "VVV", "BMI", network_data=ais)
    given = fit.parameters.mean, fit.parameters.variance, np.log(fit.parameters.pro)
    step = m.moe_estep(ais[["Fe", "Hc"]][::-1], *given)
    assert_allclose(step.z, fit.z[::-1])
    with pytest.raises(m.DataError, match="sum to 1"):
        m.moe_crit(loglik=0, n=202, df=1, z=fit.classification)


def test_criteria_of_several_models_are_rs():
    table = m.moe_crit(["VVI", "VVE", "VVV"], [-4036.99, -3987.12, -3992.45], n=120, d=8, G=3)
    assert table.loc["df"].to_dict() == {"VVI": 50, "VVE": 78, "VVV": 134}
    assert_allclose(table.loc["bic"], [-8313.355, -8347.664, -8626.424], atol=1e-3)
    assert m.moe_crit(loglik=np.array([-1, -2]), n=9, df=3).loc["aic"].tolist() == [-8, -10]
    with pytest.raises(ValueError, match="one length"):
        m.moe_crit(["E", "V"], [-1, -2, -3], n=9, d=1, G=2)


@pytest.mark.parametrize("term", ["sport", "C(sport)", "C(code)", "BMI:sport"])
def test_levels_that_a_statsmodels_regression_never_saw(ais, term):
    ais = ais.assign(code=ais["sport"].cat.codes, sport=ais["sport"].astype(object))
    rowers = ais["sport"] == "Row"
    regression = smf.ols(f"Hc ~ BMI + {term}", ais, subset=~rowers).fit()
    dropped = m.drop_levels(regression, ais)
    assert dropped.isna().sum(axis=1).tolist() == rowers.tolist()
    assert regression.predict(dropped).isna().equals(rowers.rename(None))


def test_unweighted_expert_covar_is_rs(ais):
    fit = m.moe_clust(ais[BLOOD], 2, "EEE", expert="sex", equal_pro=True, network_data=ais)
    assert_allclose(m.expert_covar(fit, weighted=False).sigma[:, 4, 4], [1120.799, 2969.446], 1e-3)


@pytest.mark.filterwarnings("ignore:Dropped")
def test_fari_leaves_out_the_rows_that_a_fit_dropped(ais):
    one, other = (m.moe_clust(ais["Hc"].mask(ais.index == k), 2) for k in (3, 8))
    expected = m.fari(one.z.to_numpy(), ais["sex"].drop(3).to_numpy())
    assert m.fari(one, ais["sex"]) == m.fari(ais["sex"], one.z) == pytest.approx(expected)
    with pytest.warns(m.DataWarning, match="compared on 200"):
        assert m.fari(one, other) == m.fari(one.z.drop(8), other.z.drop(3))
    with pytest.raises(m.DataError, match="lacks labels"):
        m.fari(one, ais["sex"].drop(3).reset_index(drop=True))


def test_far_fetched_arguments_get_no_suggestion():
    with pytest.raises(TypeError, match="no argument 'se_fit'. It takes 'newdata', "):
        final_model().predict(se_fit=True)
