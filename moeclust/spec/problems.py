"""A specification becomes what the engines take."""

from collections.abc import Collection

from ..em.arrays import (
    ExpertArrays,
    GateArrays,
    ScaledResponses,
    expert_arrays,
    gate_arrays,
    scale_responses,
)
from ..em.cell import Method
from ..em.problem import Problem
from .control import rules_of
from .design import Design
from .model import ModelSpec


def method_of(spec: ModelSpec) -> Method:
    """The algorithm that a specification asks for."""
    control = spec.control
    plain_first = spec.expert.has_covariates and not control.mahalanobis
    return Method(control.engine, control.algo, rules_of(control), plain_first)


class Problems:
    """Makes the problems of specifications on one sample, scaling each design only once."""

    def __init__(self) -> None:
        self._responses: dict[bool, ScaledResponses] = {}
        self._experts: dict[Design, ExpertArrays] = {}
        self._gates: dict[Design, GateArrays] = {}

    def keep_only(self, designs: Collection[Design]) -> None:
        """Free the arrays of other designs."""
        self._experts = {key: value for key, value in self._experts.items() if key in designs}
        self._gates = {key: value for key, value in self._gates.items() if key in designs}

    def at(self, spec: ModelSpec, G: int) -> Problem:
        """The problem of one G."""
        design, gate, centred = spec.expert, spec.gate(G), spec.expert.has_intercept
        if centred not in self._responses:
            self._responses[centred] = scale_responses(spec.sample.responses.values, centred)
        if design not in self._experts:
            self._experts[design] = expert_arrays(self._responses[centred], design.matrix)
        if gate.classes and spec.gating not in self._gates:
            self._gates[spec.gating] = gate_arrays(spec.gating.matrix)
        expert, gating = self._experts[design], self._gates[spec.gating] if gate.classes else None
        return Problem(expert, gating, gate, spec.log_volume, expert.floor(spec.control.eps))
