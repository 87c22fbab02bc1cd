"""Standard errors from the curvature of the likelihood."""

import numpy as np

from ..em import stopping
from ..errors import ConvergenceWarning, FitError, listed, warn
from ..numerics import Array
from ..results.estimate import Estimate
from ..results.separation import SATURATED
from ..spec.spelling import choice, real
from .information import Coordinates
from .refit import at_maximum
from .table import Inference, held, inference_of, listed_keys, require_coefficients

_MOST_PARAMETERS = 5000
# A coefficient is not identified if more than this share of it lies along a flat direction.
_AFFECTED = 1e-3


def wald_covariance(e: Estimate, sandwich: bool = False) -> Array:
    """The covariance of a converged fit's coefficients, with NaN for the unidentified ones."""
    coordinates = Coordinates(e)
    observed, outer, unit = coordinates.information()
    scale = 1 / np.sqrt(unit)
    observed, outer = observed * np.outer(scale, scale), outer * np.outer(scale, scale)
    jacobian = coordinates.jacobian() * scale
    if (allowed := coordinates.allowed()) is not None:
        basis = np.linalg.qr(allowed / scale[:, None])[0]
        observed, outer, jacobian = (
            basis.T @ observed @ basis,
            basis.T @ outer @ basis,
            jacobian @ basis,
        )
    curvature, axes = np.linalg.eigh(observed)
    flat = curvature < SATURATED
    half = jacobian @ axes[:, ~flat] / curvature[~flat]
    if sandwich:
        spread, directions = np.linalg.eigh(outer)
        half = half @ axes[:, ~flat].T @ directions  # as a square, no variance can round below 0
        cov = (half * spread.clip(0)) @ half.T
    else:
        cov = (half * curvature[~flat]) @ half.T
    along = np.linalg.norm(jacobian @ axes[:, flat], axis=1)
    affected = along >= _AFFECTED * np.linalg.norm(jacobian, axis=1)
    cov[affected] = cov[:, affected] = np.nan
    cov[held(e)] = cov[:, held(e)] = 0.0
    return cov


def warn_of_gaps(e: Estimate, cov: Array) -> None:
    """Say which coefficients have no standard error, and why."""
    gaps = [key for k, key in listed_keys(e).items() if np.isnan(cov[k, k])]
    if gaps:
        cause = "The information matrix is singular, as when components coincide or lack a level"
        if e.separated:
            cause = "The gate is separated, so its coefficients have no finite estimates"
        names = (" ".join(str(part) for part in key if part != "") for key in gaps)
        warn(f"{cause}. These standard errors are NaN: {listed(names, 6)}.", ConvergenceWarning)


def wald_inference(estimate: Estimate, method: str, level: float) -> Inference:
    """See ``MoEClust.inference``."""
    method, level = choice("method", method, ("observed", "sandwich")), real("level", level, 0, 1)
    if estimate.hard:
        raise FitError(
            "A CEM fit maximises the classification likelihood, not the mixture likelihood whose "
            "curvature gives standard errors. Refit with algo='EM' or algo='cemEM'."
        )
    require_coefficients(estimate)
    if estimate.cell.df > _MOST_PARAMETERS:
        raise FitError(f"The information is offered for up to {_MOST_PARAMETERS:,} parameters.")
    method = "sandwich" if estimate.roles.sampled else method  # the information alone would mislead
    e = at_maximum(estimate)
    if e.cell.status != stopping.CONVERGED:
        warn("EM did not converge tightly, so these errors are rough.", ConvergenceWarning)
    cov = wald_covariance(e, sandwich=method == "sandwich")
    warn_of_gaps(e, cov)
    return inference_of(e, cov, method, level)
