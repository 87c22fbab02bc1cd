"""moe_three_step."""

import pickle

import discrete
import growth
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import skewed
from fits import WITH_ERRORS, case
from numpy.testing import assert_allclose
from pictures import assert_text_fits
from scipy import optimize, special, stats
from support import ignoring

import moeclust as m

RESPONSES = ["y1", "y2"]


def people(n=400, seed=0, apart=2.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 2)), columns=["age", "w"])
    second = rng.random(n) < special.expit(frame["age"].to_numpy())
    frame[RESPONSES] = rng.normal(size=(n, 2)) + apart * second[:, None]
    frame["income"] = second + rng.normal(size=n)
    frame["job"] = np.where(
        rng.random(n) < 0.3 + 0.3 * second, "yes", rng.choice(["no", "some"], n)
    )
    return frame.set_axis([f"person {k}" for k in range(n)])


def fit_of(frame, **options):
    with ignoring(m.SelectionWarning):
        fit = m.moe_clust(frame[RESPONSES], 2, "EII", network_data=frame, **options)
    return fit.relabel("y1")


@pytest.fixture(scope="module")
def plain():
    return fit_of(frame := people(), tol=1e-11), frame


def test_means_and_shares_are_bchs(plain):
    fit, frame = plain
    frame = frame.assign(income=frame["income"].mask(frame["age"] > 1.5))
    result = m.moe_three_step(fit, frame, ["income", "job"])
    assigned = pd.get_dummies(fit.classification).to_numpy(dtype=float)
    table = fit.z.T.to_numpy() @ assigned / fit.z.sum().to_numpy()[:, None]
    assert_allclose(fit.classification_table(), table)
    weights, there = assigned @ np.linalg.inv(table), frame["income"].notna().to_numpy()
    means = frame["income"][there] @ weights[there] / weights[there].sum(axis=0)
    shares = weights.T @ pd.get_dummies(frame["job"]).to_numpy() / weights.sum(axis=0)[:, None]
    assert_allclose(result.table["estimate"], np.append(means, shares))
    assert [*result.table] == [*fit.tidy()] and {*result.table["network"]} == {"outcome"}
    assert result.table["term"].tolist() == ["mean"] * 2 + ["no", "some", "yes"] * 2
    assert result.counts.values.tolist() == [[there.sum(), (~there).sum()], [400, 0]]
    assert result.tests["df"].tolist() == [1, 1, 2, 2] and "Left out" in str(result)


def test_the_gate_maximises_the_likelihood_with_the_experts_held(plain):
    fit, frame = plain
    densities = (fit.z / fit.z.mean()).to_numpy()

    def loss(beta):
        second = special.expit(beta[0] + beta[1] * frame["age"])
        return -np.log((1 - second) * densities[:, 0] + second * densities[:, 1]).sum()

    result = m.moe_three_step(fit, frame, predictors="~ age")
    assert_allclose(result.table["estimate"], optimize.minimize(loss, [0, 0]).x, atol=1e-4)
    slope = result.table.iloc[1]
    assert_allclose(result.tests[["statistic", "p_value"]], [[slope.z**2, slope.p_value]] * 2)
    assert result.tidy(exponentiate=True)["estimate"][1] == pytest.approx(np.exp(slope.estimate))


@pytest.mark.filterwarnings("ignore::moeclust.MoEWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {
            "gating": "w",
            "expert": "w",
            "tau0": 0.1,
            "noise_gate": False,
            "exact_gate": True,
            "noise_vol": 400,
        },
    ],
)
def test_the_errors_are_the_infinitesimal_jackknifes_through_every_step(options):
    frame = people(50, 1, 2.5)
    frame.loc[frame.index[:4], ["income", "age"]] = np.nan
    if options:
        frame.loc[frame.index[-4:], RESPONSES] = [[9, -6], [-7, 8], [5, -3], [-3, 4]]

    def table(weights):
        fit = fit_of(frame, sampling_weights=weights, tol=1e-13, **options)
        return m.moe_three_step(fit.relabel([2, 1]), frame, ["income", "job"], "age").table

    weights = np.random.default_rng(0).uniform(1, 2, 50)
    whole, step = table(weights), 1e-3
    slopes = [
        table(weights * (1 + step * own))["estimate"] - whole["estimate"] for own in np.eye(50)
    ]
    assert_allclose(whole["std_error"], np.linalg.norm(slopes, axis=0) / step, rtol=5e-3)


def test_the_correction_restores_a_difference_and_a_slope():
    fit = fit_of(frame := people(20_000, apart=1.6))
    table = m.moe_three_step(fit, frame, "income", "age").table
    assert (np.abs(table["estimate"] - [0, 1, 0, 1]) < 3 * table["std_error"]).all()
    assert frame["income"].groupby(fit.classification).mean().diff().iloc[1] < 0.8


def after(fit, frame, ids=None):
    """With an outcome that is 10 times the class, and a predictor of nothing."""
    rng = np.random.default_rng(0)
    codes = np.arange(len(frame)) if ids is None else pd.factorize(frame[ids])[0]
    noise = rng.normal(size=(2, len(frame)))[:, codes]
    frame = frame.assign(later=10 * fit.z.to_numpy().argmax(axis=1) + noise[0], idle=noise[1])
    result = m.moe_three_step(fit, frame, "later", "idle")
    table, K = result.table, fit.z.shape[1]
    assert (table["std_error"] > 0).all() and table["cluster"][:K].tolist() == [*fit.z]
    assert_allclose(table["estimate"][: fit.G], 10 * np.arange(fit.G), atol=3)
    assert (table.query("term == 'idle'")["z"].abs() < 3.5).all()
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    return result


@pytest.mark.filterwarnings("ignore:.*Cluster0. rest on what is worth")
@pytest.mark.parametrize("name", WITH_ERRORS)
def test_it_combines_with_every_option(name):
    fit, _, options, frame = case(name)
    fit = fit.relabel([3, 1, 2], names=["c", "a", "b"])
    result = after(fit, frame, options.get("groups"))
    assert result.counts["used"].tolist() == [fit.n] * 2
    terms = {*result.table.query("network == 'gating'")["term"]}
    assert ("w" in terms) == (options["gating"] != "1")


def test_it_combines_with_every_family():
    after(discrete.fit_items(), discrete.survey())
    after(discrete.fit_mixed(), discrete.survey())
    after(growth.grow(frame := growth.people()), frame, "id")
    for (y, x), options in [
        (skewed.skewed(), {"transform": True}),
        (skewed.limited(), {"censored": skewed.LIMITS}),
    ]:
        after(skewed.fit_of(y, x, **options), pd.concat([y, x], axis=1))


def test_counted_rows_are_repeated_rows():
    frame = people(150).assign(count=np.tile([0, 1, 3], 50))
    repeated = frame.loc[frame.index.repeat(frame["count"])].reset_index(drop=True)
    counted, whole = (
        m.moe_three_step(fit_of(own, tol=1e-12, **options), own, "income", "age")
        for own, options in [(frame, {"freq_weights": "count"}), (repeated, {})]
    )
    pd.testing.assert_frame_equal(counted.table, whole.table, atol=1e-5)
    assert counted.counts.equals(whole.counts)


def test_a_group_has_the_one_value_that_its_rows_give():
    frame = people(100).assign(id=range(100))
    twice = pd.concat([frame, frame.assign(y1=frame["y1"] + 0.5)], ignore_index=True)
    fit = fit_of(twice, groups="id")
    once = twice.assign(income=twice["income"].mask(twice.index < 100))
    results = [m.moe_three_step(fit, own, "income").table for own in (twice, once)]
    assert results[0].equals(results[1])
    with pytest.raises(m.DataError, match="'visit' varies within a group"):
        m.moe_three_step(fit, twice.assign(visit=twice.index // 100), predictors="visit")


def test_under_a_surveys_design(plain):
    fit, frame = plain
    simple = m.moe_three_step(fit, frame, ["income", "job"], "age")
    alone = m.moe_three_step(fit, frame, ["income", "job"], "age", psu=np.arange(400))
    assert_allclose(alone.table["std_error"], simple.table["std_error"] * (400 / 399) ** 0.5, 1e-5)
    frame = frame.assign(school=frame["income"].rank(method="first") // 41)
    result = m.moe_three_step(fit, frame, ["income", "job"], "age", psu="school")
    first, test = result.table.iloc[0], result.tests.iloc[2]
    assert {*result.counts["df"]} == {9} and first.std_error > 3 * simple.table["std_error"][0]
    assert first.upper - first.estimate == pytest.approx(stats.t.ppf(0.975, 9) * first.std_error)
    assert test.p_value == pytest.approx(stats.f.sf(test.statistic * 8 / 18, 2, 8))
    frame["school"] = np.arange(400) // 80
    partly = frame.assign(income=frame["income"].where(frame["school"] < 3))
    result = m.moe_three_step(fit, partly, "income", "age", psu="school")
    reach = (result.table["upper"] - result.table["estimate"]) / result.table["std_error"]
    assert_allclose(reach, stats.t.ppf(0.975, [2, 2, 4, 4]))
    with pytest.raises(m.DataError, match="'income' has values in only one sampling unit"):
        m.moe_three_step(fit, partly, "income", psu=np.arange(400) // 240)


def test_rows_are_matched_as_in_augment(plain):
    fit, frame = plain
    table = m.moe_three_step(fit, frame, "income").table
    more = pd.concat([frame, people(5).set_axis([*"abcde"])]).sample(frac=1, random_state=0)
    for own in (more, frame.reset_index(drop=True), {"income": frame["income"].to_numpy()}):
        assert m.moe_three_step(fit, own, "income").table.equals(table)
    for own, words in [
        (frame[1:], "data has 399 rows"),
        (frame[::-1].reset_index(drop=True), "lacks labels"),
        (frame[::-1].set_axis(frame.index), "hold other values"),
        (frame[["income", "age"]][::-1].set_axis(frame.index), "hold other values"),
    ]:
        with pytest.raises(m.DataError, match=words):
            m.moe_three_step(fit, own, "income")
    unnamed = m.moe_clust(frame[RESPONSES].to_numpy(), 2, "EII")
    with pytest.raises(m.DataError, match="hold other values"):
        m.moe_three_step(unnamed, frame.sort_values("age").reset_index(drop=True), "income")
    placebo = frame[["income", "age"]].assign(income=frame["income"].to_numpy()[::-1])
    assert m.moe_three_step(fit, placebo, "income").tests["p_value"].min() > 0.01


def test_a_dot_stands_for_the_columns_that_have_no_other_part(plain):
    frame = plain[1].assign(school=np.arange(400) // 10, copy=plain[1]["y1"])
    frame["weight"] = 1 + np.arange(400) % 3
    fit = fit_of(frame, gating="w", sampling_weights=frame["weight"])
    result = m.moe_three_step(fit, frame, "income", ".", psu=frame["school"])
    table = result.table
    assert result.tests["term"].unique().tolist() == ["", "w", "job", "age"]
    assert table["term"][2:].tolist() == ["Intercept", "w", "job[T.some]", "job[T.yes]", "age"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"outcomes": "y1"}, "'y1' is a response of the fit"),
        ({"outcomes": "w"}, "'w' is a covariate of the fit"),
        ({"outcomes": "doubled"}, "a copy of a response"),
        ({"predictors": "age + log(abs(y2))"}, "'y2' is a response"),
        ({"outcomes": "total"}, "a sum of the responses"),
        ({"outcomes": "assigned"}, "or the classification"),
        ({"predictors": "0 + job"}, "needs its intercept"),
        ({"predictors": "young + old"}, "No fitted row has all"),
        ({"predictors": "w"}, "stay in the gate"),
        ({"outcomes": "incom"}, "Did you mean 'income'"),
        ({"outcomes": "same"}, "is constant"),
        ({"outcomes": "empty"}, "has no values"),
        ({"outcomes": "name"}, "identifier"),
        ({"outcomes": "commas"}, "text that looks like numbers"),
        ({"outcomes": np.zeros(400)}, "must name a column"),
        ({"predictors": "1"}, "has no variables"),
        ({"predictors": ["age"]}, "must be a formula"),
        ({"predictors": "age + offset(income)"}, "offset"),
        ({}, "Give outcomes"),
    ],
)
def test_what_cannot_be_analysed_is_refused(plain, options, words):
    frame = plain[1].assign(same=1, empty=np.nan, name=plain[1].index, doubled=2 * plain[1]["y1"])
    frame["commas"] = frame["income"].astype(str).str.replace(".", ",")
    fit, age = fit_of(frame, gating="w"), frame["age"]
    frame = frame.assign(total=frame[RESPONSES].sum(axis=1).round(2), assigned=fit.classification)
    frame = frame.assign(young=age.where(age < 0), old=age.where(age > 0))
    with pytest.raises(m.MoEError, match=words):
        m.moe_three_step(fit, frame, **options)


def test_fits_that_cannot_be_corrected_are_refused(plain, tmp_path):
    fit, frame = plain
    fit.save(tmp_path / "fit.json")
    for own, words in [
        (m.moe_clust(frame[RESPONSES], 1), "one class"),
        (fit_of(frame, algo="CEM"), "algo='EM'"),
        (m.moe_load(tmp_path / "fit.json"), "saved without"),
    ]:
        with pytest.raises(m.FitError, match=words):
            m.moe_three_step(own, frame, "income")
    with ignoring(m.SelectionWarning):
        single = m.moe_clust(frame[RESPONSES], 1, tau0=0.1, noise_gate=False)
    with pytest.raises(m.FitError, match="noise_gate=True"):
        m.moe_three_step(single, frame, predictors="age")
    frame = frame.assign(known=(frame["y1"] > 1).astype(object).where(frame["w"] > 1))
    with pytest.raises(m.DataError, match="'known' is the labels"):
        m.moe_three_step(fit_of(frame, labels="known"), frame, "known")


def test_doubts_are_warned_of_and_printed(plain):
    fit, frame = plain
    frame = frame.assign(rare=np.where(frame["y1"] > 3.5, "yes", "no"))
    with pytest.warns(m.MoEWarning, match="outside 0 to 1.*rare yes in Cluster1"):
        result = m.moe_three_step(fit, frame, "rare")
    share = result.table.iloc[1]
    assert share.lower < share.estimate < 0 and "outside 0 to 1" in str(result)
    with pytest.warns(m.ConvergenceWarning, match="rule a class in or out"):
        result = m.moe_three_step(fit, frame, predictors="rare + I(age * 1e4)")
    assert result.table["std_error"].isna().tolist() == [False, True, False]
    assert [cell[:6] for cell in result.by_class()["Cluster2"]] == ["not es", "1.0001"]
    with pytest.warns(m.MoEWarning, match="worth under 15 rows"):
        m.moe_three_step(fit, frame.assign(income=frame["income"][:20]), "income")
    with pytest.warns(m.MoEWarning, match="too unclear.*entropy is 0.[0-4]"):
        m.moe_three_step(fit_of(unclear := people(2000, apart=1.1)), unclear, "income")


def test_the_table_for_a_paper_and_the_plot(plain):
    fit, frame = plain
    long = "income in $ of the <b>household</b>, in the year $before$ the interview"
    frame, names = frame.rename(columns={"income": long}), ["low $", "p"]
    result = m.moe_three_step(fit.relabel(names=names), frame, [long, "job"], "age + job")
    paper, first, last = result.by_class(1), result.table.iloc[0], result.table.iloc[-1]
    assert [*paper] == [*names, "p"] and (paper.iloc[:, 2] != "").tolist() == [1, 1, 0, 0, 1, 0, 1]
    assert paper.loc[(long, "mean"), "low $"] == f"{first.estimate:.1f} ({first.std_error:.1f})"
    assert paper.loc[("odds ratio", "age")].iloc[1].startswith(f"{np.exp(last.estimate):.1f} [")
    assert "<b>" not in result._repr_html_()
    figure = result.plot()
    assert [ax.get_xlabel() for ax in figure.axes] == ["Mean", "Share", "Odds ratio"]
    assert figure.axes[0].lines[0].get_xdata() == pytest.approx([first.estimate])
    assert_text_fits(figure)
    plt.close("all")
