"""The model's densities and its E-step, in plain NumPy."""

import math
from typing import NamedTuple

import numpy as np

from ..numerics import Array
from .gaps import Pattern, gap_patterns
from .tails import distances


class Parameters(NamedTuple):
    """A model's parameters, in the paper's symbols."""

    tau: Array  # (K,) the constant part of the mixing proportions
    beta: Array  # (classes, r) the logit's coefficients; the first row is 0
    gamma: Array  # (G, q, p) the experts' coefficients
    sigma: Array  # (G, p, p) the covariances; for t experts, the scale matrices
    nu: Array | None = None  # (G,) the degrees of freedom of t experts
    loadings: Array | None = None  # (G, p, k) of a factor model
    psi: Array | None = None  # (G, p) its uniquenesses


def log_sum_exp(logs: Array) -> Array:
    """ln sum_k exp(logs[i, k]) for each row, as a column, without overflow."""
    top = logs.max(axis=1, keepdims=True)
    return top + np.log(np.exp(logs - top).sum(axis=1, keepdims=True))


def log_normal(residuals: Array, sigma: Array, rounding: Array | None = None) -> Array:
    """The log-density of N(0, sigma) at each row of ``residuals``.

    With ``rounding``, it is the expectation of that over errors of those variances.
    """
    factor = np.linalg.cholesky(sigma)
    whiten = np.linalg.inv(factor)
    whitened = whiten @ residuals.T
    constant = np.log(factor.diagonal()).sum() + len(sigma) * math.log(2 * math.pi) / 2
    if rounding is not None:
        constant += (whiten**2 @ rounding).sum() / 2
    squared = np.einsum("ji,ji->i", whitened, whitened)
    return -0.5 * np.minimum(squared, 1e300) - constant  # finite, so that rows still compare


def log_marginal(
    residuals: Array, sigma: Array, rounding: Array | None, patterns: list[Pattern]
) -> Array:
    """``log_normal`` of those entries of each row that are there; 0 if none is."""
    logs = np.zeros(len(residuals))
    for seen, rows in patterns:
        if seen.any():
            own = None if rounding is None else rounding[seen]
            logs[rows] = log_normal(residuals[np.ix_(rows, seen)], sigma[np.ix_(seen, seen)], own)
    return logs


def log_priors(parameters: Parameters, gating: Array) -> Array:
    """ln tau_k(x_i), (n, K), for an (n, r) gating design."""
    with np.errstate(divide="ignore"):  # CEM can leave the noise with no share at all
        # Stored column by column, which makes the sums across a row several times faster.
        logs = np.tile(np.log(parameters.tau)[:, None], len(gating)).T
    if classes := len(parameters.beta):
        linear = (parameters.beta @ gating.T).T
        linear -= linear.max(axis=1, keepdims=True)
        logs[:, :classes] += linear - log_sum_exp(linear)
    return logs


class Background(NamedTuple):
    """What the densities depend on beside the parameters."""

    log_volume: float = 0.0  # of the noise
    log_sides: Array | None = None  # (p,) of the noise's box, for rows with gaps
    rounding: Array | None = None  # (p,) the variance h^2 / 12 of each response's rounding


def log_densities(parameters: Parameters, y: Array, expert: Array, background: Background) -> Array:
    """ln f_k(y_i | x_i), (n, K), with the noise last. A row with gaps has its marginal density."""
    log_volume, log_sides, rounding = background
    logs = np.full((len(y), len(parameters.tau)), -log_volume, order="F")
    patterns = gap_patterns(y) if np.isnan(y).any() else []
    for g, (gamma, sigma) in enumerate(zip(parameters.gamma, parameters.sigma, strict=True)):
        residuals = y - (gamma.T @ expert.T).T
        if parameters.nu is not None:
            own = distances(residuals, sigma, rounding, patterns)
            logs[:, g] = own.log_density(parameters.nu[g])
        elif patterns:
            logs[:, g] = log_marginal(residuals, sigma, rounding, patterns)
        else:
            logs[:, g] = log_normal(residuals, sigma, rounding)
    for seen, rows in patterns:
        if log_sides is not None and not seen.all():
            logs[rows, len(parameters.gamma) :] = -log_sides[seen].sum()
    return logs


def e_step(logs: Array) -> tuple[Array, float]:
    """The memberships z and the log-likelihood, from ``log_joint``."""
    top = logs.max(axis=1, keepdims=True)
    z = np.exp(logs - top)
    mass = z.sum(axis=1, keepdims=True)  # dividing by it is exact even where ``top`` is vast
    z /= mass
    return z, float((top + np.log(mass)).sum())


def c_step(logs: Array) -> tuple[Array, float]:
    """Hard memberships, the first winning a tie, and the classification log-likelihood."""
    return np.eye(logs.shape[1])[logs.argmax(axis=1)], float(logs.max(axis=1).sum())


def memberships(logs: Array, hard: bool) -> tuple[Array, float]:
    """The C-step if ``hard``, else the E-step."""
    return c_step(logs) if hard else e_step(logs)
