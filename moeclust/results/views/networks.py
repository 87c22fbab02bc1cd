"""The gating and expert networks of a fit."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import FitError, warn
from ...numerics import Array
from ...spec.family import places_by_family
from ...spec.formulas.design import Design
from ...spec.refusals import refuse
from ...spec.spelling import choice, flag, r_keywords
from ..fitted.estimate import Estimate
from ..new_rows.reading import NewRows
from ..text.display import Block, ByCluster, Report, Result
from ..text.families import latent_scale

KNOWN_MEMBERSHIPS = (
    "These standard errors treat the memberships as known, so they are too small. "
    "fit.inference() allows for their uncertainty."
)
SEE_INFERENCE = "fit.inference() has the standard errors."


def _regression_table(estimates: Any, errors: Any, terms: Any) -> pd.DataFrame:
    columns = {"estimate": np.asarray(estimates), "naive_std_error": np.asarray(errors)}
    return pd.DataFrame(columns, index=list(terms))


class _Network(Result):
    _estimate: Estimate

    @property
    def _design(self) -> Design:
        raise NotImplementedError

    @property
    def formula(self) -> str:
        """The formula; "~1" without covariates."""
        return self._design.formula.text

    def _title(self, network: str) -> str:
        lasso = self._estimate.cell.support is not None
        return f"{network} network {'as the lasso left it' if lasso else self.formula}"

    def _shown(self, coef: pd.DataFrame) -> pd.DataFrame:
        """After the lasso, just the terms that are in."""
        return coef[(coef != 0).any(axis=1)] if self._estimate.cell.support else coef


class GatingNetwork(_Network):
    """The model for the mixing proportions: a multinomial logit against the first cluster."""

    @property
    def _design(self) -> Design:
        return self._estimate.gating

    def _beta(self) -> Array:
        parameters = self._estimate.parameters
        if self._estimate.gate.classes:
            return parameters.beta
        with np.errstate(divide="ignore"):
            return np.log(parameters.tau / parameters.tau[0])[:, None]

    @property
    def coef(self) -> pd.DataFrame:
        """Log odds against the first cluster, clusters by terms. Ungated noise has no row."""
        e, beta = self._estimate, self._beta()
        return pd.DataFrame(beta[1:].copy(), e.clusters[1 : len(beta)], e.gating.names)

    @property
    def results(self) -> Any:
        """The statsmodels MNLogit fit at the last M-step's memberships.

        None if there is no logit: with one component, equal proportions or an empty noise.
        """
        from .regressions import gating_results

        e, beta = self._estimate, self._beta()
        if e.cell.support and e.gate.classes:
            refuse("lasso", "results")
        if len(beta) < 2 or e.gate.equal or not np.isfinite(beta).all():
            return None
        return e.once("gating results", lambda: gating_results(e, beta))

    @r_keywords
    def predict(self, newdata: Any = None, type: str = "probs", keep_noise: bool = True) -> Any:
        """The prior probabilities of rows, or with ``type="class"`` their likeliest classes.

        With ``keep_noise=False`` the other components' are rescaled to sum to 1.
        """
        e, new = self._estimate, NewRows(self._estimate, newdata, [self._estimate.gating])
        probabilities = self._without_noise(e.priors(new.matrix(e.gating)), keep_noise)
        if choice("type", type, ("probs", "class")) == "class":
            return new.classes(probabilities)
        return new.frame(probabilities, e.clusters[: probabilities.shape[1]])

    def _without_noise(self, probabilities: Array, keep_noise: bool) -> Array:
        if flag("keep_noise", keep_noise):
            return probabilities
        if not self._estimate.G:
            raise FitError("With G = 0 there is nothing but the noise, so keep_noise must be True.")
        gaussian = probabilities[:, : self._estimate.G]
        return gaussian / np.maximum(gaussian.sum(axis=1, keepdims=True), 1e-300)

    @r_keywords
    def fitted(self, type: str = "probs", keep_noise: bool = True) -> Any:
        """``predict`` for the fitted rows."""
        return self.predict(None, type, keep_noise)

    @r_keywords
    def residuals(self, keep_noise: bool = True) -> pd.DataFrame:
        """The memberships z less the prior probabilities."""
        return self._without_noise(self._estimate.z, keep_noise) - self.fitted("probs", keep_noise)

    def _blocks(self) -> list[Block]:
        title, coef = self._title("Gating"), self._shown(self.coef.T).T
        baseline = self._estimate.clusters[0]
        return [f"{title}: log odds against {baseline}", coef] if len(self.coef) else [title]

    def summary(self) -> Report:
        """The coefficients, with odds ratios and MNLogit's naive standard errors."""
        if self._estimate.cell.support and self._estimate.gate.classes:
            return Report([*self._blocks(), SEE_INFERENCE])
        results, coef = self.results, self.coef
        if results is None:
            return Report(self._blocks())
        with np.errstate(all="ignore"):  # a separated gate has no finite errors or odds
            errors, odds = np.asarray(results.bse).T, np.exp(coef)
        blocks: list[Block] = [f"Gating network {self.formula}"]
        for cluster, error in zip(coef.index, errors, strict=True):
            error = error * np.nan if self._estimate.separated else error
            table = _regression_table(coef.loc[cluster], error, coef.columns)
            title = f"{cluster} against {self._estimate.clusters[0]}"
            blocks += [title, table.assign(odds_ratio=odds.loc[cluster])]
        return Report([*blocks, KNOWN_MEMBERSHIPS])


class ExpertNetwork(_Network):
    """The model for the component means: one weighted regression for each component."""

    @property
    def _design(self) -> Design:
        return self._estimate.expert

    @property
    def formula(self) -> str:
        """The formula, with any offset; "~1" without covariates."""
        return self._estimate.spec.with_offset(super().formula)

    def _table(self, values: Array, terms: list[str]) -> pd.DataFrame:
        """Terms by outcomes, less the baseline levels."""
        e = self._estimate
        free = np.delete(np.arange(values.shape[1]), e.family.baselines)
        return pd.DataFrame(values[:, free], terms, [e.responses.outcomes[k] for k in free])

    @property
    def _gamma(self) -> Array:
        return np.where(self._estimate.unidentified, np.nan, self._estimate.parameters.gamma)

    @property
    def coef(self) -> dict[str, pd.DataFrame]:
        """For each cluster, terms by responses. A term that it has no rows for gets 0.

        Shared terms are here too, with the same values in every cluster. One that a response's
        gaps leave unidentified is NaN. A count's are on the log scale and an item's on the logit
        scale, with a column for each level of a categorical response but the first.
        """
        e = self._estimate
        return ByCluster(
            (cluster, self._table(gamma, e.expert.names))
            for cluster, gamma in zip(e.clusters, self._gamma, strict=False)
        )

    @property
    def shared(self) -> pd.DataFrame:
        """The coefficients that all clusters share, terms by responses; empty if none."""
        e = self._estimate
        values = self._gamma[:1, e.expert.shared].reshape(-1, len(e.responses.outcomes))
        return self._table(values, e.expert.shared_names)

    @property
    def _unlike_wls(self) -> str:
        """The feature, if any, by which the experts are not separate weighted regressions."""
        e = self._estimate
        if not e.G or e.family.is_wls:
            return "shared" * bool(e.expert.shared_names)
        sample = e.spec.sample
        if sample.random or sample.has_latent_scale:
            return "random" if sample.random else "transform" if sample.transform else "censored"
        family = next(iter(places_by_family(e.spec.control, e.responses)))
        return "discrete" if e.responses.discrete.any() else family

    @property
    def results(self) -> dict[str, dict[Hashable, Any]]:
        """For each cluster and response, the statsmodels WLS fit at the last M-step's weights.

        A row counts as its membership's share of an observation.
        """
        from .regressions import expert_results

        if self._estimate.cell.support:
            refuse("lasso", "results")
        if feature := self._unlike_wls:
            refuse(feature, "wls")
        if self._estimate.unidentified.any():
            warn("Some coefficients are not identified, though WLS reports them: see expert.coef.")
        fits = self._estimate.once("expert results", lambda: expert_results(self._estimate))
        return {cluster: dict(own) for cluster, own in fits.items()}

    def predict(self, newdata: Any = None) -> dict[str, pd.DataFrame]:
        """For each cluster, its mean at each row's covariates, with no group's random effects."""
        e = self._estimate
        new = NewRows(e, newdata, [e.expert])
        return new.means(
            partial(e.expert_means, expert=new.matrix(e.expert), exposure=new.exposure)
        )

    def fitted(self) -> dict[str, pd.DataFrame]:
        """``predict`` for the fitted rows."""
        return self.predict()

    def residuals(self) -> dict[str, pd.DataFrame]:
        """For each cluster, the responses less its means."""
        y = self._estimate.responses.as_outcomes(self._estimate.responses.values)
        return ByCluster((cluster, y - means) for cluster, means in self.fitted().items())

    def _blocks(self) -> list[Block]:
        shared = self.shared
        tables = [
            b
            for name, coef in self.coef.items()
            for b in (name, self._shown(coef.drop(shared.index)))
        ]
        tables += ["Shared by all clusters", self._shown(shared)] * bool(len(shared))
        return [self._title("Expert") + latent_scale(self._estimate), *tables]

    def summary(self) -> Report:
        """The coefficients, with WLS's naive standard errors where WLS gives them."""
        if self._unlike_wls or self._estimate.cell.support:
            return Report([*self._blocks(), SEE_INFERENCE])
        blocks: list[Block] = [f"Expert network {self.formula}"]
        for cluster, fits in self.results.items():
            for response, fit in fits.items():
                table = _regression_table(fit.params, fit.bse, fit.params.index)
                blocks += [f"{cluster}, {response}", table]
        return Report([*blocks, KNOWN_MEMBERSHIPS])
