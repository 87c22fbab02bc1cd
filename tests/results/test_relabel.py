"""Relabelling changes the names of things, and nothing else."""

import pickle

import numpy as np
import pandas as pd
import pytest
from fits import CASES, WITH_ERRORS, case
from numpy.testing import assert_allclose
from support import co2_winner, final_model

import moeclust as m

NAMES = ["third", "first", "second"]
OLD = {"Cluster1": "first", "Cluster2": "second", "Cluster3": "third"}
KEYS = ["network", "cluster", "response", "term"]


def relabelled(name):
    fit = case(name)[0]
    return fit, fit.relabel([3, 1, 2], NAMES)


def assert_same_table(old, new, columns=("estimate", "std_error")):
    """Row by row, once the old clusters have their new names."""
    both = old.replace({"cluster": OLD}).merge(new, on=KEYS)
    assert len(both) == len(old) == len(new)
    for name in columns:
        assert_allclose(both[f"{name}_x"], both[f"{name}_y"], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_no_likelihood_or_prediction_changes(name):
    (fit, new), data = relabelled(name), case(name)[3]
    assert (new.llf, new.bic, new.icl, new.df) == (fit.llf, fit.bic, fit.icl, fit.df)
    assert list(new.z)[:3] == NAMES and new.BIC.equals(fit.BIC)
    for old, now in (fit.predict(), new.predict()), (fit.predict(data), new.predict(data)):
        assert_allclose(now.y, old.y, atol=1e-10)
        assert_allclose(now.z, old.z.rename(columns=OLD)[list(now.z)], atol=1e-10)
        assert now.classification.equals(old.classification.replace({3: 1, 1: 2, 2: 3}))
    assert_allclose(new.log_density(), fit.log_density(), atol=1e-10)
    assert_allclose(new.interval().upper, fit.interval().upper, atol=1e-9)
    assert_allclose(new.impute(), fit.impute(), atol=1e-10)
    assert new.glance().equals(fit.glance())
    assert m.moe_compare(new, fit).table["bic"].nunique() == 1


@pytest.mark.parametrize("name", CASES)
def test_every_printed_table_and_a_saved_fit_follow(name):
    new = relabelled(name)[1]
    copy = pickle.loads(pickle.dumps(new))
    parts = "parameters", "gating", "expert", "path"
    texts = [
        f"{f.summary(parameters=True, networks=True)} {f.diagnose()} {f.gating.summary()}"
        f"{[getattr(f, part) for part in parts]} {m.moe_combine(f)} {m.moe_entropy(f, True)}"
        for f in (new, copy, m.moe_compare(new).optimal, new.select(3))
    ]
    assert len(set(texts)) == 1 and "third" in texts[0]
    assert not any(old in texts[0] for old in OLD)


@pytest.mark.parametrize("name", WITH_ERRORS)
def test_errors_follow_and_the_gate_has_a_new_baseline(name):
    fit, new = relabelled(name)
    old, now = fit.tidy(), new.tidy()
    logit = "network == 'gating' and term != 'proportion'"
    assert_same_table(old.query(f"not ({logit})"), now.query(f"not ({logit})"))
    # Against the third, the first has the opposite of what the third had against the first.
    before = old.query(f"{logit} and cluster == 'Cluster3'")
    after = now.query(f"{logit} and cluster == 'first'")
    assert_allclose(after["estimate"], -before["estimate"])
    assert_allclose(after["std_error"], before["std_error"])
    if name != "plain":
        assert_same_table(fit.margins().table, new.margins().table)


@pytest.mark.parametrize("name", ["noise", "labels", "lasso"])
def test_what_refits_follows(name):
    fit, new = relabelled(name)
    for kind in "parametric", "nonparametric":
        old, now = (m.moe_bootstrap(f, 8, kind, random_state=0).tidy() for f in (fit, new))
        assert_same_table(old.query("network != 'gating'"), now.query("network != 'gating'"))
    old, now = (m.moe_stability(f, 2, random_state=0).table for f in (fit, new))
    assert now.equals(old.rename(index=OLD).loc[now.index])
    assert list(m.moe_cv(new, 2, random_state=0).optimal.z)[:3] == NAMES


def test_known_classes_move_with_their_components():
    fit, new = relabelled("labels")
    assert new.class_names == [None, "early", "late"] and "first is early" in str(new)
    assert fit.relabel([2, 1, 3]).class_names == ["late", "early"]


def test_the_lassos_path_follows():
    fit, new = relabelled("lasso")
    assert new.path.table.equals(fit.path.table)
    old, now = fit.path.coef, new.path.coef
    assert_allclose(now["expert"]["third"], old["expert"]["Cluster3"])
    assert_allclose(now["gating"]["first"], -old["gating"]["Cluster3"])


def test_orders_by_size_by_mean_and_by_name():
    fit = case("freq")[0]
    counts = case("freq")[3]["count"]
    assert (counts @ fit.relabel("size").z).is_monotonic_decreasing
    assert fit.relabel("y2").parameters.mean.loc["y2"].is_monotonic_increasing
    named = fit.relabel(names=["a", "b", "c"])
    assert named.z.set_axis(fit.z.columns, axis=1).equals(fit.z)
    twice = named.relabel(["c", "a", "b"]).relabel(np.array([2, 3, 1]))
    assert twice.z.equals(named.z) and list(fit.z)[0] == "Cluster1"
    assert list(final_model().relabel(names=["a", "b", "odd"]).z) == ["a", "b", "odd"]


def test_another_model_of_the_same_call_is_not_renamed():
    new = co2_winner().relabel("size", ["a", "b", "c"])
    assert list(new.select(2).z) == ["Cluster1", "Cluster2"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([[0, 1]], "at least 1"),
        ([[1, 1]], "each of the clusters 1 to 2 once.*noise stays last"),
        ([[1, 2, 3]], "each of the clusters"),
        ([[1.5, 2]], "whole number"),
        ([["Cluster1", "x"]], "each of the clusters"),
        ([{1: 2, 2: 1}], "must be a list"),
        (["fe"], "Did you mean 'Fe'"),
        ([None, ["a"]], "list of 2 texts"),
        ([None, "ab"], "list of 2 texts"),
        ([None, [1, 2]], "list of 2 texts"),
        ([None, ["a", "a"]], "must differ"),
        ([None, ["a", "shared"]], "must differ"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        final_model().relabel(*arguments)


def test_a_response_called_size_is_not_guessed_at(co2):
    with pytest.raises(ValueError, match="could mean"):
        m.moe_clust(pd.DataFrame({"size": co2["CO2"]}), 2).relabel("size")
