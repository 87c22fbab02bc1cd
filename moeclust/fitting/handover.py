"""A specification becomes the arrays and settings that the engines take."""

from collections.abc import Callable
from dataclasses import replace

from ..em.arrays import (
    ExpertArrays,
    GateArrays,
    ScaledResponses,
    expert_arrays,
    gate_arrays,
    scale_responses,
    wide_expert_arrays,
)
from ..em.cell import Method
from ..em.problem import Problem
from ..spec.control import rules_of
from ..spec.formulas.design import Design
from ..spec.identification import idle_coefficients, of_gaps
from ..spec.model import ModelSpec


def method_of(spec: ModelSpec) -> Method:
    """The algorithm that a specification asks for."""
    control = spec.control
    plain_first = spec.expert.has_covariates and not control.mahalanobis
    lasso = control.criterion if control.penalty else ""
    shuffles = 2 if control.init_z in (None, "best") and control.z_list is None else 0
    return Method(control.engine, control.algo, rules_of(control), plain_first, lasso, shuffles)


class Problems:
    """Makes the problems of specifications on one sample, scaling each design only once."""

    def __init__(self) -> None:
        self._responses: dict[bool, ScaledResponses] = {}
        self._experts: dict[Design, ExpertArrays] = {}
        self._gates: dict[Design, GateArrays] = {}

    def keep_only(self, is_kept: Callable[[Design], bool]) -> None:
        """Free the arrays of other designs."""
        self._experts = {key: value for key, value in self._experts.items() if is_kept(key)}
        self._gates = {key: value for key, value in self._gates.items() if is_kept(key)}

    def at(self, spec: ModelSpec, G: int) -> Problem:
        """The problem of one G, on the rows that count."""
        spec = spec.counted
        design, gate, centred = spec.expert, spec.gate(G), spec.expert.has_intercept
        y, roles, wide = spec.sample.responses, spec.sample.roles, bool(spec.control.penalty)
        if centred not in self._responses:
            scaled = scale_responses(y.filled, centred)
            self._responses[centred] = replace(scaled, gaps=y.gaps, weights=roles.row_weights)
        if design not in self._experts:
            prepare = wide_expert_arrays if wide else expert_arrays
            shared = design.shared if design.shared_names else None
            self._experts[design] = prepare(self._responses[centred], design.matrix, shared)
        if gate.classes and spec.gating not in self._gates:
            self._gates[spec.gating] = gate_arrays(
                roles.firsts(spec.gating.matrix), roles.weights, wide
            )
        expert, gating = self._experts[design], self._gates[spec.gating] if gate.classes else None

        background, prior, unit = spec.sample.background, spec.prior, expert.responses.scale**2
        if background.rounding is not None:
            background = background._replace(rounding=background.rounding / unit)
        if prior and prior.scale is not None:
            prior = prior._replace(scale=prior.scale / unit)
        floor = expert.floor(spec.control.eps)
        nu = spec.control.nu if spec.control.family == "t" else None
        idle = 0 if wide else idle_coefficients(design, of_gaps(design, spec.sample), G)
        known = expert, gating, gate, floor, background, prior, roles, nu
        return Problem(*known, extended=spec.extended, unidentified=idle)
