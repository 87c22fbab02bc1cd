"""The observed information of the mixture likelihood, by Louis's (1982) identity.

It is the information that known memberships would give, less the variance over the unknown
memberships, any missing responses and a t expert's scales, of each row's or group's score.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..em.arrays import orthonormaliser
from ..em.gaps import completed, conditionals, gap_patterns
from ..em.gate import logit_information
from ..em.prior import Prior, pooled_regression, pseudo_rows
from ..em.tails import LEAST_NU, MOST_NU, Distances, distances
from ..numerics import Array
from ..results.estimate import Estimate
from ..results.renumbering import rebased
from .covariance import directions
from .table import estimated_shares

_NUMBERS_AT_ONCE = 2_000_000


class Information(NamedTuple):
    """Matrices over the parameters of ``Coordinates``."""

    observed: Array
    outer: Array  # of the units' scores: the middle of the sandwich
    unit: Array  # for each parameter, the information that would be ample


def _places_of_nu(e: Estimate) -> list[Array]:
    """Each component's place among the nu that are free: estimated, and not at a limit."""
    nu, kind = e.parameters.nu, e.spec.control.nu
    if nu is None or not isinstance(kind, str):
        return [np.zeros(0, dtype=int)] * e.G
    free = (nu > LEAST_NU) & (nu < MOST_NU)
    places = (free.cumsum() - 1) * (kind == "variable")
    return [places[[g]][free[[g]]] for g in range(e.G)]


class Coordinates:
    """Free, well-scaled parameters: the logit, the noise's log odds, gamma, covariances, nu.

    Free constant proportions are a logit with an intercept alone. Coefficients are those of
    orthonormal designs.
    """

    def __init__(self, estimate: Estimate) -> None:
        self.order, estimate = estimate.order, estimate.as_fitted.counted
        self.estimate = estimate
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
        self.directions = directions(estimate.cell)
        self.sigma = [first + d.parameter for d in self.directions]
        self.size = int(np.concatenate(self.sigma).max()) + 1
        self.nu = [self.size + places for places in _places_of_nu(estimate)]
        self.size += len(np.unique(np.concatenate(self.nu)))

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
        residuals, x, nu = y - x @ e.parameters.gamma[g], x @ self.expert_basis, e.parameters.nu
        u = completed(residuals, patterns, given) @ d.whiten.T
        tails = (
            None if nu is None else distances(residuals, e.parameters.sigma[g], rounding, patterns)
        )
        scales = np.ones(len(rows)) if tails is None or nu is None else tails.scales(nu[g])

        # Given its scale, a row is a Gaussian one whose x and u are the scale's root times larger.
        scaled_x, scaled_u = np.sqrt(scales)[:, None] * x, np.sqrt(scales)[:, None] * u
        scatter = scaled_u.T @ (weights[:, None] * scaled_u)
        steady, pulls = np.zeros((2, len(rows), len(gamma) + len(sigma)))  # the scale weighs pulls
        pulls[:, : len(gamma)] = (x[:, :, None] * (u @ d.whiten)[:, None, :]).reshape(len(rows), -1)
        where = np.r_[gamma, sigma]
        for (seen, own), one in zip(patterns, given, strict=True):
            root, blur = d.whiten @ one.root, d.whiten @ one.blur(seen, rounding) @ d.whiten.T
            pulls[own, len(gamma) :] = d.pulls(u[own], blur)
            steady[own, len(gamma) :] = d.pulls(0 * u[:1], root @ root.T - np.eye(len(blur)))
            blur = blur * (weights[own] @ scales[own])
            scatter += blur + weights[own].sum() * root @ root.T
            if not seen.all():
                first, both, last = d.variance_in_gaps(
                    root, scaled_x[own], scaled_u[own], weights[own], blur
                )
                missing[np.ix_(where, where)] += np.block([[first, both], [both.T, last]])
        self._add_known(g, scaled_x, scaled_u, weights, scatter, weights.sum(), complete)
        scores = steady + scales[:, None] * pulls
        if tails is None or nu is None:
            return scores
        self._add_tails(g, nu[g], tails, pulls, weights, complete, missing)
        return np.column_stack([scores, *[tails.slopes(nu[g])] * len(self.nu[g])])

    def _add_tails(
        self,
        g: int,
        nu: float,
        tails: Distances,
        pulls: Array,
        weights: Array,
        complete: Array,
        missing: Array,
    ) -> None:
        """What the unknown scales take from the information, and the rows and columns of nu."""
        where, scales = np.r_[self.gamma[g], self.sigma[g]], tails.scales(nu)
        variance = weights * 2 * scales**2 / (nu + tails.seen)
        missing[np.ix_(where, where)] += pulls.T @ (variance[:, None] * pulls)
        for place in self.nu[g]:
            both = -(weights * (1 - scales) / (nu + tails.squared)) @ pulls
            complete[place, where] += both
            complete[where, place] += both
            complete[place, place] -= weights @ tails.curvatures(nu)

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
                scores = np.hstack([scores, roles.summed(own)])
                where = np.r_[gate, self.gamma[k], self.sigma[k], self.nu[k]]
            missing[np.ix_(where, where)] += scores.T @ (weight * scores)
            mean_score[:, where] += z[:, [k]] * scores
        products = mean_score.T @ (weights * mean_score)
        missing -= products
        # A count is so many independent units. A sampling weight scales one unit's score.
        outer += mean_score.T @ (weights**2 * mean_score) if roles.sampled else products

    def _add_known(
        self,
        g: int,
        x: Array,
        u: Array,
        weights: Array,
        scatter: Array,
        size: float,
        complete: Array,
    ) -> None:
        """Gaussian rows that surely belong to g."""
        d, gamma, sigma = self.directions[g], self.gamma[g], self.sigma[g]
        weighted = weights[:, None] * x
        both = d.with_coefficients(weighted.T @ u)
        complete[np.ix_(gamma, gamma)] += np.kron(weighted.T @ x, d.whiten.T @ d.whiten)
        complete[np.ix_(gamma, sigma)] += both
        complete[np.ix_(sigma, gamma)] += both.T
        complete[np.ix_(sigma, sigma)] += d.information(scatter, size)

    def _add_prior(self, prior: Prior, complete: Array) -> None:
        """Its curvature makes the errors those of the posterior at its mode."""
        e = self.estimate
        pooled = pooled_regression(
            e.expert.matrix @ self.expert_basis, e.responses.filled, e.roles.row_weights
        )
        x, y, size = pseudo_rows(prior, pooled, e.G, e.cell.model_name)
        for g, gamma in enumerate(np.linalg.solve(self.expert_basis, e.parameters.gamma)):
            u = (y - x @ gamma) @ self.directions[g].whiten.T
            self._add_known(g, x, u, np.ones(len(x)), u.T @ u, size, complete)

    def information(self) -> Information:
        """Sum over the units, a few at a time."""
        e, (complete, missing, outer) = self.estimate, np.zeros((3, self.size, self.size))
        step = max(100, _NUMBERS_AT_ONCE // (self.size + len(e.responses.names) ** 2))
        units = e.roles.units(e.n)
        for part in np.array_split(np.arange(units), min(units, -(-e.n // step))):
            self._add_units(part, complete, missing, outer)
        if prior := self.estimate.spec.prior:
            self._add_prior(prior, complete)
        unit = np.abs(complete.diagonal())
        unit[: self.gate_size] = e.spec.sample.total  # a saturated gate has none of its own
        return Information(complete - missing, outer, np.where(unit > 0, unit, 1.0))

    def allowed(self) -> Array | None:
        """Columns that span the moves which the constraints allow; None if there are none."""
        e = self.estimate
        slots, (G, _, p) = e.expert_slots, e.parameters.gamma.shape
        if e.cell.support is None and slots.size == slots.places.size:
            return None
        logit: Array = np.eye(self.logit_size)
        if e.cell.support and e.gate.classes:
            logit = np.kron(np.eye(self.classes - 1), np.linalg.inv(self.gate_basis))
            logit = logit[:, e.cell.support.beta[1:].ravel()]
        experts = np.kron(np.eye(G), np.kron(np.linalg.inv(self.expert_basis), np.eye(p)))
        rest = np.eye(self.size - self.gate_size - self.gamma.size)
        return block_diag(logit, np.eye(int(self.free_noise)), experts @ slots.matrix(), rest)

    def jacobian(self) -> Array:
        """The derivatives of ``table.coefficients``, one row for each, in the labels' order."""
        e, eye = self.estimate, np.eye(self.size)
        gate, tau, (G, q, p) = e.gate, e.parameters.tau, e.parameters.gamma.shape
        rows = [np.zeros((0, self.size))]
        if gate.classes:
            against = rebased(np.eye(gate.classes), self.order)[1:, 1:]
            rows.append(np.kron(against, self.gate_basis) @ eye[: self.logit_size])
        w, shares = self._logit(np.arange(1))
        for k in self.order[estimated_shares(gate)]:
            rows.append(tau[k] * self._gate_scores(k, w, shares) @ eye[: self.gate_size])
        by_response = np.kron(self.expert_basis, np.eye(p)).reshape(q, p, -1).transpose(1, 0, 2)
        rows += [by_response.reshape(q * p, -1) @ eye[self.gamma[g]] for g in self.order[:G]]
        return np.vstack(rows)
