"""Bad counts and items name the column, the rows and the remedy."""

from functools import cache

import numpy as np
import pytest
from discrete import fit_items, fit_mixed, survey

import moeclust as m


def changed(name, value):
    frame = survey().astype({name: object if isinstance(value, str) else float})
    frame.loc["r7", name] = value
    return frame


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("visits", -1, "'visits' is negative in rows 'r7'. Correct those"),
        ("visits", 1.5, "'visits' is not a whole number in rows 'r7'. Give the counts"),
        ("visits", "many", "'visits' is text that looks like numbers"),
        ("hits", 15, "'hits' has more successes than trials in rows 'r7'"),
        ("shots", 30.5, "trials 'shots' are negative or not whole in rows 'r7'"),
        ("years", 0, r"offset\(log\(years\)\) is not finite in rows 'r7'. An exposure must"),
        ("years", -1, "not finite in rows 'r7'"),
    ],
)
def test_a_bad_value_is_refused_in_fitted_and_in_new_rows(name, value, words):
    with pytest.raises(m.DataError, match=words):
        fit_mixed(changed(name, value))
    with pytest.raises(m.DataError, match=words):
        fitted().predict(changed(name, value))


fitted = cache(fit_mixed)


def test_levels_that_cannot_be():
    frame = survey()
    with pytest.raises(
        m.DataError, match=r"'smokes' must have two values.*'r7'.*categorical.*trials"
    ):
        fit_mixed(changed("smokes", "Yes"))
    with pytest.raises(
        m.DataError, match=r"'mood' has levels that the fit never saw, 'so-so', in rows 'r7'"
    ):
        fitted().predict(changed("mood", "so-so"))
    with pytest.raises(m.DataError, match="'mood' has the one level 'bad'. Drop it"):
        fit_mixed(frame.assign(mood="bad"))
    with pytest.raises(m.DataError, match="'mood' has 400 levels in 400 rows.*identifier"):
        fit_mixed(frame.assign(mood=frame.index))
    with pytest.raises(m.DataError, match="'mood' has 150 levels.*It may have 100"):
        fit_mixed(frame.assign(mood=np.arange(400) % 150))
    with pytest.raises(m.DataError, match="'hits' has only successes"):
        fit_mixed(frame.assign(hits=14), trials={"hits": 14})
    with pytest.raises(m.DataError, match="'visits' has one value only"):
        fit_mixed(frame.assign(visits=0))


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("mood", "n/a", "has the level 'n/a'"),
        ("mood", "Good", "'Good' and 'good'"),
        ("mood", "so-so", "one row alone has"),
        ("sleep", 99, "is 99 in 1 of"),
    ],
)
def test_a_level_that_may_be_a_slip_brings_a_warning(name, value, words):
    with pytest.warns(m.DataWarning, match=words):
        fit_items(changed(name, value), G=1)


def test_text_under_the_default_family_points_to_auto():
    with pytest.raises(m.DataError, match='family="auto"'):
        m.moe_clust(survey()["mood"])
    with pytest.warns(m.DataWarning, match='Left out.*family="auto"'):
        m.moe_clust(survey()[["mood", "weight"]], 1)
    with pytest.raises(m.DataError, match="poisson response 'mood' must be numbers"):
        m.moe_clust(survey()["mood"], family="poisson")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"family": {"visit": "poisson"}}, "family names 'visit'.*Did you mean 'visits'"),
        ({"family": {"visits": "count"}}, "The family of 'visits' must be one of"),
        ({"trials": {"hit": 3}}, "trials names 'hit'"),
        ({"trials": {"visits": 30}}, "the family of 'visits' is 'poisson'.*offset"),
        ({"trials": "shots"}, "With trials, 'smokes' must count successes"),
        ({"trials": {"hits": "shot"}}, "not a column of network_data. Did you mean 'shots'"),
        ({"trials": {"hits": 2.5}}, "whole number"),
        ({"gating": "offset(log(years))"}, "belongs in the expert formula"),
        ({"expert": "x:offset(years)"}, "a term by itself"),
        ({"expert": "offset(years) - 1"}, "needs terms, or an intercept"),
        ({"expert": "offset(1000 * years)"}, "An offset is a logarithm"),
        ({"penalty": "lasso"}, "lasso.*count, yes-no or categorical.*moe_stepwise"),
        ({"tau0": 0.1, "noise_meth": "convexhull"}, "Levels have no hull"),
        ({"resolution": {"visits": 1}}, "'visits', which is discrete"),
        ({"nu": 4}, "Add family='t'"),
        ({"model_names": "V"}, "For several continuous responses, model_names"),
    ],
)
def test_options_that_cannot_serve_a_mixed_model(options, words):
    with pytest.raises(m.MoEError, match=words):
        fit_mixed(**options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model_names": "VVV"}, "no response is continuous"),
        ({"n_factors": 1}, "n_factors cannot be used"),
        ({"resolution": 1}, "resolution cannot be used"),
        ({"tau0": 0.1, "noise_vol": 3}, "there are none"),
        ({"prior": {"dof": 3}}, "Give prior=True"),
        ({"expert": "offset(log(years))"}, "no response has a family for counts"),
    ],
)
def test_options_that_cannot_serve_items(options, words):
    with pytest.raises(m.MoEError, match=words):
        fit_items(**options)


def test_continuous_responses_share_one_family():
    with pytest.raises(m.OptionError, match="share one covariance matrix"):
        m.moe_clust(survey()[["weight", "height"]], family={"weight": "t"})


def test_new_rows_need_their_exposure_and_what_has_no_meaning_is_refused():
    with pytest.raises(m.DataError, match="lacks the covariate 'shots'. For rates.*set it to 1"):
        fitted().predict(survey()[["x", "years"]])
    with pytest.raises(m.OptionError, match="not least squares"):
        _ = fitted().expert.results
    with pytest.raises(m.FitError, match="no covariance matrices"):
        m.expert_covar(fit_items(G=1))


def test_trials_are_no_covariate_and_a_response_is_none_either():
    frame = survey()[["hits", "shots", "x", "mood"]]
    options = {"family": "auto", "trials": {"hits": "shots"}, "network_data": frame}
    assert m.moe_clust(frame[["hits", "mood"]], 1, expert="~ .", **options).expert.formula == "~x"
    with pytest.raises(m.FormulaError, match="'mood' is a response"):
        m.moe_clust(frame[["hits", "mood"]], 1, expert="~ mood", **options)
