import _thread
import io
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from support import BLOOD, simulated
from threadpoolctl import threadpool_info, threadpool_limits

import moeclust as m
from moeclust.em.threads import interruptibly
from moeclust.fitting import cores, parallel
from moeclust.results.fitted.estimate import Estimate
from moeclust.starts.plan import Starter


@pytest.mark.parametrize("n", [200, 40_000])
def test_results_do_not_depend_on_the_threads(n):
    y, x = simulated(n, outliers=n // 20)
    options = {"gating": "w", "expert": "x", "tau0": 0.1, "noise_gate": False, "network_data": x}
    one, *others = (m.moe_clust(y, 2, ["EVE", "VVV"], n_jobs=k, **options) for k in (1, 2, 5))
    for other in others:
        assert other.BIC.equals(one.BIC) and other.z.equals(one.z)


def test_fits_from_several_user_threads(ais):
    def fit(_):
        return m.moe_clust(ais[BLOOD], range(1, 4), expert="sex", network_data=ais).BIC

    before = threadpool_info()
    with ThreadPoolExecutor(4) as executor:
        assert all(table.equals(fit(0)) for table in executor.map(fit, range(8)))
    assert [pool["num_threads"] for pool in threadpool_info()[: len(before)]] == [
        pool["num_threads"] for pool in before
    ]


@pytest.mark.parametrize("brief", [True, False])
def test_an_error_in_a_task_reaches_the_caller(brief):
    with parallel.Pool(2, False, "task") as pool, pytest.raises(ZeroDivisionError):
        pool.map(lambda _, k, threads: 1 / (k - 7), None, range(20), brief=brief)


@pytest.mark.parametrize(
    ("terminal", "verbose", "shown"),
    [(True, None, True), (True, False, False), (False, True, False)],
)
def test_the_bar_is_for_terminals(monkeypatch, terminal, verbose, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0.05)
    with parallel.Pool(1, verbose, "fit") as pool:
        pool.map(lambda *_: time.sleep(0.1), None, range(4))
    assert ("/4" in stream.getvalue()) == shown == bool(stream.getvalue())


ENDLESS = {
    "em": "m.moe_clust(y, 6, 'VVV', tol=0, stopping='relative', itmax=10**9)",
    "small em": "m.moe_clust(y[:300], tol=0, stopping='relative', itmax=10**9)",
    "tree": "m.moe_clust(y[:12_000], 2, hc_subset=None, hc_meth='EEE')",
}


@pytest.mark.skipif(sys.platform == "win32", reason="signals differ")
@pytest.mark.parametrize("call", ENDLESS.values(), ids=ENDLESS)
def test_ctrl_c_stops_the_work(call):
    script = f"""
import signal, time, numpy as np, moeclust as m
signal.signal(signal.SIGINT, signal.default_int_handler)
y = np.random.default_rng(0).normal(size=(100_000, 4))
m.moe_clust(y[:50], 2)
try:
    print(flush=True)
    {call}
except KeyboardInterrupt:
    print(flush=True)
    time.sleep(0.5)
    before = time.process_time()
    time.sleep(0.5)
    print(time.process_time() - before)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            child.stdout.readline()
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert float(child.communicate(timeout=20)[0]) < 0.1  # no thread is still working
        finally:
            child.kill()


def test_dask_gives_the_same_and_gets_the_data_once(ais, monkeypatch):
    from distributed import Client, LocalCluster

    def work():
        fit = m.moe_clust(ais[BLOOD], range(1, 4), gating="BMI", expert="sex", network_data=ais)
        return fit, len(sent), m.moe_bootstrap(fit, 8, "parametric", random_state=0).table

    def search():
        return m.moe_stepwise(ais[["Hc", "Fe"]], ais[["sex", "BMI", "Ht"]]).candidates

    def many_rows():
        y, x = simulated(1200, 2)
        return m.moe_clust(y, [2, 3], "EEE", expert="x", network_data=x, init_z="best").BIC

    sent, scatter = [], Client.scatter
    monkeypatch.setattr(
        Client, "scatter", lambda c, data, **k: sent.append(data) or scatter(c, data, **k)
    )
    fit, _, table = work()
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        remote, scattered, remote_table = work()
        before = len(sent)
        remote_search = search()
        for_search, remote_folds = len(sent) - before, m.moe_cv(fit, 3, random_state=0).table
        for_folds, remote_best = len(sent) - before - for_search, many_rows()
    assert remote_search.equals(search()) and remote_search["step"].max() > 2
    assert remote_folds.equals(m.moe_cv(fit, 3, random_state=0).table)
    assert remote_best.equals(many_rows())
    # The first step has one candidate, so the other worker gets its copy at the second.
    assert for_search <= 2 and for_folds == 1
    assert remote.BIC.equals(fit.BIC) and remote_table.equals(table)
    assert scattered == 1 and len(pickle.dumps(sent[0])) > ais[BLOOD].to_numpy().nbytes


@pytest.mark.parametrize("n", [200, 20_000])
def test_a_fit_goes_on_if_no_thread_can_start(monkeypatch, n):
    y, _ = simulated(n)
    expected = m.moe_clust(y, 2, ["EEE", "VVV"], n_jobs=2).BIC

    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert m.moe_clust(y, 2, ["EEE", "VVV"], n_jobs=2).BIC.equals(expected)


@pytest.mark.filterwarnings("ignore:.*use of fork", "ignore::moeclust.SelectionWarning")
def test_the_multiprocessing_backend_even_with_a_local_function(co2):
    def root(x):
        return x**0.5

    def work(_=root):
        fit = m.moe_clust(co2["CO2"], 2, "E", expert="_(GNP)", network_data=co2)
        search = m.moe_stepwise(co2["CO2"], co2["GNP"], gating=[], expert=["_(GNP)"])
        return (fit.bic, search.optimal.bic), m.moe_bootstrap_lrt(
            fit, n_boot=19, max_g=1, random_state=0
        ).boot

    bic, boot = work()
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        remote_bic, remote_boot = work()
    assert remote_bic == bic and remote_boot.equals(boot)


@pytest.mark.parametrize(
    ("environment", "config", "n_jobs", "workers"),
    [
        ({}, {}, None, 8),
        ({}, {"prefer": "threads"}, None, 8),
        ({}, {"require": "sharedmem"}, None, 8),
        ({}, {"prefer": "threads", "n_jobs": 3}, None, 3),
        ({"OMP_NUM_THREADS": "2,1"}, {}, None, 2),
        ({"OMP_NUM_THREADS": "4", "NUMBA_NUM_THREADS": "3"}, {}, None, 3),
        ({"OMP_NUM_THREADS": ""}, {}, None, 8),
        ({"OMP_NUM_THREADS": "1"}, {}, 5, 5),
        ({"OMP_NUM_THREADS": "1"}, {}, -2, 7),
    ],
)
def test_how_many_threads(monkeypatch, environment, config, n_jobs, workers):
    monkeypatch.setattr(cores, "_cores", lambda: 8)
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    with joblib.parallel_config(**config):
        assert parallel.Pool(n_jobs, False, "fit").workers == workers


def test_a_fit_in_one_of_joblibs_threads_takes_one_core(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    calls = [joblib.delayed(cores.thread_count)(None)] * 2
    assert joblib.Parallel(2, prefer="threads")(calls) == [1, 1]


def test_a_blas_that_loads_late_is_held_too_and_then_released(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    script = """
import moeclust
from moeclust.fitting.parallel import Pool
from threadpoolctl import threadpool_info

def counts(*_):
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}

before = counts()
with Pool(1, False, "fit") as pool:
    import scipy.linalg
    assert pool.map(counts, None, [0]) == [{1}]
assert counts() == before
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_the_bar_shows_while_a_tree_of_wide_rows_grows(monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0.0)
    grow, seen = Starter.build_trees, []

    def slowly(starter, threads):
        time.sleep(0.5)
        seen.append(stream.getvalue())
        grow(starter, threads)

    monkeypatch.setattr(Starter, "build_trees", slowly)
    m.moe_clust(np.random.default_rng(0).normal(size=(120, 40)), 2, "EII")
    assert "0/1" in seen[0]


def test_no_worker_thread_touches_the_warning_filters(monkeypatch):
    """``catch_warnings`` on two threads at once can leave every warning off for good."""
    y, x = simulated()
    options = {"gating": "w", "expert": "f", "network_data": x, "n_jobs": 2}
    fit, entered = m.moe_clust(y, 2, "EEE", engine="statsmodels", **options), set()
    stock = warnings.catch_warnings.__enter__

    def noted(self):
        entered.add(threading.current_thread())
        return stock(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", noted)
    m.moe_clust(y, 2, "EEE", engine="statsmodels", **options)
    m.moe_bootstrap(fit, 4), m.moe_stability(fit, 2), m.moe_bootstrap(fit, 4, "parametric")
    assert entered <= {threading.current_thread()}


@pytest.mark.parametrize("ask", ["margins", "tidy", "predict", "interval", "simulate", "augment"])
def test_blas_is_held_outside_a_fit_too(monkeypatch, ask):
    y, x = simulated()
    fit, held = m.moe_clust(y, 2, "EEE", "w", network_data=x), []
    stock = Estimate.priors

    def noted(self, gating):
        held.extend(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas")
        return stock(self, gating)

    monkeypatch.setattr(Estimate, "priors", noted)
    with threadpool_limits(2, "blas"):
        getattr(fit, ask)()
    assert {*held} == {1}


def test_ctrl_c_is_heard_while_a_library_is_busy():
    release = threading.Event()
    threading.Timer(0.05, _thread.interrupt_main).start()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            interruptibly(release.wait)
    finally:
        release.set()
        signal.signal(signal.SIGINT, handler)
