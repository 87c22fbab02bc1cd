import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.tools.numdiff import approx_fprime, approx_hess3
from support import MODELS, Covariances, co2_winner, final_model, simulated

import moeclust as m


def test_one_component_gives_least_squares(ais):
    fit = m.moe_clust(ais[["Hc", "Fe"]], 1, "EEE", expert="BMI + Ht", network_data=ais)
    design = sm.add_constant(ais[["BMI", "Ht"]])
    fits = [sm.OLS(ais[response], design).fit() for response in ("Hc", "Fe")]
    table = fit.inference(level=0.9).table
    assert_allclose(table["estimate"], np.concatenate([ols.params for ols in fits]))
    assert_allclose(
        table["std_error"], np.concatenate([ols.bse for ols in fits]) * np.sqrt(199 / 202)
    )
    assert_allclose(table["upper"], table["estimate"] + 1.6448536 * table["std_error"], rtol=1e-6)
    sandwich = fit.inference("sandwich").table["std_error"]
    assert_allclose(sandwich, np.concatenate([ols.HC0_se for ols in fits]))


def by_numerical_derivatives(fit, x, gate):
    """Observed and sandwich errors, from a likelihood written here from the model's definition."""
    y, table = fit.data.to_numpy(), fit.inference().table
    design, w = (
        np.column_stack([np.ones(len(x)), x["x"]]),
        np.column_stack([np.ones(len(x)), x["w"]]),
    )
    covariances = Covariances(fit.model_name, fit.parameters.variance.sigma)
    free = table.drop(index={"logit": [], "free": [0], "equal": [0, 1], "ungated": []}[gate])
    count, experts = len(free), (free["network"] == "expert").sum()

    def log_likelihoods(theta):
        g, gamma = theta[: count - experts], theta[count - experts : count].reshape(2, fit.d, 2)
        if gate == "logit":
            pro = special.softmax(w @ np.append([0, 0], g).reshape(-1, 2).T, axis=1)
        elif gate == "ungated":
            second = special.expit(w @ g[:2])
            pro = np.column_stack(
                [(1 - g[2]) * (1 - second), (1 - g[2]) * second, 0 * second + g[2]]
            )
        else:
            pro = np.array([[1 - g.sum(), *g] if gate == "free" else [(1 - g[0]) / 2] * 2 + [g[0]]])
        density = pro[:, 2] / fit.hypvol
        for k, sigma in enumerate(covariances(theta[count:])):
            r = y - design @ gamma[k].T
            squares = (r @ np.linalg.inv(sigma) * r).sum(axis=1)
            density = density + pro[:, k] * np.exp(-squares / 2) / np.sqrt(
                np.linalg.det(2 * np.pi * sigma)
            )
        return np.log(density)

    theta = np.append(free["estimate"], np.zeros(covariances.size))
    inverse = np.linalg.inv(-approx_hess3(theta, lambda t: log_likelihoods(t).sum(), 1e-4))
    scores = approx_fprime(theta, log_likelihoods, centered=True)
    assert len(theta) == fit.df - 1  # all but the noise's volume
    return (
        free.index,
        inverse[:count, :count],
        (inverse @ scores.T @ scores @ inverse)[:count, :count],
    )


CASES = [(name, "logit") for name in ["E", "V", *MODELS]]
CASES += [("VVE", gate) for gate in ("free", "equal", "ungated")]


@pytest.mark.parametrize(("name", "gate"), CASES)
def test_errors_match_a_numerical_hessian(name, gate):
    y, x = simulated(250, 1 if len(name) == 1 else 3, outliers=25)
    options = {"equal_pro": gate == "equal", "noise_gate": gate != "ungated", "exact_gate": True}
    gating = "w" if gate in ("logit", "ungated") else "1"
    fit = m.moe_clust(y, 2, name, gating, "x", network_data=x, tau0=0.1, tol=1e-12, **options)
    rows, *expected = by_numerical_derivatives(fit, x, gate)
    for method, numerical in zip(("observed", "sandwich"), expected, strict=True):
        ours = fit.inference(method).cov.to_numpy()[np.ix_(rows, rows)]
        scale = np.sqrt(np.outer(numerical.diagonal(), numerical.diagonal()))
        assert_allclose(ours / scale, numerical / scale, atol=1e-3)  # finite differences


def test_errors_match_flexmix(co2, ais):
    """From ``refit`` of flexmix 2.3-18, started at the same fit."""
    fit = m.moe_clust(co2["CO2"], 2, "V", "GNP", "GNP", network_data=co2)
    expected = [0.915866, 0.0450078, 0.615234, 0.0331743, 1.002637, 0.0416583]
    assert_allclose(fit.inference().table["std_error"], expected, rtol=0.02)
    fit = m.moe_clust(ais["Fe"], 2, "V", "sex", "BMI", network_data=ais)
    expected = [0.578182, 0.557395, 53.569395, 2.168581, 19.748464, 0.887035]
    assert_allclose(fit.inference().table["std_error"], expected, rtol=0.02)


def test_the_table(co2):
    result = final_model().inference()
    table = result.table
    assert (
        " ".join(table) == "network cluster response term estimate std_error z p_value lower upper"
    )
    assert table["term"][:6].tolist() == [
        "Intercept",
        "SSF",
        "Ht",
        "proportion",
        "Intercept",
        "sex[T.male]",
    ]
    assert_allclose(np.diag(result.cov), table["std_error"] ** 2)
    assert (table["std_error"][:3] > final_model().gating.results.bse.to_numpy().ravel()).all()
    plain = m.moe_clust(co2["CO2"], 2).inference().table
    assert plain["term"].tolist() == ["proportion"] * 2 + ["Intercept"] * 2
    assert set(co2_winner().inference().table["network"]) == {"expert"}


def test_a_separated_gate_has_no_errors_but_the_experts_do():
    w = np.linspace(-1, 1, 60)
    y = np.random.default_rng(0).normal(size=60) + 20 * (w > 0)
    with pytest.warns(m.ConvergenceWarning):
        fit = m.moe_clust(y, 2, "E", gating="w")
    for method in fit.inference, lambda: m.moe_bootstrap(fit, 50, random_state=0):
        with pytest.warns(m.ConvergenceWarning, match="separated.*Cluster2 w"):
            table = method().table
        assert table["std_error"].isna().tolist() == [True, True, False, False]
        assert table["upper"].isna().tolist() == [True, True, False, False]


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_coinciding_components_have_no_errors():
    y = np.random.default_rng(0).normal(size=80)
    fit = m.moe_clust(y, 2, "E", z_list=[pd.DataFrame(np.full((80, 2), 0.5))])
    with pytest.warns(m.ConvergenceWarning, match="singular"):
        assert fit.inference().table["std_error"].isna().all()


def test_refusals(co2):
    hard = m.moe_clust(co2["CO2"], 2, algo="CEM")
    with pytest.raises(m.FitError, match="classification likelihood"):
        hard.inference()
    assert "treat the memberships as known" in str(hard.summary(networks=True))
    with pytest.raises(m.FitError, match="G = 0"):
        m.moe_clust(co2["CO2"], 0, tau0=0.1).inference()
    with pytest.raises(ValueError, match="level"):
        co2_winner().inference(level=95)
