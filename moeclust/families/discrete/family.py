"""What the discrete families share: each response is a generalised linear model of its own.

A response y with exposure s, such as its trials, has ln f = y eta - s b(eta) + c(y, s) at the
linear predictor eta. A family gives the cumulant b and the constant c. A gap has y = s = 0.
"""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ...errors import DataError
from ...gpcm.models import NO_MODEL
from ...numerics import Array
from ..newton import newton_step
from ..protocol import Derivatives, Family, MStep, Parameters
from ..rows import ExpertArrays
from .derivatives import DiscreteDerivatives
from .tally import Observed, Tally, prior_weights

# A total that would be 0 is this instead, which keeps the coefficients finite.
LEAST_TOTAL = 1e-10
_FIRST_STEPS = 4  # of Newton's method, from a partition
_LONGEST_STEP = 10.0  # of a coefficient; where the curvature fades, Newton's has no bound
_LONGEST_LEAP = 2.0  # a probability that leapt to 0 would take EM too long to bring back


class Discrete(Family):
    """Given the component and the covariates, its responses are independent."""

    is_discrete, refuses = True, ("resolution", "n_factors")
    is_canonical: ClassVar[bool] = True  # without covariates, totals then give the estimates

    # What a family says of one response. ``linear`` is (G, n, its predictors).

    @abstractmethod
    def cumulant(self, linear: Array) -> Array:
        """b(eta), as a column."""

    @abstractmethod
    def from_totals(self, counts: Array, exposures: Array) -> Array:
        """(G, m) the intercepts at which each component expects just its own totals."""

    @abstractmethod
    def by_statsmodels(
        self, own: Observed, x: Array, weights: Array, gamma: Array, spread: Any
    ) -> Array:
        """One component's coefficients after a step of statsmodels' regression."""

    def distribution(self, linear: Array, exposure: Array, spread: Any, j: int) -> tuple[Any, ...]:
        """For prediction: one of ``scipy.stats``, then its arguments, which are (n, G)."""
        raise NotImplementedError

    def constants(self, tally: Tally) -> Array | float:
        """Each row's sum of c(y, s)."""
        return 0.0

    def kernel(self, linear: Array, own: Observed, spread: Any) -> Array:
        """ln f without the constant, (G, n)."""
        return (own.y * linear - own.exposure * self.cumulant(linear))[..., 0]

    def slopes(self, linear: Array, own: Observed, spread: Any) -> tuple[Array, Array]:
        """The kernel's derivative in each free predictor, and what ``information`` needs."""
        means = own.exposure * self.link.mean(linear)
        return own.y - means, own.exposure * self.link.slope(linear, 0)

    def information(self, x: Array, curvature: Array, weights: Array) -> Array:
        """Each component's, in one response's free coefficients. ``weights`` are (G, n)."""
        return np.array([x.T * own @ x for own in weights * curvature[..., 0]])

    def cumulants(self, intercepts: Array) -> Array:
        """(G, p) those of all the responses."""
        return self.cumulant(intercepts)

    # The data

    @staticmethod
    def models(n: int, p: int) -> tuple[str, ...]:
        return (NO_MODEL,)

    def check(self, y: Array, names: Sequence[Hashable]) -> None:
        for name, column in zip(names, y.T, strict=True):
            if np.nanmin(column) == np.nanmax(column):
                raise DataError(f"The response {name!r} has one value only. Drop it.")

    def tally(self, y: Array) -> Tally:
        """Some rows, ready for the sums that the densities need."""
        return Tally(y, self.exposure, self.widths, self.constants)

    def fitted_tally(self, rows: ExpertArrays) -> Tally:
        """That of the rows that EM works on."""
        return rows.responses.once("tally", lambda: self.tally(rows.responses.observed))

    def whole_range(self, y: Array) -> Array:
        return np.array([np.nanmin(y, axis=0), np.nanmax(y, axis=0)])

    # The E-step and the M-step

    def _is_plain(self, x: Array) -> bool:
        """Whether each component has one mean of each outcome, which its totals give."""
        return self.is_canonical and x.shape[1] == 1 and bool((x == 1.0).all())

    def _log_densities(self, parameters: Parameters, tally: Tally, x: Array) -> Array:
        gamma, spread = parameters[2:]
        if self._is_plain(x):
            logs = tally.combined(gamma[:, 0], self.cumulants(gamma[:, 0]))
        else:
            logs = np.zeros((len(gamma), len(x)))
            for own in tally:
                logs += self.kernel(x @ gamma[:, :, own.columns], own, spread)
        logs += tally.constant
        return logs.T

    def log_densities(self, parameters: Parameters, y: Array, x: Array) -> Array:
        return self._log_densities(parameters, self.tally(y), x)

    def fitted_log_densities(self, parameters: Parameters, rows: ExpertArrays) -> Array:
        return self._log_densities(parameters, self.fitted_tally(rows), rows.by_row[1])

    def first_spread(self, G: int) -> Any:
        """The one to start from."""
        return self.spread_type()

    def improved_spread(self, step: MStep, weights: Array, gamma: Array, spread: Any) -> Any:
        """A better one at these coefficients."""
        return spread

    def maximise(
        self, step: MStep, weights: Array, before: Parameters | None, memory: dict[str, Any]
    ) -> tuple[Array, Any]:
        tally, x = self.fitted_tally(step.rows), step.rows.by_row[1]
        if self.prior or before is None:  # a partition must not start a probability at 0
            made_up = prior_weights(step.rows.responses.weights, len(x), step.G)
            weights = weights + made_up[:, None] * (1 if before else step.G)
        if not (is_plain := self._is_plain(x)) and before:
            gamma, spread, steps = before.gamma.copy(), before.spread, 1
        else:
            intercepts = self.from_totals(*(a.clip(LEAST_TOTAL) for a in tally.totals(weights)))
            spread, steps = self.first_spread(step.G), _FIRST_STEPS
            if is_plain:
                return intercepts[:, None], spread
            gamma = _constant_predictors(intercepts, x, step.rows.shared)
        for _ in range(steps):
            for own in tally:
                gamma[:, :, own.columns] = self._improved(step, own, weights.T, gamma, spread)
            spread = self.improved_spread(step, weights.T, gamma, spread)
        return gamma, spread

    def _improved(
        self, step: MStep, own: Observed, weights: Array, gamma: Array, spread: Any
    ) -> Array:
        """One response's coefficients after a Newton step, halved until it climbs."""
        x, gamma = step.rows.by_row[1], gamma[:, :, own.columns]
        linear = x @ gamma
        if step.by_statsmodels and step.rows.shared is None:
            solve = partial(self.by_statsmodels, own, x)
            each = [spread._make(part[g] for part in spread) for g in range(step.G)]
            move = np.array([*map(solve, weights, gamma, each)]) - gamma
        else:
            scores, curvature = self.slopes(linear, own, spread)
            gradient = x.T @ (weights[..., None] * scores)
            information = self.information(x, curvature, weights)
            move = np.zeros(gamma.shape)  # a baseline level's stay 0
            move[..., -scores.shape[-1] :] = newton_step(gradient, information, step.rows.shared)
        shift = x @ move
        if np.abs(shift).max() < 0.5:  # the curvature changes too little for it to overshoot
            return gamma + move

        def objective(linear: Array) -> Array:
            parts = (weights * self.kernel(linear, own, spread)).sum(axis=1)
            return parts if step.rows.shared is None else parts.sum(keepdims=True)

        least = objective(linear)
        longest = np.abs(move).reshape(len(least), -1).max(axis=1)[:, None, None]
        length = _LONGEST_STEP / longest.clip(_LONGEST_STEP)
        for _ in range(12):
            if not (falls := ~(objective(linear + length * shift) >= least)).any():
                break
            length[falls] /= 2
        return gamma + np.where(falls[:, None, None], 0.0, length) * move

    def log_prior(self, step: MStep, parameters: Parameters) -> float:
        if not self.prior:
            return 0.0
        logs = self.fitted_log_densities(parameters, step.rows)
        return float(prior_weights(step.rows.responses.weights, *logs.shape) @ logs.sum(axis=1))

    def flattened(self, parameters: Parameters, shares: Array) -> tuple[Array, Array]:
        gamma = parameters.gamma
        metric = shares[:, None, None] * self.weigh(self.exposed(None).means(gamma[:, :1]))
        return gamma.ravel(), metric.repeat(gamma.shape[1], axis=1).ravel()

    def weigh(self, means: Array) -> Array:
        """Roughly the information of a row with such means, by which leaps are measured."""
        return means * (1 - means)

    def unflattened(self, step: MStep, point: Array, like: Parameters, weights: Array) -> Any:
        move = point.reshape(like.gamma.shape) - like.gamma
        return like._replace(gamma=like.gamma + move.clip(-_LONGEST_LEAP, _LONGEST_LEAP))

    # Prediction

    def means(self, linear: Array) -> Array:
        return self.link.mean(linear) * (1.0 if self.exposure is None else self.exposure)

    def _given(self, parameters: Parameters, j: int, x: Array) -> tuple[Any, ...]:
        exposure = np.ones((1, 1)) if self.exposure is None else self.exposure[:, [j]]
        return self.distribution(x @ parameters.gamma[:, :, j].T, exposure, parameters.spread, j)

    def cdf(self, parameters: Parameters, j: int, x: Array, values: Array) -> Array:
        kind, *arguments = self._given(parameters, j, x)
        return kind.cdf(values[:, None], *arguments)

    def quantiles(self, parameters: Parameters, j: int, x: Array, share: float) -> Array:
        kind, *arguments = self._given(parameters, j, x)
        return kind.ppf(share, *arguments).clip(0)

    def draw(self, parameters: Parameters, x: Array, component: Array, rng: Any) -> Array:
        if not len(parameters.gamma):
            return np.zeros((len(x), len(self.widths)))
        own = np.arange(len(x)), component.clip(max=len(parameters.gamma) - 1)
        each = (self.draws(parameters, j, x, rng)[own] for j in range(len(self.widths)))
        return np.column_stack([*each]).astype(float)

    def draws(self, parameters: Parameters, j: int, x: Array, rng: Any) -> Array:
        """(n, G) of response j."""
        kind, *arguments = self._given(parameters, j, x)
        return kind.rvs(*arguments, size=(len(x), len(parameters.gamma)), random_state=rng)

    def dispersion(self, parameters: Parameters) -> Array:
        return np.zeros((len(parameters.gamma), 0, 0))

    def describe(self, parameters: Parameters) -> list[str]:
        return []

    def derivatives(
        self, parameters: Parameters, model: str, floored: tuple[int, ...]
    ) -> Derivatives:
        return DiscreteDerivatives(self, parameters)


def _constant_predictors(intercepts: Array, x: Array, shared: Array | None) -> Array:
    """Coefficients that give each component the same predictors in every row, or nearly."""
    own = np.ones(x.shape[1], dtype=bool) if shared is None else ~shared
    unit = np.zeros(x.shape[1])
    unit[own] = np.linalg.lstsq(x[:, own].T @ x[:, own], x[:, own].sum(axis=0), None)[0]
    return unit[:, None] * intercepts[:, None]
