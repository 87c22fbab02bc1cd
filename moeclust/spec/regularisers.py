"""The options ``resolution`` and ``prior``, made definite for a set of responses."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import OptionError, listed
from ..families.gaussian.prior import Prior
from ..numerics import Array
from .responses import Responses


def _known(given: Any, names: Sequence[Hashable], what: str) -> None:
    if strangers := [key for key in given if key not in names]:
        raise OptionError(
            f"{what} names {listed(strangers)}, and the responses are {listed(names)}."
        )


def steps_of(resolution: Any, responses: Responses) -> Array | None:
    """Each response's step; None if none has one."""
    y, names = responses.values, responses.names
    if resolution is None:
        return None
    if resolution == "auto":
        steps = responses.lattice_steps
    elif isinstance(resolution, dict):
        _known(resolution, names, "resolution")
        steps = np.array([resolution.get(name, 0.0) for name in names])
    elif np.ndim(resolution) and len(resolution) != len(names):
        raise OptionError(f"resolution has {len(resolution)} steps for {len(names)} responses.")
    else:
        steps = np.broadcast_to(resolution, len(names)).astype(float)
        steps = steps if np.ndim(resolution) else steps * ~responses.discrete
    if (idle := responses.discrete & (steps > 0)).any():
        raise OptionError(f"resolution has a step for {names[idle.argmax()]!r}, which is discrete.")
    if (coarse := steps > (np.nanmax(y, axis=0) - np.nanmin(y, axis=0)) * (1 + 1e-9)).any():
        raise OptionError(
            f"resolution is more than the whole range of {names[coarse.argmax()]!r}. Give each "
            "response its own step, in its own units."
        )
    return steps if steps.any() else None


def _scale_matrix(scale: Any, names: Sequence[Hashable]) -> Array:
    p, what = len(names), "The prior's scale"
    if isinstance(scale, dict):
        _known(scale, names, what)
        table = pd.DataFrame(scale) if isinstance([*scale.values()][0], dict) else None
        scale = (
            pd.Series(scale).reindex(names)
            if table is None
            else table.reindex(index=names, columns=names)
        )
    matrix = np.asarray(scale, dtype=float)
    if matrix.shape in ((), (p,)):
        matrix = np.diag(np.broadcast_to(matrix, p))
    if matrix.shape != (p, p) or np.isnan(matrix).any():
        raise OptionError(f"{what} must be a number, {p} variances or a {p} by {p} matrix.")
    spread = np.sqrt(np.abs(matrix.diagonal())) + 1e-300
    unit = matrix / spread / spread[:, None]
    if not np.allclose(unit, unit.T) or np.linalg.eigvalsh(unit)[0] < 1e-12:
        raise OptionError(f"{what} must be symmetric and positive definite.")
    return matrix


def prior_of(prior: Any, names: Sequence[Hashable]) -> Prior | None:
    """The settings, with mclust's defaults for those not given."""
    if prior is None:
        return None
    given = prior if isinstance(prior, dict) else {}
    scale = _scale_matrix(given["scale"], names) if "scale" in given else None
    return Prior(given.get("shrinkage", 0.01), given.get("dof"), scale)
