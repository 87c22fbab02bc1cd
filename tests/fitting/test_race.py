"""init_z="best" races its starts, and gives most of them to the G that could win."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rows import with_features
from support import BLOOD, ignoring

import moeclust as m
from moeclust.em import stopping
from moeclust.em.cell import CellFitter
from moeclust.em.problem import Race
from moeclust.fitting import start_points


@pytest.mark.parametrize(
    ("loglik", "gains", "status"),
    [
        (-110, (0.1, 0.05), stopping.BEHIND),
        (-110, (1.0, 0.5), stopping.RUNNING),  # quick enough to catch up
        (-110, (0.01, 0.02), stopping.RUNNING),  # leaving a saddle
        (-100.01, (0.001, 0.0005), stopping.JOINED),
        (-100.01, (0.2, 0.1), stopping.RUNNING),  # passing by
        (-99, (0.001, 0.0005), stopping.RUNNING),
    ],
)
def test_who_drops_out(loglik, gains, status):
    assert stopping.in_race(Race(-100.5, -100.0), loglik, *gains) == status
    assert stopping.in_race(Race(), loglik, *gains) == stopping.RUNNING


@pytest.fixture
def runs(monkeypatch):
    """The rows, G and status of every fit from one start."""
    seen, fit = [], CellFitter.fit

    def recorded(self, *arguments):
        cell = fit(self, *arguments)
        seen.append((self._problem.n, cell.G, cell.status))
        return cell

    monkeypatch.setattr(CellFitter, "fit", recorded)
    return seen


def lines(n, seed=0):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame({"x": rng.normal(size=n), "id": np.arange(n) // 2})
    slope = rng.choice([-3, 0, 3], n // 2).repeat(2)
    return (slope * x["x"] + rng.normal(0, 0.5, n)).rename("y"), x


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
@pytest.mark.parametrize(
    "options", [{}, {"prior": True}, {"criterion": "icl"}, {"engine": "statsmodels"}]
)
def test_the_race_finds_what_running_every_start_to_its_end_does(ais, options, runs, monkeypatch):
    def fit():
        return m.moe_clust(ais[BLOOD[2:]], [2, 3], ["EEE", "VVV"], init_z="best", **options)

    raced, dropped = fit(), {stopping.BEHIND, stopping.JOINED}
    assert dropped <= {status for *_, status in runs}
    monkeypatch.setattr("moeclust.fitting.contest.Contest.race", lambda *_: Race())
    whole = fit()
    assert (raced.G, raced.model_name, raced.converged) == (whole.G, whole.model_name, True)
    assert raced.llf == pytest.approx(whole.llf, abs=0.01)
    assert not dropped & {cell.status for cell in raced._estimate.cells}
    assert 2 <= raced.starts_at_optimum <= raced.starts


def test_most_starts_go_to_the_leading_g_unless_their_number_is_given():
    y, x = lines(300)
    options = {"expert": "x", "network_data": x, "careful": True}
    fit = m.moe_clust(y, range(1, 7), "E", **options)
    assert fit.G == 3 and fit.starts > 1.5 * fit.select(6).starts
    assert m.moe_clust(y, range(1, 7), "E", nstarts=20, **options).select(6).starts >= 18
    with ignoring(m.SelectionWarning):
        assert m.moe_clust(y, 6, "E", **options).starts >= 18


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"groups": "id"},
        {"tau0": 0.05},
        {"gating": "x"},
        {"sampling_weights": np.tile([1.0, 2.0], 600)},
        {"transform": True},
    ],
)
def test_on_many_rows_the_extra_starts_race_on_a_sample(options, runs, monkeypatch):
    y, x = lines(1200)
    options = options | {"expert": "x", "network_data": x, "careful": True}
    whole = m.moe_clust(y, 3, "V", **options)
    runs.clear()
    monkeypatch.setattr(start_points, "_LEAST_SAMPLE", 150)
    one, two = (m.moe_clust(y, 3, "V", n_jobs=k, **options) for k in (1, 2))
    assert {n for n, *_ in runs} == {300 if "groups" in options else 150, 1200}
    assert options.get("transform") or {G for _, G, _ in runs[:20]} == {2, 3}
    assert one.llf == two.llf == pytest.approx(whole.llf, abs=0.01)
    assert 2 < one.starts_at_optimum <= one.starts <= 20


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
@pytest.mark.parametrize(
    ("features", "more"),
    [
        (("freq", "labels", "groups", "gaps"), {}),
        (("sampling", "gaps"), {"family": "t"}),
        ((), {"noise_init": [0, 1, 2], "algo": "CEM"}),
        ((), {"penalty": "lasso"}),
        ((), {"shared": "w", "prior": True}),
    ],
)
def test_the_sample_combines_with_the_options(features, more, runs, monkeypatch):
    y, options = with_features(features, 500, outliers=3 * ("noise_init" in more), apart=6)
    options |= {"gating": "w", "expert": "x", "init_z": "best", "nstarts": 4} | more
    whole = m.moe_clust(y, 2, "VVV", **options)
    monkeypatch.setattr(start_points, "_LEAST_SAMPLE", 100)
    assert m.moe_clust(y, 2, "VVV", **options).llf == pytest.approx(whole.llf, abs=0.01)
    assert min(n for n, *_ in runs) < len(y) / 3


def test_the_sample_does_not_depend_on_the_order_and_keeps_every_level(monkeypatch):
    monkeypatch.setattr(start_points, "_LEAST_SAMPLE", 100)
    y, x = lines(1000)

    def sample(rows, expert):
        with ignoring(m.MoEWarning):
            fit = m.moe_clust(y[rows], 1, expert=expert, network_data=x.loc[rows])
        part = start_points.racing_sample(fit._estimate.spec)
        return part and np.sort(part.sample.responses.values[:, 0])

    rows = np.random.default_rng(0).permutation(1000)
    assert_allclose(sample(rows, "x"), sample(np.sort(rows), "x"))
    x["rare"] = np.where(y == y.min(), "a", "b")
    assert sample(rows, "x + rare") is None


@pytest.mark.parametrize("name", ["EVE", "VVE", "EEV", "VEV", "VEE"])
def test_a_hasty_m_step_climbs_to_the_exact_ones_optimum(name):
    rng = np.random.default_rng(0)
    y = np.vstack([rng.normal(size=(150, 14)) @ rng.normal(size=(14, 14)) + k for k in (0, 3)])
    hasty, exact = (m.moe_clust(y, 2, name, accelerate=flag) for flag in (True, False))
    core = m.moe_clust(y, 2, name, engine="statsmodels")
    assert np.diff(hasty.loglik).min() > -1e-8
    assert_allclose([hasty.llf, core.llf], exact.llf, atol=1e-3)  # both stop within tol of it
