"""A product of families is a family: it puts each question to its parts."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics import Array
from ..links import Link
from ..protocol import Collapsed, Derivatives, Family, Line, MStep, Parameters
from ..rows import ExpertArrays, ScaledResponses, joined_responses
from .derivatives import ProductDerivatives
from .parts import Part, joined, joint_type


@dataclass(frozen=True)
class FamilyProduct(Family):
    """The first part has any continuous responses, and the covariance model is its own."""

    parts: tuple[Part, ...] = ()

    @property
    def spread_type(self) -> Any:  # type: ignore[override]
        return joint_type(sum((part.family.spread_type._fields for part in self.parts), ()))

    @property
    def reach(self) -> float:  # type: ignore[override]
        return self.parts[0].family.reach

    @cached_property
    def baselines(self) -> Array:
        return np.concatenate([part.columns[part.family.baselines] for part in self.parts])

    def _gathered(self, each: Callable[[Part], Any], outcomes: bool = False) -> Array:
        """The parts' arrays side by side, in the order of the responses or of their outcomes."""
        found = [np.asarray(each(part)) for part in self.parts]
        shape = np.broadcast_shapes(*(own.shape[:-1] for own in found))
        whole = np.empty((*shape, sum(self.widths) if outcomes else len(self.widths)))
        for part, own in zip(self.parts, found, strict=True):
            whole[..., part.columns if outcomes else part.responses] = own
        return whole

    def _owner(self, j: int) -> tuple[Part, int]:
        part = next(part for part in self.parts if j in part.responses)
        return part, int(part.responses.searchsorted(j))

    # The data

    def check(self, y: Array, names: Sequence[Hashable]) -> None:
        for family, own, _ in self.parts:
            family.check(y[:, own], [names[j] for j in own])

    def exposed(self, exposure: Array | None) -> Family:
        if exposure is self.exposure:
            return self
        parts = (
            k._replace(
                family=k.family.exposed(None if exposure is None else exposure[:, k.responses])
            )
            for k in self.parts
        )
        return replace(self, exposure=exposure, parts=tuple(parts))

    def start_points(self, y: Array) -> Array:
        return self._gathered(lambda part: part.family.start_points(y[:, part.responses]), True)

    def scaled(self, y: Array, centred: bool) -> tuple[ScaledResponses, Family]:
        each = [(f.scaled(y[:, own], centred)[0], own, columns) for f, own, columns in self.parts]
        return joined_responses(each), self

    def link_at(self, spread: Any, j: int, g: Any) -> Link:
        part, j = self._owner(j)
        return part.family.link_at(part.spread(spread), j, g)

    def at_limits(self, y: Array) -> Array | None:
        return self.parts[0].family.at_limits(y[:, self.parts[0].responses])

    def value_counts(self) -> Array:
        return self._gathered(lambda part: part.family.value_counts())

    def whole_range(self, y: Array) -> Array:
        return self._gathered(lambda part: part.family.whole_range(y[:, part.responses]))

    def noise_stretch(self) -> Array | None:
        if self.exposure is None:
            return None
        return self._gathered(lambda k: [1.0] if (own := k.family.noise_stretch()) is None else own)

    def noise_means(self, centre: Array) -> Array:
        return self._gathered(lambda part: part.family.noise_means(centre[part.responses]), True)

    # The E-step and the M-step

    def log_densities(self, parameters: Parameters, y: Array, x: Array) -> Array:
        each = (k.family.log_densities(k.of(parameters), y[:, k.responses], x) for k in self.parts)
        return sum(each, np.zeros(()))

    def fitted_log_densities(self, parameters: Parameters, rows: ExpertArrays) -> Array:
        each = (k.family.fitted_log_densities(k.of(parameters), k.rows(rows)) for k in self.parts)
        return sum(each, np.zeros(()))

    def maximise(
        self, step: MStep, weights: Array, before: Parameters | None, memory: dict[str, Any]
    ) -> tuple[Array, Any]:
        gamma, spreads = np.empty((step.G, len(step.rows.x), sum(self.widths))), []
        for k, part in enumerate(self.parts):
            own = part.step(step), weights, before and part.of(before)
            try:
                gamma[:, :, part.columns], spread = part.family.maximise(
                    *own, memory.setdefault(str(k), {})
                )
            except Collapsed as failure:
                raise Collapsed(part.place(failure.args[0], len(self.widths))) from None
            spreads.append(spread)
        return gamma, joined(spreads)

    def log_prior(self, step: MStep, parameters: Parameters) -> float:
        with_prior = (part for part in self.parts if part.family.prior)
        return sum(k.family.log_prior(k.step(step), k.of(parameters)) for k in with_prior)

    def pulls(self, spread: Any, g: int, residuals: Array) -> tuple[Array, Array]:
        (family, own, _), both = self.parts[0], np.zeros((2, *residuals.shape))
        both[:, :, own] = family.pulls(self.parts[0].spread(spread), g, residuals[:, own])
        return both[0], both[1]

    def spread_count(self, model: str, G: int, p: int) -> int:
        return sum(family.spread_count(model, G, len(own)) for family, own, _ in self.parts)

    def floored(self, step: MStep, spread: Any) -> tuple[int, ...]:
        part = self.parts[0]
        own = part.family.floored(part.step(step), part.spread(spread))
        return tuple(part.place(place, len(self.widths)) for place in own)

    def flattened(self, parameters: Parameters, shares: Array) -> tuple[Array, Array]:
        each = [part.family.flattened(part.of(parameters), shares) for part in self.parts]
        points, metrics = zip(*each, strict=True)
        return np.concatenate(points), np.concatenate(metrics)

    def unflattened(self, step: MStep, point: Array, like: Parameters, weights: Array) -> Any:
        gamma, spreads = np.empty(like.gamma.shape), []
        for part in self.parts:
            size = len(part.family.flattened(own := part.of(like), np.ones(step.G))[0])
            if not (own := part.family.unflattened(part.step(step), point[:size], own, weights)):
                return None
            gamma[:, :, part.columns], point = own.gamma, point[size:]
            spreads.append(own.spread)
        return like._replace(gamma=gamma, spread=joined(spreads))

    # Prediction

    def observed(self, spread: Any, j: int, values: Array, middle: Array) -> Array:
        part, j = self._owner(j)
        return part.family.observed(part.spread(spread), j, values, middle)

    def expert_means(self, parameters: Parameters, g: int, x: Array) -> Array:
        return self._gathered(lambda k: k.family.expert_means(k.of(parameters), g, x), True)

    def cdf(self, parameters: Parameters, j: int, x: Array, values: Array) -> Array:
        part, j = self._owner(j)
        return part.family.cdf(part.of(parameters), j, x, values)

    def quantiles(self, parameters: Parameters, j: int, x: Array, share: float) -> Array:
        part, j = self._owner(j)
        return part.family.quantiles(part.of(parameters), j, x, share)

    def draw(self, parameters: Parameters, x: Array, component: Array, rng: Any) -> Array:
        return self._gathered(lambda part: part.family.draw(part.of(parameters), x, component, rng))

    def gap_means(self, parameters: Parameters, g: int, y: Array, x: Array) -> Array:
        return self._gathered(
            lambda k: k.family.gap_means(k.of(parameters), g, y[:, k.responses], x), True
        )

    def gap_draws(
        self, parameters: Parameters, y: Array, x: Array, component: Array, rng: Any
    ) -> Array:
        return self._gathered(
            lambda k: k.family.gap_draws(k.of(parameters), y[:, k.responses], x, component, rng)
        )

    def marginal(
        self, parameters: Parameters, g: int, which: list[int], points: Array, x: Array
    ) -> Array:
        """The responses must be of one part."""
        part, own = self._owner(which[0])[0], [self._owner(j)[1] for j in which]
        return part.family.marginal(part.of(parameters), g, own, points, x)

    # The shape of a component

    def dispersion(self, parameters: Parameters) -> Array:
        return self.parts[0].family.dispersion(self.parts[0].of(parameters))

    def covariances(self, parameters: Parameters) -> Array:
        return self.parts[0].family.covariances(self.parts[0].of(parameters))

    def ellipses(self, parameters: Parameters) -> tuple[Array, str]:
        return self.parts[0].family.ellipses(self.parts[0].of(parameters))

    def freedom(self, model: str, p: int) -> int:
        return max(family.freedom(model, len(own)) for family, own, _ in self.parts)

    # Inference, tables and files

    def derivatives(
        self, parameters: Parameters, model: str, floored: tuple[int, ...]
    ) -> Derivatives:
        p, count = len(self.widths), len(self.parts[0].responses)
        floored = tuple(k // p * count + self._owner(k % p)[1] for k in floored)
        each = [part.family.derivatives(part.of(parameters), model, floored) for part in self.parts]
        return ProductDerivatives(self.parts, each)

    def reported(self, spread: Any, model: str, names: Sequence[Hashable]) -> dict[Line, float]:
        lines: dict[Line, float] = {}
        for part in self.parts:
            own = [names[j] for j in part.responses]
            lines |= part.family.reported(part.spread(spread), model, own)
        return lines

    def limits(self, lines: dict[Line, float], reach: Array) -> Array:
        limits = self.parts[0].family.limits(lines, reach)
        for family, _, _ in self.parts[1:]:
            own = [term in family.spread_type._fields for *_, term in lines]
            limits = np.where(own, family.limits(lines, reach), limits)
        return limits

    def describe(self, parameters: Parameters) -> list[str]:
        return [line for part in self.parts for line in part.family.describe(part.of(parameters))]

    def read_spread(self, read: Callable[..., Any], model: str, G: int, p: int) -> Any:
        return joined([f.read_spread(read, model, G, len(own)) for f, own, _ in self.parts])
