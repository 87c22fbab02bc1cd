"""A specification's share in the starts: what is clustered, and by which method."""

import numpy as np

from ..em.arrays import standardiser
from ..errors import OptionError
from ..starts.plan import Starter, StartOptions
from ..starts.reallocation import Experts, Factor
from .model import ModelSpec

_STARTS_FOR_BEST = 20


def _method(spec: ModelSpec, columns: int) -> str:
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

    experts = None
    if design.has_covariates and control.mahalanobis:
        x = design.matrix @ standardiser(design.matrix)
        centred = y - y.mean(axis=0) if design.has_intercept else y
        factors = [
            Factor(codes[rows], columns) for codes, columns in design.categorical_covariates()
        ]
        identity = y.shape[1] == 1 if control.identity is None else control.identity
        experts = Experts(
            x[rows].T.copy(), centred[rows].T.copy(), factors, identity, control.drop_break
        )

    options = StartOptions(
        method=_method(spec, points.shape[1]),
        nstarts=control.nstarts or (_STARTS_FOR_BEST if control.init_z == "best" else 1),
        seed=seed,
        hc_meth=control.hc_meth,
        hc_use=control.hc_use,
        hc_subset=control.hc_subset,
        kstarts=control.kstarts,
        kiters=control.kiters,
        init_crit=control.init_crit or ("icl" if control.criterion == "icl" else "bic"),
        estart=control.estart,
        max_init=control.max_init,
    )
    return Starter(points, experts, options, spec.sample.given_starts or {})
