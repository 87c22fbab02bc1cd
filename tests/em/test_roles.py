"""Weights, labels, groups and gaps: identities, the definition, and the two engines."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from rows import ALL, ALONE, PAIRS, VARIANTS, Definition, assert_engines_agree, with_features
from scipy import special
from support import MODELS, alternating

import moeclust as m
from moeclust.starts import reallocation

pytestmark = pytest.mark.filterwarnings(
    "ignore::moeclust.SelectionWarning", "ignore::moeclust.ConvergenceWarning"
)
NETWORKS = {"gating": "w", "expert": "x", "tol": 1e-12}


def assert_same_fit(ours, theirs, atol=1e-5):
    for table in ("LOGLIK", "BIC", "ICL", "AIC", "DF"):
        assert_allclose(getattr(ours, table), getattr(theirs, table), rtol=0, atol=100 * atol)
    assert ours.n == theirs.n
    assert_allclose(ours.parameters.variance.sigma, theirs.parameters.variance.sigma, atol=atol)
    for method in ("observed", "sandwich"):
        one, two = (f.inference(method).table[["estimate", "std_error"]] for f in (ours, theirs))
        assert_allclose(one, two, atol=10 * atol)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("others", [(), ("labels",), ("groups",), ("gaps",)])
@pytest.mark.parametrize("more", [{}, {"tau0": 0.1}, {"prior": True}])
def test_whole_weights_are_repeated_rows(seed, others, more):
    y, options = with_features(("freq", *others), seed=seed, outliers=12 * ("tau0" in more))
    x, more = options["network_data"], more | NETWORKS | {"model_names": ["VEI", "VVV"]}
    rows = x.index.repeat(x["count"])
    copies = x.loc[rows].reset_index(drop=True)
    copies["id"] += "/" + copies.groupby(rows).cumcount().astype(str)
    start = m.moe_clust(y, 2, **options, **more).z.iloc[:, :2].to_numpy() + 0.01
    weighted = m.moe_clust(y, 2, z_list=[start], **options, **more)
    options |= {"network_data": copies, "freq_weights": None, "z_list": [start[rows]]}
    assert_same_fit(weighted, m.moe_clust(y.to_numpy()[rows], 2, **options, **more))


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("expert", ["1", "x"])
def test_whole_weights_get_the_start_of_repeated_rows(p, expert):
    y, options = with_features(("freq",), p=p)
    x, more = options["network_data"], {"G": range(1, 5), "expert": expert, "itmax": 3}
    y_again, x_again = (a.loc[x.index.repeat(x["count"])].reset_index(drop=True) for a in (y, x))
    repeated = m.moe_clust(y_again, network_data=x_again, **more)
    assert_allclose(m.moe_clust(y, **options, **more).BIC, repeated.BIC)


def test_many_groups_are_reallocated_on_a_sample(monkeypatch):
    y, options = with_features(("groups",), 400)
    whole = m.moe_clust(y, 2, "VVV", **options, **NETWORKS)
    monkeypatch.setattr(reallocation, "SAMPLE_ROWS", 100)
    assert m.moe_clust(y, 2, "VVV", **options, **NETWORKS).llf == pytest.approx(whole.llf)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "idle",
    [
        {"groups": "id"},
        {"missing": "fit"},
        {"labels": [None] * 120},
        {"freq_weights": np.ones(120)},
    ],
)
def test_options_that_say_nothing_give_the_plain_fit(seed, idle):
    y, options = with_features((), seed=seed)
    options |= NETWORKS | {"G": [2, 3], "model_names": ["EEI", "VVV"]}
    assert_same_fit(m.moe_clust(y, **options, **idle), m.moe_clust(y, **options), atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_all_labels_known_are_separate_regressions(seed):
    y, options = with_features((), seed=seed)
    x, late = options["network_data"], y.sum(axis=1) > 5
    fit = m.moe_clust(y, model_names="VVV", labels=late, **options, **NETWORKS)
    assert fit.G == 2 and fit.class_names == [False, True] and (fit.uncertainty == 0).all()
    for g, rows in enumerate([~late, late]):
        ols = sm.OLS(y[rows], sm.add_constant(x["x"][rows])).fit()
        assert_allclose(fit.expert.coef[f"Cluster{g + 1}"], ols.params)
        assert_allclose(fit.parameters.variance.sigma[g], np.cov(ols.resid.T, ddof=0))
    logit = sm.Logit(late, sm.add_constant(x["w"])).fit(disp=False)
    assert_allclose(fit.inference().table["estimate"][:2], logit.params, atol=1e-5)
    assert_allclose(fit.inference().table["std_error"][:2], logit.bse, atol=1e-5)


@pytest.mark.parametrize("features", ALONE + PAIRS + ALL, ids="+".join)
@pytest.mark.parametrize("variant", ["plain", "noise", "ungated"])
def test_the_likelihood_never_falls_and_is_the_definitions(features, variant):
    y, options = with_features(features, 200, outliers=12 * (variant != "plain"))
    definition = Definition(y, options)
    for model in ("EII", "VEI", "EVE", "VVV"):
        fit = m.moe_clust(y, 2, model, tol=1e-9, **options, **VARIANTS[variant])
        joint = definition.joint_of(fit)
        assert fit.llf == pytest.approx(definition.weights @ special.logsumexp(joint, axis=1))
        assert_allclose(fit.z, special.softmax(joint, axis=1)[definition.unit], atol=1e-8)
        assert np.diff(fit.loglik).min() > -1e-7


@pytest.mark.parametrize(("features", "variant"), alternating(ALONE + ALL, VARIANTS), ids=str)
def test_engines_agree(features, variant):
    y, options = with_features(features, 80, outliers=8 * ("tau0" in VARIANTS[variant]))
    assert_engines_agree(
        y, 2, MODELS if features in ALL else ["EEI", "VVV"], **options, **VARIANTS[variant]
    )


@pytest.mark.parametrize("kind", ["freq_weights", "sampling_weights"])
def test_rows_of_weight_zero_are_classified_but_not_fitted(kind):
    y, options = with_features(())
    x, y.iloc[:3] = options["network_data"], 60.0
    options |= NETWORKS | {"G": 2, "model_names": "VVV", "tau0": 0.05}
    fit = m.moe_clust(y, **options, **{kind: 1 * (x.index >= 20)})
    without = m.moe_clust(y[20:], **options | {"network_data": x[20:]})
    assert (fit.n, fit.bic, fit.hypvol) == pytest.approx((100, without.bic, without.hypvol))
    with pytest.warns(m.DataWarning, match="far from what was fitted"):
        assert_allclose(fit.z, without.predict(pd.concat([y, x], axis=1)).z, atol=1e-8)


def test_a_row_with_no_response_has_the_gates_memberships():
    y, options = with_features(("gaps",))
    y.iloc[:4] = np.nan
    fit = m.moe_clust(y, 2, "VVV", **options, **NETWORKS)
    assert fit.z.index.equals(y.index)
    assert_allclose(fit.z[:4], fit.parameters.pro[:4])


def test_a_larger_g_finds_a_new_class():
    y, options = with_features(("labels",), 240)
    x = options["network_data"]
    new = x["known"].isna() & (x.index < 60)
    y[new] = np.random.default_rng(0).normal([12, -8, 0], size=(new.sum(), 3))
    fit = m.moe_clust(y, [2, 3], "VVV", expert="x", **options)
    assert fit.class_names == ["early", "late"] and (fit.classification == 3).equals(new)


def test_threads_and_processes_change_nothing():
    y, options = with_features(ALL[0], 20_000)
    options |= {"G": 2, "model_names": "VVV", "gating": "w", "expert": "x", "hc_subset": 200}
    one, two = (m.moe_clust(y, n_jobs=k, **options) for k in (1, 2))
    assert one.llf == two.llf and one.z.equals(two.z)
