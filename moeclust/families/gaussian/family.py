"""The Gaussian family: y | x ~ N(x gamma_g, Sigma_g), under any of the covariance models."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ...errors import DataError
from ...gpcm import models
from ...gpcm.factor_step import LEAST_UNIQUENESS
from ...gpcm.factors import factor_model
from ...numerics import Array
from ...numerics.scaling import centred_design
from ..gaps import Pattern, gap_patterns
from ..links import NORMAL_NODES
from ..protocol import Derivatives, Family, Line, MStep, Parameters
from ..rows import ScaledResponses, scale_responses
from . import mstep, regression
from .density import Distances, Spread, distances, of_whole_rows, patterns_if_any, whitening
from .derivatives import GaussianDerivatives, reported_entries
from .gaps import completed, conditionals
from .prior import PseudoRows, pseudo_rows
from .regression import WeightedRows


class Gaussian(Family):
    """A subclass can stretch each row by a random scale, as the t does."""

    spread_type: ClassVar[Any] = Spread
    refuses = ()
    is_iterative: ClassVar[bool] = False
    is_wls: ClassVar[bool] = True
    reach: ClassVar[float] = 4.0
    terms: ClassVar[tuple[str, str]] = "variance", "covariance"  # for the entries of Sigma
    models = staticmethod(models.available)

    def check(self, y: Array, names: Sequence[Hashable]) -> None:
        for name, column in zip(names, y.T, strict=True):
            if np.nanmin(column) == np.nanmax(column):
                raise DataError(
                    f"The response {name!r} is constant, so it has no density. Drop it."
                )
        seen = ~np.isnan(y)
        if not seen.all() and len(apart := np.argwhere(seen.T @ seen.astype("f") == 0)):
            raise DataError(
                f"No row has both {names[apart[0, 0]]!r} and {names[apart[0, 1]]!r}, so nothing "
                "tells how they vary together. Drop one of them, or fit the two sets of rows apart."
            )

    def scaled(self, y: Array, centred: bool) -> tuple[ScaledResponses, Family]:
        responses, rounding, prior = scale_responses(y, centred), self.rounding, self.prior
        if prior and prior.scale is not None:
            prior = prior._replace(scale=prior.scale / responses.scale**2)
        rounding = None if rounding is None else rounding / responses.scale**2
        return responses, replace(self, rounding=rounding, prior=prior)

    def rescaled(self, spread: Spread, factor: float) -> Spread:
        sigma, nu, loadings, psi = spread
        if loadings is not None and psi is not None:
            loadings, psi = loadings * factor, psi * factor**2
        return Spread(sigma * factor**2, nu, loadings, psi)

    # The E-step and the M-step

    def distances(self, parameters: Parameters, y: Array, x: Array, patterns: list[Pattern]) -> Any:
        """The rows' distances from each component in turn."""
        sigma = parameters.spread.sigma
        for g, factors in enumerate(zip(*whitening(sigma), strict=True)):
            residuals = y - (parameters.gamma[g].T @ x.T).T
            if patterns:
                yield distances(residuals, sigma[g], self.rounding, patterns)
            else:
                yield of_whole_rows(residuals, *factors, self.rounding)

    def log_density(self, spread: Spread, g: int, own: Distances) -> Array:
        """That of rows at some distances from component g."""
        return own.log_normal()

    def log_densities(self, parameters: Parameters, y: Array, x: Array) -> Array:
        logs = np.empty((len(y), len(parameters.gamma)), order="F")
        for g, own in enumerate(self.distances(parameters, y, x, patterns_if_any(y))):
            logs[:, g] = self.log_density(parameters.spread, g, own)
        return logs

    def scales(self, step: MStep, before: Parameters | None) -> list[Any]:
        """By how much each component weighs each row, beside its membership."""
        return [1.0] * step.G

    def pseudo_rows(self, step: MStep) -> PseudoRows | None:
        """The prior, if there is one."""
        return self.prior and pseudo_rows(self.prior, step.rows.pooled, step.G, step.model)

    def shares(self, step: MStep, weights: Array, before: Parameters | None) -> list[WeightedRows]:
        """What each component's M-step sees of the rows."""
        return mstep.weighted_rows(step, weights, self.scales(step, before), before, self.rounding)

    def maximise(
        self, step: MStep, weights: Array, before: Parameters | None, memory: dict[str, Any]
    ) -> tuple[Array, Spread]:
        shares = self.shares(step, weights, before)
        if prior := self.pseudo_rows(step):
            shares = [rows.joined_by(prior) for rows in shares]
        if step.slots:
            gamma = regression.constrained_least_squares(shares, before, step.slots, step.tol)
        elif step.by_statsmodels:
            gamma = regression.least_squares_by_statsmodels(shares)
        else:
            gamma = regression.least_squares(shares)
        return gamma, mstep.covariance_step(step, shares, gamma, before, memory)

    def log_prior(self, step: MStep, parameters: Parameters) -> float:
        prior = self.pseudo_rows(step)
        return prior.log_prior(parameters.gamma, parameters.spread.sigma) if prior else 0.0

    def spread_count(self, model: str, G: int, p: int) -> int:
        return models.parameter_count(model, G, p)

    def floored(self, step: MStep, spread: Spread) -> tuple[int, ...]:
        factors = factor_model(step.model)
        if spread.psi is None or not factors or factors.isotropic:  # which has then collapsed
            return ()
        return tuple(np.flatnonzero(spread.psi < 2 * step.rows.floor(LEAST_UNIQUENESS)).tolist())

    def flattened(self, parameters: Parameters, shares: Array) -> tuple[Array, Array]:
        gamma, sigma = parameters.gamma, parameters.spread.sigma
        point, metric = (
            np.append(gamma.transpose(0, 2, 1), sigma),
            np.zeros(gamma.size + sigma.size),
        )
        mstep.measure_experts(shares, 1.0, sigma, gamma.shape[1], metric)
        return point, metric

    def unflattened(self, step: MStep, point: Array, like: Parameters, weights: Array) -> Any:
        G, q, p = like.gamma.shape
        gamma, sigma = point[: G * q * p].reshape(G, p, q), point[G * q * p :].reshape(G, p, p)
        is_positive = np.linalg.eigvalsh(sigma).min() > 0
        if not (is_positive and (np.linalg.inv(sigma).diagonal(0, 1, 2) * step.floor < 1).all()):
            return None
        return like._replace(
            gamma=gamma.transpose(0, 2, 1), spread=like.spread._replace(sigma=sigma)
        )

    def pulls(self, spread: Any, g: int, residuals: Array) -> tuple[Array, Array]:
        patterns, sigma = patterns_if_any(residuals), spread.sigma[g]
        blur = np.zeros(len(sigma)) if self.rounding is None else self.rounding
        if not patterns:
            precision = np.linalg.inv(sigma)
            return -residuals @ precision, np.broadcast_to(
                -precision.diagonal() * blur / 2, residuals.shape
            )
        pulls, of_blur = np.zeros((2, *residuals.shape))
        for seen, rows in patterns:
            own, precision = np.ix_(rows, seen), np.linalg.inv(sigma[np.ix_(seen, seen)])
            pulls[own], of_blur[own] = (
                -residuals[own] @ precision,
                -precision.diagonal() * blur[seen] / 2,
            )
        return pulls, of_blur

    def slope_scores(self, step: MStep, weights: Array, parameters: Parameters) -> list[Array]:
        slope, information = np.zeros((2, *parameters.gamma.shape))
        precisions = np.linalg.inv(parameters.spread.sigma)
        for g, rows in enumerate(self.shares(step, weights, parameters)):
            x, squares = centred_design(rows.x, rows.weights)
            pulls = rows.weights[:, None] * (rows.y - rows.x @ parameters.gamma[g]) @ precisions[g]
            slope[g], information[g] = x.T @ pulls, np.outer(squares, precisions[g].diagonal())
        return [slope, information]

    # Prediction

    def normals(self, parameters: Parameters, j: int, x: Array) -> tuple[Array, Array]:
        """Response j's means and standard deviations, (n, G) or (G,)."""
        return x @ parameters.gamma[:, :, j].T, np.sqrt(parameters.spread.sigma[:, j, j])

    def nodes(self, spread: Any) -> Array:
        """(G, K) each component's standardised values, with the shares of ``NORMAL_NODES``."""
        return np.tile(NORMAL_NODES, (len(spread.sigma), 1))

    def expert_scales(self, parameters: Parameters, g: int, x: Array) -> Array:
        """The responses' deviations about ``expert_means``."""
        return np.sqrt(parameters.spread.sigma[g].diagonal())

    def gap_scales(self, parameters: Parameters, g: int, y: Array, x: Array) -> Array:
        """Likewise about ``gap_means``."""
        scales, patterns = np.zeros(y.shape), gap_patterns(y)
        for (_, rows), one in zip(
            patterns, conditionals(parameters.spread.sigma[g], patterns), strict=True
        ):
            scales[rows] = np.linalg.norm(one.root, axis=1)
        return scales

    def cdf(self, parameters: Parameters, j: int, x: Array, values: Array) -> Array:
        from scipy.special import ndtr

        means, deviations = self.normals(parameters, j, x)
        return ndtr((values[:, None] - means) / deviations)

    def quantiles(self, parameters: Parameters, j: int, x: Array, share: float) -> Array:
        from scipy.special import ndtri

        means, deviations = self.normals(parameters, j, x)
        return means + deviations * ndtri(share)

    def stretches(self, spread: Spread, g: int, own: Distances, rng: Any) -> Array:
        """A column of factors for normal draws, in rows whose known part is at some distances."""
        return np.ones((len(own.squared), 1))

    def _root(self, sigma: Array) -> Array:
        """Of the covariance to draw from, so that a fit to the rounded draws gives ``sigma``.

        The fit adds D to their covariance, and rounding them up or down at random adds 2 D.
        """
        if self.rounding is None:
            return np.linalg.cholesky(sigma)
        size = np.sqrt(sigma.diagonal())[:, None]
        variances, axes = np.linalg.eigh((sigma - 3 * np.diag(self.rounding)) / size / size.T)
        return size * axes * np.sqrt(variances.clip(0))

    def draw(self, parameters: Parameters, x: Array, component: Array, rng: Any) -> Array:
        y = rng.standard_normal((len(x), parameters.gamma.shape[2]))
        for g, (gamma, sigma) in enumerate(
            zip(parameters.gamma, parameters.spread.sigma, strict=True)
        ):
            own = component == g
            y[own] *= self.stretches(
                parameters.spread, g, Distances(*np.zeros((3, own.sum()))), rng
            )
            y[own] = x[own] @ gamma + y[own] @ self._root(sigma).T
        return y

    def gap_means(self, parameters: Parameters, g: int, y: Array, x: Array) -> Array:
        mean, patterns = x @ parameters.gamma[g], gap_patterns(y)
        return mean + completed(
            y - mean, patterns, conditionals(parameters.spread.sigma[g], patterns)
        )

    def gap_draws(
        self, parameters: Parameters, y: Array, x: Array, component: Array, rng: Any
    ) -> Array:
        drawn, patterns = np.empty(y.shape), gap_patterns(y)
        for g, (gamma, sigma) in enumerate(
            zip(parameters.gamma, parameters.spread.sigma, strict=True)
        ):
            mean, given = x @ gamma, conditionals(sigma, patterns)
            widths = self.stretches(
                parameters.spread, g, distances(y - mean, sigma, None, patterns), rng
            )
            mean += completed(y - mean, patterns, given)
            for (_, rows), (_, root) in zip(patterns, given, strict=True):
                own = rows[component[rows] == g]
                normals = rng.standard_normal((len(own), root.shape[1]))
                drawn[own] = mean[own] + widths[own] * normals @ root.T
        return drawn

    def marginal(
        self, parameters: Parameters, g: int, which: list[int], points: Array, x: Array
    ) -> Array:
        whiten, log_det = whitening(parameters.spread.sigma[g][np.ix_(which, which)])
        at, means = points @ whiten.T, x @ parameters.gamma[g][:, which] @ whiten.T
        squared = np.add.reduce([(at[:, [j]] - means[:, j]) ** 2 for j in range(len(which))])
        own = Distances(squared, np.array(len(which)), log_det)
        return np.exp(np.maximum(self.log_density(parameters.spread, g, own), -700.0))

    # The shape of a component

    def dispersion(self, parameters: Parameters) -> Array:
        return parameters.spread.sigma

    def freedom(self, model: str, p: int) -> int:
        """A component lies flat through p rows if it has axes of its own, or its own shape along
        shared axes, which will turn to suit it. Loadings of its own take a row for each factor.
        """
        if factors := factor_model(model):
            return int(not factors.common_psi) if factors.common_loadings else factors.k
        _, shape, orientation = letters = models.CONSTRAINTS[model]
        can_lie_flat = orientation != models.IDENTITY and models.VARIABLE in (shape, orientation)
        return p if can_lie_flat else int(models.VARIABLE in letters)

    # Inference, tables and files

    def derivatives(
        self, parameters: Parameters, model: str, floored: tuple[int, ...]
    ) -> Derivatives:
        return GaussianDerivatives(self, parameters.spread, model, floored)

    def reported(self, spread: Spread, model: str, names: Sequence[Hashable]) -> dict[Line, float]:
        (own, joint), G = self.terms, len(spread.sigma)
        owners: list[Any] = [*range(G)] if models.varies(model) or G == 1 else [None]
        return {
            (g, names[j], own if j == k else f"{joint} with {names[k]}"): spread.sigma[g or 0, j, k]
            for g in owners
            for j, k in zip(*reported_entries(model, len(names)), strict=True)
        }

    def limits(self, lines: dict[Line, float], reach: Array) -> Array:
        """A variance's are normal in its logarithm."""
        values, name = np.array([*lines.values()]), self.terms[0]
        own = [term == name or term.startswith(f"{name} of ") for *_, term in lines]
        with np.errstate(all="ignore"):
            return np.where(own, values * np.exp(reach / values), values + reach)

    def describe(self, parameters: Parameters) -> list[str]:
        return []

    def read_spread(self, read: Callable[..., Any], model: str, G: int, p: int) -> Spread:
        try:
            np.linalg.cholesky(sigma := read("sigma", G, p, p))
        except np.linalg.LinAlgError:
            raise ValueError("sigma must be positive definite") from None
        if not (factors := factor_model(model) if G else None):
            return Spread(sigma)
        loadings = read("loadings", G, p, factors.k, optional=True)
        return Spread(sigma, None, loadings, read("psi", G, p, low=0, optional=True))
