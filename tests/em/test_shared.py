"""Expert terms with one coefficient for all components."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from likelihood import assert_at_maximum, likelihood_about
from numpy.testing import assert_allclose
from rows import ALL, VARIANTS, Definition, assert_engines_agree, assert_errors, with_features
from support import MODELS

import moeclust as m
from moeclust.errors import DataError, FormulaError, OptionError

pytestmark = pytest.mark.filterwarnings(
    "ignore::moeclust.SelectionWarning", "ignore::moeclust.ConvergenceWarning"
)


def aged(features=(), p=2, **more):
    """Data in which age moves every response by 0.3 a year."""
    y, options = with_features(features, p=p, **more)
    age = options["network_data"]["age"] = np.random.default_rng(1).uniform(20, 60, len(y))
    return y.add(0.3 * age, axis=0), options | {"shared": "~ age"}


def fitted(features=(), model="VVV", p=2, **more):
    y, options = aged(features, p, nu=4 if "family" in more else None)
    return m.moe_clust(y, 2, model, "w", "x", tol=1e-12, **options, **more), Definition(y, options)


@pytest.mark.parametrize("model", ["E", "V", *MODELS[1::2]])
def test_a_general_optimiser_gains_nothing(model):
    fit, definition = fitted(model=model, p=1 if len(model) == 1 else 2)
    assert_at_maximum(fit, definition)
    assert np.diff(fit.loglik).min() > -1e-8
    assert_allclose(fit.expert.shared, 0.3, atol=0.03)


@pytest.mark.parametrize("features", [(), *ALL], ids="+".join)
@pytest.mark.parametrize("variant", VARIANTS)
def test_engines_agree(features, variant):
    y, options = aged(features, 3, units=80, outliers=8 * ("tau0" in VARIANTS[variant]))
    assert_engines_agree(
        y, 2, MODELS if variant == "networks" else ["VVV"], **options, **VARIANTS[variant]
    )


@pytest.mark.parametrize(
    ("features", "model", "more"),
    [
        ((), "VVE", {}),
        (ALL[0], "VVV", {}),
        (ALL[1], "VEI", {}),
        (("gaps",), "VVV", {"family": "t"}),
    ],
)
def test_errors_match_a_numerical_hessian(features, model, more):
    fit, definition = fitted(features, model, **more)
    assert_errors(fit, *likelihood_about(fit, definition), definition.weights)


def test_known_classes_give_the_analysis_of_covariance(ais):
    fit = m.moe_clust(
        ais["Hc"], model_names="E", labels="sex", shared="Ht + log(Wt)", network_data=ais
    )
    ols = sm.formula.ols("Hc ~ 0 + sex + Ht + np.log(Wt)", ais).fit()
    table = fit.inference().table.query("network == 'expert'")
    assert table["cluster"].tolist() == ["Cluster1", "Cluster2", "shared", "shared"]
    assert_allclose(table["estimate"], ols.params)
    assert_allclose(table["std_error"], ols.bse * np.sqrt(198 / 202))
    assert fit.df == 6 and fit.expert.shared.index.tolist() == ["Ht", "log(Wt)"]
    assert_allclose(fit.fitted()["Hc"], ols.fittedvalues)


def test_columns_that_are_nearly_collinear_stay_shared():
    y, options = aged()
    x = options["network_data"].assign(year=lambda x: 2000 + x["age"] / 10)
    options |= {"network_data": x, "G": 2, "model_names": "VVV", "tol": 1e-10}
    raw = m.moe_clust(y, expert="x + I(x + age / 1e5)", **options | {"shared": "I(year^2) + w"})
    coef = raw.expert.coef
    assert coef["Cluster1"].loc["w"].equals(coef["Cluster2"].loc["w"]) and raw.df == 23
    plain = m.moe_clust(
        y, expert="x + age", z_list=[raw.z], **options | {"shared": "I((year - 2004)^2) + w"}
    )
    assert raw.llf == pytest.approx(plain.llf, abs=1e-3)


@pytest.mark.parametrize(
    ("expert", "shared", "own", "common", "df"),
    [
        ("Ht + Wt", "Wt", "~Ht", "~Wt", 7),
        ("Ht * sex", "sex:Ht", "~Ht + sex", "~Ht:sex", 9),
        ("1", "sex + bs(Ht, df=3)", "~1", "~sex + bs(Ht, df=3)", 8),
        ("0 + Ht", "Wt", "~Ht - 1", "~Wt", 5),
        (".", "`the age`", "~Ht + Wt + sex", "~`the age`", 11),
        ("Ht", "1", "~Ht", "", 6),
    ],
)
@pytest.mark.filterwarnings("ignore:(Both expert and shared|shared=.1. has no effect)")
def test_formulas(ais, expert, shared, own, common, df):
    x = ais[["Ht", "Wt", "sex"]].assign(**{"the age": ais["SSF"]})
    fit = m.moe_clust(ais["Hc"], 2, "E", expert=expert, shared=shared, network_data=x)
    assert (fit.expert.formula, fit.df) == (own, df)
    assert m.moe_compare(fit).table.get("shared", {1: ""})[1] == common
    assert_allclose(fit.predict(x.assign(Hc=ais["Hc"])[::-1]).z[::-1], fit.z)
    assert (f"Shared: {common}\n" in str(fit)) == bool(common)


def test_the_callers_variables_and_matrices(ais):
    sizes, power, depth = ais[["Ht", "Wt"]].to_numpy(), 2, ais["SSF"].to_numpy()  # noqa: F841
    fit = m.moe_clust(
        ais["Hc"], 2, "E", expert="I(depth^power)", shared="sizes + I(1 / depth^power)"
    )
    assert fit.expert.shared.shape == (3, 1) and fit.df == 9


def test_parameters_are_recovered_from_draws():
    fit, definition = fitted()
    x = definition.x.sample(40_000, replace=True, random_state=0, ignore_index=True)
    draws = fit.simulate(x, random_state=1)
    start = [pd.get_dummies(draws.pop("classification"))]
    again = (
        m.moe_clust(draws, 2, "VVV", "w", "x", network_data=x, shared="age", z_list=start)
        .inference()
        .table
    )
    assert (
        (again["estimate"] - fit.inference().table["estimate"]).abs() < 4 * again["std_error"]
    ).all()


def test_bad_input(ais):
    y, options = ais["Hc"], {"G": 2, "network_data": ais}
    with pytest.raises(OptionError, match="shared must be a formula"):
        m.moe_clust(y, shared=["Ht"], **options)
    with pytest.raises(FormulaError, match="Did you mean 'Ht'"):
        m.moe_clust(y, shared="Htt", **options)
    with pytest.raises(FormulaError, match="is a response"):
        m.moe_clust(y, shared="Hc", **options)
    with pytest.warns(m.MoEWarning, match="aliased"):
        m.moe_clust(y, expert="Ht", shared="I(2 * Ht)", **options)
    with pytest.raises(OptionError, match="not a WLS each"):
        _ = m.moe_clust(y, shared="Ht", **options).expert.results
    wide = np.random.default_rng(0).normal(size=(202, 150))
    with pytest.raises(DataError, match="tie together"):
        m.moe_clust(wide, 3, "EII", expert="sport", shared="Ht", network_data=ais)
