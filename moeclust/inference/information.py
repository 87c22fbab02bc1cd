"""The observed information of the mixture likelihood, by Louis's (1982) identity.

It is the information that known memberships would give, less the variance of each row's or
group's score over the unknown memberships, and over whatever else the family does not see.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..numerics import Array
from ..numerics.logit import logit_information
from ..numerics.scaling import orthonormaliser
from ..results.fitted.estimate import Estimate
from ..results.fitted.renumbering import rebased
from .coefficients import estimated_shares

_NUMBERS_AT_ONCE = 2_000_000
_AMPLE_EVENTS = 1000.0


class Information(NamedTuple):
    """Matrices over the parameters of ``Coordinates``."""

    observed: Array
    outer: Array  # of the units' scores: the middle of the sandwich
    unit: Array  # for each parameter, the information that would be ample


class Coordinates:
    """Free, well-scaled parameters: the logit, the noise's log odds, gamma, the spread.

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
        self.first_of_spread, cell = self.gate_size + self.gamma.size, estimate.cell
        self.experts = estimate.spec.family_for_rows.derivatives(
            estimate.parameters, cell.model_name, cell.floored
        )
        self.size = self.first_of_spread + self.experts.size

    def _places(self, g: int) -> Array:
        """Those of expert g's parameters."""
        return np.append(self.gamma[g], self.first_of_spread + self.experts.places[g])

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

        mean_score, some = np.zeros((len(z), self.size)), e.rows.of_units(units)
        y, x, experts = (
            e.responses.values[rows],
            some.expert,
            self.experts.for_rows(e.family_for(some)),
        )
        for k in range(e.gate.K):
            scores, where, weight = self._gate_scores(k, w, tau), gate, weights * z[:, [k]]
            if k < e.G:
                own, known, lost = experts.of_rows(
                    k,
                    y,
                    x @ self.expert_basis,
                    x @ e.parameters.gamma[k],
                    roles.by_row(weight[:, 0]),
                )
                block = np.ix_(self._places(k), self._places(k))
                complete[block] += known
                missing[block] += lost
                scores, where = (
                    np.hstack([scores, roles.summed(own)]),
                    np.append(gate, self._places(k)),
                )
            missing[np.ix_(where, where)] += scores.T @ (weight * scores)
            mean_score[:, where] += z[:, [k]] * scores
        products = mean_score.T @ (weights * mean_score)
        missing -= products
        # A count is so many independent units. A sampling weight scales one unit's score.
        outer += mean_score.T @ (weights**2 * mean_score) if roles.sampled else products

    def information(self) -> Information:
        """Sum over the units, a few at a time."""
        e, (complete, missing, outer) = self.estimate, np.zeros((3, self.size, self.size))
        step = max(100, _NUMBERS_AT_ONCE // (self.size + len(e.responses.outcomes) ** 2))
        units = e.roles.units(e.n)
        for part in np.array_split(np.arange(units), min(units, -(-e.n // step))):
            self._add_units(part, complete, missing, outer)
        x, gamma = (
            e.expert.matrix @ self.expert_basis,
            np.linalg.solve(self.expert_basis, e.parameters.gamma),
        )
        y = e.responses
        for g, known in enumerate(
            self.experts.of_prior(x, y.filled, y.gaps, e.roles.row_weights, gamma)
        ):
            complete[np.ix_(self._places(g), self._places(g))] += known
        unit = np.abs(complete.diagonal())
        unit[: self.gate_size] = e.spec.sample.total  # a saturated gate has none of its own
        discrete = self.gamma.reshape(gamma.shape)[:, :, y.discrete[y.owners]]
        unit[discrete] = unit[discrete].clip(_AMPLE_EVENTS)  # nor has a probability of 0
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
        """The derivatives of ``coefficients``, one row for each, in the labels' order."""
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
