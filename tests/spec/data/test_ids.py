"""Which rows are one subject's."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import ignoring

import moeclust as m


def panel():
    """24 pupils in 3 waves. They count from 0 in each of 4 schools."""
    child = np.arange(72) // 3
    y = 4.0 * (child % 5 < 2) + np.random.default_rng(0).normal(size=72)
    return pd.DataFrame({"child": child, "school": child // 6, "pupil": child % 6, "y": y})


def grouped(frame, groups, **options):
    return m.moe_clust(panel()["y"], 2, "E", network_data=frame, groups=groups, **options)


@pytest.mark.parametrize(
    ("usual", "odd"),
    [(int, str), ("p{}".format, "P{}".format), (str, "{} ".format), (str, "0{}".format)],
)
def test_ids_that_differ_only_in_their_writing_are_pointed_out(usual, odd):
    ids = pd.Series([odd(k) if row == 5 else usual(k) for row, k in enumerate(panel()["child"])])
    with pytest.warns(m.DataWarning, match="differ only in type, case or spaces"):
        assert grouped(None, ids).n == 25
    assert grouped(None, ids.astype("category")).n == 25


@pytest.mark.parametrize("unknown", ["unknown", "NA", -1, 999])
def test_an_id_for_the_unknown_is_pointed_out(unknown):
    ids = [unknown if k < 4 else type(unknown)(k) for k in panel()["child"]]
    with pytest.warns(m.DataWarning, match=f"12 rows with the id {unknown!r}"):
        grouped(None, ids)


@pytest.mark.parametrize(
    "holder",
    [
        lambda ids: {"id": ids},
        lambda ids: pl.DataFrame({"id": ids}),
        lambda ids: pa.table({"id": ids}),
        lambda ids: pd.DataFrame({"id": pd.array(ids, dtype="UInt64")}),
    ],
)
def test_long_ids_stay_apart_beside_a_gap(holder):
    ids = [None, *(2**62 + k for k in panel()["child"].tolist()[1:])]
    with pytest.warns(m.DataWarning, match="Dropped 1 of 72"):
        assert grouped(holder(ids), "id").n == grouped(None, ids).n == 24


def test_ids_that_floats_have_already_merged_are_pointed_out():
    with pytest.warns(m.DataWarning, match="floats too long"), ignoring(m.SelectionWarning):
        grouped(None, 1e16 + panel()["child"])


def test_several_columns_make_one_id_in_the_fit_and_in_new_rows(tmp_path):
    frame = panel()
    expected, fit = grouped(frame, "child"), grouped(frame, ["school", "pupil"])
    assert grouped(None, frame[["school", "pupil"]]).llf == fit.llf == expected.llf
    fit.save(tmp_path / "fit.json")
    for one in fit, pickle.loads(pickle.dumps(fit)), m.moe_load(tmp_path / "fit.json"):
        np.testing.assert_allclose(one.predict(frame.drop(columns="child")).z, expected.z)
        assert one.control.groups == ("school", "pupil")
    with pytest.raises(m.DataError, match="'pupel' is not a column.*'pupil'"):
        grouped(frame, ["school", "pupel"])


def test_a_derived_id_does_not_pool_new_rows_by_the_column_of_its_name():
    frame = panel()
    ids = frame["pupil"] + 100 * frame["school"].to_numpy()
    alone = grouped(frame, "child").predict(frame[["y"]]).z
    np.testing.assert_allclose(grouped(frame, ids).predict(frame).z, alone)
    with pytest.warns(m.DataWarning, match="'pupil' is not what groups held"):
        np.testing.assert_allclose(grouped(None, ids).predict(frame).z, alone)


def test_a_dropped_row_still_labels_its_group():
    frame = panel()
    known = np.where(frame["child"] % 5 < 2, "high", "low")
    frame["known"] = pd.Series(known).where(frame.index % 3 == 0)
    y = frame["y"].mask(frame.index % 3 == 0)
    with pytest.warns(m.DataWarning, match="Dropped 24"):
        fit = m.moe_clust(y, 2, "E", network_data=frame, groups="child", labels="known")
    assert (fit.uncertainty == 0).all() and fit.misclassified(known).empty


def test_a_class_that_only_dropped_rows_have_is_named():
    labels = ["gone", "gone", *["a", "b"] * 35]
    with pytest.warns(m.DataWarning) as seen:
        fit = m.moe_clust(panel()["y"].mask(np.arange(72) < 2), model_names="E", labels=labels)
    assert fit.class_names == ["a", "b"] and "'gone'" in str(seen[1].message)
