"""Random effects: a group's y = x gamma_g + z b + e, with b ~ N(0, B_g) and e ~ N(0, sigma_g^2).

This is lcmm's ``hlme``, fitted by maximum likelihood. There is one response.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Array
from ...numerics.scaling import orthonormaliser
from ..gaussian.family import Gaussian
from ..protocol import Derivatives, Family, Line, MStep, Parameters
from ..rows import ExpertArrays
from . import mstep
from .derivatives import RandomEffectsDerivatives
from .groups import GroupedRows, Residuals, Whitened
from .posterior import Posterior, given_all, given_earlier
from .variances import Variances, variance_count

_FIRST_STEPS = 3  # of Newton's method, from a partition


class RandomSpread(NamedTuple):
    """B_g is root_g root_g'. Where it is singular, the root has a column of zeros."""

    sigma: Array  # (G, 1, 1) the residual variances
    root: Array  # (G, r, r)


def covariances_of(spread: RandomSpread) -> Array:
    """(G, r, r) those of the random effects."""
    return spread.root @ spread.root.transpose(0, 2, 1)


@dataclass(frozen=True)
class RandomEffects(Gaussian):
    """The rows of a group are correlated, so it is asked about rows through ``in_groups``."""

    random_cov: str = "equal"
    random_names: tuple[str, ...] = ()
    random: Any = None  # (n, r) the rows' design
    groups: Array | None = None  # (n,) each row's; None if each is alone
    known: Any = None  # (n, 1) the responses that predictions are given
    _last: list[Any] = field(default_factory=list, init=False)  # see ``_kept``

    spread_type, is_iterative, is_wls = RandomSpread, True, False

    def in_groups(self, random: Array | None, groups: Array | None) -> Family:
        return replace(self, random=random, groups=groups)

    def given(self, y: Array | None) -> Family:
        return replace(self, known=y)

    @cached_property
    def basis(self) -> Array:
        """In which the random design is well scaled."""
        return orthonormaliser(self.random)

    @cached_property
    def _inverse_basis(self) -> Array:
        return np.linalg.inv(self.basis)

    def in_basis(self, spread: RandomSpread) -> tuple[Array, Array]:
        """The residual variances, (G,), and the roots of B for that design."""
        return spread.sigma[:, 0, 0], self._inverse_basis @ spread.root

    def _spread(self, variance: Array, root: Array) -> RandomSpread:
        return RandomSpread(variance[:, None, None], self.basis @ root)

    @property
    def blur(self) -> float:
        """The variance of the rounding error."""
        return 0.0 if self.rounding is None else float(self.rounding[0])

    def rescaled(self, spread: Any, factor: float) -> Any:
        return RandomSpread(spread.sigma * factor**2, spread.root * factor)

    # The E-step and the M-step

    def _fitted_groups(self, rows: ExpertArrays) -> GroupedRows:
        def make() -> GroupedRows:
            return GroupedRows(self.random @ self.basis, np.hstack(rows.by_row[::-1]), self.groups)

        return rows.once("groups", make)

    def _kept(self, parameters: Parameters) -> Residuals | None:
        """An M-step's last residuals also serve its E-step and the next M-step."""
        return next((own for spread, own in [*self._last] if spread is parameters.spread), None)

    def fitted_log_densities(self, parameters: Parameters, rows: ExpertArrays) -> Array:
        """EM adds up a group's rows, so its whole density may stand on the first."""
        groups, (gamma, spread) = self._fitted_groups(rows), parameters[2:]
        residuals = self._kept(parameters) or Residuals(
            Whitened(groups, *self.in_basis(spread), self.blur), gamma[..., 0]
        )
        logs = np.zeros((rows.responses.n, len(gamma)), order="F")
        logs[groups.firsts] = residuals.log_densities.T
        return logs

    def maximise(
        self, step: MStep, weights: Array, before: Parameters | None, memory: dict[str, Any]
    ) -> tuple[Array, Any]:
        groups = self._fitted_groups(step.rows)
        weights = np.ascontiguousarray(weights[groups.firsts].T)
        if before:
            gamma, (variance, root) = before.gamma[..., 0], self.in_basis(before.spread)
        else:
            gamma, variance, root = mstep.first_guess(step, groups, weights)
        kept = before and self._kept(before)  # those of a leap or another model are not
        for _ in range(1 if before else _FIRST_STEPS):
            at = Variances(variance, root, step.model, self.random_cov)
            whitened = kept.whitened if kept else Whitened(groups, at.variance, at.root, self.blur)
            gamma = mstep.coefficients(step, whitened, weights, gamma)
            variance, root, found = mstep.climb(
                step, at, Residuals(whitened, gamma), weights, gamma
            )
        spread = self._spread(variance, root)
        self._last[:] = [(spread, found)]
        return gamma[..., None], spread

    def spread_count(self, model: str, G: int, p: int) -> int:
        return variance_count(G, len(self.random_names), model, self.random_cov)

    def floored(self, step: MStep, spread: Any) -> tuple[int, ...]:
        return ()

    def flattened(self, parameters: Parameters, shares: Array) -> tuple[Array, Array]:
        (variance, root), gamma = self.in_basis(parameters.spread), parameters.gamma
        cov = root @ root.transpose(0, 2, 1)
        whole = variance + cov.trace(0, 1, 2)
        parts = gamma[..., 0], np.log(variance)[:, None], cov.reshape(len(cov), -1)
        information = np.array([shares / whole, shares / 2, shares / whole**2 / 2]).T
        metric = information.repeat([part.shape[1] for part in parts], axis=1)
        return np.hstack(parts).ravel(), metric.ravel()

    def unflattened(self, step: MStep, point: Array, like: Parameters, weights: Array) -> Any:
        (G, q, _), r = like.gamma.shape, len(self.random_names)
        gamma, logs, cov = np.hsplit(point.reshape(G, -1), [q, q + 1])
        if not math.log(step.floor[0]) < logs.min() <= logs.max() < 100:
            return None
        sizes, axes = np.linalg.eigh(cov.reshape(G, r, r))
        spread = self._spread(np.exp(logs[:, 0]), axes * np.sqrt(sizes.clip(0))[:, None])
        return like._replace(gamma=gamma[..., None], spread=spread)

    # Prediction

    @cached_property
    def _groups(self) -> Array:
        return np.arange(len(self.random)) if self.groups is None else self.groups

    def _posterior(
        self, given: Callable[..., Posterior], parameters: Parameters, g: int, y: Array, x: Array
    ) -> tuple[Array, Posterior]:
        """The rows' loadings under component g, and what the responses say of the effects."""
        loadings, variance = self.random @ parameters.spread.root[g], parameters.spread.sigma[g]
        residuals = (y - x @ parameters.gamma[g])[:, 0]
        return loadings, given(loadings, residuals, variance.item(), self._groups)

    def log_densities(self, parameters: Parameters, y: Array, x: Array) -> Array:
        """Each row's, given its group's earlier rows."""
        logs = np.empty((len(y), len(parameters.gamma)), order="F")
        for g, residual in enumerate(parameters.spread.sigma[:, 0, 0]):
            loadings, before = self._posterior(given_earlier, parameters, g, y, x)
            errors = (y - x @ parameters.gamma[g])[:, 0] - before.shift(loadings)
            gain = before.gain(loadings)
            unsure = (gain * loadings).sum(axis=1)
            # The forecast also carries the rounding errors of the earlier rows.
            blur = self.blur * (1 + (unsure - (gain**2).sum(axis=1)) / residual)
            variance = residual + unsure
            logs[:, g] = -(np.log(2 * math.pi * variance) + (errors**2 + blur) / variance) / 2
        return np.where(np.isnan(y), 0.0, logs)

    def normals(self, parameters: Parameters, j: int, x: Array) -> tuple[Array, Array]:
        """Of each row, given its group's ``known`` earlier rows.

        The search for a mixture's quantile asks many times, so the last answer is kept.
        """
        last = self.__dict__.get("_normals")
        if not (last and last[0] is parameters and last[1] is x):
            last = self.__dict__["_normals"] = parameters, x, self._forecast(parameters, x)
        return last[2]

    def _forecast(self, parameters: Parameters, x: Array) -> tuple[Array, Array]:
        means, residual = x @ parameters.gamma[:, :, 0].T, parameters.spread.sigma[:, 0, 0]
        unsure = ((self.random @ parameters.spread.root) ** 2).sum(axis=2).T
        for g in range(len(residual)) if self.known is not None else ():
            loadings, before = self._posterior(given_earlier, parameters, g, self.known, x)
            means[:, g] += before.shift(loadings)
            unsure[:, g] = (before.gain(loadings) * loadings).sum(axis=1)
        return means, np.sqrt(residual + unsure)

    def effects(self, parameters: Parameters, g: int, y: Array, x: Array) -> Array:
        """(groups, r) the posterior means of b under component g."""
        return self._posterior(given_all, parameters, g, y, x)[1].mean @ parameters.spread.root[g].T

    def expert_means(self, parameters: Parameters, g: int, x: Array) -> Array:
        if self.known is None:
            return x @ parameters.gamma[g]
        return self.gap_means(parameters, g, self.known, x)

    def gap_means(self, parameters: Parameters, g: int, y: Array, x: Array) -> Array:
        return x @ parameters.gamma[g] + self._given_all(parameters, g, y, x)[0]

    def _given_all(self, parameters: Parameters, g: int, y: Array, x: Array) -> tuple[Array, Array]:
        """What a group's rows add to each row's mean, and the variance that is left of that."""
        loadings, groups = self._posterior(given_all, parameters, g, y, x)
        rows = Posterior(*(part[self._groups] for part in groups))
        return rows.shift(loadings)[:, None], (rows.gain(loadings) * loadings).sum(1, keepdims=True)

    def expert_scales(self, parameters: Parameters, g: int, x: Array) -> Array:
        if self.random is None:  # for a group whose effects are 0
            return super().expert_scales(parameters, g, x)
        y = np.full((len(x), 1), np.nan) if self.known is None else self.known
        return self.gap_scales(parameters, g, y, x)

    def gap_scales(self, parameters: Parameters, g: int, y: Array, x: Array) -> Array:
        return np.sqrt(parameters.spread.sigma[g] + self._given_all(parameters, g, y, x)[1])

    def pulls(self, spread: Any, g: int, residuals: Array) -> tuple[Array, Array]:
        at_zero = Parameters(np.zeros(0), np.zeros(0), np.zeros((g + 1, 0, 1)), spread)
        shift, unsure = self._given_all(at_zero, g, residuals, residuals[:, :0])
        variance, seen = spread.sigma[g], ~np.isnan(residuals)
        of_blur = seen * self.blur * (unsure / variance - 1) / variance / 2
        return np.where(seen, shift - residuals, 0.0) / variance, of_blur

    def draw(self, parameters: Parameters, x: Array, component: Array, rng: Any) -> Array:
        return self.gap_draws(parameters, np.full((len(x), 1), np.nan), x, component, rng)

    def gap_draws(
        self, parameters: Parameters, y: Array, x: Array, component: Array, rng: Any
    ) -> Array:
        drawn = rng.standard_normal(y.shape)
        for g, sigma in enumerate(parameters.spread.sigma):
            loadings, (mean, cov) = self._posterior(given_all, parameters, g, y, x)
            normals = rng.standard_normal((*mean.shape, 1))
            u, own = mean + (np.linalg.cholesky(cov) @ normals)[..., 0], component == g
            shift = (loadings * u[self._groups]).sum(axis=1, keepdims=True)
            drawn[own] = (x @ parameters.gamma[g] + shift + drawn @ self._root(sigma))[own]
        return drawn

    def marginal(
        self, parameters: Parameters, g: int, which: list[int], points: Array, x: Array
    ) -> Array:
        mean, deviation = (own[:, g] for own in self.normals(parameters, 0, x))
        return (
            np.exp(-(((points - mean) / deviation) ** 2) / 2) / deviation / math.sqrt(2 * math.pi)
        )

    # Inference, tables and files

    def derivatives(
        self, parameters: Parameters, model: str, floored: tuple[int, ...]
    ) -> Derivatives:
        return RandomEffectsDerivatives(self, parameters, model)

    def reported(self, spread: Any, model: str, names: Sequence[Hashable]) -> dict[Line, float]:
        lines, cov, terms = super().reported(spread, model, names), covariances_of(spread), []
        for a, b in zip(*np.triu_indices(len(own := self.random_names)), strict=True):
            words = f"variance of {own[a]}" if a == b else f"covariance of {own[a]} and {own[b]}"
            terms.append((words, cov[:, a, b]))
        owners: list[Any] = [*range(len(cov))]
        owners = [None] if self.random_cov == "equal" and len(cov) > 1 else owners
        return lines | {(g, names[0], words): v[g or 0] for g in owners for words, v in terms}

    def describe(self, parameters: Parameters) -> list[str]:
        if parameters.spread.root.any(axis=1).all():
            return []
        return ["The random effects are singular: a variance is 0, or a correlation is 1 or -1."]

    def read_spread(self, read: Callable[..., Any], model: str, G: int, p: int) -> Any:
        r = len(self.random_names)
        return RandomSpread(read("sigma", G, 1, 1, low=1e-300), read("root", G, r, r))
