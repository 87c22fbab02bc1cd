"""The example of docs/contributing.md: waiting times, exponential with ln mean = x gamma."""

import numpy as np

from moeclust.errors import DataError
from moeclust.families.links import LOG_LINK
from moeclust.families.protocol import Derivatives, Family


class Exponential(Family):
    link = LOG_LINK

    def check(self, y, names):
        for j in np.flatnonzero((y <= 0).any(axis=0)):
            raise DataError(f"The response {names[j]!r} must be positive.")

    def log_densities(self, parameters, y, x):
        linear = x @ parameters.gamma  # (G, n, p)
        return np.nansum(np.where(y < 0, -np.inf, -linear - y / np.exp(linear)), axis=2).T

    def maximise(self, step, weights, before, memory):
        y, x = step.rows.responses.observed, step.rows.by_row[1]
        w = weights.T[:, :, None] * ~np.isnan(y)
        gamma = np.linalg.lstsq(x, np.log(np.nanmean(y, axis=0)) * np.ones(y.shape), None)[0]
        gamma = before.gamma if before else np.array([gamma] * step.G)
        information = np.einsum("gnp,nq,nr->gpqr", w, x, x)
        for _ in range(100):  # Fisher scoring, for all components and responses at once
            score = (w * (np.nan_to_num(y) / np.exp(x @ gamma) - 1)).transpose(0, 2, 1) @ x
            move = np.linalg.solve(information, score[..., None])[..., 0].transpose(0, 2, 1)
            gamma = gamma + move / max(1, np.abs(x @ move).max())
            if np.abs(move).max() < 1e-8:
                break
        return gamma, self.spread_type()

    def cdf(self, parameters, j, x, values):
        return -np.expm1(-values.clip(0)[:, None] / np.exp(x @ parameters.gamma[:, :, j].T))

    def quantiles(self, parameters, j, x, share):
        return -np.log1p(-share) * np.exp(x @ parameters.gamma[:, :, j].T)

    def draw(self, parameters, x, component, rng):
        gamma = parameters.gamma.take(component, axis=0, mode="clip")
        return rng.exponential(np.exp(np.einsum("nq,nqp->np", x, gamma)))

    def dispersion(self, parameters):
        return np.exp(2 * parameters.gamma[:, 0, :, None]) * np.eye(parameters.gamma.shape[2])

    def derivatives(self, parameters, model, floored):
        return ExponentialDerivatives(len(parameters.gamma))


class ExponentialDerivatives(Derivatives):
    def of_rows(self, g, y, x, linear, weights):
        ratio = y / np.exp(linear)
        scores = (x[:, :, None] * np.nan_to_num(ratio - 1)[:, None]).reshape(len(y), -1)
        curvature = weights[:, None] * np.nan_to_num(ratio)
        information = np.einsum("np,nq,nr,ps->qprs", curvature, x, x, np.eye(y.shape[1]))
        information = information.reshape(2 * scores.shape[1:])
        return [scores, information, 0 * information]
