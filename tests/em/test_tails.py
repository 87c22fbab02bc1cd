"""t experts."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from likelihood import assert_at_maximum, likelihood_about
from numpy.testing import assert_allclose
from rows import (
    ALL,
    ALONE,
    VARIANTS,
    Definition,
    assert_engines_agree,
    assert_errors,
    with_features,
)
from scipy import special, stats
from support import MODELS

import moeclust as m
from moeclust.errors import OptionError

pytestmark = pytest.mark.filterwarnings(
    "ignore::moeclust.SelectionWarning", "ignore::moeclust.ConvergenceWarning"
)
each = pytest.mark.parametrize("features", [(), *ALONE, *ALL], ids="+".join)


def fitted(features=(), model="VVV", units=200, p=2, **more):
    y, options = with_features(features, units, p, nu=4)
    options |= {"family": "t", "nu": "variable", "tol": 1e-12} | more
    return m.moe_clust(y, 2, model, "w", "x", **options), Definition(y, options)


@pytest.mark.parametrize("model", ["E", "V", *MODELS])
def test_a_general_optimiser_gains_nothing(model):
    fit, definition = fitted(model=model, p=1 if len(model) == 1 else 2, units=150)
    assert_at_maximum(fit, definition)


@each
@pytest.mark.parametrize("variant", ["noise", "ungated", "regularised"])
def test_the_likelihood_never_falls_and_is_the_definitions(features, variant):
    y, options = with_features(features, 200, outliers=6, nu=4)
    options |= VARIANTS[variant] | {"family": "t", "nu": "variable", "prior": None, "tol": 1e-9}
    fit, definition = m.moe_clust(y, 2, "VVE", **options), Definition(y, options)
    assert np.diff(fit.loglik).min() > -1e-7
    if variant != "regularised":
        logs = special.logsumexp(definition.joint_of(fit), axis=1)
        assert fit.llf == pytest.approx(definition.weights @ logs)


@pytest.mark.parametrize("features", [(), ("gaps",), *ALL], ids="+".join)
@pytest.mark.parametrize("variant", VARIANTS)
def test_engines_agree(features, variant):
    y, options = with_features(features, 80, outliers=4, nu=4)
    options |= VARIANTS[variant] | {"family": "t", "nu": "variable" if features else "equal"}
    assert_engines_agree(y, 2, MODELS if variant == "networks" else ["VVV"], **options)


@pytest.mark.parametrize("nu", [1e9, 1e15])
@pytest.mark.parametrize("engine", ["compiled", "statsmodels"])
def test_a_large_nu_gives_the_gaussian_fit(nu, engine):
    y, options = with_features(("gaps",))
    options |= {"G": [1, 2], "model_names": ["VEI", "VVV"], "expert": "x", "tol": 1e-10}
    t, gaussian = (
        m.moe_clust(y, family="t", nu=nu, engine=engine, **options),
        m.moe_clust(y, **options),
    )
    assert_allclose(t.BIC, gaussian.BIC, rtol=0, atol=1e-5)
    assert_allclose(
        t.inference().table["std_error"], gaussian.inference().table["std_error"], rtol=1e-4
    )


def test_one_component_is_scipys_fit():
    y = stats.t(5, 3, 2).rvs(500, random_state=0)
    fit = m.moe_clust(y, 1, family="t", tol=1e-12)
    nu, centre, scale = stats.t.fit(y)
    ours = fit.parameters.nu[0], fit.parameters.mean.iloc[0, 0], fit.parameters.variance.scale[0]
    assert_allclose(ours, [nu, centre, scale**2], rtol=1e-4)  # SciPy's simplex stops there


@pytest.mark.parametrize(
    ("features", "model", "nu"),
    [
        ((), "VVE", "variable"),
        ((), "VEI", "equal"),
        (("gaps",), "EEE", 3),
        (ALL[0], "VVV", "variable"),
        (ALL[1], "EVE", "equal"),
    ],
)
def test_errors_match_a_numerical_hessian(features, model, nu):
    fit, definition = fitted(features, model, nu=nu)
    assert_errors(fit, *likelihood_about(fit, definition), definition.weights)


def test_parameters_are_recovered_from_draws():
    fit, definition = fitted()
    x = definition.x.sample(60_000, replace=True, random_state=0, ignore_index=True)
    draws = fit.simulate(x, random_state=1)
    start = [pd.get_dummies(draws.pop("classification"))]
    again = m.moe_clust(
        draws, 2, "VVV", "w", "x", network_data=x, family="t", nu="variable", z_list=start
    )
    assert_allclose(again.parameters.nu, fit.parameters.nu, rtol=0.1)
    assert_allclose(again.parameters.variance.sigma, fit.parameters.variance.sigma, atol=0.05)
    assert_allclose(
        again.inference().table["estimate"], fit.inference().table["estimate"], atol=0.04
    )


def test_an_imputed_gap_follows_the_conditional_t():
    y = stats.multivariate_t(shape=[[1, 0.5], [0.5, 1]], df=4).rvs(300, random_state=0)
    fit = m.moe_clust(y, 1, "EEE", family="t", nu=4)
    (a, b), ((aa, ab), (_, bb)) = fit.parameters.mean.iloc[:, 0], fit.parameters.variance.sigma[0]
    (drawn,) = fit.impute(pd.DataFrame({"y1": [a + 4] * 4000, "y2": np.nan}), 1, random_state=0)
    scale = np.sqrt((4 + 16 / aa) / 5 * (bb - ab**2 / aa))
    assert stats.kstest(drawn["y2"], stats.t(5, b + 4 * ab / aa, scale).cdf).pvalue > 0.01


def test_densities_follow_the_family():
    fit = m.moe_clust(stats.t(3).rvs(300, random_state=0), 1, family="t")
    mean, variance = fit.parameters.mean, fit.parameters.variance
    expected = stats.t(fit.parameters.nu[0], mean.iloc[0, 0], np.sqrt(variance.sigma[0, 0, 0]))
    assert_allclose(m.moe_dens(fit.data, mean, variance), expected.logpdf(fit.data))
    xs, heights = m.moe_plot_density(fit).lines[-1].get_data()
    plt.close("all")
    assert_allclose(heights, expected.pdf(xs))


def test_heavy_tails_are_one_t_and_several_gaussians():
    y = stats.multivariate_t(shape=np.eye(2), df=2.5).rvs(600, random_state=0)
    fits = {"t": {"family": "t"}, "normal": {}, "noise": {"tau0": 0.1}}
    ranked = m.moe_compare(
        {k: m.moe_clust(y, [1, 2, 3], **v) for k, v in fits.items()}, optimal_only=True
    )
    table = ranked.table.set_index("name")
    assert table.index[0] == "t" and table.loc["t", "G"] == 1 < table.loc["normal", "G"]
    assert table["family"].tolist() == ["t", "gaussian", "gaussian"]
    assert "Family: t, nu = 2." in str(ranked.optimal)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"nu": 4}, "Add family='t'"),
        ({"family": "t", "nu": 0}, "nu must be a number in"),
        ({"family": "t", "nu": np.inf}, "nu must be a number in"),
        ({"family": "t", "nu": "varying"}, "variable"),
        ({"family": "student"}, "gaussian"),
    ],
)
def test_bad_options(co2, options, words):
    with pytest.raises(OptionError, match=words):
        m.moe_clust(co2["CO2"], 2, **options)
