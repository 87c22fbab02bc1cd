"""Weights, labels, groups and gaps reach everything that is done with a fit."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rows import ALL, ALONE, PAIRS, Definition, assert_errors, with_features
from scipy import special
from support import Covariances

import moeclust as m

each = pytest.mark.parametrize("features", ALONE + ALL, ids="+".join)


def fitted(features, G=2, model="VVV", **more):
    y, options = with_features(features, outliers=12 * ("tau0" in more))
    return m.moe_clust(y, G, model, "w", "x", **options, **more), y, options


@pytest.mark.parametrize("features", ALONE + PAIRS + ALL, ids="+".join)
def test_prediction_summary_and_storage(features):
    fit, y, options = fitted(features, tau0=0.1)
    definition, x = Definition(y, options), options["network_data"]
    assert fit.n == pytest.approx(definition.weights.sum())
    assert fit.bic == pytest.approx(2 * fit.llf - fit.df * np.log(fit.n))
    assert_allclose(fit.predict().z, fit.z)
    definition.known = None  # the labels of new rows are not read
    expected = special.softmax(definition.joint_of(fit), axis=1)[definition.unit]
    assert_allclose(fit.predict(pd.concat([y, x], axis=1)).z, expected, atol=1e-8)
    assert fit.residuals().isna().equals(y.isna())
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.z.equals(fit.z) and str(copy.summary()) == str(fit.summary())
    assert copy.inference().table.equals(fit.inference().table)
    assert copy.diagnose().table.equals(fit.diagnose().table)
    assert fit.simulate(random_state=0).index.equals(y.index)


@each
@pytest.mark.parametrize("model", ["VEI", "VVE"])
@pytest.mark.filterwarnings("ignore:The sandwich's standard errors")  # VEI misfits on purpose
def test_errors_match_a_numerical_hessian(features, model):
    y, options = with_features(features, p=2, outliers=12)
    fit = m.moe_clust(y, 2, model, "w", "x", tau0=0.1, tol=1e-12, **options)
    definition, covariances = (
        Definition(y, options),
        Covariances(model, fit.parameters.variance.sigma),
    )
    x, w = (np.column_stack([np.ones(len(y)), definition.x[name]]) for name in "xw")

    def log_likelihoods(theta):
        pro = special.softmax(w @ np.append([0, 0], theta[:4]).reshape(3, 2).T, axis=1)
        means = [x @ gamma.T for gamma in theta[4:12].reshape(2, 2, 2)]
        joint = definition.joint(pro, means, covariances(theta[12:]), fit.hypvol)
        return special.logsumexp(joint, axis=1)

    theta = np.append(fit.inference().table["estimate"], np.zeros(covariances.size))
    assert_errors(fit, log_likelihoods, theta, definition.weights)


@each
def test_the_bootstrap_agrees_with_the_errors(features):
    fit = fitted(features)[0]
    expected = fit.inference("sandwich").table["std_error"]
    for kind in ["nonparametric"] + ["parametric"] * ("sampling" not in features):
        ratio = m.moe_bootstrap(fit, 100, kind, random_state=0).table["std_error"] / expected
        assert 0.85 < ratio.median() < 1.25


@each
def test_selection_finds_the_two_clusters(features):
    y, options = with_features(features, 200)
    x = options["network_data"]
    x["count"] = 1 + (x["w"] > 1.5)  # many exact copies of normal draws would be clusters
    sizes, models = [2, 3] if "labels" in features else [1, 2, 3], ["EEE", "VVV"]
    fit = m.moe_clust(y, sizes, models, "w", "x", careful=True, nstarts=4, **options)
    assert fit.G == 2 and fit.select(3).G == 3
    held_out = m.moe_cv(fit, 4, random_state=0).table.groupby("G")["loglik"].max()
    assert 1.2 * fit.llf < held_out[2] < fit.llf and held_out.idxmax() > 1
    assert (m.moe_stability(fit, 4, random_state=0).table["jaccard"] > 0.85).all()
    used = [
        "w",
        "x",
        *(name for name in options.values() if isinstance(name, str) and name != "fit"),
    ]
    options["network_data"] = options["network_data"][used]
    best = m.moe_stepwise(y, model_names=models, careful=True, nstarts=4, **options).optimal
    assert best.G == 2 and "x" in best.expert.formula


@pytest.mark.parametrize("features", [f for f in ALONE + ALL if "sampling" not in f], ids="+".join)
def test_the_bootstrap_test_begins_at_the_known_classes(features):
    y, options = with_features(features)
    test = m.moe_bootstrap_lrt(y, "EEE", expert="x", n_boot=19, max_g=2, random_state=0, **options)
    assert test.G >= 2 and len(test.table) == (1 if "labels" in features else 2)


@pytest.mark.parametrize("init_z", ["hc", "kmeans", "random", "mclust", "quantile", "best"])
@pytest.mark.parametrize("features", [ALL[0], ("sampling", "groups", "gaps")], ids="+".join)
def test_every_start_reaches_the_optimum(features, init_z):
    y, options = with_features(features, p=1 if init_z == "quantile" else 3)
    options |= {"expert": "x", "joint": init_z != "quantile"}
    fit, best = (m.moe_clust(y, 2, init_z=k, **options) for k in (init_z, "best"))
    assert fit.bic == pytest.approx(best.bic, abs=0.5)


@pytest.mark.parametrize("features", ALL, ids="+".join)
def test_every_plot_is_drawn(features):
    fit, y, _ = fitted(features, [2, 3], tau0=0.1, guard=True)
    for what in ("gpairs", "gating", "criterion", "loglik", "similarity", "uncertainty", "expert"):
        fit.plot(what)
        plt.gcf().canvas.draw()
        assert any(ax.has_data() for ax in plt.gcf().axes)
    y, options = with_features(features, p=1)
    assert m.moe_plot_density(m.moe_clust(y, 2, "V", **options)).has_data()


def test_imputed_values_are_the_conditional_ones():
    fit, y, options = fitted(("gaps",))
    filled, draws = fit.impute(), np.array(fit.impute(draws=2000, random_state=0))
    assert filled.notna().all(axis=None) and filled.mask(y.isna()).equals(y)
    assert filled.equals(fit.impute(pd.concat([y, options["network_data"]], axis=1)))
    for i in np.flatnonzero(y.isna().any(axis=1)):
        row, gap, first, second = y.to_numpy()[i], y.isna().to_numpy()[i], 0, 0
        parts = fit.z.iloc[i], fit.expert.fitted().values(), fit.parameters.variance.sigma
        for z, means, sigma in zip(*parts, strict=True):
            slopes = sigma[gap][:, ~gap] @ np.linalg.inv(sigma[~gap][:, ~gap])
            mean = means.to_numpy()[i, gap] + slopes @ (row - means.to_numpy()[i])[~gap]
            variance = np.diag(sigma[gap][:, gap] - slopes @ sigma[~gap][:, gap])
            first, second = first + z * mean, second + z * (mean**2 + variance)
        assert_allclose(filled.to_numpy()[i, gap], first)
        spread = np.sqrt(second - first**2)
        assert_allclose((draws[:, i, gap].mean(axis=0) - first) / spread, 0, atol=0.1)
        assert_allclose(draws[:, i, gap].std(axis=0), spread, rtol=0.15)
    assert (draws[:, y.notna()] == y.to_numpy()[y.notna()]).all()
