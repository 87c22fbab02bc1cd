"""``moe_compare`` and ``moe_stepwise``, beyond the published paths."""

import math
import pickle

import numpy as np
import pytest
from support import BLOOD, co2_winner, ignoring, simulated

import moeclust as m


@pytest.mark.parametrize("criterion", ["icl", "bic"])
@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_another_criterion_returns_exactly_the_ranked_cell(ais, criterion):
    fit = m.moe_clust(ais[BLOOD], range(1, 7), init_z="random", nstarts=2, criterion="aic")
    comparison = m.moe_compare(fit, criterion=criterion, pick=math.inf)
    best, table = comparison.optimal, getattr(fit, criterion.upper())
    assert (best.G, best.model_name) != (fit.G, fit.model_name)
    assert getattr(best, criterion) == table.max(axis=None) == comparison.table[criterion].iloc[0]
    assert best.icl == pytest.approx(best.bic + 2 * np.log(best.z.max(axis=1)).sum())
    assert len(comparison.table) == table.count().sum()
    assert comparison.table[criterion].is_monotonic_decreasing


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_names_and_forms_of_input(co2):
    plain = m.moe_clust(co2["CO2"])
    inner = m.moe_compare({"a": plain, "b": m.moe_clust(co2["CO2"], 1)})
    table = m.moe_compare(
        inner, [m.moe_clust(co2["CO2"], 3)], best=co2_winner(), optimal_only=True
    ).table
    assert table["name"].tolist() == ["best", "inner", "fit2"]
    assert table.columns.tolist() == (
        [
            "name",
            "model_name",
            "G",
            "df",
            "iters",
            "bic",
            "icl",
            "aic",
            "loglik",
            "gating",
            "expert",
        ]
        + ["algo", "equal_pro", "noise", "noise_gate", "equal_noise", "posidens"]
    )
    assert len(inner.table) == 10 and m.moe_entropy(inner) == m.moe_entropy(plain)


def test_comparison_refuses_other_data_and_other_things(co2):
    for other in (co2["GNP"], co2["CO2"][1:]):
        with pytest.raises(m.DataError, match="different responses or rows"):
            m.moe_compare(co2_winner(), m.moe_clust(other, 1))
    with pytest.raises(TypeError, match="Did you mean 'criterion'"):
        m.moe_compare(co2_winner(), criteria="icl")
    with pytest.raises(TypeError, match="not a DataFrame"):
        m.moe_compare(co2)


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_a_direct_call_reproduces_every_candidate():
    y, x = simulated(outliers=10, p=2)
    x = x.rename(columns={"x": "odd `name`"})
    with ignoring(m.ConvergenceWarning):
        candidates = m.moe_stepwise(y, x, noise=True).candidates
        for row in candidates.itertuples():
            options = {"equal_pro": row.equal_pro, "noise_gate": row.noise_gate, "network_data": x}
            fit = m.moe_clust(y, row.G, None, row.gating, row.expert, tau0=0.1, **options)
            assert (fit.bic, fit.model_name) == (row.bic, row.model_name)
    assert len(candidates) > 20


@pytest.mark.parametrize(
    ("options", "holds"),
    [
        ({"gating": []}, lambda c: (c["gating"] == "~1").all()),
        ({"expert": "x"}, lambda c: set(c["expert"]) == {"~1", "~x"}),
        ({"model_names": "EEI"}, lambda c: set(c["model_name"]) == {"EEI"}),
        ({"equal_pro": "no"}, lambda c: not c["equal_pro"].any()),
        ({"equal_pro": "yes"}, lambda c: c.query("G > 1 and gating == '~1'")["equal_pro"].all()),
        ({"noise": True, "noise_gate": "no"}, lambda c: not c["noise_gate"].any()),
        (
            {"noise": True, "noise_gate": "yes"},
            lambda c: c.query("gating != '~1'")["noise_gate"].all(),
        ),
        ({"tau0": 0.2}, lambda c: c["noise"].all() and c["G"].min() == 0),
        ({"initial_g": 2, "step_g": False}, lambda c: set(c["G"]) == {2}),
        ({"full_moe": True}, lambda c: c.query("G > 1").eval("gating == expert").all()),
        ({"control": m.moe_control(algo="CEM")}, lambda c: set(c["algo"]) == {"CEM"}),
    ],
)
def test_arguments_limit_the_candidates(options, holds):
    with ignoring(m.ConvergenceWarning):
        candidates = m.moe_stepwise(*simulated(p=2), **options).candidates
    assert len(candidates) > 4 and holds(candidates)


def test_an_initial_model_brings_its_noise_and_terms(ais):
    first = m.moe_clust(ais[BLOOD], 2, expert="factor(sex)", network_data=ais, tau0=0.1)
    search = m.moe_stepwise(ais[BLOOD], ais[["SSF"]], initial_model=first)
    assert search.steps["action"].tolist() == [
        "Start",
        "Constrain the proportions",
        "Add SSF to the gate, ungated noise",
    ]
    assert search.optimal.expert.formula == "~factor(sex)"
    assert search.optimal.bic == pytest.approx(-3990.09, abs=0.02)
    with pytest.raises(m.DataError, match="other responses or rows"):
        m.moe_stepwise(ais[BLOOD][1:], initial_model=first)


def test_the_criterion_can_come_from_the_control(co2):
    search = m.moe_stepwise(co2["CO2"], co2["GNP"], control=m.moe_control(criterion="icl"))
    assert (search.criterion, len(search.steps)) == ("icl", 1)


def test_rows_are_dropped_once_for_all_candidates(ais):
    x = ais[["sex", "BMI"]].assign(BMI=ais["BMI"].mask(ais.index < 5))
    with pytest.warns(m.DataWarning, match="Dropped 5 of 202") as caught:
        search = m.moe_stepwise(ais[BLOOD], x)
    assert len(caught) == 1 and search.steps.equals(m.moe_stepwise(ais[BLOOD][5:], x[5:]).steps)


def test_identifiers_and_constants_are_skipped(co2):
    with pytest.warns(
        m.DataWarning, match="'country', which looks like an identifier.*'one', which is constant"
    ):
        search = m.moe_stepwise(co2["CO2"], co2.assign(one=1))
    assert search.optimal.bic == co2_winner().bic
    with pytest.raises(m.FormulaError, match="Did you mean 'GNP'"):
        m.moe_stepwise(co2["CO2"], co2, expert=["GDP"])


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_unnamed_arrays_and_no_covariates(co2):
    search = m.moe_stepwise(co2["CO2"].to_numpy(), co2[["GNP", "CO2"]].to_numpy())
    assert (search.optimal.expert.formula, search.optimal.bic) == ("~x1", co2_winner().bic)
    assert m.moe_stepwise(co2["CO2"]).optimal.G == 2


@pytest.mark.filterwarnings("ignore:.*has the default index")
def test_an_initial_models_noise_keeps_its_rows_through_a_pickle(ais):
    y, marked = ais[["Hc", "Fe"]].mask(ais[["Hc", "Fe"]] > 230), (ais["Fe"] > 150).sort_values()
    with pytest.warns(m.DataWarning, match="Dropped"):
        first = m.moe_clust(y, 1, noise_init=marked)
    copy, x = pickle.loads(pickle.dumps(first)), ais.loc[first.data.index, ["sex", "Ht"]]
    assert copy.control.noise_init.equals(marked.rename(None))
    with ignoring(m.ConvergenceWarning):
        searches = [m.moe_stepwise(first.data, x, initial_model=start) for start in (first, copy)]
        assert len(searches[0].steps) > 1 and searches[0].steps.equals(searches[1].steps)
        with pytest.warns(m.MoEWarning, match="decides the noise"):
            m.moe_stepwise(first.data, initial_model=first, noise_vol=100)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda d: np.log(d["CO2"]), "the values differ. A likelihood of log y"),
        (lambda d: d["CO2"][1:], "28 and 27 rows"),
        (lambda d: d["CO2"].sort_values(), "another order"),
        (lambda d: d[["CO2", "GNP"]], "the other 'CO2', 'GNP'"),
    ],
)
def test_a_refused_comparison_names_the_difference(co2, other, message):
    with pytest.raises(m.DataError, match=message):
        m.moe_compare(m.moe_clust(co2["CO2"], 1), m.moe_clust(other(co2), 1))


@pytest.mark.filterwarnings(
    "ignore::moeclust.ConvergenceWarning", "ignore::moeclust.SelectionWarning"
)
def test_candidates_that_share_a_column_get_the_designs_of_direct_fits(ais):
    options = {"model_names": "EEE", "initial_g": 2, "step_g": False, "equal_pro": "no"}
    found = m.moe_stepwise(ais[["Hc", "Fe"]], ais[["Ht", "sport", "sex"]], **options).candidates
    assert found["step"].max() > 2
    for one in found.dropna(subset="bic").itertuples():
        direct = m.moe_clust(ais[["Hc", "Fe"]], 2, "EEE", one.gating, one.expert, network_data=ais)
        assert (direct.bic, direct.df) == (one.bic, one.df)
