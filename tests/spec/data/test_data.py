import decimal
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import simulated

import moeclust as m

Y, X = simulated(80, 2)
Y, X = (Y * 8).round(), X.assign(x=(X["x"] * 8).round(), g=X["w"] > 0.2).drop(columns="w")


def fit(y=Y, x=X, **options):
    return m.moe_clust(y, 2, "EEI", "g", "x + f", network_data=x, **options)


def read_only(frame):
    array = frame.to_numpy().copy()
    array.flags.writeable = False
    return array


def through_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False)), **options)


FRAMES = {
    "object": lambda d: d.astype(object),
    "csv": through_csv,
    "nullable": lambda d: through_csv(d).convert_dtypes(),
    "arrow": lambda d: through_csv(d, dtype_backend="pyarrow"),
    "float32": lambda d: d.astype(dict.fromkeys(d.select_dtypes(float), "float32")),
    "integers": lambda d: d.astype(dict.fromkeys(d.select_dtypes(float), "int16")),
    "decimals": lambda d: d.assign(
        **{c: d[c].map(decimal.Decimal) for c in d.select_dtypes(float)}
    ),
    "polars": pl.from_pandas,
    "polars text": lambda d: pl.DataFrame(d.to_dict("list")),
    "dict": lambda d: d.to_dict("list"),
    "records": lambda d: d.to_records(index=False),
}
ARRAYS = {
    "array": np.asarray,
    "list": lambda d: d.to_numpy().tolist(),
    "read-only": read_only,
    "strided": lambda d: np.repeat(np.repeat(d.to_numpy(), 2, 0), 3, 1)[::2, ::3],
    "big-endian": lambda d: d.to_numpy().astype(">f8"),
}


@pytest.mark.parametrize("form", FRAMES.values(), ids=FRAMES)
def test_frames_of_every_kind(form):
    result, clean = fit(form(Y), form(X)), fit()
    assert result.z.equals(clean.z) and result.expert.coef["Cluster1"].equals(
        clean.expert.coef["Cluster1"]
    )
    assert clean.predict(form(X.join(Y))).y.equals(clean.fitted())


@pytest.mark.parametrize("form", ARRAYS.values(), ids=ARRAYS)
def test_arrays_of_every_kind(form):
    assert fit(form(Y)).z.equals(fit().z)


def test_a_categoricals_order_sets_the_baseline_and_unused_levels_go():
    order = ["z", "c", "a", "b"]
    for x in (
        X.assign(f=X["f"].cat.set_categories(order)),
        pl.DataFrame(X.to_dict("list")).cast({"f": pl.Enum(order)}),
    ):
        assert fit(x=x).expert.coef["Cluster1"].index.tolist() == [
            "Intercept",
            "f[T.a]",
            "f[T.b]",
            "x",
        ]


@pytest.mark.parametrize("form", ["object", "csv", "nullable", "arrow", "polars"])
def test_incomplete_rows_go_from_all_parts_with_one_warning(form):
    y = Y.assign(y2=Y["y2"].mask(Y.index == 3))
    x = X.assign(f=X["f"].mask(X.index == 5), x=X["x"].mask(X.index == 9), unused=np.nan)
    before, share = (y.copy(), x.copy()), np.linspace(0.05, 0.2, 80)
    with pytest.warns(m.DataWarning, match="Dropped 3 of 80 rows.*'y2', 'x', 'f'") as caught:
        result = fit(FRAMES[form](y), FRAMES[form](x), tau0=share)
    clean = fit(Y.drop([3, 5, 9]), X.drop([3, 5, 9]), tau0=np.delete(share, [3, 5, 9]))
    assert len(caught) == 1 and result.z.equals(clean.z)
    assert y.equals(before[0]) and x.equals(before[1])


def test_masked_and_blank_values_are_missing():
    masked = np.ma.masked_array(Y, np.arange(160).reshape(80, 2) == 0)
    x = X.assign(f=X["f"].astype(object).mask(X.index == 1, " "))
    with pytest.warns(m.DataWarning, match="Dropped 2 of 80"):
        assert fit(masked, x).bic == fit(Y[2:], X[2:]).bic


def test_a_fit_does_not_change_with_the_users_frames():
    y, x = Y.copy(), X.copy()
    result = fit(y, x)
    y.iloc[0, 0], x.loc[0, "x"], x.loc[0, "f"] = 99.0, 99.0, "c"
    assert result.data.equals(Y) and result.net_covs.equals(fit().net_covs)


@pytest.mark.filterwarnings("ignore:.*has the default index")
def test_rows_are_matched_by_label():
    labels = pd.Index([f"r{k}" for k in range(80)])
    y, x = Y.set_axis(labels), X.set_axis(labels)
    assert fit(y, x.sample(frac=1, random_state=0)).z.equals(fit().z.set_axis(labels))
    assert fit(Y.to_numpy(), x).z.index.equals(labels)
    twice = np.arange(80) // 2
    assert fit(Y.set_axis(twice), X.set_axis(twice)).bic == fit().bic
    shuffled = X["x"].sample(frac=1, random_state=0)  # noqa: F841 - the formula reads it
    assert (
        m.moe_clust(Y, 1, expert="shuffled").bic
        == m.moe_clust(Y, 1, expert="x", network_data=X).bic
    )


def test_text_responses_are_left_out():
    with pytest.warns(m.DataWarning, match="non-numeric response columns 'f', 'g'"):
        assert fit(Y.join(X[["f", "g"]])).bic == fit().bic


def text(values, first):
    return pd.Series([first, *map(str, values[1:])])


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (Y["y1"].map(lambda v: str(v).replace(".", ",")), "looks like numbers"),
        (Y["y1"].map(" {}".format), "looks like numbers"),
        (Y["y1"].map("{}%".format), "looks like numbers"),
        (text(Y["y1"], "n/a"), "looks like numbers, such as 'n/a'"),
        (pd.Series(["n/a"] * 70 + ["1"] * 10), "looks like numbers"),
        (Y["y1"].astype(object).mask(Y.index == 0, "<5"), "looks like numbers, such as '<5'"),
        (pd.Series(pd.date_range("2020-01-01", periods=80)), "dates"),
        (pd.Series(pd.date_range("2020-01-01", periods=80).date), "dates"),
        (pd.Series(["2020-01-01", "2020-01-02"] * 40), "dates"),
        (pd.Series(pd.to_timedelta(range(80), "s")), "dates or times"),
        (Y["y1"].mask(Y.index == 7, np.inf), "infinite values, in rows 7"),
        (Y["y1"] * 1e200, "Rescale"),
        (Y["y1"] * 1j, "complex"),
        (pd.Series([[1]] * 80), "list"),
        (Y["y1"] * np.nan, "no values"),
        (Y["y1"] * 0, "is constant"),
    ],
)
def test_bad_columns_are_named(column, message):
    for y, x, name in (Y.assign(y1=column), X, "'y1'"), (Y, X.assign(x=column), "'x'"):
        with pytest.raises(m.DataError, match=f"{name}.*{message}"):
            fit(y, x)


@pytest.mark.parametrize("typo", ["A", "a.", "ａ", "<b>a</b>", "**a**", "\x1b[31ma\x1b[0m"])
def test_a_level_spelled_in_two_ways_is_pointed_out(typo):
    x = X.assign(f=X["f"].astype(object).mask(X.index == 0, typo))
    with pytest.warns(m.DataWarning, match="'f' has the levels") as caught:
        warned = fit(x=x)
    assert len(caught) == 1 and warned.bic == fit(x=x.astype({"f": "category"})).bic


def test_a_row_of_totals_is_pointed_out():
    with pytest.warns(m.DataWarning, match="row of totals"):
        assert m.moe_clust(np.vstack([Y, Y.sum()]), 1).n == 81


def test_numbers_as_text_are_levels_once_declared():
    codes = X["f"].cat.codes.astype(str)
    declared = m.moe_clust(Y, 2, "EEI", "g", "x + factor(f)", network_data=X.assign(f=codes))
    assert declared.bic == fit(x=X.assign(f=codes.astype("category"))).bic == fit().bic


@pytest.mark.parametrize(
    ("y", "x", "message"),
    [
        (Y, X[1:], "79 rows, but data has 80"),
        (Y, X.set_axis(range(1, 81)), "lacks labels that data has: 0.*reset_index"),
        (Y.set_axis(np.arange(80) // 2), X.set_axis(np.arange(80) % 40), "duplicate labels"),
        (Y.set_axis(["a", "a"], axis=1), X, "duplicate column names: 'a'"),
        (Y, pd.concat([X, X["x"]], axis=1), "duplicate column names: 'x'"),
        (Y[:0], X[:0], "empty"),
        (Y[[]], X, "empty"),
        (Y[:1], X[:1], "At least two rows"),
        (X[["f"]], X, "no numeric columns"),
        (np.zeros((80, 2, 2)), X, "one or two dimensions"),
        ([[1, 2], [3]], X, "differ in length"),
        ([Y["y1"], Y["y2"]], X, "rows or columns"),
        ("data.csv", X, "it is a str"),
        (None, X, "NoneType"),
        (
            Y,
            X.assign(f=X["f"].astype(object).mask(X.index == 0, "a ")),
            "differ only in spaces.*'a '",
        ),
        (pd.read_csv(io.StringIO(Y.to_csv())), X, "Unnamed: 0.*index_col"),
    ],
)
def test_bad_tables_are_explained(y, x, message):
    with pytest.raises(m.DataError, match=message):
        fit(y, x)


def test_limits_refuse_before_allocating():
    rng, n = np.random.default_rng(0), 4000
    x = pd.DataFrame(
        {c: pd.Categorical(np.arange(n) % k) for c, k in zip("abc", (900, 901, 1500), strict=True)}
    )
    for options, message in [
        ({"data": np.broadcast_to(1.0, (10, 1001))}, "1,001 responses"),
        ({"expert": "a * b"}, "design columns"),
        ({"expert": "c"}, "design columns"),
        ({"gating": "a", "G": 9}, "7,200 gating parameters"),
    ]:
        with pytest.raises(m.DataError, match=f"{message}.*limit"):
            m.moe_clust(**{"data": rng.normal(size=n), "network_data": x} | options)


def test_a_text_level_of_one_row_is_pointed_out_unless_declared():
    x = X.astype({"f": object})
    x.loc[0, "f"] = "z"
    with pytest.warns(m.DataWarning, match="one row alone has each of the levels 'z'"):
        m.moe_clust(Y, 1, expert="f", network_data=x)
    assert m.moe_clust(Y, 1, "EII", expert="f", network_data=x.astype({"f": "category"})).df == 9


def test_a_fresh_index_against_a_reordered_frame_is_pointed_out():
    x = X.sort_values("x")
    scaled = pd.DataFrame(Y.loc[x.index].to_numpy(), columns=Y.columns)
    with pytest.warns(m.DataWarning, match="data has the default index.*reset_index"):
        wrong = fit(scaled, x)
    assert (
        wrong.llf == fit(scaled, X).llf != pytest.approx(fit(scaled, x.reset_index(drop=True)).llf)
    )
    assert fit(Y.add_prefix("r", axis=0), x.add_prefix("r", axis=0)).llf == fit().llf


def test_big_endian_columns_can_be_reordered():
    turned = X[::-1].astype({"x": ">f8"}).add_prefix("r", axis=0)
    y = Y.add_prefix("r", axis=0).astype(">i4")
    assert fit(y, turned).llf == fit(y, dict(turned.items())).llf == fit().llf
    assert fit().predict(turned.join(y.astype(float))).z.notna().all(axis=None)


def test_a_masked_structured_array():
    table = np.ma.array(np.zeros(80, [("x", ">i4"), ("f", "U1"), ("g", "?")]))
    for name in X:
        table[name] = X[name].to_numpy()
    table["x"][3] = table["f"][5] = table["g"][7] = np.ma.masked
    with pytest.warns(m.DataWarning, match="Dropped 3 of 80"):
        assert fit(x=table).llf == fit(Y.drop([3, 5, 7]), X.drop([3, 5, 7])).llf


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1.5;2\n2.5;1\n4;7\n", "sep=';'"),
        ("a;b\n1,5;2,1\n2,5;1,2\n4,1;7,3\n", "sep=';'.*decimal"),
        ("id\tbody mass\nx\t2\ny\t1\nz\t7\n", r"sep='\\t'"),
        ("a  b\n1 2\n3 4\n5 6\n", r"sep=r'\\s\+'"),
        ("Survey 2020,,\na,b,c\n1,2,x\n3,4,y\n5,7,z\n", "below the title 'Survey 2020'.*skiprows"),
        ("Survey 2020,\n,\na,b\n1,2\n3,4\n5,7\n", "skiprows"),
        ("Survey 2020\na,b,c\n1,2,3\n3,4,5\n5,7,1\n", "skiprows"),
    ],
)
def test_a_misread_file_is_told_so(text, message):
    frame = pd.read_csv(io.StringIO(text))
    with pytest.raises(m.DataError, match=message):
        m.moe_clust(frame)
    with pytest.raises(m.DataError, match=message):
        m.moe_clust(np.arange(len(frame)), expert="a", network_data=frame)
