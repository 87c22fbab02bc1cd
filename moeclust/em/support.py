"""Which slopes the lasso has kept."""

from typing import NamedTuple

import numpy as np

from ..families.protocol import Parameters
from ..numerics import Array


class Support(NamedTuple):
    """The coefficients that may differ from 0."""

    gamma: Array  # (G, q, p)
    beta: Array  # (classes, r), of which the first row does not count

    def columns(self) -> tuple[Array, Array]:
        """The experts' and the gate's design columns that it uses, and always the first."""
        used = self.gamma.any(axis=(0, 2)), self.beta[1:].any(axis=0)
        experts, gate = (np.flatnonzero(np.append(True, np.asarray(own)[1:])) for own in used)
        return experts, gate

    def narrowed(self) -> "Support":
        """The same on just those columns."""
        experts, gate = self.columns()
        return Support(self.gamma[:, experts], self.beta[:, gate])

    def narrow(self, parameters: Parameters) -> Parameters:
        """Parameters on just those columns."""
        experts, gate = self.columns()
        return parameters._replace(
            gamma=parameters.gamma[:, experts], beta=parameters.beta[:, gate]
        )

    def widen(self, parameters: Parameters) -> Parameters:
        """The inverse of ``narrow``."""
        (experts, gate), gamma, beta = self.columns(), 0.0 * self.gamma, 0.0 * self.beta
        gamma[:, experts], beta[:, gate] = parameters.gamma, parameters.beta
        return parameters._replace(gamma=gamma, beta=beta)

    def count(self, shared: Array | None) -> int:
        """How many free numbers. A shared coefficient counts once."""
        return int(self.flat().sum() - (0 if shared is None else self.gamma[1:, shared].sum()))

    def flat(self) -> Array:
        """The gate's entries, then the experts'."""
        return np.append(self.beta[1:], self.gamma)
