"""The prior and the resolution: both engines, mclust, and a general optimiser."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess
from support import BLOOD, MODELS, Covariances, ignoring, simulated

import moeclust as m

Y, X = simulated(120, 3)
OPTIONS = {"prior": {"prior": {"shrinkage": 2.0}}, "resolution": {"resolution": [1, 0, 0.5]}}
OPTIONS["both"] = OPTIONS["prior"] | OPTIONS["resolution"]


def fit(model, **options):
    return m.moe_clust(Y, 2, model, expert="x", network_data=X, **options)


def objective(result, gamma, sigma, options):
    """The log-posterior of the expected log-density, from the definitions."""
    y, x = Y.to_numpy(), np.column_stack([np.ones(120), X["x"]])
    rounding = np.diag(np.square(options.get("resolution", [0, 0, 0])) / 12)
    pooled = np.linalg.lstsq(x, y, rcond=None)[0]
    scale = (y - x @ pooled).T @ (y - x @ pooled) / 118 / 2 ** (2 / 3)
    sharing, joint, total = 1 if "V" in result.model_name else 2, 0, 0
    for tau, own, matrix in zip(result.parameters.pro.iloc[0], gamma, sigma, strict=True):
        blur = np.trace(np.linalg.solve(matrix, rounding))
        joint += tau * stats.multivariate_normal(cov=matrix).pdf(y - x @ own) * np.exp(-blur / 2)
        if "prior" in options:
            scatter = scale / sharing + 2.0 * (own - pooled).T @ x.T @ x @ (own - pooled) / 120
            count = (3 + 1 + 1 if result.model_name[2] == "I" else 5 + 3 + 1) / sharing + 2
            total -= count * np.linalg.slogdet(matrix)[1] + np.trace(
                np.linalg.solve(matrix, scatter)
            )
    return np.log(joint).sum(), np.log(joint).sum() + total / 2


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize("model", MODELS)
def test_the_fit_is_a_stationary_point_of_its_objective(model, options):
    result = fit(model, tol=1e-11, **options)
    gamma = np.array(list(result.expert.coef.values()))
    matrices = Covariances(model, result.parameters.variance.sigma)

    def moved(theta):
        own = gamma + theta[:12].reshape(gamma.shape)
        return objective(result, own, matrices(theta[12:]), options)

    zero = np.zeros(12 + matrices.size)
    assert moved(zero)[0] == pytest.approx(result.llf, abs=1e-8)
    # A gain of 1e-11 leaves a slope of about its root, times that of the curvature.
    assert np.abs(optimize.approx_fprime(zero, lambda theta: moved(theta)[1], 1e-7)).max() < 2e-3


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize(
    "more", [{}, {"algo": "CEM"}, {"gating": "w", "tau0": 0.1}, {"mahalanobis": False}]
)
def test_the_engines_agree(options, more):
    """At a mode the likelihood moves with the inner steps' errors, so those must be tiny."""
    with ignoring(m.ConvergenceWarning):
        fast, slow = (
            fit(None, engine=engine, tol=1e-14, itmax=12, **options, **more)
            for engine in ("compiled", "statsmodels")
        )
    assert_allclose(fast.LOGLIK, slow.LOGLIK, rtol=0, atol=1e-6)


def test_the_engines_stop_alike_under_a_prior():
    fast, slow = (fit("VVV", prior=True, engine=e) for e in ("compiled", "statsmodels"))
    assert fast.iters == slow.iters and fast.llf == pytest.approx(slow.llf, abs=1e-8)


@pytest.mark.parametrize(
    ("responses", "model", "loglik"),
    [
        (BLOOD, "EEE", -2044.5771),
        (BLOOD, "VVV", -2020.8700),
        (["Fe"], "E", -1037.2797),
        (["Fe"], "V", -1035.5284),
    ],
)
def test_the_default_prior_is_mclusts(ais, responses, model, loglik):
    start = [pd.get_dummies(ais["sex"])]
    result = m.moe_clust(ais[responses], 2, model, prior=True, z_list=start, tol=1e-8)
    assert result.llf == pytest.approx(loglik, abs=0.02)


@pytest.mark.filterwarnings("ignore::moeclust.MoEWarning")
def test_under_a_prior_nothing_collapses(co2):
    rounded = Y[:30].round()
    cases = [
        (co2["CO2"], {"expert": "GNP", "network_data": co2}),
        (rounded, {}),
        (rounded.assign(total=rounded.sum(axis=1)), {}),
        (np.append(np.zeros(60), Y["y1"][:40]), {}),
    ]
    for y, options in cases:
        assert m.moe_clust(y, **options).failures["reason"].str.contains("singular").any()
        assert (
            not m.moe_clust(y, prior=True, **options)
            .failures["reason"]
            .str.contains("singular")
            .any()
        )


def test_the_prior_follows_the_units_and_takes_every_form_of_scale():
    units = np.array([1e-3, 1, 1e4])
    rescaled = m.moe_clust(Y * units, 2, "VVI", prior=True, z_list=[pd.get_dummies(Y["y1"] > 1.5)])
    plain = m.moe_clust(Y, 2, "VVI", prior=True, z_list=[pd.get_dummies(Y["y1"] > 1.5)])
    assert rescaled.llf == pytest.approx(plain.llf - 120 * np.log(units).sum(), abs=1e-6)
    matrix = pd.DataFrame(np.diag([1.0, 2, 3]), Y.columns, Y.columns)
    forms = [matrix.to_numpy(), matrix.iloc[::-1, ::-1], [1, 2, 3], {"y3": 3, "y2": 2, "y1": 1}]
    assert len({fit("VVV", prior={"scale": form}).llf for form in forms}) == 1


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_errors_are_the_objectives_curvature(options):
    result = m.moe_clust(
        Y, 2, "VVE", expert="x", equal_pro=True, network_data=X, tol=1e-11, **options
    )
    gamma = np.array(list(result.expert.coef.values()))
    matrices = Covariances("VVE", result.parameters.variance.sigma)

    def moved(theta):
        own = gamma + theta[:12].reshape(2, 3, 2).transpose(0, 2, 1)
        return objective(result, own, matrices(theta[12:]), options)[1]

    hessian = approx_hess(np.zeros(12 + matrices.size), moved, 1e-4)
    expected = np.sqrt(np.linalg.inv(-hessian).diagonal()[:12])
    assert_allclose(result.inference().table["std_error"], expected, rtol=1e-3)


def test_both_reach_prediction_simulation_comparison_and_saving():
    result = fit("VVV", prior={"scale": 2}, resolution={"y1": 0.5})
    copy = pickle.loads(pickle.dumps(result))
    assert copy.control == result.control and copy.predict(Y.join(X)).z.equals(result.z)
    assert "Resolution: y1 0.5\nPrior: conjugate, shrinkage 0.01, dof 5" in str(copy)
    assert_allclose(np.diff(np.unique(copy.simulate(random_state=0)["y1"])).min(), 0.5)
    with pytest.raises(m.DataError, match="rounded to different steps"):
        m.moe_compare(result, fit("VVV"))
    assert len(m.moe_compare(fit("VVV", prior=True), fit("VVV", resolution=0)).table) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resolution": [1, 1]}, "2 steps for 3 responses"),
        ({"resolution": {"y9": 1}}, "names 'y9'"),
        ({"resolution": -1}, r"\[0, inf\)"),
        ({"resolution": True}, "must be a number"),
        ({"resolution": 100}, "whole range of 'y1'"),
        ({"prior": {"shrink": 1}}, "Did you mean 'shrinkage'"),
        ({"prior": {"dof": 0}}, "prior's dof"),
        ({"prior": {"scale": [1, 2]}}, "3 variances"),
        ({"prior": {"scale": np.ones((3, 3))}}, "positive definite"),
    ],
)
def test_bad_settings_are_explained(options, message):
    with pytest.raises(m.MoEError, match=message):
        fit("EEE", **options)
