"""What a specification's starts are made on: which rows, as which points, and by which method."""

import numpy as np

from ..em.roles import Roles
from ..errors import OptionError
from ..numerics import Array
from ..numerics.scaling import orthonormaliser, standardiser
from ..spec.family import is_beyond_r
from ..spec.formulas.design import Design, build_design
from ..spec.formulas.formula import Formula
from ..spec.model import ModelSpec
from ..spec.subsets import on_units
from ..starts.hierarchical import transformed, with_indicators
from ..starts.plan import Starter, StartSettings
from ..starts.points import points_of
from ..starts.reallocation import CategoricalCovariate, Experts
from ..starts.varied import Views, in_sorted_order
from .handover import engine_of

_STARTS_FOR_BEST = 20
_PER_COMPONENT, _MOST_FOR_MANY = 8, 32  # the more classes, the more optima
_MOST_SLOPES = 12
_LEAST_SAMPLE = 2000  # units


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


def _chosen_rows(spec: ModelSpec) -> tuple[Array | slice, Roles, Roles]:
    """The rows to start from, their roles, and the roles that they had before any were repeated.

    Rows that begin in the noise are left out. Counted rows are repeated, so that the start is the
    one that the repeated data would get.
    """
    noise, roles = spec.sample.noise_start, spec.sample.roles
    rows = None if noise is None else noise.rows
    roles = roles if rows is None else roles.on_rows(rows)
    if not roles.can_be_copied:
        return np.s_[:] if rows is None else rows, roles, roles
    copied, copies = roles.on_units(roles.copies())
    return (
        copied if rows is None else rows[copied],
        Roles(None, copies.labels, copies.groups),
        roles,
    )


def _of_groups(y: Array, x: Array, roles: Roles, slopes: bool) -> Array:
    """Each group's mean residual from one regression, and how its residuals trend."""
    residuals = y - x @ np.linalg.lstsq(x, y, None)[0]
    levels = roles.means(residuals)
    within = x - roles.by_row(roles.means(x))
    _, sizes, axes = np.linalg.svd(within.T @ within / len(x))
    within = within @ axes[sizes > 1e-8].T
    if not slopes or not 0 < within.shape[1] * y.shape[1] <= _MOST_SLOPES:
        return levels
    trends = roles.means((within[:, :, None] * residuals[:, None, :]).reshape(len(y), -1))
    return transformed(np.hstack([levels, trends]), "STD")


def _for_partitions(spec: ModelSpec) -> tuple[Design, Array]:
    """The experts' own terms, and the responses less one regression's share of the others.

    The lasso's starts have no terms, since most of them would be idle.
    """
    design, responses, y = spec.expert, spec.sample.responses, spec.sample.responses.filled
    if responses.discrete.any():
        y = points_of(spec.family_for_rows, responses.values, responses.counts)
    if spec.control.penalty:
        return build_design(Formula(), {}, len(y)), y
    if not design.shared_names:
        return design, y
    basis, weights = orthonormaliser(design.matrix), spec.sample.roles.row_weights
    root = 1.0 if weights is None else np.sqrt(weights)[:, None]
    coef = basis @ np.linalg.lstsq(root * design.matrix @ basis, root * y, None)[0]
    return design.own(), y - design.matrix[:, design.shared] @ coef[design.shared]


def racing_sample(spec: ModelSpec) -> ModelSpec | None:
    """Where there are many units, some of them, on which "best" can try its extra starts.

    They are evenly spaced in a sorted order, so that a shuffle does not change them. There is none
    if they would lose a column of a design.
    """
    roles, y = spec.sample.roles, spec.sample.responses
    if (n := roles.units(len(y.index))) < 4 * _LEAST_SAMPLE:
        return None
    x = np.hstack([d.matrix @ orthonormaliser(d.matrix) for d in (spec.expert, spec.gating)])
    order = in_sorted_order(roles.means(y.filled), roles.means(x))[0]
    step = n / max(_LEAST_SAMPLE, n // 10)
    part = on_units(spec, np.sort(order[np.arange(step / 2, n, step).astype(np.intp)]))
    same = part and (part.expert.names, part.gating.names) == (spec.expert.names, spec.gating.names)
    return part if same else None


def starter_for(spec: ModelSpec, seed: int, extras: bool = True) -> Starter:
    """The maker of a specification's starts, with its trees not yet built."""
    control, (design, y) = spec.control, _for_partitions(spec)
    rows, roles, original = _chosen_rows(spec)
    discrete = bool(spec.sample.responses.discrete.any())
    many = is_beyond_r(control, spec.sample.responses)
    best, round_x = control.init_z == "best", None
    if best or roles.groups is not None:
        round_x = (design.matrix @ orthonormaliser(design.matrix))[rows]
    if round_x is not None and roles.groups is not None:
        points = _of_groups(y[rows], round_x, roles, control.joint)
    else:
        joined = design.numeric_covariates() if control.joint else []
        points = (np.column_stack([y, *joined]) if joined else y)[rows]
    mixed = design.categorical_covariates() if control.joint and control.clust_md else []
    if mixed:
        points = with_indicators(points, [roles.firsts(codes[rows]) for codes, _ in mixed])

    experts = None
    if design.has_covariates and control.mahalanobis:
        x = design.matrix @ standardiser(design.matrix)
        centred = y - y.mean(axis=0) if design.has_intercept else y
        factors = [
            CategoricalCovariate(codes[rows], columns)
            for codes, columns in design.categorical_covariates()
        ]
        identity = y.shape[1] == 1 or discrete if control.identity is None else control.identity
        experts = Experts(
            x[rows].T.copy(), centred[rows].T.copy(), factors, identity, control.drop_break, roles
        )

    usual = (_MOST_FOR_MANY if many else _STARTS_FOR_BEST) if best else 1
    options = StartSettings(
        method=_kind_of_start(spec, points.shape[1]),
        nstarts=(control.nstarts or usual) if extras else 1,
        seed=seed,
        hc_meth=control.hc_meth or ("EII" if mixed else None),
        hc_use=control.hc_use,
        hc_subset=control.hc_subset,
        kstarts=control.kstarts,
        kiters=control.kiters,
        init_crit=control.init_crit or ("icl" if control.criterion == "icl" else "bic"),
        engine=engine_of(spec),
        estart=control.estart,
        max_init=control.max_init,
        from_classes=control.init_z in (None, "best"),
        with_trees=not (best and many),
        brief=best and control.guard and len(y) >= _LEAST_SAMPLE,
        per_component=_PER_COMPONENT * (many and not control.nstarts),
    )
    views = None
    if best and roles.groups is None:
        views = Views(y[rows], round_x if design.has_covariates else None)
    elif best:
        views = Views(points, None)
    given = {G: roles.means(z[rows]) for G, z in (spec.sample.given_starts or {}).items()}
    return Starter(points, experts, options, given, views, roles, original)
