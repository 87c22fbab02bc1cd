"""The third step of an iteration: memberships become each component's weighted rows."""

from typing import NamedTuple

import numpy as np

from ..numerics import Array
from .gaps import expected_rows
from .prior import PseudoRows
from .problem import Parameters, Problem


class WeightedRows(NamedTuple):
    """All that one component's M-step sees of the data."""

    x: Array  # (n, q)
    y: Array  # (n, p)
    weights: Array  # (n,)
    size: float  # n_g, by which the covariance step divides
    unseen: Array  # (p, p) the scatter that y does not show

    def scatter(self, gamma: Array) -> Array:
        """The weighted cross-products of the residuals."""
        residuals = self.y - self.x @ gamma
        return residuals.T @ (self.weights[:, None] * residuals) + self.unseen

    def joined_by(self, prior: PseudoRows) -> "WeightedRows":
        """The same, and the prior's rows."""
        x, y = np.vstack([self.x, prior.x]), np.vstack([self.y, prior.y])
        weights = np.append(self.weights, np.ones(len(prior.x)))
        return WeightedRows(x, y, weights, self.size + prior.weight, self.unseen)


def weighted_rows(
    problem: Problem, z: Array, before: Parameters | None, prior: PseudoRows | None
) -> list[WeightedRows]:
    """Each component's share of the rows. ``before`` gives their gaps, and a t expert's scales."""
    responses = problem.expert.responses
    rounding = problem.background.rounding
    roles = problem.roles
    y, x = responses.y[:, : problem.n].T, problem.expert.x[:, : problem.n].T
    scales: list[Array | float] = [1.0] * problem.gate.G
    if before and before.nu is not None:
        scales = [d.scales(nu) for d, nu in zip(problem.distances(before), before.nu, strict=True)]
    shares = []
    for g, u in enumerate(scales):
        weights = roles.by_row(roles.weighted(z[:, [g]]))[:, 0]
        own, unseen = y, (weights * u).sum() * np.diag(0 * y[0] if rounding is None else rounding)
        if before and responses.patterns:
            mean, sigma = x @ before.gamma[g], before.sigma[g]
            own, unseen = expected_rows(y, mean, sigma, weights, rounding, responses.patterns, u)
        rows = WeightedRows(x, own, weights * u, weights.sum(), unseen)
        shares.append(rows.joined_by(prior) if prior else rows)
    return shares
