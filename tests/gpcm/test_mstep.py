import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from support import BLOOD, MODELS, Covariances, R

from moeclust.gpcm.models import CONSTRAINTS, decompose, parameter_count
from moeclust.gpcm.mstep import Sweeps, new_covariances, update_covariances


def m_step(name, y, z, hasty=False):
    sweeps = Sweeps(1e-16, 10_000, hasty)
    c = new_covariances(z.shape[1], y.shape[1])
    c.weight[:] = z.sum(axis=0)
    c.scatter[:] = [np.cov(y.T, aweights=w, ddof=0) * w.sum() for w in z.T]
    assert update_covariances(c, CONSTRAINTS[name], np.zeros(y.shape[1]), sweeps) == -1
    return c


def objective(c, sigma):
    traces = np.linalg.solve(sigma, c.scatter).trace(axis1=1, axis2=2)
    return c.weight @ np.linalg.slogdet(sigma)[1] + traces.sum()


def random_step(name, seed):
    rng = np.random.default_rng(seed)
    z = rng.dirichlet([0.2] * 3, 60)
    y = np.einsum(
        "nij,nj->ni", rng.normal(size=(3, 3, 3))[z.argmax(axis=1)], rng.normal(size=(60, 3))
    )
    return m_step(name, y, z)


@pytest.mark.parametrize("case", R["mstep"]["models"], ids=lambda case: case["model"])
def test_matches_r(case, ais):
    c = m_step(case["model"], ais[BLOOD].to_numpy(), np.array(R["mstep"]["z"]))
    assert parameter_count(case["model"], 3, 5) == case["parameters"]
    assert objective(c, c.sigma) <= objective(c, np.array(case["sigma"])) + 1e-7
    if case["model"] not in ("EVE", "VVE"):  # R stops these short
        assert_allclose(c.sigma, case["sigma"], rtol=1e-6)  # R's inner tolerance is 1.5e-8


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", MODELS)
def test_obeys_its_constraint(name, seed):
    sigma = random_step(name, seed).sigma
    volume, shape, axes = decompose(name, sigma)
    assert_allclose(np.einsum("g,gij,gj,gkj->gik", volume, axes, shape, axes), sigma, atol=1e-9)
    for letter, part, identity in zip(name, (volume, shape, axes), (1, 1, np.eye(3)), strict=True):
        assert np.allclose(part, part[0]) == (letter != "V")
        assert np.allclose(part, identity) == (letter == "I")


@pytest.mark.parametrize("name", MODELS)
def test_a_general_optimiser_finds_the_same_minimum(name):
    c = random_step(name, 0)
    model = Covariances(name, c.sigma)
    start = 0.1 * np.random.default_rng(1).normal(size=model.size)
    found = minimize(lambda theta: objective(c, model(theta)), start)
    assert model.size == parameter_count(name, 3, 3)
    assert found.fun == pytest.approx(objective(c, c.sigma), abs=1e-6)


@pytest.mark.parametrize("name", ["EVE", "VVE", "EEV", "VEV"])
def test_short_cuts_lead_to_the_same_minimum(name, ais):
    y, z = ais[BLOOD].to_numpy(), np.array(R["mstep"]["z"])
    exact, hasty = m_step(name, y, z), m_step(name, y, z, hasty=True)
    assert objective(hasty, hasty.sigma) == pytest.approx(objective(exact, exact.sigma), abs=1e-8)
