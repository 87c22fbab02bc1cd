"""The components' means and spreads, with the experts' covariates averaged out."""

import numpy as np

from ...families.protocol import Parameters
from ...numerics import Array
from .estimate import Estimate


def class_rows(e: Estimate, g: int) -> tuple[Array, Array]:
    """Rows of the experts' design, and weights that average them over component g."""
    if not e.expert.has_covariates:
        return np.ones((1, 1)), np.ones(1)
    weights = e.z[:, g] * e.row_weights + 1e-100
    return e.expert.matrix, weights / weights.sum()


def own_means(e: Estimate, parameters: Parameters) -> Array:
    """(G, m) each expert's, at an exposure of 1, averaged over its component's rows."""
    each = enumerate(class_rows(e, g) for g in range(e.G))
    means = [weights @ e.family.expert_means(parameters, g, x) for g, (x, weights) in each]
    return np.reshape(means, (e.G, len(e.responses.outcomes)))


def class_means(e: Estimate) -> Array:
    """(G, m) ``own_means``. As in R, a continuous response has its fitted values' instead."""
    means, own = own_means(e, e.parameters), e.continuous_outcomes
    if e.expert.has_covariates and len(own):
        z = e.z[:, : e.G] * e.row_weights[:, None]
        p, kept = len(e.responses.names), np.array(e.expert.kept)
        known = ~e.undetermined.unseen(e.expert.matrix, p, kept)
        known = known[:, e.responses.continuous]
        means[:, own] = z.T @ (known * e.fitted[:, own]) / np.maximum(z.T @ known, 1e-300)
    return means


def widened_sigma(e: Estimate, weighted: bool = True) -> Array:
    """Each Sigma_g plus the weighted covariance of the fitted values, or of its own means."""
    sigma, own = e.dispersion.copy(), e.continuous_outcomes
    if e.expert.has_covariates and len(own):
        z = e.mixing(e.rows, e.logs(e.rows), discard_noise=True)
        for g in range(e.G):
            if weighted and not e.spec.sample.has_latent_scale:
                means = e.fitted
            else:
                means = e.expert.matrix @ e.parameters.gamma[g]
            weights = e.row_weights * (z[:, g] if weighted else 1)
            sigma[g] += np.cov(means[:, own].T, aweights=weights, ddof=0)
    return sigma
