"""SQUAREM: the same optimum in fewer iterations, for every option whose step is EM's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rows import with_features
from support import MODELS, Covariances

import moeclust as m

pytestmark = pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
OPTIONS = {
    "plain": {},
    "gating": {"gating": "w"},
    "experts": {"expert": "w"},
    "noise": {"gating": "w", "tau0": 0.05},
    "ungated": {"gating": "w", "tau0": 0.05, "noise_gate": False, "exact_gate": True},
    "equal": {"equal_pro": True},
    "cemEM": {"algo": "cemEM"},
    "rounded": {"resolution": 0.2},
    "t": {"family": "t", "nu": "variable"},
    "shared": {"shared": "x"},
    "factors": {"n_factors": 1, "model_names": "UUC"},
}
FEATURES = ("freq", "sampling", "labels", "groups", "gaps")


def both(name, model="VEE", **more):
    """Two overlapping clusters, fitted with leaps and without."""
    extra = OPTIONS.get(name, {})
    y, options = with_features(
        [name] * (name in FEATURES),
        1500,
        apart=0.8,
        outliers=40 * ("tau0" in extra),
        nu=6 * (name == "t"),
        factors=int(name == "factors"),
    )
    if name == "labels":
        options["network_data"].loc[40:, "known"] = None
    options |= {"model_names": model, "tol": 1e-9} | extra | more
    return (m.moe_clust(y, 2, accelerate=leaps, **options) for leaps in (True, False))


@pytest.mark.parametrize("name", [*OPTIONS, *FEATURES])
def test_the_same_optimum_sooner_and_the_trace_never_falls(name):
    fast, plain = both(name)
    assert fast.converged and 50 < fast.iters < plain.iters
    assert fast.llf == pytest.approx(plain.llf, abs=1e-5)
    assert np.diff(fast.loglik).min() > -1e-9  # the rounding of a sum near 10,000
    assert (fast.loglik[:50] == plain.loglik[:50]).all()
    if name not in ("freq", "sampling"):
        assert fast.log_density().sum() == pytest.approx(fast.llf)


@pytest.mark.parametrize("model", MODELS)
def test_the_constraints_hold_at_the_end(model):
    fast, plain = both("plain", model)
    sigma = fast.parameters.variance.sigma
    rebuilt = Covariances(model, sigma)
    assert_allclose(rebuilt(np.zeros(rebuilt.size)), sigma, atol=1e-8)
    volumes = np.linalg.det(sigma)
    assert model[0] == "V" or volumes[0] == pytest.approx(volumes[1])
    assert fast.llf == pytest.approx(plain.llf, abs=1e-5)


@pytest.mark.parametrize("name", ["gating", "experts", "ungated", "t", "factors", "gaps"])
@pytest.mark.filterwarnings("ignore:.*reached itmax")
def test_both_engines_leap_alike(name):
    fast, slow = (
        next(both(name, engine=engine, itmax=58)) for engine in ("compiled", "statsmodels")
    )
    assert fast.iters == slow.iters == 58
    assert_allclose(fast.loglik, slow.loglik, atol=1e-3)  # a leap magnifies the inner tolerances


def test_a_crawling_fit_is_not_stopped_early():
    y = np.random.default_rng(0).normal(size=3000) + (np.arange(3000) % 3 == 0) * 1.5
    fast, plain = (m.moe_clust(y, 2, "V", accelerate=leaps) for leaps in (True, False))
    top = m.moe_clust(y, 2, "V", tol=1e-11).llf
    assert plain.iters > 10 * fast.iters and top - fast.llf < 1e-4


def test_under_a_prior_the_mode_is_the_same():
    fast, plain = both("plain", prior=True)
    assert fast.iters < plain.iters and fast.llf == pytest.approx(plain.llf, abs=1e-3)


@pytest.mark.parametrize(
    "more",
    [{"algo": "CEM"}, {"stopping": "relative"}, {"gating": "w", "tau0": 0.05, "noise_gate": False}],
)
def test_steps_that_are_not_ems_or_stop_short_stay_as_in_r(more):
    fast, plain = both("plain", **more)
    assert np.array_equal(fast.loglik, plain.loglik)


def test_the_papers_fits_keep_rs_iterations(ais):
    fast, plain = (m.moe_clust(ais.iloc[:, 2:7], 2, "EVE", accelerate=a) for a in (True, False))
    assert fast.iters == plain.iters > 100
