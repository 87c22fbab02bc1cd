"""The search's further moves: going back, terms as candidates, and shared terms."""

import numpy as np
import pandas as pd
import pytest
from support import BLOOD, simulated

import moeclust as m
from moeclust.errors import OptionError

pytestmark = pytest.mark.filterwarnings(
    "ignore::moeclust.SelectionWarning", "ignore::moeclust.ConvergenceWarning"
)


def two_clusters(mean, n=400, seed=0):
    """The covariates a, b and c, and a response whose clusters are 8 apart."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc"))
    second = rng.random(n) < 0.5
    return 8 * second + mean(x, second) + rng.normal(size=n), x


def terms(formula):
    return {*formula[1:].split(" + ")} - {"1"}


def test_a_proxy_is_dropped_once_what_it_stands_for_is_in():
    y, x = two_clusters(lambda x, _: 4 * x["a"] + 4 * x["b"])
    x["c"] = x["a"] + x["b"] + 0.5 * x["c"]
    forward, both = (m.moe_stepwise(y, x, direction=way) for way in ("forward", "both"))
    assert terms(forward.optimal.expert.formula) == {"a", "b", "c"}
    assert terms(both.optimal.expert.formula) == {"a", "b"}
    assert both.steps[: len(forward.steps)].equals(forward.steps)
    assert both.steps["action"].iloc[-1].startswith("Drop c from the experts")
    again = m.moe_clust(
        y, 2, expert="a + b", network_data=x, equal_pro=both.optimal.control.equal_pro
    )
    assert both.optimal.bic == pytest.approx(again.bic)


@pytest.mark.parametrize(
    "start",
    [
        {"G": 3, "gating": "w", "expert": "x"},
        {"G": 2, "expert": "x + w"},
        {"G": 2, "gating": "w + x"},
        {"G": 2, "gating": "w + log(abs(x))", "expert": "x"},
    ],
)
def test_a_wrong_initial_model_is_mended(start):
    y, x = simulated(400, 2)
    initial = m.moe_clust(y, model_names="VVV", network_data=x, **start)
    options = {"model_names": "VVV", "initial_model": initial, "direction": "both"}
    search = m.moe_stepwise(y, x[["x", "w"]], **options)
    best = search.optimal
    assert (best.G, best.gating.formula, best.expert.formula) == (2, "~w", "~x")


def test_a_move_is_the_model_with_the_term_in_the_other_network():
    y, x = simulated(400, 2)
    initial = m.moe_clust(y, 2, "VVV", "w", "x", network_data=x)
    options = {"model_names": "VVV", "initial_model": initial, "direction": "both"}
    moved = m.moe_stepwise(y, x[["x", "w"]], **options).candidates.set_index("action")
    for action, networks in (
        ("w to the experts", ("1", "x + w")),
        ("x to the gate", ("w + x", "1")),
    ):
        alone = m.moe_clust(y, 2, "VVV", *networks, network_data=x)
        assert moved.loc[[f"Move {action}"], "bic"].iloc[-1] == pytest.approx(alone.bic)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": True},
        {"full_moe": True},
        {"guard": True},
        {"criterion": "icl"},
        {"shared": True},
    ],
)
def test_it_never_ends_below_the_forward_search(ais, options):
    x, criterion = ais[["sex", "BMI", "SSF", "Ht"]], options.get("criterion", "bic")
    forward, both = (
        m.moe_stepwise(ais[BLOOD], x, direction=d, **options) for d in ("forward", "both")
    )
    assert getattr(both.optimal, criterion) >= getattr(forward.optimal, criterion)
    assert both.steps["bic"][: len(forward.steps)].equals(forward.steps["bic"])
    if "full_moe" in options:
        gated = both.candidates.query("G > 1")
        assert (gated["gating"].map(terms) == gated["expert"].map(terms)).all()


def test_terms_as_candidates():
    y, x = two_clusters(lambda x, _: 3 * np.sin(2 * x["a"]) + 2 * x["b"] * x["c"])
    knots = 6  # noqa: F841
    search = m.moe_stepwise(y, x, gating=["b:c"], expert=["a", "b", "bs(a, df=knots)", "b:c"])
    assert terms(search.optimal.expert.formula) == {"bs(a, df=knots)", "b:c"}
    assert any(
        action.startswith("Add b to") for action in search.candidates.query("step > 4")["action"]
    )
    assert np.allclose(
        search.predict(x[:5]).mean["Cluster1"], search.optimal.expert.fitted()["Cluster1"][:5]
    )


def test_a_main_effect_stays_while_its_interaction_does():
    y, x = two_clusters(lambda x, _: 2 * x["a"] * x["b"])
    actions = m.moe_stepwise(y, x, [], ["a * b"], direction="both").candidates["action"]
    assert {a.split(",")[0] for a in actions if "from the" in a} == {"Drop a:b from the experts"}


@pytest.mark.parametrize("shared", [True, ["a", "b"], "~ a", "a"])
def test_a_covariate_that_only_adjusts_is_shared(shared):
    y, x = two_clusters(lambda x, second: 3 * x["a"] + np.where(second, 1, -1) * x["b"])
    search = m.moe_stepwise(y, x, shared=shared, direction="both")
    assert search.optimal.expert.shared.index.tolist() == ["a"]
    assert (search.optimal.expert.formula, search.steps["shared"].iloc[-1]) == ("~b", "~a")
    assert (search.candidates["shared"] == "~a").all() == (shared == "~ a")


def test_an_initial_model_brings_its_family_and_shared_terms():
    y, x = two_clusters(lambda x, second: 3 * x["a"] + np.where(second, 1, -1) * x["b"])
    initial = m.moe_clust(y, 2, shared="a", family="t", nu=5, network_data=x)
    best = m.moe_stepwise(y, x, initial_model=initial).optimal
    assert best.parameters.nu.tolist() == [5, 5] and best.expert.formula == "~b"
    assert best.expert.shared.index.tolist() == ["a"]
    with pytest.raises(OptionError, match="must have the terms"):
        m.moe_stepwise(y, x, initial_model=initial, shared="~ c")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"expert": ["log(d)"]}, "'d' in the expert formula"),
        ({"expert": ["log(a)"]}, r"log\(a\)"),
        ({"expert": ["a - 1"]}, "only add terms"),
        ({"gating": "~ a + b"}, "lists columns"),
        ({"shared": ["aa"]}, "Did you mean 'a'"),
        ({"direction": "backward"}, "forward"),
    ],
)
def test_bad_candidates(options, words):
    with pytest.raises(m.MoEError, match=words):
        m.moe_stepwise(*two_clusters(lambda x, _: 0), **options)
