"""Formulas that would silently mean something else."""

import numpy as np
import pytest
from support import simulated

import moeclust as m

Y, X = simulated(p=1)
X = X.assign(id=X.index // 5, a=X["x"] > 0, b=1 * (X["w"] > 0))


def fitted(expert, **options):
    return m.moe_clust(Y, 2, "E", expert=expert, network_data=X, **options)


@pytest.mark.parametrize(
    "formula",
    ["x | id", "x + (1 | id)", "(0 + x || id)", "a | f", "1 | b", "x | factor(id)", "x | b"],
)
def test_a_bar_before_a_subject_points_to_groups(formula):
    with pytest.raises(m.FormulaError, match="groups="):
        fitted(formula)


@pytest.mark.parametrize("formula", ["a | b", "a | (w > 0)"])
def test_a_bar_between_truths_is_still_or(formula):
    assert fitted(formula).llf == fitted("I(a | b)").llf


def test_a_term_in_both_formulas_is_shared_with_a_word_unless_the_dot_brought_it():
    with pytest.warns(m.MoEWarning, match="Both expert and shared have 'w'"):
        assert fitted("x + w", shared="w").llf == fitted("x", shared="w").llf
    dotted = m.moe_clust(Y, 2, "E", expert=".", shared="w", network_data=X[["x", "w"]])
    assert dotted.llf == fitted("x", shared="w").llf


@pytest.mark.parametrize(("own", "shared"), [("factor(f)", "f"), ("poly(x, 2)", "x")])
def test_a_term_that_expert_has_in_another_spelling_is_said_not_to_be_shared(own, shared):
    with pytest.warns(m.DataWarning, match="it is not shared"):
        assert fitted(own, shared=shared).expert.shared.empty


def test_an_intercept_cannot_be_shared():
    with pytest.warns(m.MoEWarning, match="keeps its own intercept"):
        assert fitted("x", shared="~ 1").df == fitted("x").df
    with pytest.warns(m.MoEWarning, match="keeps its own intercept"):
        m.moe_stepwise(np.sin(np.arange(30)), shared="~ 1", step_g=False)
