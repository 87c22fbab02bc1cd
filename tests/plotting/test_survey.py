"""Plots of data like a survey's: thousands of rows, ties, long names and a long tail."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from fits import CASES, case
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.patches import StepPatch
from numpy.testing import assert_allclose
from pictures import assert_text_fits, boxes_of_text
from support import BLOOD, final_model, ignoring

import moeclust as m

SCHOOL = ["some high school", "finished high school", "some college", "graduate degree"]
TRAITS = ["Agreeableness", "Conscientiousness", "item"]


@cache
def survey():
    rng, n = np.random.default_rng(0), 3000
    x = pd.DataFrame({"age": rng.uniform(18, 70, n), "year": rng.integers(2007, 2010, n)})
    x["school"] = pd.Categorical.from_codes(rng.integers(4, size=n), SCHOOL, ordered=True)
    x["region"] = rng.choice(["north", "south", "west"], n)
    second = rng.logistic(size=n) < (x["age"] - 45) / 15 + (x["region"] == "west")
    items = np.clip(np.round(2.5 + 2 * second.to_numpy()[:, None] + rng.normal(size=(n, 11))), 1, 5)
    items[::40, :10:5] = np.nan
    x["Agreeableness"], x["Conscientiousness"] = np.nanmean(items[:, :10].reshape(n, 2, 5), 2).T
    x["item"], x["income"] = items[:, 10], np.exp(second + rng.normal(size=n))
    x["site"] = x["region"].where(x["region"] != "west", np.where(second, "A", "B"))
    networks = {"gating": "age + region", "expert": "age + year + school + region"}
    with ignoring(m.SelectionWarning):
        return m.moe_clust(x[TRAITS], 2, "EEE", **networks, network_data=x), x


def texts(figure):
    return [text.replace("\n", " ") for text, _ in boxes_of_text(figure)]


def test_names_and_levels_are_whole():
    figure = survey()[0].plot()
    assert {*TRAITS, *SCHOOL} <= {*texts(figure)}
    assert_text_fits(figure)


def test_tiles_stand_at_their_labels_and_an_empty_cell_says_so():
    fit, x = survey()
    ax = fit.plot(variables="region", extra=x["site"], show_map=False).axes[2]
    counts = pd.crosstab(x["region"], x["site"]).to_numpy()
    boxes = [path.get_extents() for path in ax.collections[0].get_paths()]
    assert_allclose(
        [box.get_points().mean(axis=0) for box in boxes], [*np.ndindex(3, 4)], atol=1e-9
    )
    assert ax.get_yticks().tolist() == [0, 1, 2, 3]
    zeros = [text.get_position() for text in ax.texts if text.get_text() == "0"]
    assert zeros == [*zip(*np.nonzero(counts == 0), strict=True)]


@pytest.mark.parametrize("name", ["Agreeableness", "item", "year"])
def test_a_stepped_histogram_has_no_empty_bins(name):
    ax = survey()[0].plot(variables=name, show_map=False).axes[0]
    heights, edges, _ = ax.findobj(StepPatch)[-1].get_data()
    assert heights.min() > 0 and heights @ np.diff(edges) == pytest.approx(1)


def test_tied_points_are_spread_in_both_directions_unless_told_not_to():
    options = {"variables": ["item", "year"], "show_map": False}
    spread, exact = (
        np.vstack(
            [
                c.get_offsets()
                for c in survey()[0].plot(**options, jitter=j).axes[1].findobj(PathCollection)
            ]
        )
        for j in (0.25, 0)
    )
    assert len(np.unique(exact, axis=0)) == 15 and len(np.unique(spread, axis=0)) == 2000
    assert (spread.round() == exact).all() and abs(np.corrcoef((spread - exact).T)[0, 1]) < 0.1


def test_years_have_whole_ticks():
    fit = survey()[0]
    for picture in (
        fit.plot("expert", covariate="year"),
        fit.plot("density", covariate="year"),
        fit.plot(variables="year"),
    ):
        assert {text for text in texts(picture.figure) if text.startswith("20")} == {
            "2007",
            "2008",
            "2009",
        }


def test_curves_lie_over_a_crowd_whose_uncertainty_is_averaged():
    fit = survey()[0]
    ax = fit.plot("expert", covariate="age", uncertainty=True)
    assert min(line.zorder for line in ax.lines) > max(c.zorder for c in ax.findobj(PathCollection))
    means, edges, _ = ax.findobj(StepPatch)[0].get_data()
    bins = pd.cut(survey()[1]["age"], edges, include_lowest=True)
    assert_allclose(means, fit.uncertainty.groupby(bins, observed=False).mean())
    assert not ax.findobj(LineCollection) and not fit.plot("uncertainty").findobj(LineCollection)


def test_only_ordered_levels_are_joined():
    styles = [
        survey()[0].plot("expert", covariate=name).lines[0].get_ls()
        for name in ("region", "school")
    ]
    assert styles == ["None", "-"]


def test_a_long_tail_is_left_out_with_a_word():
    income = survey()[1]["income"]
    fit = m.moe_clust(income, 4, "V")
    near, whole = fit.plot("density"), fit.plot("density", zoom=False)
    assert near.get_xlim()[1] < income.max() / 2 and whole.get_xlim()[1] > income.max()
    assert any("far rows" in text for text in texts(near.figure))
    assert any("far rows" in text for text in texts(fit.plot()))


def test_poor_models_do_not_squash_the_criteria(ais):
    fit = m.moe_clust(ais[BLOOD], range(1, 5))
    ax, others = fit.plot("criterion"), fit.BIC.drop(columns=["EII", "VII"])
    low, high = ax.get_ylim()
    assert fit.BIC["VII"].max() < low < others.max().min() and high > fit.bic
    assert "EII, VII" in ax.get_title("right").replace("\n", " ")
    assert fit.plot("criterion", zoom=False).get_ylim()[0] < fit.BIC.min(axis=None)


def test_the_gates_curves_are_its_predictions_averaged():
    fit, x = survey()
    ax = fit.plot("gating")
    for age, value in ax.lines[1].get_xydata()[::20]:
        assert value == pytest.approx(fit.gating.predict(x.assign(age=age))["Cluster2"].mean())
    ax = m.moe_plot_gate(fit, "region")
    expected = [
        fit.gating.predict(x.assign(region=r))["Cluster1"].mean()
        for r in ("north", "south", "west")
    ]
    assert_allclose(ax.lines[0].get_ydata(), expected, atol=1e-3)  # over 2,000 of the rows
    assert len(ax.findobj(LineCollection)[0].get_segments()) == 3
    assert len(m.moe_plot_gate(fit, "age", effect=False).lines[0].get_xdata()) == 3000


def test_one_covariates_band_is_the_logits_interval(co2):
    fit = m.moe_clust(co2["CO2"], 2, "V", gating="GNP", network_data=co2, tol=1e-12)
    outline = fit.plot("effect").findobj(PolyCollection)[1].get_paths()[0].vertices
    at = np.array([1, co2["GNP"].max()])
    reach = 1.959964 * np.sqrt(at @ fit.inference().cov.to_numpy()[:2, :2] @ at)
    ends = outline[outline[:, 0] == at[1], 1]
    expected = at @ fit.gating.coef.iloc[0] + np.array([-reach, reach])
    assert_allclose([ends.min(), ends.max()], 1 / (1 + np.exp(-expected)), rtol=1e-4)


def test_a_profile_has_the_means_and_their_intervals():
    fit = case("plain")[0]
    ax, table = m.moe_plot_profile(fit, standardise=False), fit.inference().table
    assert_allclose([line.get_ydata() for line in ax.lines], fit.parameters.mean.T)
    bars = np.array([bars.get_segments() for bars in ax.findobj(LineCollection)])[..., 1]
    assert_allclose(
        bars.reshape(9, 2), table.query("network == 'expert'")[["lower", "upper"]], atol=1e-5
    )
    scaled = m.moe_plot_profile(fit, ["y3", "y1"], standardise=True).lines[0].get_ydata()
    expected = (fit.parameters.mean["Cluster1"] - fit.data.mean()) / fit.data.std(ddof=0)
    assert_allclose(scaled, expected[["y3", "y1"]])


def test_many_responses_get_a_profile():
    y = np.random.default_rng(0).normal(size=(200, 40)) + 3 * (np.arange(200) % 2)[:, None]
    fit = m.moe_clust(pd.DataFrame(y).add_prefix("I worry about item "), 2, "EEI")
    figure = fit.plot()
    assert isinstance(figure, plt.Figure) and figure.axes[0].get_ylabel() == "Mean"
    assert_text_fits(figure)
    with pytest.raises(ValueError, match="moe_plot_profile"):
        fit.plot(submat="upper")


@pytest.mark.parametrize("name", CASES[2::2])
def test_the_new_plots_under_every_option_follow_the_labels(name):
    fit = case(name)[0].relabel([3, 1, 2], ["_low", r"$\x$", "a rather long name for a cluster"])
    merged = m.moe_combine(fit)
    gate = fit.plot("gating", effect=fit.gating.formula != "~1")
    for picture in fit.plot("profile"), gate, merged.plot("tree"):
        assert_text_fits(picture.figure)
        assert any("_low" in text for text in texts(picture.figure))
    assert_allclose(merged.plot().lines[0].get_ydata(), merged.entropy)


def test_extra_variables_are_matched_by_label_and_may_have_gaps(ais):
    fit = final_model()
    extra = ais[["sport", "BMI"]].mask(ais["Ht"] > 200)[::-1]
    with pytest.warns(m.DataWarning, match="matched by label"):
        figure = m.moe_gpairs(fit, variables="Hc", extra=extra)
    assert {"(missing)", "not in the model", "BMI"} <= {*texts(figure)}
    tall = figure.axes[10].patches[-1].get_height()
    assert tall == (ais["Ht"] > 200).sum()
    for bad, message in (
        (ais["sex"], "already has"),
        ("sport", "columns themselves"),
        (ais["BMI"][:9], "9 rows"),
    ):
        with pytest.raises(ValueError, match=message):
            m.moe_gpairs(fit, extra=bad)
