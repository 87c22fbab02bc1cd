"""Predictions with random effects, against the conditional normal distribution."""

import pickle

import numpy as np
import pandas as pd
import pytest
from growth import group_logs, grow, people
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats

import moeclust as m

FRAME = people()
RECORD = FRAME[FRAME["id"] == FRAME["id"].value_counts().index[70]]
VISIT = pd.DataFrame({"id": RECORD["id"].iloc[0], "t": 6.0, "w": RECORD["w"].iloc[0]}, ["next"])


@pytest.fixture(scope="module")
def fit():
    return grow(FRAME, 2, "V", gating="w", random_cov="variable").relabel([2, 1])


def forecast(fit, record):
    """Of VISIT: each class's probability, mean and standard deviation."""
    covs, variances = fit.parameters.random_cov, fit.parameters.variance.sigma.ravel()
    z = np.c_[np.ones(len(record) + 1), [*record["t"], 6.0]]
    lines = z @ np.hstack([*fit.expert.coef.values()])
    logs = np.log(fit.gating.predict(VISIT).to_numpy()[0])
    logs += group_logs(record, lines, covs, variances)[0] if len(record) else 0
    means, deviations = [], []
    for g in range(2):
        whole = z @ covs[g] @ z.T + variances[g] * np.eye(len(z))
        slopes = np.linalg.solve(whole[:-1, :-1], whole[:-1, -1])
        means.append(lines[-1, g] + slopes @ (record["y"] - lines[:-1, g]))
        deviations.append(np.sqrt(whole[-1, -1] - slopes @ whole[:-1, -1]))
    return special.softmax(logs), np.array(means), np.array(deviations)


EXTRA = VISIT.assign(t=5.5, y=4.0).set_axis(["extra"])
CASES = {
    "a fitted group": (VISIT, RECORD),
    "a new group": (VISIT.assign(id="new"), RECORD[:0]),
    "no id": (VISIT.drop(columns="id"), RECORD[:0]),
    "a missing id": (VISIT.assign(id=None), RECORD[:0]),
    "a new group with its rows": (pd.concat([VISIT, RECORD]).assign(id="new"), RECORD),
    "the fitted rows again": (pd.concat([RECORD, VISIT]), RECORD),
    "some of the fitted rows": (pd.concat([RECORD[:1], VISIT]), RECORD[:1]),
    "a later row": (pd.concat([EXTRA, VISIT]), pd.concat([RECORD, EXTRA])),
    "beside others": (pd.concat([FRAME.drop(RECORD.index)[:9], VISIT]), RECORD),
}


@pytest.mark.parametrize("case", CASES)
def test_a_forecast_uses_the_groups_rows(fit, case):
    new, record = CASES[case]
    (z, means, deviations), found = forecast(fit, record), fit.predict(new)
    assert found.y.index.equals(new.index)
    assert_allclose(found.z.loc["next"], z)
    assert_allclose([own.loc["next", "y"] for own in found.mean.values()], means)
    assert_allclose([found.y.loc["next", "y"], fit.impute(new).loc["next", "y"]], z @ means)
    assert_allclose(fit.augment(newdata=new).loc["next", ".fitted_y"], z @ means)
    interval = fit.interval(new, 0.9)
    ends = [[interval.lower.loc["next", "y"]], [interval.upper.loc["next", "y"]]]
    assert_allclose(stats.norm.cdf(ends, means, deviations) @ z, [0.05, 0.95])


def test_a_rows_own_response_is_in_neither_its_interval_nor_the_condition_of_its_density(fit):
    z, means, deviations = forecast(fit, RECORD)
    assert_frame_equal(fit.interval(VISIT.assign(y=3.0)).lower, fit.interval(VISIT).lower)
    density = stats.norm.pdf(3.0, means, deviations) @ z
    assert fit.log_density(VISIT.assign(y=3.0)).item() == pytest.approx(np.log(density))
    interval = fit.interval(level=0.8)
    assert 0.76 < FRAME["y"].between(interval.lower["y"], interval.upper["y"]).mean() < 0.84


def test_without_the_responses_it_is_the_population(fit):
    z, means, _ = forecast(fit, RECORD[:0])
    assert_allclose(fit.predict(VISIT, use_y=False).y, z @ means)
    assert_allclose([own.iloc[0, 0] for own in fit.expert.predict(VISIT).values()], means)
    assert_frame_equal(fit.predict(FRAME).y, fit.fitted())
    assert f"{len(RECORD)} fitted rows of the same groups" in str(fit.predict(VISIT))


def test_without_covariates_a_tied_response_is_still_a_new_visit():
    frame = FRAME.assign(y=FRAME["y"].round())
    fit, own = grow(frame, 1, expert="1", random="~ 1"), frame.loc[RECORD.index]
    whole = fit.predict(pd.concat([own, own[:1].set_axis(["next"])]).assign(id="new")).y
    assert_allclose(fit.predict(own[:1].set_axis(["next"])).y, whole[-1:])
    assert_allclose(fit.predict(own).y, fit.fitted().loc[own.index])


def test_a_known_group_keeps_its_label():
    fit = grow(FRAME, labels="kind")
    assert fit.predict(VISIT).z.iloc[0].tolist() == np.eye(2)[RECORD["kind"].iloc[0]].tolist()


def test_ids_of_two_columns_or_of_numbers_are_recognised():
    frame = FRAME.assign(school=FRAME["id"].str[-1], pupil=pd.factorize(FRAME["id"].str[:-1])[0])
    fit, visit = grow(frame, 1, groups=["school", "pupil"]), frame.loc[RECORD.index[:1]]
    visit = visit.drop(columns="y").assign(t=6.0, pupil=visit["pupil"] * 1.0)
    assert_allclose(fit.predict(visit).y, grow(frame, 1).predict(VISIT).y)
    assert fit.random_effects().index.names == ["school", "pupil"]
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).predict(visit).y, fit.predict(visit).y)


def test_an_id_that_may_be_mistaken_is_pointed_out(fit):
    with pytest.warns(m.MoEWarning, match="taken as a new group, though the fit has"):
        fit.predict(VISIT.assign(id=VISIT["id"].str.upper()))
    with pytest.raises(m.DataError, match="'next' have the id of a fitted group but other gating"):
        fit.predict(VISIT.assign(w=9.0))


def test_draws_have_the_covariance_of_a_group(fit):
    new = pd.DataFrame({"id": np.arange(20_000).repeat(2), "t": [0, 4] * 20_000, "w": 0.0})
    drawn, z = fit.simulate(new, random_state=0), np.array([[1, 0], [1, 4]])
    for g, own in drawn.groupby("classification")["y"]:
        variance = fit.parameters.variance.sigma[g - 1].item() * np.eye(2)
        expected = z @ fit.parameters.random_cov[g - 1] @ z.T + variance
        assert_allclose(np.cov(own.to_numpy().reshape(-1, 2).T), expected, 0.05, 0.1)
    z, means, deviations = forecast(fit, RECORD)
    draws = [own.iloc[0, 0] for own in fit.impute(VISIT, draws=150, random_state=0)]
    assert (
        stats.kstest(draws, lambda at: stats.norm.cdf(at[:, None], means, deviations) @ z)[1] > 0.01
    )


def test_a_saved_fit_is_whole(fit, tmp_path):
    fit.save(tmp_path / "rows.json", data=True)
    for again in m.moe_load(tmp_path / "rows.json"), pickle.loads(pickle.dumps(fit)):
        assert str(again.summary(parameters=True)) == str(fit.summary(parameters=True))
        assert_frame_equal(again.random_effects(), fit.random_effects())
        assert_frame_equal(again.interval(VISIT).upper, fit.interval(VISIT).upper)
        assert_frame_equal(again.tidy(), fit.tidy())


def test_a_fit_saved_without_its_rows_names_nobody_and_says_what_it_lacks(fit, tmp_path):
    fit.save(tmp_path / "bare.json")
    bare, whole = m.moe_load(tmp_path / "bare.json"), pd.concat([RECORD, VISIT])
    assert VISIT["id"].item() not in (tmp_path / "bare.json").read_text()
    assert str(bare.summary(parameters=True)) == str(fit.summary(parameters=True))
    assert_frame_equal(bare.interval(whole).lower, fit.interval(whole).lower)
    with pytest.warns(m.MoEWarning, match="takes every group as new"):
        assert_frame_equal(bare.predict(VISIT).y, fit.predict(VISIT.assign(id="new")).y)
    with pytest.raises(m.FitError, match="saved without them"):
        bare.random_effects()
