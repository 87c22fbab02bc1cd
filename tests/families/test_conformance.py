"""Every family, through every question of the protocol and every layer above it.

The exponential is no part of the package. It shows that nothing above a family assumes a Gaussian.
"""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from exponential import Exponential
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special
from sklearn.metrics import adjusted_rand_score
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from support import ignoring

import moeclust as m
from moeclust.em.problem import Rules
from moeclust.families import FAMILIES
from moeclust.fitting.handover import Problems

N, NAMES = 500, [*FAMILIES, "exponential", "product"]
OPTIONS = {
    "binomial": {"trials": 20},
    "product": {"family": {"a": "categorical", "b": "gaussian"}},
}


def levels(rng, linear):
    """Each class mostly has two of four levels, and the predictor chooses between those."""
    high = linear > 2.8
    upper = high ^ (rng.random(linear.shape) < 0.06)
    lean = (upper == high) * 3 * (linear - 5 * high)
    return 2.0 * upper + (rng.logistic(size=linear.shape) < lean)


# By family: responses about some linear predictors.
RESPONSES = {
    "gaussian": lambda rng, linear: rng.normal(linear),
    "t": lambda rng, linear: (
        linear
        + rng.standard_t(4, (N, 1)) * rng.choice([-1, 1], (N, 2)) / 2
        + rng.normal(size=(N, 2)) / 2
    ),
    "binomial": lambda rng, linear: rng.binomial(20, special.expit(linear / 2 - 1.4)),
    "categorical": levels,
    "poisson": lambda rng, linear: rng.poisson(np.exp(linear / 2)),
    "negbin": lambda rng, linear: rng.poisson(np.exp(linear * 0.8) * rng.gamma(2, 0.5, (N, 2))),
    "product": lambda rng, linear: np.c_[levels(rng, linear)[:, 0], rng.normal(linear[:, 1])],
    "exponential": lambda rng, linear: rng.exponential(np.exp(linear)),
}


@pytest.fixture(autouse=True, params=NAMES)
def name(request, monkeypatch):
    monkeypatch.setitem(FAMILIES, "exponential", Exponential)
    return request.param


@cache
def data(name):
    rng = np.random.default_rng(1)
    x = pd.DataFrame(rng.normal(size=(N, 2)), columns=["x", "w"])
    second = rng.random(N) < special.expit(x["w"].to_numpy())
    linear = np.where(second, 5 - 0.3 * x["x"], 0.5 * x["x"])[:, None] + [0.0, 0.5]
    return pd.DataFrame(RESPONSES[name](rng, linear), columns=["a", "b"]), x, second


def family_options(name):
    return {"family": name} | OPTIONS.get(name, {})


def fit_of(name, y=None, G=2, x=None, **options):
    whole, covariates, _ = data(name)
    model = "V" if name == "product" else FAMILIES[name].models(N, 2)[-1]
    usual = {"gating": "w", "expert": "x", "tol": 1e-10, "init_z": "hc"}
    options = family_options(name) | usual | options
    options = options | {"init_z": None} if "z_list" in options else options
    y, x = whole if y is None else y, covariates if x is None else x
    return m.moe_clust(y, G, model, network_data=x, **options)


fitted = cache(fit_of)


def parts(name):
    e = fitted(name)._estimate
    exposure = None if e.responses.exposure is None else e.responses.exposure[:1]
    return e.family.exposed(exposure), e.parameters, e.responses.values, e.expert.matrix


def are_discrete(name):
    return fitted(name)._estimate.responses.discrete


def test_it_finds_the_clusters(name):
    assert adjusted_rand_score(fitted(name).classification, data(name)[2]) > 0.8
    assert np.diff(fitted(name).loglik).min() > -1e-8


def test_the_density_adds_up_to_the_cdf_and_the_quantiles_invert_that(name):
    (family, parameters, _, x), shares = parts(name), np.array([0.01, 0.4, 0.99])
    for j, g in np.ndindex(2, 2):
        ends = np.array([family.quantiles(parameters, j, x[:1], share)[0, g] for share in shares])
        at, below = (family.cdf(parameters, j, x[[0] * 3], v)[:, g] for v in (ends, ends - 1))
        count = min(family.value_counts()[j], 5000)
        values = np.arange(count) if are_discrete(name)[j] else np.linspace(*ends[::2], 2001)
        y = np.where(np.arange(2) == j, values[:, None], np.nan)
        density = np.exp(family.log_densities(parameters, y, x[[0] * len(y)])[:, g])
        if are_discrete(name)[j]:
            assert (below < shares).all() and (shares <= at).all()
            assert density.sum() == pytest.approx(1, abs=1e-9)
            assert_allclose(density.cumsum()[ends.astype(int)], at)
        else:
            assert_allclose(at, shares)
            assert integrate.simpson(density, x=values) == pytest.approx(0.98, abs=1e-6)
        marginal = family.marginal(parameters, g, [j], values[:, None], x[:1])
        assert_allclose(marginal[:, 0], density, atol=1e-300)


def test_draws_have_the_means_and_the_distribution(name):
    (family, parameters, _, x), rng = parts(name), np.random.default_rng(0)
    y = family.draw(parameters, x[[0] * 40_000], np.arange(40_000) % 2, rng)
    for g in range(2):
        own = fitted(name)._estimate.responses.as_outcomes(y[g::2])
        mean, errors = (
            family.expert_means(parameters, g, x[:1])[0],
            own.std(axis=0) / len(own) ** 0.5,
        )
        assert (np.abs(own.mean(axis=0) - mean) < 4 * errors + 2 / len(own)).all()
        values = np.quantile(y[g::2, 0], [0.1, 0.5, 0.9], method="lower")
        shares = family.cdf(parameters, 0, x[[0] * 3], values)[:, g]
        assert_allclose((y[g::2, :1] <= values).mean(axis=0), shares, atol=0.015)


def test_the_m_step_ends_where_a_general_optimiser_does(name):
    problem = Problems().at(fitted(name)._estimate.spec, 2)
    family, step = problem.family, problem.m_step(fitted(name)._estimate.cell.model_name, Rules())
    y, x = step.rows.responses.observed, step.rows.by_row[1]
    weights = np.abs(np.eye(2)[data(name)[2].astype(int)] - 1e-3)
    found, memory = None, {}
    for _ in range(300):  # an M-step need only improve on the last
        found = problem.blank_parameters()._replace(
            **dict(
                zip(("gamma", "spread"), family.maximise(step, weights, found, memory), strict=True)
            )
        )
    top, _ = family.flattened(found, np.ones(2))

    def loss(point):
        trial = family.unflattened(step, point, found, weights)
        return -(weights * family.log_densities(trial, y, x)).sum() if trial else np.inf

    method = "BFGS" if are_discrete(name).all() else "Powell"
    limits = {"ftol": 1e-12} if method == "Powell" else {}
    best = optimize.minimize(loss, 1.01 * top, method=method, options=limits)
    assert loss(top) - 1e-6 < best.fun < loss(top) + 0.01 < loss(1.01 * top)


@pytest.mark.parametrize("gaps", [False, True])
def test_scores_and_information_are_the_finite_differences(name, gaps):
    family, parameters, y, x = parts(name)
    y, weights = (
        np.where(gaps * (np.arange(N)[:, None] % 5 == [0, 1]), np.nan, y),
        data(name)[2] * 1.0,
    )
    g, model = (
        fitted(name).z.to_numpy()[weights > 0].sum(0).argmax(),
        fitted(name)._estimate.cell.model_name,
    )

    def logs(own):
        gamma = parameters.gamma.copy()
        gamma[g] = own.reshape(2, -1)
        return family.log_densities(parameters._replace(gamma=gamma), y, x)[:, g]

    at, derivatives = parameters.gamma[g], family.derivatives(parameters, model, ())
    scores, complete, lost = derivatives.of_rows(g, y, x, x @ at, weights)
    free = np.flatnonzero(~np.isin(np.arange(at.size) % at.shape[1], family.baselines))
    slopes = approx_fprime(at.ravel(), logs, centered=True)
    assert_allclose(scores[:, free], slopes[:, free], atol=1e-6)
    curvature = approx_hess(at.ravel(), lambda own: weights @ logs(own))
    assert_allclose(
        (complete - lost)[free][:, free], -curvature[free][:, free], rtol=1e-3, atol=0.02
    )
    assert derivatives.size == family.spread_count(model, 2, 2)


def test_a_saved_fit_is_the_original(name, tmp_path):
    fit, (y, x, _) = fitted(name), data(name)
    fit.save(tmp_path / "fit.json")
    for again in m.moe_load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert str(again.summary()) == str(fit.summary())
        assert_allclose(again.predict(x.join(y)).z, fit.z, atol=1e-9)


def test_weights_are_repeated_rows_and_gaps_cost_little(name):
    (y, x, _), fit, counts = data(name), fitted(name), np.arange(N) % 3 + 1
    rows, start = np.arange(N).repeat(counts), fit.z.to_numpy()
    weighted = fit_of(name, freq_weights=counts, z_list=[start])
    y_long, x_long = (frame.iloc[rows].reset_index(drop=True) for frame in (y, x))
    repeated = fit_of(name, y_long, x=x_long, z_list=[start[rows]])
    assert weighted.llf == pytest.approx(repeated.llf, abs=1e-5)
    gappy = fit_of(name, y.mask(np.arange(N)[:, None] % 10 == [0, 1]), missing="fit")
    assert adjusted_rand_score(gappy.classification, fit.classification) > 0.9


def test_the_layers_above_serve_it(name):
    fit = fit_of(name, tol=1e-3)
    with ignoring(m.MoEWarning):
        assert fit_of(name, G=range(1, 4), itmax=30).G == 2
    errors = m.moe_bootstrap(fit, 30, "parametric", random_state=0).table["std_error"]
    assert 0.8 < (errors / fit.inference().table["std_error"]).median() < 1.25
    assert fit_of(name, tau0=0.05, tol=0.01, noise_gate=False).z.shape == (N, 3)
    assert all(fit.plot(what).figure.axes[0].has_data() for what in ("gpairs", "gating", "density"))


def test_both_engines_reach_one_optimum_also_with_shared_terms(name):
    start = [fitted(name).z.round().to_numpy()]
    assert fit_of(name, z_list=start, engine="statsmodels").llf == pytest.approx(
        fitted(name).llf, abs=1e-6
    )
    if name == "product" or "shared" not in FAMILIES[name].refuses:
        shared = fit_of(name, z_list=start, shared="w")
        first, second = (own.loc["w"] for own in shared.expert.coef.values())
        assert_allclose(first, second)
        assert shared.df == fitted(name).df + len(first)
        assert 0 < shared.llf - fitted(name).llf < 3 * len(first)


def test_labels_groups_and_the_search_serve_it(name):
    (y, x, second), fit = data(name), fitted(name)
    known = fit_of(name, labels=second, tol=1e-5)
    assert adjusted_rand_score(known.classification, second) == 1
    pairs = second.argsort(kind="stable").argsort() // 2
    grouped = fit_of(name, groups=pairs, gating="1", tol=1e-5)
    assert adjusted_rand_score(grouped.classification, second) > 0.95
    options = family_options(name) | {"model_names": fit.model_name, "init_z": "hc", "tol": 0.1}
    search = m.moe_stepwise(y, x, **options).optimal
    assert (search.G, search.gating.formula, search.expert.formula) == (2, "~w", "~x")


def test_intervals_and_margins_agree_with_predictions(name):
    (y, x, _), fit = data(name), fitted(name)
    interval = fit.interval(x, level=0.9)
    assert ((interval.lower <= y) & (y <= interval.upper)).to_numpy().mean() > 0.87
    assert ((interval.lower < y) & (y < interval.upper)).to_numpy().mean() < 0.93
    up, down = (fit.predict(x.assign(x=x["x"] + step)).y.mean() for step in (1e-4, -1e-4))
    margins = fit.margins().table.query("network == 'mean' and term == 'x'")
    assert_allclose(margins["estimate"], (up - down) / 2e-4, rtol=1e-4)


def test_an_option_that_it_refuses_is_named(name):
    values = {"resolution": 0.1, "prior": True, "shared": "w", "penalty": "lasso", "n_factors": 1}
    for option in FAMILIES[name].refuses if name in FAMILIES else ():
        with pytest.raises(m.OptionError, match=f"{option}.*{name}"):
            fit_of(name, **{option: values[option]})
    with pytest.raises(m.DataError, match="'b'"):
        fit_of(name, data(name)[0].assign(b=-1.0))
