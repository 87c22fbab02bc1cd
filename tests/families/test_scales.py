"""Transformed and censored responses, against their likelihoods' definitions."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, optimize, stats
from skewed import LIMITS, by_powers, fit_of, limited, skewed, unit_logs
from statsmodels.tools.numdiff import approx_fprime, approx_hess3
from support import ignoring

import moeclust as m

CASES = {"transform": (skewed(), True), "censored": (limited(), LIMITS)}
pytestmark = pytest.mark.parametrize("name", CASES)
NEW = pd.DataFrame({"x": [0.7], "w": [-0.2]})


def again(name, y=None, x=None, **options):
    (whole, covariates), value = CASES[name]
    return fit_of(
        whole if y is None else y, covariates if x is None else x, **{name: value} | options
    )


fitted = cache(again)


def logs_of(name, y, x, step):
    """Each row's log-likelihood, as a function of the estimates in ``tidy``."""

    def transformed(theta):
        values, jacobian = by_powers(y, theta[14:])
        slopes = [by_powers(y[[k]], [2.0])[1][y[k].notna()] for k in y]
        bent = theta[14:] - 1
        blur = np.exp(
            [2 * b * (s.mean() + b * s.var(ddof=0)) for b, s in zip(bent, slopes, strict=True)]
        )
        blur *= step**2 / 12
        return jacobian + unit_logs(
            theta, x, lambda mean, sd: stats.norm.logpdf(values, mean, sd) - blur / sd**2 / 2
        )

    def censored(mean, sd):
        lower, upper = np.array([0, -0.5]), np.array([np.inf, 3.2])
        inside = stats.norm.logpdf(y, mean, sd) - step**2 / 24 / sd**2
        inside = np.where(y >= upper, stats.norm.logsf(upper - step / 2, mean, sd), inside)
        return np.where(y <= lower, stats.norm.logcdf(lower + step / 2, mean, sd), inside)

    return transformed if name == "transform" else lambda theta: unit_logs(theta, x, censored)


@pytest.mark.parametrize(("gaps", "step"), [(False, 0), (True, 0.1)])
def test_the_fit_and_its_errors_are_those_of_the_likelihood(name, gaps, step):
    y, x = CASES[name][0]
    y = y.mask(gaps * (np.arange(len(y))[:, None] % 7 == [0, 1]))
    fit = again(name, y, missing="fit", resolution=step or None)
    logs, theta = logs_of(name, y, x, step), fit.tidy()["estimate"].to_numpy()
    assert len(theta) == fit.df
    assert fit.llf == pytest.approx(logs(theta).sum()) == fit.log_density().sum()
    scores = approx_fprime(theta, logs, centered=True)
    inverse = np.linalg.inv(-approx_hess3(theta, lambda own: logs(own).sum(), 1e-4))
    assert scores.sum(axis=0) @ inverse @ scores.sum(axis=0) < 1e-6
    for method, cov in ("observed", inverse), ("sandwich", inverse @ scores.T @ scores @ inverse):
        assert_allclose(fit.tidy(method)["std_error"], np.sqrt(cov.diagonal()), 1e-3)


def test_the_engines_agree_and_weights_are_repeated_rows(name):
    assert again(name, engine="statsmodels").llf == pytest.approx(fitted(name).llf, abs=1e-6)
    (y, x), counts = CASES[name][0], np.arange(300) % 3
    rows = np.arange(300).repeat(counts)
    repeated = again(name, *(own.iloc[rows].reset_index(drop=True) for own in (y, x))).relabel("a")
    weighted = again(name, freq_weights=counts).relabel("a")
    assert weighted.bic == pytest.approx(repeated.bic)
    columns = ["estimate", "std_error"]
    assert_allclose(weighted.tidy()[columns], repeated.tidy()[columns], 1e-3, 1e-5)


def test_units_do_not_matter(name):
    (y, _), value = CASES[name]
    value = value is True or {"a": (0, None), "b": (9.5, 13.2)}
    fit, moved = (
        fitted(name),
        again(name, y * [1000, 1] + [0, 10 * (name == "censored")], **{name: value}),
    )
    densities = 300 if name == "transform" else (y["a"] > 0).sum()
    assert moved.llf == pytest.approx(fit.llf - densities * np.log(1000), abs=1e-5)
    assert_allclose(moved.fitted()["a"], 1000 * fit.fitted()["a"], 1e-3)


def test_means_intervals_and_draws_are_of_the_users_responses(name):
    fit = fitted(name)
    drawn = fit.simulate(NEW.iloc[[0] * 100_000].reset_index(drop=True), random_state=0)[["a", "b"]]
    assert (np.abs(drawn.mean() - fit.predict(NEW).y.iloc[0]) < 4 * drawn.sem()).all()
    ends = fit.interval(NEW, 0.5)
    assert_allclose(drawn.quantile([0.25, 0.75]), pd.concat([ends.lower, ends.upper]), atol=0.03)
    ends, (y, _) = fit.interval(level=0.9), CASES[name][0]
    assert ((ends.lower <= y) & (y <= ends.upper)).mean().min() > 0.87
    assert_allclose(fit.predict(use_y=False).y.mean(), y.mean(), atol=0.15)
    gap = NEW.assign(a=np.nan, b=2.0)
    draws = pd.concat(fit.impute(gap.iloc[[0] * 4000].reset_index(drop=True), 1, 0))["a"]
    assert abs(draws.mean() - fit.impute(gap)["a"].item()) < 4 * draws.sem()


@pytest.mark.parametrize("options", [{}, {"tau0": 0.1, "noise_gate": False}])
def test_the_density_adds_up_to_1(name, options):
    y, x = CASES[name][0]
    y = y[["a"]].assign(a=np.where(np.arange(300) % 30, y["a"], np.linspace(0.1, 40, 300)))
    fit = again(name, y, model="V", **{name: name == "transform" or (0, None)} | options)
    grid = np.geomspace(1e-7, 500, 40_000)
    with ignoring(m.MoEWarning):  # that they reach far past the data
        density = np.exp(fit.log_density(NEW.iloc[[0] * len(grid)].assign(a=grid))).to_numpy()
    if options:  # the noise's density is given outside its range too
        density = density - fit.parameters.pro.iloc[0, -1] * fit.parameters.vinv * ~(
            (grid >= y["a"].min()) & (grid <= y["a"].max())
        )
        assert fit.parameters.pro.iloc[0, -1] > 0.005 and fit.llf == pytest.approx(
            fit.log_density().sum()
        )
    mass = 0 if name == "transform" else np.exp(fit.log_density(NEW.assign(a=0.0)).item())
    assert integrate.trapezoid(density, grid) + mass == pytest.approx(1, abs=0.004)


def test_margins_are_changes_in_predictions_with_the_delta_methods_errors(name):
    fit, (_, x) = again(name, tol=1e-4), CASES[name][0]

    def slopes(one):
        up, down = (one.predict(x.assign(x=x["x"] + h)).y.mean() for h in (1e-4, -1e-4))
        return (up - down) / 2e-4

    table = fit.margins().table.query("network == 'mean' and term == 'x'")
    assert_allclose(table["estimate"], slopes(fit), 1e-4)
    e = fit._estimate
    theta = fit.tidy()["estimate"].to_numpy()

    def at(own):
        spread = e.parameters.spread._replace(sigma=own[10:14].reshape(2, 2, 1) * np.eye(2))
        spread = spread._replace(power=np.tile(own[14:], (2, 1))) if len(own) > 14 else spread
        parameters = e.parameters._replace(
            beta=np.array([[0, 0], own[:2]]),
            gamma=own[2:10].reshape(2, 2, 2).swapaxes(1, 2),
            spread=spread,
        )
        return slopes(
            m.MoEClust(_estimate=type(e)(e.spec, (), e.cell._replace(parameters=parameters)))
        )

    logs = logs_of(name, *CASES[name][0], 0)
    inverse = np.linalg.inv(-approx_hess3(theta, lambda own: logs(own).sum(), 1e-4))
    gradients = approx_fprime(theta, lambda own: at(own).to_numpy(), 1e-3, centered=True)
    assert_allclose(table["std_error"], np.sqrt(np.diag(gradients @ inverse @ gradients.T)), 5e-3)


@pytest.mark.parametrize("kind", ["parametric", "nonparametric"])
def test_the_bootstraps_agree_with_the_information(name, kind):
    fit = fitted(name).relabel([2, 1])
    found = m.moe_bootstrap(again(name, tol=1e-4).relabel([2, 1]), 30, kind, random_state=0)
    assert 0.8 < (found.tidy()["std_error"] / fit.tidy()["std_error"]).median() < 1.25


def test_a_saved_fit_is_whole(name, tmp_path):
    fit = fitted(name).relabel([2, 1])
    for data in False, True:
        fit.save(tmp_path / f"{data}.json", data=data)
    bare, *others = *map(m.moe_load, sorted(tmp_path.iterdir())), pickle.loads(pickle.dumps(fit))
    new = pd.concat(CASES[name][0], axis=1)
    for one in bare, *others:
        assert str(one.summary(parameters=True)) == str(fit.summary(parameters=True))
        assert_frame_equal(one.augment(newdata=new), fit.augment(newdata=new))
        assert_frame_equal(one.simulate(new, 0), fit.simulate(new, 0))
    assert all(one.tidy().equals(fit.tidy()) for one in others)


def test_the_search_cross_validation_and_the_test_keep_it(name):
    (y, x), value = CASES[name]
    options = {name: value, "init_z": "kmeans", "tol": 1e-3}
    found = m.moe_stepwise(y, x[["x", "w"]], model_names="VVI", **options).optimal
    assert (found.G, found.gating.formula, found.expert.formula) == (2, "~w", "~x")
    assert found.bic == pytest.approx(fitted(name).bic, abs=0.1)
    fit = again(name, G=[1, 2], tol=1e-3)
    held_out = m.moe_cv(fit, 3, random_state=0).table["loglik"]
    assert (fit.LOGLIK.max(axis=1).to_numpy() - held_out).between(0, 40).all()
    assert m.moe_bootstrap_lrt(fit, max_g=2, n_boot=9, level=0.11, random_state=0).G == 2
    assert m.moe_stability(fit, n_boot=3, random_state=0).table["jaccard"].min() > 0.9


PAIRS = CASES["transform"][0][1]["second"].argsort(kind="stable").argsort() // 2
OTHERS = {
    "shared": {"expert": "1", "shared": "~ x"},
    "labels": {"labels": CASES["transform"][0][1]["second"].where(np.arange(300) < 40)},
    "groups": {
        "groups": PAIRS,
        "gating": "1",
    },
    "groups and noise": {"groups": PAIRS, "gating": "1", "tau0": 0.1},
    "CEM": {"algo": "CEM"},
    "cemEM": {"algo": "cemEM"},
    "sampling": {"sampling_weights": 1 + np.arange(300) % 2},
    "noise": {"tau0": 0.1, "noise_meth": "convexhull"},
    "careful": {"careful": True, "init_z": "best", "nstarts": 3},
}


@pytest.mark.parametrize("other", [*OTHERS, "a count"])
def test_it_combines_with(name, other):
    y, x = CASES[name][0]
    options = OTHERS.get(other, {"family": {"n": "poisson"}})
    if other == "a count":
        y = y.assign(n=np.random.default_rng(0).poisson(1 + 3 * x["second"]))[["a", "n", "b"]]
    with ignoring(m.ConvergenceWarning):
        fit = again(name, y, tol=1e-5, **options)
        table = fit.tidy()
    assert m.fari(fit.classification, x["second"]).fari > 0.8
    if other not in ("CEM", "sampling"):
        assert fit.llf == pytest.approx(fit.log_density().sum())
    assert other == "CEM" or table.query("network != 'gating'")["std_error"].gt(0).all()
    assert np.isfinite(fit.simulate(random_state=0)).all(axis=None) and "checks" in str(
        fit.diagnose()
    )


def test_one_component_is_the_classical_fit(name):
    y, x = CASES[name][0]
    fit = again(
        name, y[["a"]], G=1, model="E", expert="1", **{name: name == "transform" or (0, None)}
    )
    if name == "transform":
        assert fit.parameters.power["a"] == pytest.approx(
            stats.boxcox_normmax(y["a"], method="mle"), abs=1e-4
        )
    else:
        values = stats.CensoredData.left_censored(y["a"], y["a"] <= 0)
        mean, sd = stats.norm.fit(
            values, optimizer=lambda *a, **k: optimize.fmin(*a, xtol=1e-9, **k)
        )
        assert_allclose(fit.tidy()["estimate"], [mean, sd**2], 1e-5)
