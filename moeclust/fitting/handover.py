"""A specification becomes the arrays and settings that the engines and the starts take."""

from collections.abc import Collection

import numpy as np

from ..em.arrays import (
    ExpertArrays,
    GateArrays,
    ScaledResponses,
    expert_arrays,
    gate_arrays,
    orthonormaliser,
    scale_responses,
    standardiser,
)
from ..em.cell import Method
from ..em.problem import Problem
from ..errors import OptionError
from ..spec.control import rules_of
from ..spec.formulas.design import Design
from ..spec.model import ModelSpec
from ..starts.hierarchical import with_indicators
from ..starts.plan import Starter, StartSettings
from ..starts.reallocation import CategoricalCovariate, Experts
from ..starts.varied import Views

_STARTS_FOR_BEST = 20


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
        rounding, prior, unit = spec.sample.rounding, spec.prior, expert.responses.scale**2
        if prior and prior.scale is not None:
            prior = prior._replace(scale=prior.scale / unit)
        rounding, floor = (
            None if rounding is None else rounding / unit,
            expert.floor(spec.control.eps),
        )
        return Problem(expert, gating, gate, spec.log_volume, floor, rounding, prior)


def _kind_of_start(spec: ModelSpec, columns: int) -> str:
    control = spec.control
    usual = "quantile" if columns == 1 else "hc"
    if control.init_z is None:
        return usual if control.z_list is None else "list"
    if control.init_z == "quantile" and columns > 1:
        raise OptionError(
            f"init_z='quantile' cuts one column, and there are {columns}: the responses and, "
            "unless joint=False, the numeric expert covariates."
        )
    plain = not (spec.gating.has_covariates or spec.expert.has_covariates)
    return usual if control.init_z == "mclust" and plain else control.init_z  # as in R


def starter_for(spec: ModelSpec, seed: int) -> Starter:
    """The maker of a specification's starts, with its trees not yet built."""
    control, design, y = spec.control, spec.expert, spec.sample.responses.values
    noise = spec.sample.noise_start
    rows = np.s_[:] if noise is None or noise.rows is None else noise.rows
    joined = design.numeric_covariates() if control.joint else []
    points = (np.column_stack([y, *joined]) if joined else y)[rows]
    mixed = design.categorical_covariates() if control.joint and control.clust_md else []
    if mixed:
        points = with_indicators(points, [codes[rows] for codes, _ in mixed])

    experts = None
    if design.has_covariates and control.mahalanobis:
        x = design.matrix @ standardiser(design.matrix)
        centred = y - y.mean(axis=0) if design.has_intercept else y
        factors = [
            CategoricalCovariate(codes[rows], columns)
            for codes, columns in design.categorical_covariates()
        ]
        identity = y.shape[1] == 1 if control.identity is None else control.identity
        experts = Experts(
            x[rows].T.copy(), centred[rows].T.copy(), factors, identity, control.drop_break
        )

    options = StartSettings(
        method=_kind_of_start(spec, points.shape[1]),
        nstarts=control.nstarts or (_STARTS_FOR_BEST if control.init_z == "best" else 1),
        seed=seed,
        hc_meth=control.hc_meth or ("EII" if mixed else None),
        hc_use=control.hc_use,
        hc_subset=control.hc_subset,
        kstarts=control.kstarts,
        kiters=control.kiters,
        init_crit=control.init_crit or ("icl" if control.criterion == "icl" else "bic"),
        estart=control.estart,
        max_init=control.max_init,
    )
    views = None
    if options.method == "best":
        x = design.matrix @ orthonormaliser(design.matrix)
        views = Views(y[rows], x[rows] if design.has_covariates else None)
    return Starter(points, experts, options, spec.sample.given_starts or {}, views)
