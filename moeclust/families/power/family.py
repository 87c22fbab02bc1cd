"""A family of continuous responses, for their power transforms.

Its coefficients and covariances are on the transformed scale. All that it says of responses is on
the user's. EM runs on the transformed values, and ``fitting.powers`` moves the powers around it.
"""

import textwrap
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...numerics import Array
from ..gaussian.family import Gaussian
from ..links import NORMAL_NODES, NORMAL_WEIGHTS, Link, curved_link
from ..product.parts import joint_type
from ..protocol import Derivatives, Family, Line, MStep, Parameters
from .derivatives import PowerDerivatives
from .scale import LEAST_POWER, MOST_POWER, PowerScale

# Beside the inner family's parameters, each with the same row for every component: the (p,) powers,
# and 1 if they were fitted to this model or 0 if they are another's.
POWER_FIELDS = ("power", "own_power")


@dataclass(frozen=True, kw_only=True)
class Transformed(Family):
    """The ``inner`` family describes the transformed responses."""

    inner: Gaussian
    scale: PowerScale
    names: tuple[Hashable, ...]
    known: Array | None = None  # see ``given``

    @property
    def spread_type(self) -> Any:  # type: ignore[override]
        return joint_type(self.inner.spread_type._fields + POWER_FIELDS)

    def check(self, y: Array, names: Sequence[Hashable]) -> None:
        self.inner.check(y, names)

    def in_groups(self, random: Array | None, groups: Array | None) -> Family:
        return replace(self, inner=self.inner.in_groups(random, groups))  # type: ignore[arg-type]

    def given(self, y: Array | None) -> Family:
        return replace(self, known=y)

    def at(self, power: Array) -> Any:
        """The inner family, with what it knows of the responses transformed by these powers."""
        last = self.__dict__.get("_inner")
        if not (last and np.array_equal(last[0], power)):
            blur = None if self.rounding is None else self.rounding * self.scale.blur(power)[0]
            known = None if self.known is None else self.scale.transformed(self.known, power)
            last = self.__dict__["_inner"] = power, replace(self.inner, rounding=blur).given(known)
        return last[1]

    def _parts(self, parameters: Parameters) -> tuple[Any, Array]:
        power = parameters.spread.power
        power = power[0] if len(power) else np.ones(len(self.names))
        return self.at(power), power

    def log_densities(self, parameters: Parameters, y: Array, x: Array) -> Array:
        inner, power = self._parts(parameters)
        jacobians = (self.scale.log_slopes(y) @ (power - 1))[:, None]
        return inner.log_densities(parameters, self.scale.transformed(y, power), x) + jacobians

    def maximise(
        self, step: MStep, weights: Array, before: Parameters | None, memory: dict[str, Any]
    ) -> tuple[Array, Any]:
        """At fixed powers, on rows that are transformed already."""
        return self.inner.maximise(step, weights, before, memory)

    def spread_count(self, model: str, G: int, p: int) -> int:
        return self.inner.spread_count(model, G, p) + int(self.scale.chosen.sum())

    # Prediction

    def observed(self, spread: Any, j: int, values: Array, middle: Array) -> Array:
        return self.scale.of([j]).inverse(values, spread.power[0, j], middle)

    def _mean(self, j: int, nodes: Array, linear: Array, variance: Array, power: Array) -> Array:
        """Of response j, by Gauss and Hermite's rule. The last axis of ``nodes`` is the rule's."""
        scale, deviation = self.scale.of([j]), np.sqrt(variance)
        if not scale.chosen[0]:
            return linear
        each = (linear + deviation * nodes[..., k] for k in range(len(NORMAL_WEIGHTS)))
        terms = (
            w * scale.inverse(v, power, linear) for w, v in zip(NORMAL_WEIGHTS, each, strict=True)
        )
        return sum(terms, np.zeros(()))

    def link_at(self, spread: Any, j: int, g: Any) -> Link:
        own = {self.inner.terms[0]: spread.sigma[g, j, j], "power": spread.power[g, j]}
        nodes = self.inner.nodes(spread)[g][..., None, None, :]
        mean = partial(self._mean, j, nodes)
        return curved_link(mean, own) if self.scale.chosen[j] else self.link

    def _means(self, centres: Array, scales: Array, nodes: Array, power: Array) -> Array:
        variances = np.broadcast_to(scales, centres.shape).T ** 2
        each = map(self._mean, range(len(power)), [nodes] * len(power), centres.T, variances, power)
        return np.column_stack([*each])

    def expert_means(self, parameters: Parameters, g: int, x: Array) -> Array:
        inner, power = self._parts(parameters)
        normal = inner.expert_means(parameters, g, x), inner.expert_scales(parameters, g, x)
        return self._means(*normal, inner.nodes(parameters.spread)[g], power)

    def gap_means(self, parameters: Parameters, g: int, y: Array, x: Array) -> Array:
        inner, power = self._parts(parameters)
        given = parameters, g, self.scale.transformed(y, power), x
        return self._means(inner.gap_means(*given), inner.gap_scales(*given), NORMAL_NODES, power)

    def cdf(self, parameters: Parameters, j: int, x: Array, values: Array) -> Array:
        (inner, power), scale = self._parts(parameters), self.scale.of([j])
        values = np.where(
            scale.positive & (values <= 0), -np.inf, scale.transformed(values, power[j])
        )
        return inner.cdf(parameters, j, x, values)

    def quantiles(self, parameters: Parameters, j: int, x: Array, share: float) -> Array:
        inner, _ = self._parts(parameters)
        ends = (inner.quantiles(parameters, j, x, own) for own in (share, 0.5))
        return self.observed(parameters.spread, j, *ends)

    def _undone(self, parameters: Parameters, drawn: Array, x: Array, component: Array) -> Array:
        middle = drawn.copy()
        for g, gamma in enumerate(parameters.gamma):
            middle[component == g] = x[component == g] @ gamma
        return self.scale.inverse(drawn, self._parts(parameters)[1], middle)

    def draw(self, parameters: Parameters, x: Array, component: Array, rng: Any) -> Array:
        drawn = self._parts(parameters)[0].draw(parameters, x, component, rng)
        return self._undone(parameters, drawn, x, component)

    def gap_draws(
        self, parameters: Parameters, y: Array, x: Array, component: Array, rng: Any
    ) -> Array:
        inner, power = self._parts(parameters)
        drawn = inner.gap_draws(parameters, self.scale.transformed(y, power), x, component, rng)
        return self._undone(parameters, drawn, x, component)

    def marginal(
        self, parameters: Parameters, g: int, which: list[int], points: Array, x: Array
    ) -> Array:
        (inner, power), scale = self._parts(parameters), self.scale.of(which)
        inside = ~(scale.positive & (points <= 0)).any(axis=1, keepdims=True)
        points = np.where(inside, points, scale.centre)
        jacobians = np.exp(scale.log_slopes(points) @ (power[which] - 1))[:, None]
        density = inner.marginal(parameters, g, which, scale.transformed(points, power[which]), x)
        return inside * jacobians * density

    # The shape of a component, on the transformed scale

    def dispersion(self, parameters: Parameters) -> Array:
        return self.inner.dispersion(parameters)

    def covariances(self, parameters: Parameters) -> Array:
        return self.inner.covariances(parameters)

    def ellipses(self, parameters: Parameters) -> tuple[Array, str]:
        matrices, words = self.inner.ellipses(parameters)
        return matrices, f"{words} on the transformed scale"

    def freedom(self, model: str, p: int) -> int:
        return self.inner.freedom(model, p)

    # Inference, tables and files

    def derivatives(
        self, parameters: Parameters, model: str, floored: tuple[int, ...]
    ) -> Derivatives:
        inner, _ = self._parts(parameters)
        return PowerDerivatives(self, parameters, inner.derivatives(parameters, model, floored))

    def reported(self, spread: Any, model: str, names: Sequence[Hashable]) -> dict[Line, float]:
        owner, chosen = (
            None if len(spread.power) > 1 else 0,
            np.flatnonzero(self.scale.chosen).tolist(),
        )
        own: dict[Line, float] = {(owner, names[j], "power"): spread.power[0, j] for j in chosen}
        return self.inner.reported(spread, model, names) | own

    def limits(self, lines: dict[Line, float], reach: Array) -> Array:
        return self.inner.limits(lines, reach)

    def describe(self, parameters: Parameters) -> list[str]:
        power, chosen = parameters.spread.power[0], self.scale.chosen
        each = [
            f"{name} {value:.2f}" + " (at its limit)" * (value in (LEAST_POWER, MOST_POWER))
            for name, value, is_chosen in zip(self.names, power, chosen, strict=True)
            if is_chosen
        ]
        text = f"Powers: {', '.join(each)}. Coefficients and variances are on that scale."
        if not parameters.spread.own_power.all():
            text += (
                " This model was too far behind to get powers of its own: fit it alone for those."
            )
        return [
            *self.inner.describe(parameters),
            textwrap.fill(text, 100, subsequent_indent="    "),
        ]

    def read_spread(self, read: Callable[..., Any], model: str, G: int, p: int) -> Any:
        power, own = read("power", G, p, low=LEAST_POWER), read("own_power", G, low=0)
        if (
            (power > MOST_POWER).any()
            or (power != power[:1]).any()
            or (power[:, ~self.scale.chosen] != 1).any()
        ):
            raise ValueError("power must be within its limits, and the same for all components")
        return self.spread_type(*self.inner.read_spread(read, model, G, p), power, own)
