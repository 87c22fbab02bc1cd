"""R's functions and operators in formulas, against R's lm."""

import json
import pickle
import statistics

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ROOT, ignoring

import moeclust as m

R = json.loads((ROOT / "tests/data/r_formulas.json").read_text())
FRAME = pd.DataFrame(R["data"])
FRAME["edu"] = pd.Categorical(FRAME["edu"], ["lo", "mid", "hi", "top"], ordered=True)  # no "hi"
CLOSE = {"rtol": 1e-7, "atol": 1e-8}  # R's figures are stored to ten digits


def line(formula, frame=FRAME):
    return m.moe_clust(frame["y"], 1, expert=formula, network_data=frame)


def each(key):
    cases = [case for case in R["fits"] if key in case]
    return pytest.mark.parametrize("case", cases, ids=[case["formula"] for case in cases])


def test_the_figures_are_all_there():
    assert len(R["fits"]) == 69


@each("coef")
@pytest.mark.filterwarnings("ignore:Dropped .* aliased")
def test_the_fit_is_rs_and_new_rows_do_not_change_it(case):
    fit = line(case["formula"])
    assert fit.llf == pytest.approx(case["loglik"], abs=1e-7)
    assert_allclose(np.sort(fit.expert.coef["Cluster1"]["y"]), case["coef"], **CLOSE)
    copy = pickle.loads(pickle.dumps(fit))
    for rows in FRAME[5:8], FRAME[-1:].astype({"edu": object, "kids": float}):
        assert_allclose(copy.predict(rows).y, fit.fitted().loc[rows.index], **CLOSE)


@each("levels")
def test_levels_have_rs_names_and_order(case):
    names = line(case["formula"]).expert.coef["Cluster1"].index[1:]
    ours = [name.split("[T.")[1][:-1].removesuffix(".0").upper() for name in names]
    assert ours == [level.upper() for level in case["levels"][1:]]


@each("beyond")
def test_splines_go_on_as_rs_do(case):
    fit, new = line(case["formula"]), {"w": [-1, 0.9, 9.5, 12]}
    if case["formula"].startswith("bs"):
        with pytest.warns(m.DataWarning, match="extrapolating") as seen:
            predicted = fit.predict(new).y
        assert [warning.filename for warning in seen] == [__file__]
    else:
        predicted = fit.predict(new).y
    assert_allclose(predicted["y"], case["beyond"], **CLOSE)


def test_terms_keep_the_users_words():
    fit = line("as.numeric(edu) + I(f %in% c('p', 'q'))")
    assert fit.expert.coef["Cluster1"].index[1:].tolist() == [
        "I(f %in% c('p', 'q'))[T.True]",
        "as.numeric(edu)",
    ]


def test_the_callers_own_names_win():
    def cut(values):
        return values > 5

    mean, sd, ns, Inf, median = 3.0, FRAME["v"], [1, 3], 2, statistics.median  # noqa: F841
    own = "cut(w) + I((w - mean)^Inf) + sd + kids.isin(ns) + I(dose > median([1, 2]))"
    plain = "I(w > 5) + I((w - 3)^2) + v + I(kids % 2) + I(dose > 1.5)"
    assert m.moe_clust(FRAME["y"], 1, expert=own, network_data=FRAME).llf == pytest.approx(
        line(plain).llf
    )
    both = m.moe_clust(FRAME["y"], 1, expert="I((w - mean(w) - mean)^2)", network_data=FRAME)
    assert both.llf == line("I((w - mean(w) - 3)^2)").llf
    columns = FRAME.rename(columns={"w": "mean", "v": "round"})
    assert (
        line("I((mean - mean(mean))^2) + round", columns).llf == line("I((w - mean(w))^2) + v").llf
    )


def test_not_is_logical_too():
    assert line("I(~kids & wed)").llf == line("I((kids == 0) & (wed == 1))").llf


def test_a_fit_saved_by_the_first_release_keeps_its_arithmetic():
    fit = pickle.loads((ROOT / "tests/data/format_1_formulas.pickle").read_bytes())
    assert fit.expert.formula == "~I(kids & wed) + round(v, 1) + bs(w, df=4)"
    for opened in fit, pickle.loads(pickle.dumps(fit)):
        assert_allclose(opened.predict(FRAME).y, fit.fitted(), **CLOSE)


@pytest.mark.parametrize(
    "tail", ["", " - 1", " - " + " - ".join(f"x{k}" for k in range(990))], ids=len
)
def test_999_terms(tail):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(1010, 1000))).add_prefix("x")
    fit = line(" + ".join(frame.columns[:-1]) + tail, frame.rename(columns={"x999": "y"}))
    assert fit.df == 1001 - tail.count("-")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("offset(w)", "Subtract the offset"),
        ("qwertz(w)", r"offer it\. NumPy's"),
        ("pmaxx(w)", "Did you mean 'pmax'"),
        ("matrix(w)", r"offer it\. NumPy's"),
        ("I(!wed)", r"~\(a\)"),
        ("cut(w, c(2, 5))", "undefined in"),
        ("cut(w, 1)", "at least 2"),
        ("cut(w, 1e9)", "the limit"),
        ("cut(wed, quantile(wed))", "not distinct"),
        ("cut(w, 3, labels=c('a'))", "each of the 3"),
        ("ns(wed, df=4)", "tied values"),
        ("bs(w, df=2)", "at least 3"),
        ("bs(w, knots=c(20))", "must lie between"),
        ("I(log(kids - 1) & wed)", "neither true nor false"),
        ("interaction(ifelse(wed, 'a.b', 'a'), ifelse(wed, 'c', 'b.c'))", "one name"),
        *((f"{name}(w, df=6000)", "6,000 design columns") for name in ("bs", "ns", "cr", "cc")),
        ("te(cr(w, 40), cr(v, 40))", "1,600 design columns"),
    ],
)
def test_misuse_is_explained(formula, message):
    with pytest.raises(m.MoEError, match=message):
        line(formula)


PIECES = {
    "w": lambda d: d[["w"]],
    "pmin(w, 4)": lambda d: d[["w"]].clip(upper=4),
    "I((v - mean(v))^2)": lambda d: (d[["v"]] - d["v"].mean()) ** 2,
    "I(w / sd(v))": lambda d: d[["w"]],
    "round(w)": lambda d: d[["w"]].round(),
    "as.numeric(edu)": lambda d: d[["edu"]].astype(object).map({"lo": 1, "mid": 2, "top": 4}.get),
}
LEVELS = {
    "cut(w, c(0, 4, 9))": lambda d: d["w"] > 4,
    "I(w > median(w))": lambda d: d["w"] > d["w"].median(),
    "interaction(g, h)": lambda d: d["g"] + d["h"],
    "paste(wed, g)": lambda d: d["wed"].astype(str) + d["g"],
    "I(kids | wed)": lambda d: d["kids"] + d["wed"] > 0,
    "I(f %in% c('p', 'r'))": lambda d: d["f"] != "q",
    "I(edu > 'lo')": lambda d: d["edu"] != "lo",
}


@pytest.mark.parametrize("seed", range(40))
def test_random_formulas_span_designs_built_without_patsy(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {k: FRAME[k].sample(300, replace=True, random_state=rng).array for k in FRAME}
    )
    number, level = rng.choice(list(PIECES)), rng.choice(list(LEVELS))
    x = PIECES[number](frame).to_numpy(float)
    cells, ones = pd.get_dummies(LEVELS[level](frame)).to_numpy(float), np.ones((300, 1))
    operator, design = [
        ("+", [cells, x]),
        ("*", [cells, cells * x]),
        (":", [ones, cells * x]),
        ("%in%", [ones, cells * x]),
    ][seed % 4]
    design = np.hstack(design)
    with ignoring(m.DataWarning):  # a number may be constant at one level
        fit = line(f"{number} {operator} {level}", frame)
    assert_allclose(
        fit.fitted()["y"], design @ np.linalg.lstsq(design, frame["y"], 1e-9)[0], **CLOSE
    )
    assert_allclose(fit.predict(frame[:7]).y, fit.fitted()[:7], **CLOSE)


def test_a_spline_of_a_degree_that_scipy_would_crash_on_is_refused(ais):
    with pytest.raises(m.FormulaError, match="degree can be at most 19"):
        m.moe_clust(ais["Hc"], 1, expert="bs(Ht, degree=25)", network_data=ais)
