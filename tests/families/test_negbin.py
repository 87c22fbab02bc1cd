import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import moeclust as moe
from moeclust.families import FAMILIES
from moeclust.families.protocol import Parameters


def counts(seed=0, n=600, theta=1.5):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    y = rng.poisson(np.exp(1 + 0.5 * x) * rng.gamma(theta, 1 / theta, n))
    return pd.DataFrame({"y": y, "x": x})


def fitted(frame, family="negbin", **options):
    options = {"G": 1, "expert": "~ x", "tol": 1e-12} | options
    return moe.moe_clust(frame[["y"]], family=family, network_data=frame, **options)


@pytest.mark.parametrize("engine", ["compiled", "statsmodels"])
def test_one_component_is_the_negative_binomial_regression(engine):
    frame = counts()
    peer = sm.NegativeBinomial(frame.y, sm.add_constant(frame.x))
    peer = peer.fit(disp=0, method="newton", start_params=[1, 0.5, 0.6])
    fit, alpha = fitted(frame, engine=engine), peer.params["alpha"]
    assert (fit.llf, fit.df) == (pytest.approx(peer.llf, abs=1e-6), 3)
    assert np.ravel(fit.parameters.theta) == pytest.approx([1 / alpha], rel=1e-5)
    inference = fit.inference()
    assert inference.table["estimate"].to_numpy() == pytest.approx(peer.params[:2], rel=1e-5)
    assert inference.table["std_error"].to_numpy() == pytest.approx(peer.bse[:2], rel=1e-4)
    error = inference.variances["std_error"].item()
    assert error == pytest.approx(peer.bse["alpha"] / alpha**2, rel=1e-4)


def test_only_this_family_has_theta():
    assert fitted(counts(), "poisson").parameters.theta is None


def test_counts_that_vary_too_little_give_the_poisson_fit():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"y": rng.binomial(10, 0.5, 400), "x": rng.normal(size=400)})
    fit = fitted(frame)
    assert fit.llf == pytest.approx(fitted(frame, "poisson").llf, abs=1e-3)
    assert np.isnan(fit.inference().variances["std_error"].item())
    assert np.isfinite(fit.inference().table["std_error"]).all()


def test_each_component_and_response_has_a_theta_that_follows_its_component():
    rng = np.random.default_rng(2)
    own = np.repeat([0, 1], [900, 600])
    means, theta = np.array([[2, 3], [60, 80]]), np.array([[2, 5], [20, 8]])
    y = rng.poisson(means[own] * rng.gamma(theta[own], 1 / theta[own]))
    fit = moe.moe_clust(pd.DataFrame(y, columns=["a", "b"]), G=2, family="negbin").relabel("size")
    assert pytest.approx(theta, rel=0.3) == fit.parameters.theta.to_numpy().T  # sampling error
    turned = fit.relabel([2, 1])
    assert np.array_equal(turned.parameters.theta, fit.parameters.theta.iloc[:, ::-1])


def test_a_vast_mean_gains_no_likelihood():
    family = FAMILIES["negbin"](widths=(1,))
    gamma = np.array([1.0, 400.0, 4000.0]).reshape(3, 1, 1)
    parameters = Parameters(np.ones(3), np.zeros((3, 0)), gamma, family.first_spread(3))
    logs = family.log_densities(parameters, np.array([[3.0]]), np.ones((1, 1)))[0]
    assert logs[0] > -3 and logs[2] <= logs[1] < -100
