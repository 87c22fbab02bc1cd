"""What a fit of counts and items hands out, and the tools that refit it."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from discrete import BY_ITEM, ITEMS, MIXED, N, fit_items, fit_mixed, survey
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.metrics import adjusted_rand_score
from support import ignoring

import moeclust as m
from moeclust.sklearn import MoEClusterer, MoERegressor

OUTCOMES = ["mood[bad]", "mood[fair]", "mood[good]", "weight", "visits", "smokes", "hits", "height"]


@cache
def mixed():
    return fit_mixed(gating="~ age", tol=1e-9)


items = cache(fit_items)


def test_predictions_are_probabilities_and_counts_at_each_rows_exposure():
    frame, fit = survey(), mixed()
    found = fit.predict(frame[::-1], resid=True)
    assert [*found.y] == OUTCOMES
    assert_frame_equal(found.y[::-1], fit.fitted())
    assert_allclose(found.y[OUTCOMES[:3]].sum(axis=1), 1)
    assert_allclose(
        (found.resids + found.y)["mood[good]"], frame["mood"][::-1] == "good", atol=1e-12
    )
    assert_allclose(found.resids.sum(), 0, atol=1e-3)  # as in any canonical regression
    covariates = frame[["x", "age", "years", "shots"]]
    doubled = fit.predict(covariates.assign(years=2 * frame["years"], shots=3 * frame["shots"])).y
    assert_allclose(doubled / fit.predict(covariates).y, [[1, 1, 1, 1, 2, 1, 3, 1]] * N)
    assert fit.log_density(frame).sum() == pytest.approx(fit.llf)


def test_the_users_levels_come_back():
    frame, fit = survey(), items()
    for shown in fit.data, fit.augment()[ITEMS], fit.impute():
        assert shown.astype(str).equals(frame[ITEMS].astype(str))
    drawn = fit.simulate(5000, random_state=0)
    assert {*drawn["drinks"]} == {1, 2} and {*drawn["sleep"]} == {4, 6, 8}
    shares = pd.crosstab(drawn["mood"], drawn["classification"], normalize="columns")
    assert_allclose(shares, fit.parameters.probabilities.loc["mood"], atol=0.03)
    assert "Family: binomial (smokes = yes; drinks = 2)" in str(fit)
    assert "Family by auto: gaussian (sleep)" in str(fit_items(G=1, family="auto"))


def test_augment_knows_the_fitted_rows_by_their_levels():
    frame, fit = survey(), fit_items(labels="second")
    assert (fit.augment(frame.sample(frac=1, random_state=0))[".uncertainty"] == 0).all()
    assert (fit.augment(survey(1))[".uncertainty"] > 0).all()


def test_gaps_get_the_likeliest_level_or_draws_within_the_trials():
    frame, fit = survey(), mixed()
    gappy = frame.assign(mood=None, hits=np.nan)
    filled, means = fit.impute(gappy), fit.predict(gappy).y
    assert ("mood[" + filled["mood"].astype(str) + "]").equals(means[OUTCOMES[:3]].idxmax(axis=1))
    assert_allclose(filled["hits"], means["hits"])
    draws = pd.concat(fit.impute(gappy, 30, random_state=0))
    assert (draws["hits"] <= np.tile(frame["shots"], 30)).all()
    assert draws["hits"].mean() == pytest.approx(means["hits"].mean(), rel=0.02)


def test_an_interval_of_counts_is_the_mixtures_quantiles():
    rows, fit = survey()[["x", "age", "years", "shots"]][:20], mixed()
    found, interval, counts = fit.predict(rows), fit.interval(rows, 0.8), np.arange(200)[:, None]
    below = sum(
        found.pro[k].to_numpy() * stats.poisson.cdf(counts, found.mean[k]["visits"])
        for k in found.pro
    )
    assert interval.lower["visits"].tolist() == (below < 0.1).sum(axis=0).tolist()
    assert interval.upper["visits"].tolist() == (below < 0.9).sum(axis=0).tolist()


def test_margins_are_changes_in_the_predictions_with_the_bootstraps_errors():
    rows, fit = survey()[["x", "age", "years", "shots"]], mixed()
    table = fit.margins().table.query("network == 'mean'").set_index(["term", "response"])
    assert {*table.index.get_level_values("term")} == {"x", "age"}

    def slopes(fit, name):
        up, down = (fit.predict(rows.assign(**{name: rows[name] + h})).y for h in (1e-4, -1e-4))
        return (up - down).mean() / 2e-4

    for name in "x", "age":
        assert_allclose(table.loc[name, "estimate"], slopes(fit, name), atol=1e-5)
    refits = (fit_mixed(rows.join(fit.simulate(random_state=k)), gating="~ age") for k in range(25))
    spread = pd.DataFrame([slopes(refit, "x") for refit in refits]).std()
    assert_allclose(table.loc["x", "std_error"], spread, rtol=0.45)  # thrice the draws' own error


def test_ratios_are_one_argument_away():
    plain, ratios = mixed().tidy(), mixed().tidy(exponentiate=True)
    is_log = (plain["network"] != "variance") & ~plain["response"].isin(["weight", "height"])
    assert ratios["exponentiated"].equals(is_log)
    ends = ["estimate", "lower", "upper"]
    assert_allclose(ratios[ends][is_log], np.exp(plain[ends][is_log]))
    assert_frame_equal(ratios[~is_log].iloc[:, :-1], plain[~is_log])
    assert "mood[bad]" not in {*plain["response"], *mixed().expert.coef["Cluster1"]}


def test_relabelling_moves_every_table():
    fit = mixed()
    first = fit.parameters.mean.loc["mood[good]"].idxmin()
    moved = fit.relabel("mood[good]", ["low", "high"])
    assert_allclose(moved.parameters.probabilities["low"], fit.parameters.probabilities[first])
    ours, theirs = (f.inference().probabilities.set_index("cluster") for f in (moved, fit))
    assert_allclose(ours.loc["low"].iloc[:, 2:], theirs.loc[first].iloc[:, 2:], atol=1e-7)


@pytest.mark.parametrize("how", ["json", "json with rows", "pickle"])
def test_a_saved_fit_keeps_its_levels_trials_and_offset(how, tmp_path):
    frame = survey()
    fit = (
        fit_mixed(tau0=0.05, trials=None, family=MIXED["family"] | {"hits": "poisson"})
        if how == "pickle"
        else fit_mixed(tau0=0.05)
    )
    fit.save(tmp_path / "fit.json", data="rows" in how)
    again = pickle.loads(
        pickle.dumps(fit if how == "pickle" else m.moe_load(tmp_path / "fit.json"))
    )
    assert str(again.summary(parameters=True)) == str(fit.summary(parameters=True))
    assert_frame_equal(again.predict(frame).y, fit.predict(frame).y)
    assert_frame_equal(again.simulate(frame, 0), fit.simulate(frame, 0))
    assert_frame_equal(again.interval(frame).upper, fit.interval(frame).upper)
    assert how == "json" or again.fitted().equals(fit.fitted())


def test_a_pair_of_dependent_items_stands_out():
    frame = survey()
    assert items().diagnose().table.set_index("check").loc["local independence", "passed"]
    one = fit_items(G=1).diagnose().bivariate_residuals.set_index(["first", "second"])
    for pair in ("smokes", "drinks"), ("mood", "sleep"):
        peer = stats.chi2_contingency(pd.crosstab(*(frame[k] for k in pair)), correction=False)
        assert_allclose(one.loc[pair], [peer.statistic / peer.dof, peer.dof, peer.pvalue])
    frame["again"] = frame["drinks"].where(np.arange(N) % 3 > 0, frame["drinks"][::-1].to_numpy())
    fit = m.moe_clust(frame[[*ITEMS, "again"]], 2, family="categorical", labels=frame["second"])
    assert fit.diagnose().bivariate_residuals.iloc[0, :2].tolist() == ["drinks", "again"]
    assert not fit.diagnose().table.set_index("check").loc["local independence", "passed"]


def test_twin_classes_are_told():
    counts = np.random.default_rng(3).poisson(400, 300)
    start = np.column_stack([np.full(300, 0.5)] * 2)
    with pytest.warns(m.SelectionWarning, match="nearly the same distribution"):
        m.moe_clust(counts, 2, family="poisson", z_list=[start])


def test_the_search_keeps_an_offset_and_trials_in_every_model():
    frame, options = survey(), {k: MIXED[k] for k in ("trials",)} | {"nstarts": 1}
    y, family = frame[["visits", "hits"]], {"visits": "poisson", "hits": "binomial"}
    candidates = frame[["x", "age", "years", "shots"]]
    search = m.moe_stepwise(
        y, candidates, ["x", "age"], ["x", "age", "offset(log(years))"], family=family, **options
    )
    best = search.optimal
    assert (best.G, best.gating.formula, best.expert.formula) == (
        2,
        "~age",
        "~x + offset(log(years))",
    )
    assert search.candidates["expert"].str.contains("offset").all()
    again = m.moe_stepwise(y, candidates, ["age"], ["x"], initial_model=best, nstarts=1)
    assert again.optimal.bic == pytest.approx(best.bic, abs=0.01)
    with ignoring(m.MoEWarning):
        plain = m.moe_stepwise(
            frame[ITEMS], frame[[*ITEMS, "age"]], family=BY_ITEM, nstarts=1
        ).optimal
    assert (plain.G, plain.gating.formula, plain.expert.formula) == (2, "~age", "~1")


def test_the_tools_that_refit_choose_two_classes():
    fit = fit_items(G=[1, 2], nstarts=1)
    assert fit.select(1).df == 6 and fit.glance("G")["G"].tolist() == [1, 2]
    assert m.moe_cv(fit, 3, random_state=0).optimal.G == 2
    assert m.moe_cv(fit_mixed(G=[1, 2]), 3, random_state=0).optimal.G == 2
    assert m.moe_bootstrap_lrt(fit, n_boot=19, max_g=1, random_state=0).G == 2
    assert m.moe_stability(fit, 5, random_state=0).table.iloc[:, -1].notna().all()
    assert m.moe_compare(fit, fit_items(gating="~ age")).optimal.gating.formula == "~age"


@pytest.mark.parametrize("kind", ["nonparametric", "parametric"])
def test_both_bootstraps_follow_the_exposures_and_the_noise(kind):
    frame = survey()
    frame.loc[frame.index[:20], "weight"] = np.linspace(20, 130, 20)
    fit = fit_mixed(frame, tau0=0.05)
    errors = m.moe_bootstrap(fit, 30, kind, random_state=0).table["std_error"]
    assert 0.8 < (errors / fit.inference().table["std_error"]).median() < 1.25


def test_a_probability_is_not_compared_with_a_density():
    y = survey()["visits"]
    with pytest.raises(m.MoEError, match="a probability is not a density"):
        m.moe_compare(m.moe_clust(y, 1), m.moe_clust(y, 1, family="poisson"))


def test_the_clusterer_takes_items_and_draws_them():
    X = survey()[[*ITEMS, "weight", "age"]]
    options = {"family": BY_ITEM, "nstarts": 2}
    mixture = MoEClusterer(2, covariance_type="full", gating=["age"], options=options).fit(X)
    assert adjusted_rand_score(mixture.predict(X), survey()["second"]) > 0.7
    assert mixture.bic(X) == pytest.approx(-mixture.model_.bic)
    assert mixture.covariances_.shape == (2, 1, 1)
    assert {*mixture.sample(200)[0]["mood"]} == {"bad", "fair", "good"}


def test_the_regressor_predicts_counts_successes_and_numbered_levels():
    frame = survey().assign(ten=14, one=1.0)
    X = frame[["x", "ten"]]
    hits = MoERegressor(1, options={"family": "binomial", "trials": "ten"}).fit(X, frame["hits"])
    assert hits.model_.expert.formula == "~x"
    rates = MoERegressor(1, gating=[], expert="x + offset(log(one))", options={"family": "poisson"})
    fits = {
        "hits": (hits, X),
        "visits": (rates.fit(frame[["x", "one"]], frame["visits"]), frame[["x", "one"]]),
    }
    for name, family in ("sleep", "categorical"), ("drinks", "binomial"):
        fits[name] = (
            MoERegressor(1, options={"family": family}).fit(X[["x"]], frame[name]),
            X[["x"]],
        )
    for name, (regressor, rows) in fits.items():
        assert regressor.predict(rows).mean() == pytest.approx(frame[name].mean())
