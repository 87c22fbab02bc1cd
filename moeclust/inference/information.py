"""The observed information of the mixture likelihood, by Louis's (1982) identity.

It is the information that known memberships would give, less the variance over the unknown
memberships, and any missing responses, of each row's or group's score.
"""

from typing import NamedTuple

import numpy as np

from ..em.arrays import orthonormaliser
from ..em.gaps import completed, conditionals, gap_patterns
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
    outer: Array  # of the units' scores: the middle of the sandwich
    unit: Array  # for each parameter, the information that would be ample


class Coordinates:
    """Free, well-scaled parameters: the logit, the noise's log odds, gamma, then covariances.

    Free constant proportions are a logit with an intercept alone. Coefficients are those of
    orthonormal designs.
    """

    def __init__(self, estimate: Estimate) -> None:
        estimate = self.estimate = estimate.counted
        gate = estimate.gate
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

    def _logit(self, rows: Array) -> tuple[Array, Array]:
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

    def _row_scores(
        self, g: int, rows: Array, weights: Array, complete: Array, missing: Array
    ) -> Array:
        """The gradient of some rows' log-densities under g. Their curvature goes into the sums."""
        e, d, gamma, sigma = self.estimate, self.directions[g], self.gamma[g], self.sigma[g]
        y, x, rounding = e.responses.values[rows], e.expert.matrix[rows], e.spec.sample.rounding
        patterns = gap_patterns(y)
        given = conditionals(e.parameters.sigma[g], patterns)
        u = completed(y - x @ e.parameters.gamma[g], patterns, given) @ d.whiten.T
        x, scatter = x @ self.expert_basis, u.T @ (weights[:, None] * u)
        stretches = np.empty((len(rows), len(sigma)))
        for (seen, own), one in zip(patterns, given, strict=True):
            root, blur = d.whiten @ one.root, d.whiten @ one.blur(seen, rounding) @ d.whiten.T
            stretches[own] = d.scores(u[own], blur + root @ root.T)
            scatter += weights[own].sum() * (blur + root @ root.T)
            if not seen.all():
                first, both, last = d.variance_in_gaps(root, x[own], u[own], weights[own], blur)
                where = np.r_[gamma, sigma]
                missing[np.ix_(where, where)] += np.block([[first, both], [both.T, last]])
        self._add_known(g, x.T @ (weights[:, None] * x), scatter, complete)
        slopes = (x[:, :, None] * (u @ d.whiten)[:, None, :]).reshape(len(rows), -1)
        return np.hstack([slopes, stretches])

    def _add_units(self, units: Array, complete: Array, missing: Array, outer: Array) -> None:
        e = self.estimate
        rows, roles = e.roles.on_units(units)
        weights = (
            np.ones((len(units), 1)) if e.roles.weights is None else e.roles.weights[units, None]
        )
        z, (w, tau) = e.z[roles.firsts(rows)], self._logit(roles.firsts(rows))
        logit, gate = np.s_[: self.logit_size], np.arange(self.gate_size)
        complete[logit, logit] += logit_information(
            w, tau, (weights * z)[:, : self.classes].sum(axis=1)
        )
        if self.free_noise:
            share = e.parameters.tau[-1]
            complete[self.logit_size, self.logit_size] += weights.sum() * share * (1 - share)

        mean_score = np.zeros((len(z), self.size))
        for k in range(e.gate.K):
            scores, where, weight = self._gate_scores(k, w, tau), gate, weights * z[:, [k]]
            if k < e.G:
                own = self._row_scores(k, rows, roles.by_row(weight[:, 0]), complete, missing)
                scores, where = (
                    np.hstack([scores, roles.summed(own)]),
                    np.r_[gate, self.gamma[k], self.sigma[k]],
                )
            missing[np.ix_(where, where)] += scores.T @ (weight * scores)
            mean_score[:, where] += z[:, [k]] * scores
        products = mean_score.T @ (weights * mean_score)
        missing -= products
        # A count is so many independent units. A sampling weight scales one unit's score.
        outer += mean_score.T @ (weights**2 * mean_score) if roles.sampled else products

    def _add_known(self, g: int, cross: Array, scatter: Array, complete: Array) -> None:
        """Rows that surely belong to g. At the maximum they leave gamma and Sigma uncorrelated."""
        d, gamma, sigma = self.directions[g], self.gamma[g], self.sigma[g]
        complete[np.ix_(gamma, gamma)] += np.kron(cross, d.whiten.T @ d.whiten)
        complete[np.ix_(sigma, sigma)] += d.information(scatter)

    def _add_prior(self, prior: Prior, complete: Array) -> None:
        """Its curvature makes the errors those of the posterior at its mode."""
        e = self.estimate
        pooled = pooled_regression(
            e.expert.matrix @ self.expert_basis, e.responses.filled, e.roles.row_weights
        )
        x, y, _ = pseudo_rows(prior, pooled, e.G, e.cell.model_name)
        for g, gamma in enumerate(np.linalg.solve(self.expert_basis, e.parameters.gamma)):
            u = (y - x @ gamma) @ self.directions[g].whiten.T
            self._add_known(g, x.T @ x, u.T @ u, complete)

    def information(self) -> Information:
        """Sum over the units, a few at a time."""
        e, (complete, missing, outer) = self.estimate, np.zeros((3, self.size, self.size))
        step, units = (
            max(100, _NUMBERS_AT_ONCE // (self.size + len(e.responses.names) ** 2)),
            e.roles.units(e.n),
        )
        for part in np.array_split(np.arange(units), min(units, -(-e.n // step))):
            self._add_units(part, complete, missing, outer)
        if prior := self.estimate.spec.prior:
            self._add_prior(prior, complete)
        unit = np.abs(complete.diagonal())
        unit[: self.gate_size] = e.spec.sample.total  # a saturated gate has none of its own
        return Information(complete - missing, outer, np.where(unit > 0, unit, 1.0))

    def jacobian(self) -> Array:
        """The derivatives of ``table.coefficients``, one row for each."""
        e, eye = self.estimate, np.eye(self.size)
        gate, tau, (G, q, p) = e.gate, e.parameters.tau, e.parameters.gamma.shape
        rows = [np.zeros((0, self.size))]
        if gate.classes:
            rows.append(np.kron(np.eye(gate.classes - 1), self.gate_basis) @ eye[: self.logit_size])
        w, shares = self._logit(np.arange(1))
        for k in estimated_shares(gate):
            rows.append(tau[k] * self._gate_scores(k, w, shares) @ eye[: self.gate_size])
        by_response = np.kron(self.expert_basis, np.eye(p)).reshape(q, p, -1).transpose(1, 0, 2)
        rows += [by_response.reshape(q * p, -1) @ eye[self.gamma[g]] for g in range(G)]
        return np.vstack(rows)
