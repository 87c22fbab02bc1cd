"""The variances, covariances and degrees of freedom, with their uncertainty."""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ..em.density import Parameters
from ..em.tails import LEAST_NU, MOST_NU
from ..gpcm.models import is_diagonal, varies
from ..numerics import Array
from ..results.estimate import Estimate


def normal_reach(errors: Array, level: float) -> Array:
    """From estimates to their normal limits, (2, rows)."""
    return NormalDist().inv_cdf((1 + level) / 2) * np.outer([-1, 1], errors)


class SpreadTable(NamedTuple):
    """Their lines of a table."""

    keys: list[tuple[Any, ...]]
    estimates: Array
    errors: Array
    limits: Array  # (2, rows)


class Spreads:
    """Which of them a model estimates. What all components have in common counts once."""

    def __init__(self, e: Estimate) -> None:
        name, p, kind = e.cell.model_name, len(e.responses.names), e.spec.control.nu
        pairs = np.triu_indices(p * (not is_diagonal(name)), 1)
        self.entries = tuple(np.append(np.arange(p), part) for part in pairs)  # variances first
        self.matrices = e.G if varies(name) else 1
        estimated = e.parameters.nu is not None and isinstance(kind, str)
        self.nus = (e.G if kind == "variable" else 1) * estimated
        self._e = e

    def _owners(self, count: int) -> list[str]:
        return self._e.clusters[:count] if count in (0, self._e.G) else ["shared"]

    def keys(self) -> list[tuple[Any, ...]]:
        """What each is, as in the table of coefficients."""
        names, gaussian = self._e.responses.names, self._e.parameters.nu is None
        own, joint = ("variance", "covariance") if gaussian else ("scale", "scale")
        entries = [
            (names[j], own if j == k else f"{joint} with {names[k]}")
            for j, k in zip(*self.entries, strict=True)
        ]
        keys = [("variance", c, *entry) for c in self._owners(self.matrices) for entry in entries]
        return keys + [("variance", c, "", "nu") for c in self._owners(self.nus)]

    def values(self, parameters: Parameters) -> Array:
        """Their values in some parameters."""
        sigma = parameters.sigma[: self.matrices, self.entries[0], self.entries[1]]
        return np.append(sigma, [] if parameters.nu is None else parameters.nu[: self.nus])

    def table(self, errors: Array, level: float, limits: Array | None = None) -> SpreadTable:
        """Unless given, the limits are normal on a scale that keeps each within its range."""
        values = self.values(self._e.parameters)
        if limits is None:
            reach = normal_reach(errors, level)
            limits = values + reach
            own = np.flatnonzero(np.tile(np.equal(*self.entries), self.matrices))
            with np.errstate(over="ignore"):
                limits[:, own] = values[own] * np.exp(reach[:, own] / values[own])
            nu = np.s_[len(values) - self.nus :]
            limits[:, nu] = _limits_of_nu(values[nu], reach[:, nu])
        return SpreadTable(self.keys(), values, errors, limits)


def _limits_of_nu(nu: Array, reach: Array) -> Array:
    """The likelihood is nearly quadratic in 1 / nu."""
    return 1 / np.clip(1 / nu - reach / nu**2, 1 / MOST_NU, 1 / LEAST_NU)
