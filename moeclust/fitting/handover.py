"""A specification becomes the arrays and settings that the engines take."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..em.cell import Method
from ..em.compiled.engine import has_fast_path
from ..em.gate_arrays import GateArrays, gate_arrays
from ..em.problem import Problem
from ..families.protocol import Family
from ..families.rows import (
    ExpertArrays,
    ScaledResponses,
    expert_arrays,
    wide_expert_arrays,
)
from ..spec.control import rules_of
from ..spec.family import is_beyond_r
from ..spec.formulas.design import Design
from ..spec.identification import idle_coefficients, of_gaps
from ..spec.model import ModelSpec


def engine_of(spec: ModelSpec) -> str:
    """``Method.engine``. Without a fast path, the default is the core loop with our own solvers."""
    engine = spec.control.engine
    return "numpy" if engine == "compiled" and not has_fast_path(spec.family) else engine


def method_of(spec: ModelSpec) -> Method:
    """The algorithm that a specification asks for."""
    control = spec.control
    plain_first = spec.expert.has_covariates and not control.mahalanobis
    lasso = control.criterion if control.penalty else ""
    shuffles = 2 if control.init_z in (None, "best") and control.z_list is None else 0
    # Under the guard the default start is only one of many, and need not end where R's does.
    rules = rules_of(control)._replace(eager=control.guard and control.init_z == "best")
    return Method(engine_of(spec), control.algo, rules, plain_first, lasso, shuffles)


class Problems:
    """Makes the problems of specifications on one sample, scaling each design only once."""

    def __init__(self, like: "Problems | None" = None) -> None:
        """It shares the gates' arrays with another on the same rows."""
        self._responses: dict[bool, tuple[ScaledResponses, Family]] = {}
        self._experts: dict[Design, ExpertArrays] = {}
        self._gates: dict[Design, GateArrays] = like._gates if like else {}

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
            scaled, family = spec.family_for_rows.scaled(y.filled, centred)
            self._responses[centred] = (
                replace(scaled, gaps=y.gaps, weights=roles.row_weights),
                family,
            )
        responses, family = self._responses[centred]
        if design not in self._experts:
            prepare = wide_expert_arrays if wide else expert_arrays
            shared = design.shared if design.shared_names else None
            self._experts[design] = prepare(responses, design.matrix, shared)
        if gate.classes and spec.gating not in self._gates:
            self._gates[spec.gating] = gate_arrays(
                roles.firsts(spec.gating.matrix), roles.weights, wide
            )
        expert, gating = self._experts[design], self._gates[spec.gating] if gate.classes else None

        floor = expert.floor(spec.control.eps)
        free = [] if wide else of_gaps(design, spec.sample)
        by_outcome = [free[j] for j in np.delete(y.owners, family.baselines) if free]
        idle = idle_coefficients(design, by_outcome, G)
        noise = spec.sample.noise_density.off_limits(spec.family, y.values)
        known = family, expert, gating, gate, floor, noise, roles
        return Problem(
            *known,
            extended=spec.extended,
            unidentified=idle,
            free_cells=spec.free_cells,
            has_discrete=bool(y.discrete.any()),
            beyond_r=is_beyond_r(spec.control, y),
        )
