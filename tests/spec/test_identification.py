"""What the data cannot say is NaN, or brings a warning, wherever it is reported."""

import pickle
from functools import cache

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ignoring, simulated

import moeclust as m

Y, X = simulated(300, p=2)


@cache
def unseen_at(level, **options):
    y = Y.assign(y2=Y["y2"].mask(X["f"] == level))
    with pytest.warns(m.DataWarning, match=f"'y2' is never observed where f is '{level}'"):
        return m.moe_clust(y, 2, "EEE", expert="x + f", network_data=X, missing="fit", **options), y


@pytest.mark.parametrize(
    ("level", "terms"), [("c", ["f[T.c]"]), ("a", ["Intercept", "f[T.b]", "f[T.c]"])]
)
@pytest.mark.parametrize("prior", [None, True])
def test_its_coefficients_have_neither_estimates_nor_errors(level, terms, prior):
    fit, _ = unseen_at(level, prior=prior)
    assert fit.df == m.moe_clust(Y, 2, "EEE", expert="x + f", network_data=X).df - 2
    for coef in fit.expert.coef.values():
        assert coef.index[coef["y2"].isna()].tolist() == terms and coef["y1"].notna().all()
    with pytest.warns(m.ConvergenceWarning, match="never observed"):
        tables = fit.tidy(), m.moe_bootstrap(fit, 10, random_state=0).table
    for table in tables:
        lacking = (table["response"] == "y2") & table["term"].isin(terms)
        assert table["estimate"].isna().equals(lacking) and table["lower"].isna().equals(lacking)


def test_a_shared_coefficient_is_missing_from_df_once():
    y, options = unseen_at("c")[1], {"expert": "x", "shared": "f", "network_data": X}
    with pytest.warns(m.DataWarning, match="never observed"):
        fit = m.moe_clust(y, 2, "EEE", missing="fit", **options)
    assert fit.df == m.moe_clust(Y, 2, "EEE", **options).df - 1
    assert fit.expert.shared.isna().to_numpy().tolist() == [[False, False], [False, True]]


@pytest.mark.parametrize("level", ["a", "c"])
def test_nothing_is_predicted_there_even_by_a_saved_fit(level, tmp_path):
    fit, y = unseen_at(level)
    fit.save(tmp_path / "fit.json")
    rows = pd.concat([y, X], axis=1)
    for one in fit, pickle.loads(pickle.dumps(fit)), m.moe_load(tmp_path / "fit.json"):
        for ask in (
            lambda f: f.predict(rows).y,
            lambda f: f.expert.predict(rows)["Cluster2"],
            lambda f: f.interval(rows).upper,
            lambda f: f.impute(rows),
            lambda f: f.impute(rows, draws=1)[0],
            lambda f: f.simulate(rows)[["y1", "y2"]],
        ):
            with pytest.warns(m.DataWarning, match="'y2' was never observed"):
                assert ask(one).isna().equals(y.isna())


def test_only_the_effects_that_reach_it_are_missing():
    with pytest.warns(m.DataWarning, match=r"effects of 'f\[T.c\]' are not identified"):
        table = unseen_at("c")[0].margins().table.set_index(["response", "term"])
    assert table.index[table["estimate"].isna()].tolist() == [("y2", "f[T.c]")]
    assert table["std_error"].isna().sum() == 1


def test_gaps_that_leave_every_level_seen_change_nothing():
    y = Y.assign(y2=Y["y2"].mask(X.index % 3 == 0))
    fit = m.moe_clust(y, 2, "EEE", expert="x * f", network_data=X, missing="fit")
    assert fit.impute().notna().all(axis=None) and fit.tidy()["std_error"].notna().all()


@pytest.mark.parametrize("level", ["a", "b"])
@pytest.mark.parametrize("kind", ["freq_weights", "sampling_weights"])
def test_a_level_without_weight_is_as_if_absent(level, kind, tmp_path):
    counts, options = X["f"] != level, {"gating": "f", "expert": "x + f", "tol": 1e-9}
    expected = m.moe_clust(Y[counts], 2, "EEE", network_data=X[counts], **options)
    with pytest.warns(m.DataWarning) as seen:
        fit = m.moe_clust(Y, 2, "EEE", network_data=X, **options, **{kind: 1 * counts})
    assert f"where f is '{level}'" in str(seen[-1].message)
    fit.save(tmp_path / "fit.json", data=True)
    for one in fit, pickle.loads(pickle.dumps(m.moe_load(tmp_path / "fit.json"))):
        for ours, theirs in (
            (one.tidy(), expected.tidy()),
            (one.margins().table, expected.margins().table),
        ):
            assert ours["term"].equals(theirs["term"])
            assert_allclose(ours["estimate"], theirs["estimate"], atol=1e-4)  # EM's tolerance
        assert_allclose(one.predict(X[counts]).y, expected.predict(X[counts]).y, atol=1e-4)
        with pytest.warns(m.DataWarning, match="not identified"):
            assert one.impute(X)["y1"].notna().equals(counts)


def test_an_empty_cell_of_an_interaction_is_predicted_with_a_warning():
    x = X.assign(high=(X["w"] > 0) & (X["f"] != "c"))
    with ignoring(m.DataWarning):
        fit = m.moe_clust(Y, 1, expert="f * high", network_data=x)
    assert_allclose(fit.predict(x).y, fit.fitted())
    with pytest.warns(m.DataWarning, match="No fitted row is like rows 1, as"):
        assert fit.predict({"f": ["b", "c"], "high": [True, True]}).y.notna().all(axis=None)
    with pytest.warns(m.DataWarning, match="not identified"):
        table = fit.margins().table
    assert {*table["term"][table["estimate"].isna()]} == {"f[T.c]", "high[T.True]"}
