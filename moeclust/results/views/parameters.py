"""A fit's parameters, labelled as in R."""

from copy import copy

import numpy as np
import pandas as pd

from ...errors import FitError
from ...families import FAMILIES
from ...families.gaussian.density import Spread
from ...families.gaussian.family import Gaussian
from ...families.student import StudentT
from ...gpcm.factors import unrotated
from ...gpcm.models import decompose, varies
from ...numerics import Array
from ..fitted.estimate import Estimate
from ..fitted.row_summary import row_summary
from ..text.display import Block, Result
from ..text.families import latent_scale


class Variance(Result):
    """The covariance matrices, Sigma_g = scale_g orientation_g diag(shape_g) orientation_g'.

    Attributes
    ----------
    sigma : array of shape (G, d, d)
        For t experts, the scale matrices; with random effects, the residual variances.
    scale : array of shape (G,)
        The volumes: each determinant to the power 1/d.
    shape : array of shape (G, d)
        Each row's product is 1.
    orientation : array of shape (G, d, d)
        One axis in each column.
    """

    sigma: Array
    scale: Array
    shape: Array
    orientation: Array
    _names: list[object]
    _nu: Array | None = None
    _clusters: tuple[str, ...] | None = None  # as ``relabel`` named them
    _what = ""  # in place of "Covariance"
    _is_whole = True  # they are all that a density needs, beside the means

    def _family(self) -> tuple[Gaussian, Spread]:
        """What gives their densities."""
        if not self._is_whole:
            raise FitError(
                "With random effects, a transform or censoring, these matrices do not give the "
                "fit's densities. Use its log_density and predict."
            )
        return Gaussian() if self._nu is None else StudentT(), Spread(self.sigma, self._nu)

    def _blocks(self) -> list[Block]:
        shared = len(self.sigma) > 1 and (self.sigma == self.sigma[0]).all()
        blocks: list[Block] = []
        owners = self._clusters or [f"Cluster{g + 1}" for g in range(len(self.sigma))]
        what = self._what or "Covariance" if self._nu is None else "Scale matrix"
        for g, sigma in enumerate(self.sigma[:1] if shared else self.sigma):
            title = f"{what} of every cluster" if shared else f"{what} of {owners[g]}"
            blocks += [title, pd.DataFrame(sigma, self._names, self._names)]
        return blocks


def _part(estimate: Estimate, name: str) -> Array | None:
    """A copy of one of the family's parameters, if it has that."""
    return copy(getattr(estimate.parameters.spread, name, None))


def variance_of(estimate: Estimate, sigma: Array, model_name: str) -> Variance:
    """Label and decompose matrices that obey a model."""
    if not sigma.shape[1]:
        raise FitError("No response is continuous, so the model has no covariance matrices.")
    parts = [sigma.copy(), *decompose(model_name, sigma)]
    for part in parts:
        part.flags.writeable = False
    names = ("sigma", "scale", "shape", "orientation")
    continuous = [estimate.responses.names[j] for j in estimate.responses.continuous]
    hidden: dict[str, object] = {"_names": continuous, "_nu": _part(estimate, "nu")}
    hidden["_is_whole"] = not (estimate.spec.sample.random or estimate.spec.sample.has_latent_scale)
    if estimate.spec.sample.random:
        hidden["_what"] = "Variance, apart from the random effects,"
    return Variance(_clusters=estimate.names, **hidden, **dict(zip(names, parts, strict=True)))


def _of_discrete_families() -> list[str]:
    """The names of their parameters beside the coefficients."""
    return [
        name for own in FAMILIES.values() if own.is_discrete for name in own.spread_type._fields
    ]


class FittedParameters(Result):
    """The proportions, means and covariances of the chosen model."""

    _estimate: Estimate

    @property
    def pro(self) -> pd.DataFrame:
        """The mixing proportions: one row, or with gating covariates one for each fitted row."""
        e = self._estimate
        if not e.gate.classes:
            return pd.DataFrame([e.parameters.tau], columns=e.clusters)
        return pd.DataFrame(e.priors(e.gating.matrix), e.responses.index.copy(), e.clusters)

    @property
    def mean(self) -> pd.DataFrame:
        """Responses by clusters. With expert covariates, z-weighted means of the fitted values.

        A count has its mean at an exposure of 1, and a level its probability. With expert
        covariates, these are the cluster's own expert's, averaged over the cluster's rows.
        """
        e = self._estimate
        return pd.DataFrame(
            row_summary(e).means.T.copy(), list(e.responses.outcomes), e.clusters[: e.G]
        )

    @property
    def probabilities(self) -> pd.DataFrame | None:
        """Those of each item's levels, by clusters; None without binomial or categorical responses.

        The index is the response and the level. A yes-no item has one row, for its success.
        """
        if not (shown := self._estimate.responses.probabilities):
            return None
        index = pd.MultiIndex.from_tuples(shown.values(), names=["response", "level"])
        return self.mean.iloc[[*shown]].set_axis(index).round(10)  # what stands for 0 is 0

    def _by_response(self, name: str) -> pd.DataFrame | None:
        """A discrete family's own parameter, responses by clusters; None if the model lacks it."""
        if not (e := self._estimate).G:
            return None
        rows: dict[object, list[float]] = {}
        lines = e.family.reported(e.parameters.spread, e.cell.model_name, e.responses.names)
        for (_, response, term), value in lines.items():
            if term == name:
                rows.setdefault(response, []).append(value)
        return pd.DataFrame([*rows.values()], [*rows], e.clusters[: e.G]) if rows else None

    def __getattr__(self, name: str) -> pd.DataFrame | None:
        if name not in _of_discrete_families():
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return self._by_response(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_of_discrete_families()]

    @property
    def variance(self) -> Variance | None:
        """The continuous responses' covariance matrices, decomposed; None if it has none."""
        if (e := self._estimate).responses.discrete.all():
            return None
        return variance_of(e, e.dispersion, e.cell.model_name if e.G else "EII")

    @property
    def nu(self) -> Array | None:
        """Each t expert's degrees of freedom, of shape (G,); None for Gaussian experts."""
        return _part(self._estimate, "nu")

    @property
    def power(self) -> pd.Series | None:
        """Each continuous response's under ``transform``, where 1 changes nothing; else None."""
        if not (e := self._estimate).spec.control.transform:
            return None
        own = e.responses.continuous
        names = [e.responses.names[j] for j in own]
        return pd.Series(e.spec.powers_of(e.cell)[own], names, name="power")

    @property
    def random_cov(self) -> Array | None:
        """Each component's covariance matrix of its r random effects, of shape (G, r, r).

        The terms are the columns of ``fit.random_effects()``. None without random effects.
        """
        root = _part(self._estimate, "root")
        return None if root is None else root @ root.transpose(0, 2, 1)

    @property
    def loadings(self) -> Array | None:
        """A factor model's L_g, of shape (G, d, n_factors), unrotated; None for other models."""
        loadings, psi = _part(self._estimate, "loadings"), self.uniquenesses
        if loadings is None or psi is None:
            return None
        return unrotated(loadings, psi, common=self._estimate.cell.model_name[0] == "C")

    @property
    def uniquenesses(self) -> Array | None:
        """The diagonals of its Psi_g, of shape (G, d), in the responses' squared units."""
        return _part(self._estimate, "psi")

    @property
    def vinv(self) -> float | None:
        """The noise's density, one over its volume; None without noise."""
        e = self._estimate
        return float(np.exp(-e.spec.sample.noise_density.log_volume)) if e.gate.noise else None

    def _blocks(self) -> list[Block]:
        e = self._estimate
        title = "Mixing proportions" + ", averaged over the rows" * bool(e.gate.classes)
        blocks: list[Block] = [
            title,
            pd.DataFrame([row_summary(e).mean_priors], columns=e.clusters),
        ]
        if not e.G:
            return blocks
        mean, variance = self.mean, self.variance
        of_counts = e.responses.discrete[e.responses.owners]
        of_counts[[*e.responses.probabilities]] = False
        if variance is not None:
            title = "Posterior means of the fitted values" if e.expert.has_covariates else "Means"
            blocks += [title, mean.iloc[e.continuous_outcomes]]
            blocks += [f"What follows is{latent_scale(e)[1:]}."] * bool(latent_scale(e))
            blocks += self._factor_blocks() or variance._blocks()
            blocks += self._random_blocks()
        averaged = ", averaged over each cluster's rows" * e.expert.has_covariates
        rate = "Rates at an exposure of 1" if e.spec.sample.offset else "Mean counts"
        tables = {f"Probabilities{averaged}": self.probabilities, rate + averaged: mean[of_counts]}
        tables |= {name: self._by_response(name) for name in _of_discrete_families()}
        for title, table in tables.items():
            blocks += [] if table is None or table.empty else [title, table]
        return blocks

    def _random_blocks(self) -> list[Block]:
        e, cov = self._estimate, self.random_cov
        if cov is None or (random := e.spec.sample.random) is None:
            return []
        is_common = e.spec.control.random_cov == "equal" and e.G > 1
        blocks: list[Block] = []
        for owner, own in zip(["every cluster"] if is_common else e.clusters, cov, strict=False):
            title = f"Covariance of the random effects in {owner}"
            blocks += [title, pd.DataFrame(own, random.names, random.names)]
        return blocks

    def _factor_blocks(self) -> list[Block]:
        loadings, psi, e = self.loadings, self.uniquenesses, self._estimate
        if loadings is None or psi is None:
            return []
        columns = [*(f"Factor{a + 1}" for a in range(loadings.shape[2])), "uniqueness"]
        owners = e.clusters[: e.G] if varies(e.cell.model_name) else ["every cluster"]
        names = [e.responses.names[j] for j in e.responses.continuous]
        blocks: list[Block] = []
        for g, owner in enumerate(owners):
            table = pd.DataFrame(np.c_[loadings[g], psi[g]], names, columns)
            blocks += [f"Loadings of {owner}", table]
        return blocks
