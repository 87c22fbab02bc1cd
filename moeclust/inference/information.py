"""The observed information of the mixture likelihood, by Louis's (1982) identity.

It is the information that known memberships would give, less the variance over the unknown
memberships of each row's score.
"""

from typing import NamedTuple

import numpy as np

from ..em.arrays import orthonormaliser
from ..em.gate import logit_information
from ..em.prior import Prior, pooled_regression, pseudo_rows
from ..gpcm.models import parameter_count
from ..numerics import Array
from ..results.estimate import Estimate
from .covariance import directions
from .table import estimated_shares

_NUMBERS_AT_ONCE = 2_000_000


class Information(NamedTuple):
    """Matrices over the parameters of ``Coordinates``."""

    observed: Array
    outer: Array  # of the rows' scores: the middle of the sandwich
    unit: Array  # for each parameter, the information that would be ample


class Coordinates:
    """Free, well-scaled parameters: the logit, the noise's log odds, gamma, then covariances.

    Free constant proportions are a logit with an intercept alone. Coefficients are those of
    orthonormal designs.
    """

    def __init__(self, estimate: Estimate) -> None:
        self.estimate, gate = estimate, estimate.gate
        self.gate_basis = orthonormaliser(estimate.gating.matrix)
        self.expert_basis = orthonormaliser(estimate.expert.matrix)
        self.classes = gate.classes or (0 if gate.equal else gate.K)
        self.free_noise = gate.noise and self.classes < gate.K and not gate.equal_noise
        G, q, p = estimate.parameters.gamma.shape
        self.logit_size = max(self.classes - 1, 0) * len(self.gate_basis)
        self.gate_size = self.logit_size + self.free_noise
        self.gamma = self.gate_size + np.arange(G * q * p).reshape(G, q * p)
        first = self.gate_size + self.gamma.size
        self.size = first + parameter_count(estimate.cell.model_name, G, p)
        self.directions = directions(estimate.cell.model_name, estimate.parameters.sigma)
        self.sigma = [first + d.parameter for d in self.directions]
        rounding = estimate.spec.sample.rounding
        self._rounding = 0.0 if rounding is None else rounding

    def _logit(self, rows: slice) -> tuple[Array, Array]:
        """The rows' design, and their probabilities among the logit's classes but the first."""
        design = self.estimate.gating.matrix[rows]
        tau = self.estimate.priors(design)[:, : self.classes]
        return design @ self.gate_basis, (tau / tau.sum(axis=1, keepdims=True))[:, 1:]

    def _gate_scores(self, k: int, w: Array, tau: Array) -> Array:
        """The gradient of ln tau_k(x)."""
        e, scores = self.estimate, np.zeros((len(w), self.gate_size))
        if k < self.classes:
            errors = (np.arange(1, self.classes) == k) - tau
            scores[:, : self.logit_size] = (errors[:, :, None] * w[:, None, :]).reshape(len(w), -1)
        if self.free_noise:
            scores[:, -1] = (k == e.G) - e.parameters.tau[-1]
        return scores

    def _add_rows(self, rows: slice, complete: Array, missing: Array, outer: Array) -> None:
        e = self.estimate
        z, x, y = e.z[rows], e.expert.matrix[rows], e.responses.values[rows]
        (w, tau), basis_x = self._logit(rows), x @ self.expert_basis
        logit, gate = np.s_[: self.logit_size], np.arange(self.gate_size)
        complete[logit, logit] += logit_information(w, tau, z[:, : self.classes].sum(axis=1))
        if self.free_noise:
            share = e.parameters.tau[-1]
            complete[self.logit_size, self.logit_size] += len(z) * share * (1 - share)

        mean_score = np.zeros((len(z), self.size))
        for k in range(e.gate.K):
            scores, where, weight = self._gate_scores(k, w, tau), gate, z[:, [k]]
            if k < e.G:
                d, gamma, sigma = self.directions[k], self.gamma[k], self.sigma[k]
                u = (y - x @ e.parameters.gamma[k]) @ d.whiten.T
                slopes = (basis_x[:, :, None] * (u @ d.whiten)[:, None, :]).reshape(len(z), -1)
                blur = d.whiten * self._rounding @ d.whiten.T
                scores = np.hstack([scores, slopes, d.scores(u, blur)])
                where, scatter = np.r_[gate, gamma, sigma], u.T @ (weight * u) + weight.sum() * blur
                self._add_known(k, basis_x.T @ (weight * basis_x), scatter, complete)
            missing[np.ix_(where, where)] += scores.T @ (weight * scores)
            mean_score[:, where] += weight * scores
        outer += mean_score.T @ mean_score

    def _add_known(self, g: int, cross: Array, scatter: Array, complete: Array) -> None:
        """Rows that surely belong to g. At the maximum they leave gamma and Sigma uncorrelated."""
        d, gamma, sigma = self.directions[g], self.gamma[g], self.sigma[g]
        complete[np.ix_(gamma, gamma)] += np.kron(cross, d.whiten.T @ d.whiten)
        complete[np.ix_(sigma, sigma)] += d.information(scatter)

    def _add_prior(self, prior: Prior, complete: Array) -> None:
        """Its curvature makes the errors those of the posterior at its mode."""
        e = self.estimate
        pooled = pooled_regression(e.expert.matrix @ self.expert_basis, e.responses.values)
        x, y, _ = pseudo_rows(prior, pooled, e.G, e.cell.model_name)
        for g, gamma in enumerate(np.linalg.solve(self.expert_basis, e.parameters.gamma)):
            u = (y - x @ gamma) @ self.directions[g].whiten.T
            self._add_known(g, x.T @ x, u.T @ u, complete)

    def information(self) -> Information:
        """Sum over the rows, a few at a time."""
        n, (complete, missing, outer) = self.estimate.n, np.zeros((3, self.size, self.size))
        step = max(100, _NUMBERS_AT_ONCE // (self.size + len(self.estimate.responses.names) ** 2))
        for first in range(0, n, step):
            self._add_rows(np.s_[first : first + step], complete, missing, outer)
        if prior := self.estimate.spec.prior:
            self._add_prior(prior, complete)
        unit = np.abs(complete.diagonal())
        unit[: self.gate_size] = n  # a saturated gate has none of its own to be measured by
        return Information(complete - missing + outer, outer, np.where(unit > 0, unit, 1.0))

    def jacobian(self) -> Array:
        """The derivatives of ``table.coefficients``, one row for each."""
        e, eye = self.estimate, np.eye(self.size)
        gate, tau, (G, q, p) = e.gate, e.parameters.tau, e.parameters.gamma.shape
        rows = [np.zeros((0, self.size))]
        if gate.classes:
            rows.append(np.kron(np.eye(gate.classes - 1), self.gate_basis) @ eye[: self.logit_size])
        w, shares = self._logit(np.s_[:1])
        for k in estimated_shares(gate):
            rows.append(tau[k] * self._gate_scores(k, w, shares) @ eye[: self.gate_size])
        by_response = np.kron(self.expert_basis, np.eye(p)).reshape(q, p, -1).transpose(1, 0, 2)
        rows += [by_response.reshape(q * p, -1) @ eye[self.gamma[g]] for g in range(G)]
        return np.vstack(rows)
