"""The networks' own statsmodels results."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from support import simulated

import moeclust as m

Y, X = simulated(400, 2)
X = X.assign(large=X["w"] + 20_000, tiny=X["w"] * 1e-9, t=np.round(3 * X["w"]))
X["year"] = X["t"] + 2000


@pytest.mark.parametrize(
    ("plain", "awkward", "unit"),
    [("w", "large", 1), ("w", "tiny", 1e9), ("t + I(t^2)", "year + I(year^2)", 1)],
)
@pytest.mark.parametrize("network", ["gating", "expert"])
def test_a_slopes_error_does_not_depend_on_the_covariates_origin(plain, awkward, unit, network):
    def last_error(formula):
        start = {"z_list": [pd.get_dummies(Y["y1"] > 1.5)], "mahalanobis": False, "tol": 1e-9}
        fit = m.moe_clust(Y, 2, "EEE", network_data=X, **{network: formula}, **start)
        results = (
            fit.gating.results if network == "gating" else fit.expert.results["Cluster2"]["y1"]
        )
        return np.ravel(results.bse)[-1]

    assert last_error(awkward) == pytest.approx(unit * last_error(plain), rel=1e-4)


def test_a_separated_gate_has_vast_errors(ais):
    with pytest.warns(m.ConvergenceWarning, match="separated"):
        fit = m.moe_clust(ais["Hc"] + 99 * (ais["sex"] == "male"), 2, "E", "sex", network_data=ais)
    assert np.min(fit.gating.results.bse) > 100


def test_a_certain_cluster_is_its_own_regression():
    y, own = Y["y1"] + 100 * (Y.index < 30), np.s_[:30]
    fit = m.moe_clust(y, 2, "V", expert="x", network_data=X, z_list=[pd.get_dummies(y < 50)])
    ours, ols = (
        fit.expert.results["Cluster1"]["y1"],
        sm.OLS(y[own], sm.add_constant(X["x"][own])).fit(),
    )
    for name in "nobs df_resid bse llf aic bic pvalues rsquared rsquared_adj fvalue HC1_se".split():  # noqa: SIM905
        assert_allclose(getattr(ours, name), getattr(ols, name), err_msg=name)
    expected = ols.get_prediction(sm.add_constant(X["x"])).summary_frame()
    assert_allclose(ours.get_prediction(X).summary_frame(), expected)
    assert "28" in str(ours.summary())


def test_results_are_built_once_and_predict_from_a_frame():
    fit = m.moe_clust(Y, 2, "EEE", "scale(w) + f", "poly(x, 2) + f", network_data=X)
    logit, wls, new = fit.gating.results, fit.expert.results["Cluster2"]["y2"], X[::-7]
    assert fit.gating.results is logit and fit.expert.results["Cluster2"]["y2"] is wls
    assert_allclose(logit.predict(new), fit.gating.predict(new), atol=1e-4)  # the gate's tol
    assert_allclose(wls.predict(new), fit.expert.predict(new)["Cluster2"]["y2"])
    assert wls.predict(new).index.equals(new.index)
    for design in wls.model.exog, wls.model.data.orig_exog:
        assert_allclose(wls.predict(design), wls.fittedvalues)
    assert_allclose(pickle.loads(pickle.dumps(wls)).predict(new), wls.predict(new))
    assert len(logit.get_margeff().summary_frame()) == 6
    with pytest.raises(m.DataError, match="lacks the covariate 'x'"):
        wls.predict(X[["f"]])
