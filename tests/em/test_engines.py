"""The two engines against each other, and against SciPy and statsmodels."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.api import WLS, MNLogit
from support import MODELS, alternating, ignoring, joint_by_scipy, simulated

import moeclust as m
from moeclust.em.compiled.engine import CompiledEngine
from moeclust.families import FAMILIES
from moeclust.families.gaussian.family import Gaussian

NOISES = {
    "none": {},
    "gated": {"tau0": 0.1},
    "ungated": {"tau0": 0.1, "noise_gate": False},
    "exact": {"tau0": 0.1, "noise_gate": False, "exact_gate": True},
    "equal": {"tau0": 0.1, "equal_noise": True},
}
GATES = {"free": {}, "equal": {"equal_pro": True}, "logit": {"gating": "w"}}
CROSSED = [
    (gate, noise, expert, algo)
    for gate, noise, expert, algo in product(GATES, NOISES, ["1", "x"], ["EM", "CEM", "cemEM"])
    if noise in ("none", "gated") or gate == ("equal" if noise == "equal" else "logit")
]


def fit(p, G=2, model=None, gate="free", noise="none", **options):
    y, x = simulated(120, p, outliers=12 * (noise != "none"))
    with ignoring(m.ConvergenceWarning):  # about the best cell only; all are compared
        return m.moe_clust(y, G, model, network_data=x, **GATES[gate], **NOISES[noise], **options)


@pytest.mark.parametrize(("p", "crossed"), alternating([3, 1], CROSSED), ids=str)
@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_engines_agree(p, crossed):
    gate, noise, expert, algo = crossed
    G = range(noise == "none", 3)
    # itmax keeps the slow engine's share of the suite small; both must then stop alike.
    options = {
        "gate": gate,
        "noise": noise,
        "expert": expert,
        "algo": algo,
        "tol": 1e-10,
        "itmax": 25,
    }
    fast, slow = fit(p, G, **options), fit(p, G, engine="statsmodels", **options)
    assert fast.LOGLIK.count().sum() >= (2 if p == 1 else 15)
    assert_allclose(fast.LOGLIK, slow.LOGLIK, rtol=0, atol=1e-6)
    assert_allclose(fast.ICL, slow.ICL, rtol=0, atol=1e-4)  # z moves at first order, llf at second
    assert fast.DF.equals(slow.DF)


@pytest.mark.parametrize("noise", ["none", "gated", "ungated", "exact"])
def test_the_core_with_our_own_solvers_agrees_and_needs_no_statsmodels(noise, monkeypatch):
    options = {"gate": "logit", "noise": noise, "expert": "x + f", "tol": 1e-10, "itmax": 25}
    fast = fit(3, 2, **options)
    monkeypatch.setitem(FAMILIES, "gaussian", type("WithoutFastPath", (Gaussian,), {}))
    monkeypatch.setattr(MNLogit, "fit", None)
    monkeypatch.setattr(WLS, "fit", None)
    monkeypatch.setattr(CompiledEngine, "iterate", None)
    assert_allclose(fit(3, 2, **options).LOGLIK, fast.LOGLIK, rtol=0, atol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_engines_agree_at_convergence(model):
    options = {"gate": "logit", "noise": "gated", "expert": "x + f", "tol": 1e-10}
    fast, slow = fit(3, 2, model, **options), fit(3, 2, model, engine="statsmodels", **options)
    assert fast.converged and slow.converged
    assert fast.llf == pytest.approx(slow.llf, abs=1e-6)


@pytest.mark.parametrize("engine", ["compiled", "statsmodels"])
@pytest.mark.parametrize("algo", ["EM", "CEM"])
@pytest.mark.parametrize("noise", ["none", "gated", "ungated", "exact"])
def test_results_are_statsmodels_fits_that_agree(engine, noise, algo):
    result = fit(2, 2, "VVV", "logit", noise, expert="x + f", engine=engine, algo=algo)
    logit = result.gating.results
    assert isinstance(logit.model, MNLogit)
    assert_allclose(np.asarray(logit.params).T, result.gating.coef, atol=1e-4)  # the gate's tol
    assert np.abs(logit.model.score(np.asarray(logit.params))).max() < 1e-3
    for cluster, coef in result.expert.coef.items():
        for response, wls in result.expert.results[cluster].items():
            assert isinstance(wls.model, WLS)
            assert_allclose(wls.params, coef[response], atol=1e-9)


def test_the_logit_equals_plain_mnlogit_where_that_works():
    logit = fit(2, 2, "VVV", "logit").gating.results
    plain = MNLogit(logit.model.wendog, logit.model.exog).fit(disp=False)
    assert_allclose(logit.params, plain.params, atol=1e-4)
    assert_allclose(logit.bse, plain.bse, rtol=1e-4)
    constant = MNLogit(logit.model.wendog, logit.model.exog[:, :1]).fit(disp=False)
    assert logit.llnull == pytest.approx(constant.llf)
    assert "MNLogit" in str(logit.summary()) or "SoftLogit" in str(logit.summary())


def test_the_readable_engine_takes_every_m_step_through_statsmodels(monkeypatch):
    calls = []
    for kind in (MNLogit, WLS):

        def counted(self, *args, _fit=kind.fit, _kind=kind, **options):
            calls.append(_kind)
            return _fit(self, *args, **options)

        monkeypatch.setattr(kind, "fit", counted)
    steps = fit(2, 2, "EEE", "logit", expert="x", engine="statsmodels").iters + 1
    assert (calls.count(MNLogit), calls.count(WLS)) == (steps, 2 * steps)


@pytest.mark.parametrize("noise", ["none", "gated", "exact"])
@pytest.mark.parametrize("model", MODELS)
def test_em_climbs_to_the_likelihood_that_scipy_finds(model, noise):
    for p, gate in product((2, 3), GATES):
        result = fit(p, 2, model, gate, noise, expert="x")
        assert np.diff(result.loglik).min() > -1e-9
        joint = joint_by_scipy(result)
        assert result.llf == pytest.approx(np.log(joint.sum(axis=1)).sum(), abs=1e-8)
        assert_allclose(result.z, joint / joint.sum(axis=1, keepdims=True), atol=1e-9)
        assert result.icl == pytest.approx(result.bic + 2 * np.log(result.z.max(axis=1)).sum())


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_without_reallocation_the_engines_agree():
    options = {"expert": "x - 1", "mahalanobis": False, "tol": 1e-10}
    slow = fit(1, engine="statsmodels", **options)
    assert_allclose(fit(1, **options).LOGLIK, slow.LOGLIK, rtol=0, atol=1e-6)


def test_a_run_longer_than_one_call_of_the_kernel_is_seamless():
    options = {"stopping": "relative", "tol": 0}
    long, short = fit(1, 3, "E", itmax=2500, **options), fit(1, 3, "E", itmax=900, **options)
    assert (long.iters, long.converged) == (2500, False)
    assert long.loglik[:900].tolist() == short.loglik.tolist()
    assert np.diff(long.loglik).min() > -1e-9
