"""The observed information of the mixture likelihood, by Louis's (1982) identity.

It is the information that known memberships would give, less the variance of each row's or
group's score over the unknown memberships, and over whatever else the family does not see.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..numerics import Array
from ..numerics.logit import logit_information
from ..numerics.scaling import orthonormaliser
from ..results.fitted.estimate import Estimate
from ..results.fitted.renumbering import rebased
from ..results.fitted.separation import SATURATED
from .coefficients import estimated_shares

_NUMBERS_AT_ONCE = 2_000_000
_AMPLE_EVENTS = 1000.0
# A quantity is not identified if more than this share of it lies along a flat direction.
_AFFECTED = 1e-3


class Information(NamedTuple):
    """Matrices over the parameters of ``Coordinates``."""

    observed: Array
    outer: Array  # of the units' scores: the middle of the sandwich
    unit: Array  # for each parameter, the information that would be ample


class _Known(NamedTuple):
    """What some units would show if they were known to be in one class."""

    places: Array  # of the gate's parameters, and of its expert's
    scores: Array  # (units, places)
    complete: Array | float = 0.0  # the expert's information, summed over the units
    missing: Array | float = 0.0  # how much of that the family itself does not see


class Curvature:
    """The inverse of an information matrix, within the span of a basis and where it is not flat."""

    def __init__(self, observed: Array, basis: Array) -> None:
        sizes, axes = np.linalg.eigh(basis.T @ observed @ basis)
        self._axes, self._flat = basis @ axes, sizes < SATURATED
        self._curved, self._sizes = self._axes[:, ~self._flat], sizes[~self._flat]

    @property
    def inverse(self) -> Array:
        """It turns a unit's scores into that unit's influence on the parameters."""
        return self._curved / self._sizes @ self._curved.T

    def root(self, outer: Array | None = None) -> Array:
        """R, with R R' the inverse or the sandwich around ``outer``; so no variance is below 0."""
        if outer is None:
            return self._curved / np.sqrt(self._sizes)
        spread, directions = np.linalg.eigh(self._curved.T @ outer @ self._curved)
        return self._curved / self._sizes @ directions * np.sqrt(spread.clip(0))

    def leaves_free(self, gradients: Array, columns: Array | slice = slice(None)) -> Array:
        """Which quantities are not identified, given their gradients in some of the coordinates."""
        if not self._flat.any():
            return np.zeros(len(gradients), dtype=bool)
        along = gradients @ self._axes[columns]
        flat, whole = (np.linalg.norm(a, axis=1) for a in (along[:, self._flat], along))
        return flat > _AFFECTED * whole


class Coordinates:
    """Free, well-scaled parameters: the logit, the noise's log odds, gamma, the spread.

    Free constant proportions are a logit with an intercept alone. Coefficients are those of
    orthonormal designs.
    """

    def __init__(self, estimate: Estimate) -> None:
        self.order, estimate = estimate.order, estimate.as_fitted.counted
        self.estimate = estimate
        gate, self._firsts = estimate.gate, estimate.roles.firsts(np.arange(estimate.n))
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

    def _parts(self) -> list[Array]:
        """The units, a few at a time."""
        e = self.estimate
        step = max(100, _NUMBERS_AT_ONCE // (self.size + len(e.responses.outcomes) ** 2))
        units = e.roles.units(e.n)
        return np.array_split(np.arange(units), min(units, -(-e.n // step)))

    def _of_units(self, units: Array) -> tuple[Array, Array, list[_Known]]:
        """Some units' weights and memberships, and what each class would say of them."""
        e = self.estimate
        rows, roles = e.roles.on_units(units)
        weights = np.ones(len(units)) if e.roles.weights is None else e.roles.weights[units]
        z, (w, tau) = e.z[self._firsts[units]], self._logit(self._firsts[units])
        some, gate = e.rows.of_units(units), np.arange(self.gate_size)
        experts, x = self.experts.for_rows(e.family_for(some)), some.expert
        each = [_Known(gate, self._gate_scores(k, w, tau)) for k in range(e.gate.K)]
        for g, gamma in enumerate(e.parameters.gamma):
            own, *sums = experts.of_rows(
                g,
                e.responses.values[rows],
                x @ self.expert_basis,
                x @ gamma,
                roles.by_row(weights * z[:, g]),
            )
            scores = np.hstack([each[g].scores, roles.summed(own)])
            each[g] = _Known(np.append(gate, self._places(g)), scores, *sums)
        return weights[:, None], z, each

    def _mean_scores(self, z: Array, each: list[_Known]) -> Array:
        """(units, size) the gradients of the units' own log-likelihoods."""
        total = np.zeros((len(z), self.size))
        for k, known in enumerate(each):
            total[:, known.places] += z[:, [k]] * known.scores
        return total

    def scores(self) -> Iterator[tuple[Array, Array]]:
        """A few units at a time, and their scores, without their weights."""
        for units in self._parts():
            yield units, self._mean_scores(*self._of_units(units)[1:])

    def membership_slopes(self, features: Array) -> Array:
        """(K, f, size) the gradients of the weighted sums of z_ik times the units' features."""
        slopes = np.zeros((self.estimate.gate.K, features.shape[1], self.size))
        for units in self._parts():
            weights, z, each = self._of_units(units)
            mean = self._mean_scores(z, each)
            for k, known in enumerate(each):
                own = (weights * z[:, [k]] * features[units]).T
                slopes[k] -= own @ mean
                slopes[k][:, known.places] += own @ known.scores
        return slopes

    def _add_units(self, units: Array, complete: Array, missing: Array, outer: Array) -> None:
        e, logit = self.estimate, np.s_[: self.logit_size]
        weights, z, each = self._of_units(units)
        w, tau = self._logit(self._firsts[units])
        in_logit = (weights * z)[:, : self.classes].sum(axis=1)
        complete[logit, logit] += logit_information(w, tau, in_logit)
        if self.free_noise:
            share = e.parameters.tau[-1]
            complete[self.logit_size, self.logit_size] += weights.sum() * share * (1 - share)
        for k, (places, scores, known, lost) in enumerate(each):
            block = np.ix_(places[self.gate_size :], places[self.gate_size :])
            complete[block] += known
            missing[block] += lost
            missing[np.ix_(places, places)] += scores.T @ (weights * z[:, [k]] * scores)
        mean_score = self._mean_scores(z, each)
        products = mean_score.T @ (weights * mean_score)
        missing -= products
        # A count is so many independent units. A sampling weight scales one unit's score.
        outer += mean_score.T @ (weights**2 * mean_score) if e.roles.sampled else products

    def information(self) -> Information:
        """Sum over the units, a few at a time."""
        e, (complete, missing, outer) = self.estimate, np.zeros((3, self.size, self.size))
        for part in self._parts():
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
