"""Average marginal effects, and the variances' errors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from fits import CASES, WITH_ERRORS, case
from numpy.testing import assert_allclose
from rows import Definition
from support import BLOOD, simulated

import moeclust as m
from moeclust.inference import averages
from moeclust.inference.coefficients import coefficients


def certain(G=3, n=600):
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"a": rng.normal(2000, 30, n), "f": rng.choice(["no", "yes"], n)})
    linear = np.outer((x["a"] - 2000) / 30, range(G)) / 2 - np.outer(x["f"] == "yes", range(G))
    classes = (linear + rng.gumbel(size=(n, G))).argmax(axis=1)
    return 100.0 * classes + rng.normal(size=n), x, classes


def test_where_memberships_are_certain_they_are_statsmodels():
    y, x, classes = certain()
    fit = m.moe_clust(y, 3, "E", "a + f", network_data=x, z_list=[np.eye(3)[classes]], tol=1e-12)
    table = fit.margins().table.query("network == 'gating'").set_index(["term", "cluster"])
    logit = sm.MNLogit(classes, np.c_[np.ones(600), x["a"] - 2000, x["f"] == "yes"]).fit(disp=0)
    slopes, changes = logit.get_margeff(), logit.get_margeff(dummy=True)
    assert_allclose(table.loc["a", "estimate"], slopes.margeff[0], rtol=1e-6)
    assert_allclose(table.loc["a", "std_error"], slopes.margeff_se[0], rtol=1e-5)
    assert_allclose(table.loc["f[T.yes]", "estimate"], changes.margeff[1], rtol=1e-6)


def test_a_factors_error_is_that_of_statsmodels_logit():
    y, x, classes = certain(2)
    fit = m.moe_clust(y, 2, "E", "a + f", network_data=x, z_list=[np.eye(2)[classes]], tol=1e-12)
    ours = fit.margins().table.query("cluster == 'Cluster2'")
    logit = sm.Logit(classes, np.c_[np.ones(600), x["a"] - 2000, x["f"] == "yes"]).fit(disp=0)
    assert_allclose(ours["std_error"], logit.get_margeff(dummy=True).margeff_se, rtol=1e-5)


@pytest.mark.parametrize("name", CASES[1:])
@pytest.mark.filterwarnings("ignore:The standard errors are NaN. A CEM fit")
def test_they_are_the_changes_in_the_predictions(name):
    fit, y, options, data = case(name)
    table, definition = fit.margins().table, Definition(y, options)
    of_rows = definition.weights[definition.unit] * y.notna().any(axis=1)
    assert table["std_error"].isna().all() == (name == "CEM")
    for term, own in table.groupby("term"):
        low, high = (
            fit.predict(data[["x", "w"]].eval(f"{term} = {term} + {h}")) for h in (-1e-4, 1e-4)
        )
        pro = np.average((high.pro - low.pro).iloc[definition.first], 0, definition.weights)
        expected = dict(zip(fit.z, pro / 2e-4, strict=True))
        if name == "CEM":  # its predictions take the likeliest class, and the means do not
            own = own.query("network == 'gating'")
        expected |= dict(zip(y, np.average(high.y - low.y, 0, of_rows) / 2e-4, strict=True))
        wanted = [expected[a or b] for a, b in zip(own["cluster"], own["response"], strict=True)]
        assert_allclose(own["estimate"], wanted, atol=1e-6)


@pytest.mark.parametrize("name", ["noise", "ungated", "constant noise", "discarded noise"])
def test_the_gradients_are_those_of_the_averages(name):
    e = case(name)[0]._estimate
    rng, old = np.random.default_rng(0), e.parameters
    weights, tau = rng.random(e.n), 1e-6 * rng.normal(size=4)
    tau = tau - tau.mean() if not e.gate.classes else tau[3] * np.array([-1, -1, -1, 1])
    beta = 1e-6 * rng.normal(size=old.beta.shape)
    beta[:1] = 0
    new = old._replace(
        tau=old.tau + tau * (e.gate.classes < 4),
        beta=old.beta + beta,
        gamma=old.gamma + 1e-6 * rng.normal(size=old.gamma.shape),
    )
    cell = e.cell._replace(parameters=new)
    moved, step = (
        type(e)(e.spec, (cell,), cell),
        coefficients(e.gate, new) - coefficients(e.gate, old),
    )
    gate, expert = (averages.Shift(np.arange(x.shape[1]), x, x[::-1] * 0.9) for x in e.rows[:2])
    for average, designs in (
        (averages.change_in_probabilities, [gate]),
        (averages.change_in_means, [gate, expert]),
    ):
        (before, gradient), (after, _) = (average(one, *designs, weights) for one in (e, moved))
        assert_allclose(after - before, gradient @ step, rtol=1e-4, atol=1e-9)


def test_otherwise_their_errors_are_the_bootstraps():
    y, x = simulated(800, p=2)
    options = {"gating": "w + f", "expert": "x", "shared": "w", "network_data": x}
    fit, draws = m.moe_clust(y, 2, "VVV", **options), []
    for seed in range(200):
        drawn = fit.simulate(random_state=seed)
        start = [pd.get_dummies(drawn.pop("classification"))]
        e = m.moe_clust(drawn, 2, "VVV", z_list=start, mahalanobis=False, **options)
        draws.append(e.margins().table["estimate"])
    ratios = np.std(draws, axis=0) / fit.margins().table["std_error"]
    assert ratios.between(0.82, 1.18).all()  # 200 replicates give a ratio an error of 0.05


def test_a_covariate_moves_in_all_its_terms():
    y, x = simulated(400, p=1)
    fit = m.moe_clust(y, 1, expert="x + I(x^2) + x:f + log(w + 5)", network_data=x)
    b, table = fit.expert.coef["Cluster1"]["y1"], fit.margins().table.set_index("term")
    slope = (
        b["x"]
        + 2 * b["I(x^2)"] * x["x"]
        + x["f"].map(lambda v: b.get(f"x:f[T.{v}]", 0.0)).astype(float)
    )
    assert table.loc["x", "estimate"] == pytest.approx(slope.mean())
    assert table.loc["w", "estimate"] == pytest.approx((b["log(w + 5)"] / (x["w"] + 5)).mean())
    assert table.loc["f[T.c]", "estimate"] == pytest.approx(b["x:f[T.c]"] * x["x"].mean())


@pytest.mark.parametrize(
    ("formula", "jumps"),
    [
        *((f, True) for f in ("I(k > 9)", "cut(k, 3)", "round(k / 5)", "ifelse(k > 9, k, 0)")),
        ("sqrt(k)", True),  # it has no slope at 0
        *((f, False) for f in ("bs(k, df=6)", "pmax(k - 9, 0)", "log(k + 1e-3)", "exp(k)")),
    ],
)
def test_a_term_without_a_slope_gets_contrasts(formula, jumps):
    x = pd.DataFrame({"k": np.arange(400) % 25})
    fit = m.moe_clust(np.sin(np.arange(400)) + x["k"], 1, expert=formula, network_data=x)
    table = fit.margins().table
    assert table["term"].tolist() == (["k[6 to 18]", "k[0 to 24]"] if jumps else ["k"])
    if jumps:
        means = fit.predict({"k": [6, 18, 0, 24]}).y.iloc[:, 0].to_numpy()
        assert_allclose(table["estimate"], means[1::2] - means[::2])


def test_numbers_as_levels_and_no_covariates(ais):
    x = ais.assign(k=ais.index % 3)
    assert m.moe_clust(ais["Hc"], 1, expert="factor(k)", network_data=x).margins().table[
        "term"
    ].tolist() == ["k[T.1]", "k[T.2]"]
    with pytest.raises(m.FitError, match="no covariates"):
        case("plain")[0].margins()


def test_one_gaussians_variances_have_the_textbook_errors(ais):
    fit = m.moe_clust(ais[BLOOD], 1, "EEE")
    sigma, table = fit.parameters.variance.sigma[0], fit.inference().variances
    errors = np.sqrt((sigma**2 + np.outer(sigma.diagonal(), sigma.diagonal())) / 202)
    assert_allclose(table["std_error"], [*errors.diagonal(), *errors[np.triu_indices(5, 1)]])
    assert table["term"][5] == "covariance with WCC" and table["p_value"][:5].isna().all()
    assert_allclose((table["lower"] * table["upper"])[:5], sigma.diagonal() ** 2)


@pytest.mark.parametrize("model", ["EII", "VEI", "EEE", "EVE", "VEV", "VVV", "CUU"])
def test_the_variances_errors_are_the_bootstraps(model):
    y, x = simulated(1000, p=4)
    fit = m.moe_clust(
        y, 2, model, expert="x", network_data=x, n_factors=1 if "U" in model else None
    )
    wald = fit.inference().variances
    boot = m.moe_bootstrap(fit, 300, "parametric", random_state=0).variances
    drawn = fit.inference("sandwich").variances
    assert len(wald) == (2 - (model in ("EII", "EEE"))) * (4 if model[2] == "I" else 10)
    assert wald[["cluster", "term"]].equals(boot[["cluster", "term"]]) and len(drawn) == len(wald)
    assert 0.85 < (boot["std_error"] / wald["std_error"]).median() < 1.15


@pytest.mark.parametrize("name", WITH_ERRORS)
def test_every_option_has_variances_with_errors(name):
    fit = case(name)[0]
    table = fit.tidy().query("network == 'variance'")
    expected = fit.parameters.variance.sigma.diagonal(axis1=1, axis2=2).ravel()
    assert_allclose(table["estimate"][:9], expected, rtol=1e-3)
    assert (table["lower"] < table["estimate"])[:9].all() and len(table) == 9 + 3 * (name == "t")


def test_under_separation_every_table_has_the_fits_coefficient(ais):
    with pytest.warns(m.ConvergenceWarning, match="separated"):
        fit = m.moe_clust(ais[BLOOD], 2, "EVE", "sport", "sex", network_data=ais)
        tables = fit.tidy(), m.moe_bootstrap(fit, 20, "parametric", random_state=0).table
    for table in tables:
        gate = table.query("network == 'gating'")
        unknown = gate["std_error"].isna().to_numpy()
        assert unknown.any()
        assert (gate["estimate"][unknown] == fit.gating.coef.iloc[0][unknown].to_numpy()).all()
    assert_allclose(np.asarray(fit.gating.results.params).T, fit.gating.coef, atol=1e-6)
