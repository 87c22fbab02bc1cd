"""Factor-analytic covariances."""

import numpy as np
import pandas as pd
import pytest
from likelihood import assert_at_maximum, likelihood_about
from numpy.testing import assert_allclose
from rows import ALL, VARIANTS, Definition, assert_engines_agree, assert_errors, with_features
from support import BLOOD, R, ignoring

import moeclust as m
from moeclust.errors import DataError, OptionError

pytestmark = pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
NAMES = ["CCC", "CCU", "CUC", "CUU", "UCC", "UCU", "UUC", "UUU"]


def fitted(model, features=(), k=2, p=6, **more):
    y, options = with_features(features, 300, p, factors=k, nu=5 if "family" in more else None)
    fit = m.moe_clust(y, 2, model, "w", n_factors=k, tol=1e-12, **options, **more)
    return fit, Definition(y, options)


@pytest.mark.parametrize("model", NAMES)
def test_a_general_optimiser_gains_nothing(model):
    fit, definition = fitted(model)
    assert_at_maximum(fit, definition)
    assert np.diff(fit.loglik).min() > -1e-8
    L, psi = fit.parameters.loadings, fit.parameters.uniquenesses
    assert_allclose(
        L @ L.transpose(0, 2, 1) + psi[:, None] * np.eye(6), fit.parameters.variance.sigma
    )
    alike = np.allclose(*L), np.allclose(*psi), np.allclose(psi, psi[:, :1])
    assert "".join("UC"[one] for one in alike) == model == fit.model_name


@pytest.mark.parametrize("case", R["factanal"])
def test_one_component_is_factanal(ais, case):
    y, k = ais[case["response"]], len(case["loadings"][0])
    found = m.moe_clust(y, 1, "UUU", n_factors=k, tol=1e-12).parameters
    sd = y.std(ddof=0).to_numpy()
    assert_allclose(found.uniquenesses[0] / sd**2, case["uniquenesses"], atol=1e-4)  # its optimiser
    loadings = found.loadings[0] / sd[:, None]
    assert_allclose(loadings * np.sign(loadings.sum(axis=0)), case["loadings"], atol=1e-4)


def test_an_isotropic_model_is_principal_components(ais):
    y = ais[BLOOD] * [1, 1, 1, 1, 1e3]
    values = np.linalg.eigvalsh(y.cov(ddof=0))
    sigma = m.moe_clust(y, 1, "CCC", n_factors=2, tol=1e-10).parameters.variance.sigma[0]
    assert_allclose(np.linalg.eigvalsh(sigma), [*[values[:3].mean()] * 3, *values[3:]], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::moeclust.ConvergenceWarning")
@pytest.mark.parametrize("features", [(), *ALL], ids="+".join)
@pytest.mark.parametrize("variant", VARIANTS)
def test_engines_agree(features, variant):
    y, options = with_features(
        features, 80, 5, outliers=8 * ("tau0" in VARIANTS[variant]), factors=2
    )
    models = NAMES if variant == "networks" else ["CUU"]
    assert_engines_agree(y, 2, models, n_factors=2, **options, **VARIANTS[variant])


@pytest.mark.parametrize(
    ("model", "features", "k", "p", "more"),
    [("CUU", (), 2, 6, {}), ("UUC", ALL[1], 1, 3, {}), ("UCU", ("gaps",), 1, 4, {"family": "t"})],
)
def test_errors_match_a_numerical_hessian(model, features, k, p, more):
    fit, definition = fitted(model, features, k, p, **more)
    assert_errors(fit, *likelihood_about(fit, definition), definition.weights)


def test_parameters_are_recovered_from_draws():
    fit, definition = fitted("UUU")
    x = definition.x.sample(100_000, replace=True, random_state=0, ignore_index=True)
    draws = fit.simulate(x, random_state=1)
    start = [pd.get_dummies(draws.pop("classification"))]
    again = m.moe_clust(draws, 2, "UUU", "w", network_data=x, n_factors=2, z_list=start).parameters
    assert_allclose(again.uniquenesses, fit.parameters.uniquenesses, atol=0.06)
    assert_allclose(np.abs(again.loadings), np.abs(fit.parameters.loadings), atol=0.06)


def test_several_numbers_of_factors_with_fewer_rows_than_responses():
    rng, second = np.random.default_rng(0), np.arange(50) % 2
    y = rng.normal(size=(50, 2)) @ rng.normal(size=(2, 80)) + rng.normal(size=(50, 80))
    fit = m.moe_clust(y + 3 * np.outer(second, rng.normal(size=80)), [1, 2, 3], n_factors=[1, 2, 3])
    assert (fit.G, fit.n_factors, fit.model_name[0]) == (2, 2, "C")
    assert pd.crosstab(fit.classification, second).max().tolist() == [25, 25]
    assert fit.BIC.shape == (3, 24) and fit.BIC.loc[2, f"{fit.model_name}2"] == fit.bic
    assert (
        fit.select(2, "UUC", n_factors=3).bic == fit.select(2, "UUC3").bic == fit.BIC.loc[2, "UUC3"]
    )
    assert fit.select(1, "UUU").bic == fit.BIC.loc[1, ["CCU1", "CCU2", "CCU3"]].max()
    assert m.moe_compare(fit).table.loc[1, ["model_name", "n_factors"]].tolist() == [
        fit.model_name,
        2,
    ]
    assert "Loadings of " in str(fit.summary(parameters=True))


def test_a_uniqueness_on_its_floor_is_reported(ais):
    y = ais[["Hc", "Hg", "BMI", "Wt", "Ht", "LBM"]]
    with pytest.warns(m.ConvergenceWarning, match="uniqueness of .*'Wt'.* is at its floor"):
        fit = m.moe_clust(y, 1, "CCU", n_factors=2)
    assert "Uniqueness at its floor" in str(fit) and list(fit.BIC) == ["CCU"]
    assert fit.parameters.uniquenesses[0, 3] == pytest.approx(1e-5 * y["Wt"].var(ddof=0))
    assert_allclose(fit.inference().table["std_error"], y.std(ddof=0) / np.sqrt(202), rtol=1e-3)


def test_a_floor_does_not_hold_up_a_singular_matrix(ais):
    fit = m.moe_clust(ais[BLOOD].assign(copy=2 * ais["Hc"]), 1, n_factors=1)
    assert fit.model_name == "CCC" and "collinear" in fit.failures["reason"][0]


def test_with_the_best_start_a_larger_model_is_no_worse():
    y, _ = with_features((), 150, 6, factors=2)
    with ignoring(m.ConvergenceWarning):
        table = m.moe_clust(y, [1, 2], n_factors=[1, 2], init_z="best").LOGLIK.loc[2]
    for small, large in [("CCC1", "CCC2"), ("CUC2", "CUU2"), ("CUU2", "UUU2"), ("UUU1", "UUU2")]:
        assert table[large] > table[small] - 0.01


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"model_names": "UUU"}, OptionError, "Give its number of factors"),
        ({"n_factors": 1, "model_names": "VVV"}, OptionError, "With n_factors, model_names"),
        ({"n_factors": 3}, DataError, "5 responses can support at most 2"),
        ({"n_factors": 0}, OptionError, "n_factors must be"),
        ({"n_factors": []}, OptionError, "n_factors is empty"),
        ({"n_factors": 1.5}, OptionError, "n_factors must be"),
    ],
)
def test_bad_options(ais, options, error, words):
    with pytest.raises(error, match=words):
        m.moe_clust(ais[BLOOD], 2, **options)
