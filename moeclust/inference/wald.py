"""Standard errors from the curvature of the likelihood."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ConvergenceWarning, FitError, MoEWarning, listed, warn
from ..fitting.cores import with_one_blas_thread
from ..numerics import Array
from ..results.fitted.estimate import Estimate
from ..spec.spelling import choice, real
from .coefficients import (
    coefficients,
    held,
    listed_keys,
    ratios_of,
    require_coefficients,
    unidentified,
)
from .information import Coordinates, Curvature
from .probabilities import probability_errors, probability_table
from .refit import at_maximum
from .survey import Survey, survey_of
from .table import (
    Inference,
    exponentiated,
    inference_of,
    labelled,
    reach_of,
    spread_table,
    spread_values,
    without_covariances,
)

_MOST_PARAMETERS = 5000
_MOST_KEPT = 1500  # beyond this many, the matrices are too large to keep with the fit


class Wald:
    """The delta method at a converged fit. What is not identified gets NaN."""

    def __init__(self, e: Estimate, sandwich: bool) -> None:
        self.estimate, self.coordinates = e, Coordinates(e)
        observed, outer, unit = self.coordinates.information()
        basis = np.diag(1 / np.sqrt(unit))
        if (allowed := self.coordinates.allowed()) is not None:
            basis = basis @ np.linalg.qr(allowed * np.sqrt(unit)[:, None])[0]
        self.curvature = Curvature(observed, basis)
        self._robust = self.curvature.root(outer)
        self._root = self._robust if sandwich else self.curvature.root()
        self._jacobian = self.coordinates.jacobian()

    def under(self, survey: Survey) -> "Wald":
        """The same with the sandwich of a survey's design."""
        other = copy.copy(self)
        other._root = other._robust = self.curvature.root(survey.spread(self.coordinates.scores()))
        return other

    def understatement(self) -> float:
        """The most by which the sandwich's error of a coefficient exceeds ours, as a ratio."""
        ours, robust = (
            np.linalg.norm(self._jacobian @ r, axis=1) for r in (self._root, self._robust)
        )
        known = self.covariance().diagonal() > 0
        return float((robust[known] / ours[known]).max(initial=1.0))

    def _roots(self, gradients: Array, columns: Array | slice) -> Array:
        """For gradients in some of the coordinates, rows whose products are the covariances."""
        root = self._root[columns]
        result = gradients @ root if root.shape[1] else np.zeros((len(gradients), 1))
        result[self.curvature.leaves_free(gradients, columns)] = np.nan
        return result

    def covariance(self) -> Array:
        """Of ``coefficients``."""
        roots = self._roots(self._jacobian, np.s_[:])
        roots[unidentified(self.estimate)] = np.nan  # a prior would lend them a curvature
        roots[held(self.estimate)] = 0.0
        return roots @ roots.T

    def errors(self, gradients: Array) -> Array:
        """Of quantities with these gradients, one row for each.

        They are in ``coefficients``, and may go on with the lines of ``spread_table``.
        """
        gradients, of_lines = np.hsplit(gradients, [len(self._jacobian)])
        along = np.where(held(self.estimate), 0.0, gradients) @ self._jacobian
        c, first = self.coordinates, 0
        for lines, places in (
            c.experts.of_reported(c.order[: self.estimate.G]) if of_lines.size else ()
        ):
            own, first = of_lines[:, first : first + len(lines)], first + len(lines)
            along[:, c.first_of_spread + places] += own @ np.nan_to_num(
                lines
            )  # NaN is held at a limit
        return np.linalg.norm(self._roots(along, np.s_[:]), axis=1)

    def errors_of_spread(self) -> Array:
        """Of the lines of ``spread_table``."""
        c = self.coordinates
        parts = c.experts.of_reported(c.order[: self.estimate.G])
        roots = (self._roots(gradients, c.first_of_spread + places) for gradients, places in parts)
        return np.concatenate([np.zeros(0), *(np.linalg.norm(own, axis=1) for own in roots)])


def method_for(e: Estimate, method: str, survey: Survey | None = None) -> str:
    """Under sampling weights or a survey's design the information alone would mislead."""
    method = choice("method", method, ("observed", "sandwich"))
    return "sandwich" if e.roles.sampled or survey else method


@with_one_blas_thread
def wald_of(estimate: Estimate, method: str = "observed", survey: Survey | None = None) -> Wald:
    """A fit's, once EM has been run on to its maximum; or a FitError that says why it has none."""
    method = method_for(estimate, method)
    if estimate.hard:
        raise FitError(
            "A CEM fit maximises the classification likelihood, not the mixture likelihood whose "
            "curvature gives standard errors. Refit with algo='EM' or algo='cemEM'."
        )
    require_coefficients(estimate)
    if estimate.cell.df > _MOST_PARAMETERS:
        raise FitError(f"The information is offered for up to {_MOST_PARAMETERS:,} parameters.")

    def make() -> Wald:
        return Wald(at_maximum(estimate), method == "sandwich")

    wald = estimate.once(method, make) if estimate.cell.df <= _MOST_KEPT else make()
    if not wald.estimate.cell.converged:
        warn("EM did not converge tightly, so these errors are rough.", ConvergenceWarning)
    return wald.under(survey) if survey else wald


def warn_of_dependence(wald: Wald) -> None:
    """The model takes a group's rows as independent, given its class and any random effects.

    The sandwich does not.
    """
    e = wald.estimate.counted
    if e.roles.groups is None:
        return
    groups = (e.unit_weights @ e.roles.firsts(e.z))[: e.G].min()
    # The sandwich's variance, from so many groups, has a relative error of sqrt(2 / groups).
    if (ratio := wald.understatement()) ** 2 > 1.5 + 4 * np.sqrt(2 / max(groups, 1)):
        beyond = " beyond their random effects" * bool(e.spec.sample.random)
        warn(
            f"The sandwich's standard errors are up to {ratio:.1f} times these, as when a group's "
            f"rows are correlated{beyond}. Use method='sandwich', or the nonparametric bootstrap.",
            MoEWarning,
        )


def wald_or_warn(e: Estimate, method: str, survey: Survey | None) -> Wald | None:
    """For a table whose estimates are of use even without errors."""
    try:
        return wald_of(e, method, survey)
    except FitError as refusal:
        warn(f"The standard errors are NaN. {refusal}", ConvergenceWarning)
        return None


def warn_of_unknown(e: Estimate, keys: list[tuple[object, ...]]) -> None:
    """Say which rows of a table have no standard error, and why."""
    if keys:
        cause = "The information matrix is singular, as when components coincide or lack a level"
        if e.separated:
            cause = "The gate is separated, so its coefficients have no finite estimates"
        elif e.unidentified.any():
            cause = "A response is never observed at some covariates, so it is not identified there"
        elif any(key[2] in ratios_of(e) for key in keys):
            cause = (
                "A probability is 0 or 1, or a rate 0, so its logarithm has no finite estimate; or "
                "the data cannot tell the classes apart"
            )
        names = (" ".join(str(part) for part in key if part != "") for key in keys)
        warn(f"{cause}. These standard errors are NaN: {listed(names, 6)}.", ConvergenceWarning)


def warn_of_gaps(e: Estimate, cov: Array) -> None:
    """The same, for the coefficients."""
    warn_of_unknown(e, [key for k, key in listed_keys(e).items() if np.isnan(cov[k, k])])


def _inference(
    estimate: Estimate, wald: Wald, method: str, level: float, survey: Survey | None
) -> Inference:
    cov, reach = wald.covariance(), reach_of(level, survey.df if survey else None)
    warn_of_gaps(wald.estimate, cov)
    warn_of_dependence(wald)
    variances = spread_table(wald.estimate, wald.errors_of_spread(), reach)
    errors = probability_errors(wald.estimate, wald.errors)
    probabilities = probability_table(wald.estimate, errors, reach)
    return inference_of(
        estimate, wald.estimate, cov, variances, probabilities, method, level, survey
    )


@with_one_blas_thread
def wald_inference(
    estimate: Estimate, method: str, level: float, psu: Any, strata: Any
) -> Inference:
    """See ``MoEClust.inference``."""
    survey = survey_of(estimate, psu, strata)
    method, level = method_for(estimate, method, survey), real("level", level, 0, 1)
    return _inference(estimate, wald_of(estimate, method, survey), method, level, survey)


@with_one_blas_thread
def tidy(
    estimate: Estimate, method: str, level: float, exponentiate: bool, psu: Any, strata: Any
) -> pd.DataFrame:
    """See ``MoEClust.tidy``."""
    survey, e = survey_of(estimate, psu, strata), estimate.active
    method, level = method_for(estimate, method, survey), real("level", level, 0, 1)
    if not e.G:
        return labelled([], np.zeros(0), np.zeros(0), np.zeros((2, 0)))
    if wald := wald_or_warn(estimate, method, survey):
        return _inference(estimate, wald, method, level, survey).tidy(exponentiate=exponentiate)
    listing, spreads = (
        listed_keys(e),
        spread_table(e, spread_values(e, e.parameters) * np.nan, np.nan),
    )
    names = [*listing.values(), *spreads.keys]
    estimates = np.where(unidentified(e), np.nan, coefficients(e.gate, e.parameters))
    values = np.append(estimates[[*listing]], spreads.estimates)
    table = without_covariances(labelled(names, values, values * np.nan, np.full(2, np.nan)))
    return exponentiated(table, ratios_of(e)) if exponentiate else table
