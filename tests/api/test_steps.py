import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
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


def test_densities_follow_labels(ais):
    fit = m.moe_clust(ais[["Hc", "Fe"]], 2, "VVV", "BMI", network_data=ais)
    given = fit.parameters.mean, fit.parameters.variance, np.log(fit.parameters.pro)
    step = m.moe_estep(ais[["Fe", "Hc"]][::-1], *given)
    assert_allclose(step.z, fit.z[::-1])
    with pytest.raises(m.DataError, match="sum to 1"):
        m.moe_crit(loglik=0, n=202, df=1, z=fit.classification)
