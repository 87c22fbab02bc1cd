"""Small fits that helpers run without the GIL."""

import threading
import time

import numpy as np
import pytest
from support import BLOOD

import moeclust as m
from moeclust.em.compiled import engine
from moeclust.fitting import batches, grid, parallel, relay
from moeclust.selection.search import Search


def search(ais, **options):
    found = m.moe_stepwise(ais[BLOOD[:3]], ais[["sex", "BMI", "Ht"]], noise=True, **options)
    return found.candidates, found.optimal.BIC, found.optimal.z


def assert_same(ours, theirs):
    assert all(a.equals(b) for a, b in zip(ours, theirs, strict=True))


@pytest.mark.parametrize("n_jobs", [1, 2, 5])
@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        (engine, "_MOST_ROUNDS", 37),  # runs are posted again and again
        (relay, "_MOST_POSTED", 3),
        (relay, "_TICKETS", 70),
        (relay, "_PATIENCE", 0),  # helpers leave at once
        (grid, "_FEW_ROWS", 0),  # a step's candidates are all made first
        (batches, "can_queue", lambda *_: False),  # no relay
    ],
)
def test_a_search_does_not_depend_on_how_its_fits_are_run(
    ais, monkeypatch, n_jobs, module, name, value
):
    expected = search(ais, n_jobs=1)
    monkeypatch.setattr(module, name, value)
    assert_same(search(ais, n_jobs=n_jobs), expected)


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
@pytest.mark.parametrize("criterion", ["bic", "icl", "aic"])
def test_dropping_the_losers_cells_changes_nothing(ais, monkeypatch, criterion):
    expected = search(ais, criterion=criterion, initial_g=2)
    monkeypatch.setattr(Search, "_sifter", lambda _: list)
    assert_same(search(ais, criterion=criterion, initial_g=2), expected)
    assert expected[1].shape == (1, 14)


def test_slow_and_brief_candidates_mix(ais, monkeypatch):
    expected = search(ais)
    monkeypatch.setattr(batches, "_BRIEF", 12_000)
    assert_same(search(ais), expected)


@pytest.mark.parametrize("options", [{}, {"algo": "cemEM"}, {"tau0": 0.1}])
def test_the_bar_ends_full(ais, monkeypatch, options):
    counts = []
    monkeypatch.setattr(
        parallel.Pool, "_tick", lambda pool, done: counts.append((done, pool._total))
    )
    m.moe_clust(ais[BLOOD], range(0 if "tau0" in options else 1, 3), n_jobs=1, **options)
    assert counts[-1][0] == counts[-1][1] > 2


def test_an_error_while_others_run_leaves_no_thread_at_work(ais, monkeypatch):
    possible, calls = Search._possible, iter(range(5, -1, -1))
    monkeypatch.setattr(Search, "_possible", lambda *a: 1 / next(calls) and possible(*a))
    before, endless = set(threading.enumerate()), {"tol": 0, "stopping": "relative", "itmax": 10**9}
    with pytest.raises(ZeroDivisionError):
        m.moe_stepwise(ais[BLOOD], ais, n_jobs=3, **endless)
    for thread in set(threading.enumerate()) - before:
        thread.join(5)
        assert not thread.is_alive()


def test_helpers_do_not_spin_through_a_slow_formula(ais):
    spent = []

    def slow(x):
        time.sleep(0.2)  # time for them to finish, and to give up waiting
        before = time.process_time()
        time.sleep(0.2)
        spent.append(time.process_time() - before)
        return np.log(x)

    options = {"gating": [], "expert": ["sex", "slow(Ht)"], "step_g": False, "n_jobs": 3}
    m.moe_stepwise(ais[BLOOD], ais, initial_g=2, **options)
    assert len(spent) > 1 and max(spent) < 0.1
