"""init_z="best": the cells seed one another."""

from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import BLOOD, MODELS, ignoring, simulated

import moeclust as m
from moeclust.gpcm.models import is_nested


def test_which_models_are_nested():
    assert [name for name in MODELS if is_nested(name, "VEE")] == "EII VII EEI VEI EEE".split()  # noqa: SIM905
    assert sum(is_nested(name, "VVV") for name in MODELS) == 13 and is_nested("E", "V")


@pytest.mark.parametrize("options", [{}, {"expert": "sex"}, {"tau0": 0.1, "gating": "BMI"}])
@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_no_model_is_below_one_that_it_contains(ais, options):
    table = m.moe_clust(
        ais[BLOOD[2:]], range(1, 5), init_z="best", network_data=ais, **options
    ).LOGLIK
    for small, large in permutations(MODELS, 2):
        assert not (is_nested(small, large) and (table[small] > table[large] + 0.01).any())
    assert not (table.diff() < -0.01).any(axis=None)


@pytest.mark.parametrize("seed", range(3))
def test_order_and_spelling_leave_the_winner_alone(seed):
    y, x = simulated(120, 2, seed, outliers=6)
    rows = np.random.default_rng(seed).permutation(120)
    options = {"G": range(1, 5), "careful": True}
    first = m.moe_clust(y, expert="x + I(x^2)", network_data=x, **options)
    second = m.moe_clust(
        y.iloc[rows, ::-1], expert="poly(x, 2)", network_data=x.iloc[rows], **options
    )
    assert (first.G, first.model_name) == (second.G, second.model_name)
    assert first.bic == pytest.approx(second.bic, abs=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"algo": "CEM"},
        {"algo": "cemEM"},
        {"prior": True},
        {"noise_init": [0, 1, 2]},
        {"mahalanobis": False},
        {"equal_pro": True},
    ],
)
def test_best_combines_and_does_not_depend_on_the_threads(options):
    y, x = simulated(100, 2, outliers=3)
    options = options | {
        "G": range(1, 4),
        "model_names": ["EEI", "VVV"],
        "expert": "x",
        "network_data": x,
    }
    with ignoring(m.SelectionWarning):
        default = m.moe_clust(y, **options)
        one, two = (m.moe_clust(y, init_z="best", n_jobs=k, **options) for k in (1, 2))
    assert one.BIC.equals(two.BIC) and not (one.LOGLIK < default.LOGLIK).any(axis=None)


def test_a_trial_that_wins_runs_to_the_end(ais, monkeypatch):
    options = {"G": [2, 3], "model_names": ["EEE", "VVV"], "init_z": "best"}
    whole = m.moe_clust(ais[BLOOD], **options)
    monkeypatch.setattr("moeclust.fitting.batches.TRIAL_ITERATIONS", 25)
    cut = m.moe_clust(ais[BLOOD], **options)
    assert all(cut.select(G, name).converged for G in (2, 3) for name in ("EEE", "VVV"))
    assert_allclose(cut.bic, whole.bic, atol=0.01)


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_one_g_alone_is_seeded_from_the_next_smaller(ais):
    alone, among = (m.moe_clust(ais[["Fe", "SSF"]], G, "VVV", init_z="best") for G in (4, [3, 4]))
    assert alone.LOGLIK.index.tolist() == [4] and alone.llf >= among.LOGLIK.loc[4, "VVV"] - 0.01
