"""A fit's likelihood as a function of free numbers, written from the model's definition."""

import numpy as np
import pytest
from scipy import optimize, special
from support import Covariances


class FactorCovariances:
    """As ``Covariances``, for a factor model. Holding a triangle of loadings fixes the rotation."""

    def __init__(self, fit):
        self.loadings, self.psi = fit.parameters.loadings, fit.parameters.uniquenesses
        G, p, k = self.loadings.shape
        owners = [{"C": 1, "U": G}[letter] for letter in fit.model_name[:2]]
        self.free = np.broadcast_to(np.tri(p, k, dtype=bool), (owners[0], p, k))
        self.shape = owners[1], {"C": 1, "U": p}[fit.model_name[2]]
        self.size = self.free.sum() + np.prod(self.shape)

    def __call__(self, theta):
        change, count = np.zeros(self.free.shape), self.free.sum()
        change[self.free] = theta[:count]
        loadings, psi = self.loadings + change, self.psi * np.exp(theta[count:].reshape(self.shape))
        return loadings @ loadings.transpose(0, 2, 1) + psi[:, None] * np.eye(psi.shape[1])


def likelihood_about(fit, definition):
    """Each unit's log-likelihood, and the numbers at the fit. The first are those of its table.

    The fit has gating covariates and no noise, and its terms are columns of the data.
    """
    table, x = fit.inference().table, definition.x.assign(Intercept=1.0)
    covariances = (
        FactorCovariances(fit)
        if fit.n_factors
        else Covariances(fit.model_name, fit.parameters.variance.sigma)
    )
    count, clusters = {"variable": fit.G, "equal": 1}.get(fit.control.nu, 0), list(fit.z)
    count *= fit.parameters.nu is not None
    terms = x[table["term"]].to_numpy()
    in_gate = [(table["network"] == "gating") & (table["cluster"] == c) for c in clusters]
    in_mean = [
        [(table["response"] == name) & table["cluster"].isin([c, "shared"]) for name in fit.data]
        for c in clusters
    ]
    in_gate, in_mean = np.array(in_gate), np.array(in_mean)

    def log_likelihoods(theta):
        coef, sigma, change = np.split(theta, np.cumsum([len(table), covariances.size]))
        pro = special.softmax(terms @ (in_gate * coef).T, axis=1)
        nu = np.clip(fit.parameters.nu * np.exp(change), 2, 200) if count else fit.parameters.nu
        means = terms @ (in_mean * coef).transpose(0, 2, 1)
        return special.logsumexp(definition.joint(pro, means, covariances(sigma), nu=nu), axis=1)

    return log_likelihoods, np.append(table["estimate"], np.zeros(covariances.size + count))


def assert_at_maximum(fit, definition):
    """The fit has the definition's likelihood and count, and a general optimiser gains nothing."""
    log_likelihoods, theta = likelihood_about(fit, definition)

    def loss(theta):
        return -definition.weights @ log_likelihoods(theta)

    assert len(theta) == fit.df and -loss(theta) == pytest.approx(fit.llf)
    assert -optimize.minimize(loss, theta, options={"maxiter": 3}).fun < fit.llf + 1e-6
