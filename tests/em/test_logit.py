"""The gate's compiled passes, against NumPy."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from support import simulated

import moeclust as m
from moeclust.em.compiled.crew import GRADIENT, HESSIAN, NUDGE
from moeclust.em.compiled.linking import address
from moeclust.em.compiled.workspace import allocate
from moeclust.em.gate import logit_information
from moeclust.em.threads import Threads
from moeclust.fitting.handover import Problems
from moeclust.numerics import jit, lanes, lending
from moeclust.spec.model import specify

N = 700  # several blocks, the last of them padded


def _run(part, logit, sums, scratch, kind, parcels):
    lent = lending.lend(logit, parcels[0]), lending.lend(sums, parcels[1])
    return jit.call(part, (*lent, scratch, 0, kind))


@pytest.fixture(scope="module")
def gate():
    y, x = simulated(N)
    problem = Problems().at(specify(y, "w + x", None, x, m.moe_control()), 4)
    work, run = allocate(problem, 1, Threads().stop)[0], numba.njit(_run)
    parcels = np.empty((2, lending.PARCEL_WORDS), dtype=np.int64)
    known = address("logit", 0), work.logit, work.sums, work.scratch[0]
    return work, problem.gating.x[:, :N].T, lambda kind: run(*known, kind, parcels)


def test_the_sums_of_a_newton_step(gate):
    work, x, run = gate
    work.logit.beta[1:] = np.random.default_rng(0).normal(size=(3, 3))
    tau = softmax(x @ work.logit.beta.T, axis=1)[:, 1:]
    run(GRADIENT)
    run(HESSIAN)
    assert_allclose(work.sums.expected[0, :3], tau.T @ x, atol=1e-11)  # sums of 700 terms
    information = logit_information(x, tau, np.ones(N))
    assert_allclose(np.tril(work.sums.outer[0]), np.tril(information), atol=1e-11)


def test_thousands_of_nudges_do_not_drift(gate):
    """The first class rises from a probability that is lost beside the others' rounding errors."""
    work, x, run = gate
    beta, move = work.logit.beta, work.logit.move
    beta[1:] = np.linalg.lstsq(x, np.full((N, 3), 60.0), None)[0].T + np.eye(3)
    run(GRADIENT)
    step = -beta * 0.99 * lanes.SMALL / np.sqrt((beta**2).sum(axis=1).max() * work.logit.reach)
    steps = round(np.abs(beta).max() / np.abs(step).max())
    for _ in range(steps):
        move[:] = (beta + step) - beta
        beta += move
        run(NUDGE)
    logs = x @ beta.T
    assert steps > 1000 and np.abs(logs).max() < 1
    assert_allclose(work.logit.tau[:, :N].T, softmax(logs, axis=1), rtol=1e-12)  # 1e-15 a step
    assert_allclose(work.logit.log_norm[0, :N], logsumexp(logs, axis=1), atol=1e-11)


def test_the_short_series_are_exact_to_rounding():
    @numba.njit
    def both(a):
        lanes.store(a, 1, 0, lanes.small_expm1(lanes.load(a, 0, 0)))
        lanes.store(a, 2, 0, lanes.small_log1p(lanes.load(a, 1, 0)))

    a = np.tile(np.linspace(-lanes.SMALL, lanes.SMALL, lanes.WIDTH), (3, 1))
    both(a)
    assert_allclose(a[1:], [np.expm1(a[0]), np.log1p(a[1])], rtol=0, atol=1e-16)
