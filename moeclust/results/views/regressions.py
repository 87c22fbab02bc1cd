"""A fit's networks as statsmodels results, with the memberships taken as known.

statsmodels is slow to import, so this module is imported on first use.
"""

import math
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.discrete.discrete_model import MultinomialResults, MultinomialResultsWrapper
from statsmodels.regression.linear_model import WLS, RegressionResults, RegressionResultsWrapper

from ...em.gate import gate_targets
from ...fitting.cores import with_one_blas_thread
from ...numerics import Array
from ...numerics.logit import logit_information
from ...numerics.mnlogit import SoftLogit, fit_mnlogit
from ...numerics.scaling import inverse_factor, orthonormaliser
from ...spec.control import rules_of
from ...spec.data.tables import is_frame
from ..fitted.estimate import Estimate
from ..new_rows.reading import NewRows


class _TakesFrames:
    """Lets ``predict`` take the covariates themselves, as a fit from a formula would."""

    model: Any
    _estimate: Estimate
    _network: str

    @property
    def _design(self) -> Any:
        return getattr(self._estimate, self._network)

    def _exog(self, exog: Any, transform: bool) -> Any:
        if not (transform and (is_frame(exog) or isinstance(exog, Mapping))):
            return exog
        names, given = self.model.exog_names, {*map(str, getattr(exog, "columns", exog))}
        if isinstance(exog, pd.DataFrame):  # it may be the design itself
            if given >= {*names}:
                return exog[names]
            if len(given) == len(names) and not given >= {*self._design.data}:
                return exog
        new = NewRows(self._estimate, exog, [self._design])
        return new.frame(new.matrix(self._design), self._design.names)[names]

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **options: Any) -> Any:
        """statsmodels' predictions, from a frame of covariates or from a design matrix."""
        exog = self._exog(exog, transform)
        return super().predict(exog, transform, *args, **options)  # type: ignore[misc]


class SoftLogitResults(_TakesFrames, MultinomialResults):
    """MNLogit's results, with a null model that keeps the responses soft."""

    _network = "gating"

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood of constant proportions."""
        totals = self.model.wendog.sum(axis=0)
        totals = totals[totals > 0]
        return float(totals @ np.log(totals / totals.sum()))


@with_one_blas_thread
def gating_results(e: Estimate, beta: Array) -> Any:
    """The logit at the last M-step's memberships, solved where its design is orthonormal."""
    z, matrix = e.roles.firsts(e.last_z), e.roles.firsts(e.gating.matrix)
    weights = e.unit_weights
    targets = (gate_targets(e.gate, z) if e.gate.classes else z) * weights[:, None]
    basis, rules = orthonormaliser(matrix[weights > 0]), rules_of(e.spec.control)
    design = matrix @ basis
    # Newton's method starts at the estimate, and is told not to push a separated gate further.
    tol = np.inf if e.separated else 1e4 * rules.gate_tol
    fitted = fit_mnlogit(targets, design, np.linalg.solve(basis, beta.T).T, tol, rules.gate_itmax)
    information = logit_information(design, fitted.predict()[:, 1:], targets.sum(axis=1))
    curvature, axes = np.linalg.eigh(information)
    # A flat direction must give a huge variance, where a pseudo-inverse would give none.
    half = np.kron(np.eye(len(beta) - 1), basis) @ axes / np.sqrt(curvature.clip(1e-30))

    index = e.responses.index[e.roles.firsts(np.arange(e.n))]
    model = SoftLogit(
        pd.DataFrame(targets, index, e.clusters[: len(beta)], copy=True),
        pd.DataFrame(matrix, index, e.gating.names, copy=True),
        check_rank=False,
    )
    model.df_model = fitted.df_model
    model.df_resid = fitted.df_resid + e.spec.sample.total - len(matrix)
    raw = LikelihoodModelResults(model, basis @ fitted.params, half @ half.T)
    raw.mle_retvals, raw.mle_settings = fitted.mle_retvals, {"optimizer": "newton"}
    results = SoftLogitResults(model, raw)
    results._estimate, results.nobs = e, e.spec.sample.total
    return MultinomialResultsWrapper(results)


class SoftWLS(WLS):
    """WLS whose weights are memberships: a row counts as that share of an observation."""

    def initialize(self) -> None:
        """The observations are the sum of the weights."""
        super().initialize()
        self.nobs = float(self.weights.sum())

    def loglike(self, params: Array) -> float:
        """sum_i z_i ln N(y_i), at the variance that maximises it."""
        variance = ((self.wendog - self.wexog @ params) ** 2).sum() / self.nobs
        return float(-self.nobs / 2 * (np.log(2 * math.pi * variance) + 1))


class SoftWLSResults(_TakesFrames, RegressionResults):
    """WLS's results, for as many observations as the memberships add up to."""

    _network = "expert"

    @property
    def nobs(self) -> float:
        """The sum of the memberships."""
        return float(self.model.nobs)

    def get_prediction(self, exog: Any = None, transform: bool = True, **options: Any) -> Any:
        """statsmodels' intervals. A new row counts as a whole member."""
        if exog is not None:
            options = {"weights": 1.0} | options
        return super().get_prediction(self._exog(exog, transform), transform, **options)


def _as_the_m_step_saw(e: Estimate, g: int) -> Array:
    """The responses, with any gaps filled as component g expected them."""
    y, before = e.responses.values, e.cell.previous or e.parameters
    return y if e.responses.gaps is None else e.family.gap_means(before, g, y, e.expert.matrix)


def _regressions(e: Estimate, g: int) -> dict[Hashable, Any]:
    """One for each response, since WLS gives standard errors only for one at a time."""
    gamma, weights, index = e.parameters.gamma[g], e.last_z[:, g] * e.row_weights, e.responses.index
    values = _as_the_m_step_saw(e, g)
    supported = gamma.any(axis=1) | ~gamma.any()
    supported[0] |= e.expert.has_intercept
    design = pd.DataFrame(e.expert.matrix, index, e.expert.names, copy=True).loc[:, supported]
    factor, rank = inverse_factor(design.to_numpy(), weights), int(supported.sum())
    solver = factor @ (np.sqrt(weights)[:, None] * (design.to_numpy() @ factor)).T
    fits = {}
    for j, name in enumerate(e.responses.names):
        y = pd.Series(values[:, j], index, name=name, copy=True)
        model = SoftWLS(y, design, weights=weights.copy())
        model.rank, model.pinv_wexog, model.normalized_cov_params = rank, solver, factor @ factor.T
        model.df_resid = model.nobs - rank if model.nobs > rank else math.nan
        results = SoftWLSResults(model, solver @ model.wendog, model.normalized_cov_params)
        results._estimate = e
        fits[name] = RegressionResultsWrapper(results)
    return fits


@with_one_blas_thread
def expert_results(e: Estimate) -> dict[str, dict[Hashable, Any]]:
    """Each expert's regressions at the last M-step's weights."""
    return {e.clusters[g]: _regressions(e, g) for g in range(e.G)}
