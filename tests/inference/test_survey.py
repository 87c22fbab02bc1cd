"""psu and strata."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from fits import WITH_ERRORS, case
from numpy.testing import assert_allclose
from scipy import stats
from support import ignoring

import moeclust as m
from moeclust.inference import information


@pytest.fixture
def pupils():
    rng = np.random.default_rng(0)
    school = np.repeat(np.arange(24), rng.integers(5, 20, 24))
    n, shift = len(school), rng.normal(size=24)[school]
    frame = pd.DataFrame({"school": school, "area": np.array([*"abc"])[school % 3]})
    frame["x"], frame["w"], frame["count"] = (
        rng.normal(size=n),
        rng.uniform(1, 4, n),
        1 + school % 2,
    )
    frame["y"] = frame["x"] + shift + rng.normal(size=n)
    return frame.set_axis([f"pupil {k}" for k in range(n)])


def line(frame, **options):
    return m.moe_clust(frame["y"], 1, expert="x", network_data=frame, **options)


def by_definition(frame, units, strata):
    """The errors of a weighted regression, as Binder (1983) gives them."""
    fit = smf.wls("y ~ x", frame, weights=frame["w"]).fit()
    x, middle = fit.model.exog, np.zeros((2, 2))
    scores = pd.DataFrame(x * (frame["w"] * fit.resid).to_numpy()[:, None])
    totals = scores.groupby([np.asarray(strata), np.asarray(units)]).sum()
    for _, own in totals.groupby(level=0):
        middle += len(own) * np.cov(own.T)
    return np.sqrt(
        (fit.normalized_cov_params @ middle @ fit.normalized_cov_params.to_numpy())
        .to_numpy()
        .diagonal()
    )


@pytest.mark.parametrize(
    "design", [{"psu": "school"}, {"strata": "area"}, {"psu": "school", "strata": "area"}]
)
@pytest.mark.parametrize("at_once", [2_000_000, 1])
def test_one_regression_has_the_textbooks_errors(pupils, design, at_once, monkeypatch):
    monkeypatch.setattr(information, "_NUMBERS_AT_ONCE", at_once)
    units = pupils["school"] if "psu" in design else pupils.index
    strata = pupils["area"] if "strata" in design else np.zeros(len(pupils))
    fit = line(pupils, sampling_weights="w")
    result, df = fit.inference(**design), len({*units}) - len({*strata})
    table = result.table
    assert_allclose(table["std_error"], by_definition(pupils, units, strata), rtol=1e-6)
    assert (result.df, result.method) == (df, "sandwich") and f"{df} degrees of" in str(result)
    assert_allclose(table["upper"] - table["estimate"], stats.t.ppf(0.975, df) * table["std_error"])
    assert_allclose(table["p_value"], 2 * stats.t.sf(table["z"].abs(), df))
    assert fit.tidy(**design).equals(result.tidy())
    columns = ["estimate", "std_error", "p_value", "lower"]
    assert_allclose(fit.margins(**design).table[columns], table[columns][1:], rtol=1e-5)
    assert fit.inference().df is None and not fit.inference().table.equals(table)


def test_columns_and_values_find_their_rows(pupils):
    pupils.loc[pupils.index[::7], "y"] = np.nan
    with pytest.warns(m.DataWarning, match="Dropped"):
        fit = line(pupils)
    named, school = fit.inference(psu="school").table, pupils["school"]
    for values in (
        school.sample(frac=1, random_state=0),
        school.tolist(),
        school[pupils["y"].notna()],
    ):
        assert_allclose(fit.inference(psu=values).table["std_error"], named["std_error"])
    assert fit.select(1).inference(psu="school").table.equals(named)
    with pytest.raises(m.DataError, match="A saved fit keeps only"):
        pickle.loads(pickle.dumps(fit)).inference(psu="school")
    assert b"area" not in pickle.dumps(fit._estimate.spec.sample)


@pytest.mark.parametrize("design", [{"psu": "school", "strata": "area"}, {"strata": "area"}])
def test_counted_rows_are_repeated_rows(pupils, design):
    repeated = pupils.loc[pupils.index.repeat(pupils["count"])].reset_index(drop=True)
    counted, plain = line(pupils, freq_weights="count"), line(repeated)
    pd.testing.assert_frame_equal(counted.tidy(**design), plain.tidy(**design))


def test_rows_of_no_weight_keep_their_units_in_the_design(pupils):
    pupils.loc[pupils["school"] < 3, "w"] = 0.0
    result = line(pupils, sampling_weights="w").inference(psu="school", strata="area")
    assert_allclose(
        result.table["std_error"],
        by_definition(pupils, pupils["school"], pupils["area"]),
        rtol=1e-6,
    )
    assert result.df == 21 - 3


@pytest.mark.parametrize("name", WITH_ERRORS)
def test_units_drawn_one_by_one_give_the_sandwich(name):
    fit, _, _, frame = case(name)
    ours = fit.inference(strata=np.zeros(len(frame))).tidy()["std_error"]
    sandwich = fit.inference("sandwich").tidy()["std_error"] * (fit.n / (fit.n - 1)) ** 0.5
    assert_allclose(ours, sandwich, rtol=0.05 if name == "regularised" else 1e-4)  # a prior's pull


@pytest.mark.parametrize("design", [{"psu": "school", "strata": "area"}, {"strata": "area"}])
@pytest.mark.parametrize("weights", [{}, {"sampling_weights": "w"}, {"freq_weights": "count"}])
def test_the_bootstrap_resamples_units_within_strata(pupils, design, weights):
    fit = line(pupils, **weights)
    result = m.moe_bootstrap(fit, 300, random_state=0, **design)
    table, wald = result.table, fit.inference(**design)
    assert_allclose(
        table["std_error"], wald.table["std_error"], rtol=0.15
    )  # 3.5 Monte Carlo errors
    reach = (table["upper"] - table["estimate"]) / table["std_error"]
    assert_allclose(reach, stats.t.ppf(0.975, wald.df))
    assert "percentile" not in str(result) and result.variances["lower"].gt(0).all()
    with pytest.raises(m.OptionError, match="cannot be used with the parametric"):
        m.moe_bootstrap(fit, 10, "parametric", **design)


def test_a_design_that_cannot_serve_is_refused_with_its_cause(pupils):
    fit, school = line(pupils), pupils["school"]
    for design, words in [
        ({"psu": "school", "strata": pupils["area"].mask(school == 5, "z")}, "'z' have one.*Merge"),
        ({"psu": school.mask(school == 0)}, "psu is missing in rows 'pupil 0'.*Fill"),
        ({"strata": pupils["area"].mask(school == 0, " ")}, "strata is missing"),
        ({"psu": np.ones(len(pupils))}, "one sampling unit"),
        ({"psu": "shool"}, "Did you mean 'school'"),
        ({"psu": range(30)}, "psu has 30 rows"),
        ({"psu": ["school", "area"]}, "only the first"),
        ({"psu": pupils[["school", "area"]]}, "one column"),
        ({"strata": 3}, "one column"),
    ]:
        with pytest.raises(m.MoEError, match=words):
            fit.inference(**design)
    pupils["pair"] = np.arange(len(pupils)) // 2
    with ignoring(m.MoEWarning):  # a pair's rows are alike
        fit = line(pupils, groups="pair")
    with pytest.raises(m.DataError, match="A group spans two values of psu.*Give all its rows"):
        fit.inference(psu="school")
