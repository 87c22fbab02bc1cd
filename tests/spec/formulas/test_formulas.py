import logging
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from support import ignoring, simulated

import moeclust as m

Y, X = simulated(60, 1)
X = X.assign(k=np.arange(60) % 4 + 1, pos=np.exp(X["w"]), g=np.arange(60) % 2 == 0)


def design(formula, frame=X):
    """The columns that a formula gives, named."""
    fit = m.moe_clust(Y, 1, expert=formula, network_data=frame)
    return fit.expert.results["Cluster1"]["y1"].model.data.orig_exog


@pytest.mark.parametrize(
    ("ours", "patsys"),
    [
        ("~ .", "x + w + f + k + pos + g"),
        ("~ . - x - f", "w + k + pos + g"),
        ("I(k^2) + I(x^2)", "I(k ** 2) + I(x ** 2)"),
        ("I(k^-1) + I(-x^2) + I(k^40)", "I(1 / k) + I(-(x ** 2)) + I((1.0 * k) ** 40)"),
        ("(x + w + f)^2", "(x + w + f) ** 2"),
        ("factor(k)", "C(k)"),
        ("as.factor(k)", "C(k)"),
        ("factor(f, levels=c('c', 'a', 'b'))", "C(f, levels=['c', 'a', 'b'])"),
        ("relevel(f, ref='b')", "C(f, Treatment('b'))"),
        ("relevel(factor(k), ref='3')", "C(k, Treatment(3))"),
        ("relevel(f, 3)", "C(f, Treatment('c'))"),
        ("log(pos) + log1p(pos) + exp(x)", "np.log(pos) + np.log1p(pos) + np.exp(x)"),
        ("log10(pos) + sqrt(pos) + abs(x)", "np.log10(pos) + np.sqrt(pos) + np.abs(x)"),
        ("log(pos, base=2)", "np.log2(pos)"),
        ("scale(x) + scale(w, scale=FALSE)", "standardize(x, ddof=1) + center(w)"),
        ("poly(x, 2, raw=TRUE)", "x + I(x ** 2)"),
        ("ifelse(x > 0, w, 0)", "np.where(x > 0, w, 0)"),
        ("x + f - 1", "0 + x + f"),
        ("x + 0", "x - 1"),
        ("I(1*(k == 1) + g) + I((k - 1) & 2)", "I(1*(k == 1) + g) + I(k != 1)"),
        ("factor(k, levels=c(9, 2, 1, 3, 4))", "C(k, levels=[2, 1, 3, 4])"),
        ("\n x +\n w", "x + w"),
    ],
)
def test_rs_habits(ours, patsys):
    assert_allclose(design(ours), patsy.dmatrix(patsys, X))


def test_poly_is_rs_and_is_remembered():
    frame = pd.DataFrame({"x": [1, 2, 4, 7, 11]})
    fit = m.moe_clust([1, 3, 2, 6, 4], 1, expert="poly(x, 2)", network_data=frame)
    in_r = np.array([[1, -0.246182982, -0.229183884], [1, 1.846372365, 8.012621163]])
    assert_allclose(fit.predict({"x": [3, 20]}).y, in_r @ fit.expert.coef["Cluster1"])


PIECES = [
    "x",
    "w",
    "f",
    "g",
    "C(k)",
    "C(f, Sum)",
    "np.log(pos)",
    "I(x * w)",
    "center(x)",
    "Q('pos')",
]
PIECES += [
    "bs(w, df=3)",
    "I(k > 2)",
    "C(k, Poly)",
    "I(x if True else w)",
    "k.isin([1, 3])",
    "I(w + 1e-3)",
]


@pytest.mark.parametrize("seed", range(60))
def test_valid_patsy_keeps_its_meaning(seed):
    rng = np.random.default_rng(seed)
    a, b, c = rng.choice(PIECES, 3, replace=False)
    formula = f"({a} {rng.choice(list('+:*/'))} {b}) {rng.choice(list('+:*-'))} {c}" + rng.choice(
        ["", " - 1"]
    )
    frame = simulated(400, 1)[1].assign(k=np.arange(400) % 4 + 1, g=np.arange(400) % 3 == 0)
    frame["pos"] = rng.uniform(1, 3, 400)
    expected = patsy.dmatrix(formula, frame, return_type="dataframe")
    with ignoring(m.DataWarning):  # some of these have aliased columns
        fit = m.moe_clust(rng.normal(size=400), 1, expert=formula, network_data=frame)
    got = fit.expert.results["Cluster1"]["y"].model.data.orig_exog
    assert_allclose(got, expected[got.columns])
    assert [name for name in expected if name in got] == got.columns.tolist()
    assert got.shape[1] == np.linalg.matrix_rank(expected)


NAMES = [
    "Sepal.Width",
    "1B",
    "a|b",
    "class",
    "lambda",
    "C",
    "I",
    "Größe",
    "log",
    "np",
    "in",
    "Q",
    "हिंदी",
]


@pytest.mark.parametrize("name", NAMES)
def test_awkward_names_work_bare(name):
    frame = X.rename(columns={"pos": name})
    got = design(f"{name} + log({name}) + I(x * {name}) + C(k)", frame)
    assert_allclose(got, design("pos + log(pos) + I(x * pos) + C(k)"))
    assert got.columns[-3:].tolist() == [name, f"log({name})", f"I(x * {name})"]


@pytest.mark.parametrize("seed", range(40))
def test_any_name_survives(seed):
    rng = np.random.default_rng(seed)
    letters = [
        *"ab1 .`'\"\\()[]{}~+-*:^|$#%_,\n=é字",
        "_moe0_",
        "__import__('os').abort()",
        "Intercept",
    ]
    name, level = ("".join(rng.choice(letters, rng.integers(1, 6))) for _ in range(2))
    frame = pd.DataFrame(
        {name: X["x"], "group": pd.Categorical(np.where(X["g"], level, "base"), ["base", level])}
    )
    ticked = "`" + re.sub(r"([`\\])", r"\\\1", name) + "`"
    expected = design("I(~g) + x").to_numpy() * [1, -1, 1] + [0, 1, 0]
    for formula in ("~ .", f"{ticked} + group", f"Q({name!r}) + group"):
        assert_allclose(design(formula, frame), expected)
    fit = m.moe_clust(Y, 1, expert=".", network_data=frame)
    assert fit.expert.coef["Cluster1"].index.tolist()[1] == f"group[T.{level}]"
    assert fit.expert.coef["Cluster1"].index[2] in (name, "Intercept.1")
    assert_allclose(design(fit.expert.formula, frame), expected)


def test_integer_names():
    frame = pd.DataFrame({0: X["x"], 1: X["w"]})
    for formula in (".", "`0` + `1`", "Q(0) + Q(1)"):
        assert_allclose(design(formula, frame), design("x + w"))


def test_the_dot_leaves_out_responses_and_copes_with_many_columns():
    assert design(".", X[["x"]].join(Y)).columns.tolist() == ["Intercept", "x"]
    wide = np.random.default_rng(0).normal(size=(700, 601))
    assert m.moe_clust(wide[:, 0], 1, expert=".", network_data=wide).df == 602


def test_a_response_that_only_shares_a_columns_name():
    y = X["x"] + Y["y1"].to_numpy()  # pandas calls this x too
    assert m.moe_clust(y, 1, expert="x", network_data=X).df == 3
    with pytest.warns(m.DataWarning, match="'x' is not a candidate"):
        assert m.moe_clust(y, 1, expert=".", network_data=X[["x", "w"]]).expert.formula == "~w"


def test_the_callers_variables_and_functions():
    C, log, power, x, matrix = 3, logging.getLogger(), 3, X["w"], X[["x", "w"]].to_numpy()  # noqa: F841

    def cube(values):
        return values**power

    def llf(formula, **options):
        return m.moe_clust(Y, 1, expert=formula, **options).llf

    expected = llf("C(k) + I(x^3) + np.log(pos)", network_data=X)
    for formula in ("C(k) + cube(x) + log(pos)", "C(k) + I(x^power) + log(pos)"):
        assert m.moe_clust(Y, 1, expert=formula, network_data=X).llf == expected
    assert [m.moe_clust(Y, G, expert="x").llf for G in [1]] == [llf("w", network_data=X)]
    for formula in ("matrix", "X.x + X['w']", "X$x + X$w"):
        assert m.moe_clust(Y, 1, expert=formula).llf == llf("x + w", network_data=X)


@pytest.mark.filterwarnings("ignore:.*has the default index")
def test_a_series_inside_another_object_is_matched_by_label():
    parts = {"train": X.sort_values("x")}
    holder = SimpleNamespace(frame=parts["train"], x=parts["train"]["x"])  # noqa: F841
    expected = m.moe_clust(Y, 1, expert="x", network_data=X).fitted()
    for formula in ("parts['train'].x", "holder.frame.x", "holder.frame['x']", "holder.x"):
        assert_allclose(m.moe_clust(Y, 1, expert=formula).predict(X.join(Y)).y, expected)


def test_a_callers_function_that_a_helper_hides_is_reported():
    def scale(values):
        return values

    with pytest.warns(m.DataWarning, match="moeclust's, not yours"):
        m.moe_clust(Y, 1, expert="scale(x)", network_data=X)


def test_aliased_columns_are_dropped_and_not_counted():
    frame = X.assign(twin=2 * X["x"], g=X["g"] & (X["f"] != "c"))
    with pytest.warns(m.DataWarning, match=r"Dropped 'f\[T.c\]:g\[T.True\]', 'twin'"):
        fit = m.moe_clust(Y, 1, expert="f * g + x + twin", network_data=frame)
    assert fit.df == 7
    assert_allclose(fit.predict(frame).y, fit.fitted())


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("y1 ~ x", m.FormulaError, "responses go in the first argument"),
        ("log(y1) ~ x", m.FormulaError, "responses go in the first argument"),
        ("~ poss", m.FormulaError, "Did you mean 'pos'"),
        ("~ type", m.FormulaError, "'type'.*neither a column"),
        ("~ lag(x)", m.FormulaError, "function 'lag'"),
        ("~ I((k == 1) + g)", m.FormulaError, "counts True values in R"),
        ("~ I(k == 2 | g)", m.FormulaError, "bind tighter"),
        ("~ I(g & k > 2)", m.FormulaError, "bind tighter"),
        ("~ X.iloc[:, 0]", m.FormulaError, "one column of X at a time"),
        ("~ np.cos(x.sort_values())", m.FormulaError, "rows cannot be matched"),
        ("~ x +", m.FormulaError, "cannot be read"),
        ("~ log(x", m.FormulaError, "cannot be read"),
        ("~ x w", m.FormulaError, "x w"),
        ("~ `x", m.FormulaError, "never closes"),
        ("~ 0", m.FormulaError, "needs terms"),
        ("~ y1", m.FormulaError, "is a response"),
        ("~ log(f)", m.FormulaError, r"log\(f\) cannot be evaluated"),
        ("~ poly(k, 4)", m.FormulaError, "distinct values"),
        ("~ relevel(f, 'z')", m.FormulaError, "'a', 'b', 'c'"),
        ("~ relevel(factor(k - 1), 2)", m.FormulaError, "in quotes"),
        ("~ C(f, Treatment('z'))", m.FormulaError, "contrasts"),
        ("~ factor(f, levels=c('a'))", m.FormulaError, "must list each"),
        (["x"], m.FormulaError, "must be a formula"),
        ("~ log(x)", m.DataError, r"log\(x\) is infinite or undefined"),
        ("~ one", m.DataError, "'one' is constant"),
        ("~ id", m.DataError, "'id' looks like an identifier"),
        ("~ factor(x)", m.DataError, "identifier"),
        ("~ np.arange(3)", m.DataError, "gives 3 values"),
        ("~ " + "*".join(f"I(x + {k})" for k in range(40)), m.FormulaError, "limit"),
    ],
)
def test_bad_formulas_are_explained(formula, error, message):
    frame = X.join(Y).assign(one=1, id=[f"s{k}" for k in range(60)])
    with pytest.raises(error, match=message):
        m.moe_clust(Y, 1, expert=formula, network_data=frame)
