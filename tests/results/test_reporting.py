"""broom's three frames, agreement, and how results print."""

import numpy as np
import pandas as pd
import pytest
from fits import CASES, case
from numpy.testing import assert_allclose
from support import BLOOD, co2_winner, final_model

import moeclust as m


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore:The standard errors are NaN. A CEM fit")
def test_the_three_frames_are_plain_and_write_as_latex(name):
    fit, _, _, data = case(name)
    tidy, glance, rows = fit.tidy(), fit.glance(), fit.augment(data)
    for frame in tidy, glance, fit.glance(by="G"), rows:
        assert type(frame) is pd.DataFrame and all(type(label) is str for label in frame)
        assert frame.head().to_latex(escape=True).startswith(r"\begin{tabular}")
    assert tidy["estimate"].notna().all() and tidy["std_error"].isna().all() == (name == "CEM")
    assert glance["entropy"][0] == pytest.approx(m.moe_entropy(fit))
    assert glance.loc[0, ["n", "bic", "loglik"]].tolist() == [fit.n, fit.bic, fit.llf]
    assert rows[list(data)].equals(data) and (rows[".class"] == fit.classification).all()
    assert_allclose(rows.filter(like=".z_"), fit.z)
    assert_allclose(rows.filter(like=".resid_"), fit.residuals())
    assert_allclose(rows[".log_density"], fit.log_density())


def test_tidy_begins_with_the_table_of_inference():
    fit = final_model()
    table = fit.inference("sandwich", 0.9).table
    assert fit.tidy("sandwich", 0.9)[: len(table)].equals(table)
    assert fit.tidy().tail(5)["cluster"].eq("shared").all()


def test_the_noise_alone_has_nothing_to_list(co2):
    fit = m.moe_clust(co2["CO2"], 0, tau0=0.1)
    assert fit.tidy().empty and fit.augment()[".class"].eq(0).all()
    assert np.isnan(fit.glance()["smallest_size"][0])


def test_glance_gives_each_gs_best():
    fit = co2_winner()
    table = fit.glance(by="G")
    assert_allclose(table["bic"], fit.BIC.max(axis=1).dropna())
    assert table.query("chosen")["G"].tolist() == [fit.G]
    for line in table[:3].itertuples():
        own = fit.select(line.G)
        assert line.entropy == pytest.approx(m.moe_entropy(own))
        assert (
            line.smallest_size
            == own.classification.value_counts().min()
            == round(28 * line.smallest_share)
        )
    assert fit.glance(by="model_name")["model_name"].tolist() == ["E", "V"]
    with pytest.raises(ValueError, match="by must be one of"):
        fit.glance(by="size")


def test_augment_finds_the_fitted_rows_among_the_datas(ais):
    data = ais.set_axis([f"athlete {k}" for k in ais.index]).assign(
        BMI=lambda d: d["BMI"].mask(d["Ht"] > 200)
    )
    with pytest.warns(m.DataWarning, match="Dropped"):
        fit = m.moe_clust(np.log(data["Fe"]), 2, "V", expert="BMI", network_data=data)
    rows = fit.augment(data[::-1])
    assert rows.index.equals(data.index[::-1]) and rows[".class"].isna().equals(rows["BMI"].isna())
    assert_allclose(rows[".resid_Fe"].dropna()[::-1], fit.residuals()["Fe"])
    assert list(fit.augment())[:3] == ["Fe", "BMI", ".class"] and len(fit.augment()) == fit.n


def test_other_rows_under_the_same_labels_are_predicted(ais):
    fit, other = final_model(), ais[::-1].reset_index(drop=True)
    assert_allclose(fit.augment(other).filter(like=".z_"), fit.z[::-1])
    assert_allclose(fit.augment(ais[5:9]).filter(like=".z_"), fit.z[5:9])
    assert_allclose(fit.augment(ais.iloc[5]).filter(like=".z_"), fit.z[5:6])
    gate = fit.augment(newdata=ais.drop(columns=BLOOD))
    assert_allclose(gate.filter(like=".z_"), fit.parameters.pro)
    assert ".log_density" not in gate


def test_augment_of_an_array_and_what_it_refuses(ais):
    fit = m.moe_clust(ais[BLOOD].to_numpy(), 2, "EEE")
    labelled = ais.set_axis(ais["sport"])
    assert fit.augment(labelled)[".class"].tolist() == fit.classification.tolist()
    with pytest.raises(m.DataError, match="not the fitted rows"):
        fit.augment(ais[["sex"]][:9])
    with pytest.raises(m.DataError, match="already has the columns"):
        fit.augment(fit.augment())
    with pytest.raises(TypeError, match="not both"):
        fit.augment(ais, newdata=ais)


def test_the_misclassified_rows_are_rs(ais):
    with pytest.warns(m.ConvergenceWarning, match="separated"):
        fit = m.moe_clust(ais[BLOOD], 3, "EEE", "sex", network_data=ais)
    theirs = [
        107,
        111,
        113,
        118,
        122,
        162,
        164,
        171,
        174,
        175,
        177,
        179,
        183,
        186,
        187,
        194,
        195,
        201,
    ]
    assert (fit.misclassified(ais["sex"]) + 1).tolist() == theirs
    assert (fit.misclassified(ais["sex"].mask(ais.index > 150)) + 1).tolist() == theirs[:5]
    with pytest.raises(ValueError, match="one column"):
        fit.misclassified(ais[["sex", "sport"]])


def test_the_similarity_matrix():
    fit = final_model()
    assert_allclose(fit.similarity(), fit.z @ fit.z.T)
    ordered = fit.similarity(reorder=True)
    assert_allclose(ordered, fit.plot("similarity").images[0].get_array())
    assert_allclose(ordered.sort_index().sort_index(axis=1), fit.similarity())
    grouped, _, _, data = case("groups")
    assert (
        grouped.similarity().to_numpy()[np.equal.outer(*[data["id"].to_numpy()] * 2)] == 1
    ).all()
    with pytest.raises(m.DataError, match="limit is 15,000"):
        m.moe_clust(np.sin(np.arange(16_000)), 1).similarity()


def test_p_values_print_in_one_form():
    result = final_model().inference()
    assert result.table["p_value"].min() == 0
    for text in str(result), result._repr_html_().replace("&lt;", "<"):
        assert "<0.0001" in text and "0.0000" not in text.replace("0.0000000", "")


def test_the_experts_coefficients_print_as_one_table():
    coef = final_model().relabel(names=["<b>", "$b$"]).expert.coef
    assert isinstance(coef, dict) and len(repr(coef).splitlines()) == 5
    assert coef._repr_html_().count("<table") == 1 and "<b>" not in coef._repr_html_()
