"""A fit's parameters, labelled as in R."""

from copy import copy

import numpy as np
import pandas as pd

from ...families.gaussian.density import Spread
from ...families.gaussian.family import Gaussian
from ...families.student import StudentT
from ...gpcm.factors import unrotated
from ...gpcm.models import decompose, varies
from ...numerics import Array
from ..fitted.estimate import Estimate
from ..fitted.row_summary import row_summary
from ..text.display import Block, Result


class Variance(Result):
    """The covariance matrices, Sigma_g = scale_g orientation_g diag(shape_g) orientation_g'.

    Attributes
    ----------
    sigma : array of shape (G, d, d)
        For t experts, the scale matrices.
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

    def _family(self) -> tuple[Gaussian, Spread]:
        """What gives their densities."""
        return Gaussian() if self._nu is None else StudentT(), Spread(self.sigma, self._nu)

    def _blocks(self) -> list[Block]:
        shared = len(self.sigma) > 1 and (self.sigma == self.sigma[0]).all()
        blocks: list[Block] = []
        owners = self._clusters or [f"Cluster{g + 1}" for g in range(len(self.sigma))]
        what = "Covariance" if self._nu is None else "Scale matrix"
        for g, sigma in enumerate(self.sigma[:1] if shared else self.sigma):
            title = f"{what} of every cluster" if shared else f"{what} of {owners[g]}"
            blocks += [title, pd.DataFrame(sigma, self._names, self._names)]
        return blocks


def _part(estimate: Estimate, name: str) -> Array | None:
    """A copy of one of the family's parameters, if it has that."""
    return copy(getattr(estimate.parameters.spread, name, None))


def variance_of(estimate: Estimate, sigma: Array, model_name: str) -> Variance:
    """Label and decompose matrices that obey a model."""
    parts = [sigma.copy(), *decompose(model_name, sigma)]
    for part in parts:
        part.flags.writeable = False
    names = ("sigma", "scale", "shape", "orientation")
    hidden = {"_names": list(estimate.responses.names), "_nu": _part(estimate, "nu")}
    return Variance(_clusters=estimate.names, **hidden, **dict(zip(names, parts, strict=True)))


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
        """Responses by clusters. With expert covariates, z-weighted means of the fitted values."""
        e = self._estimate
        return pd.DataFrame(
            row_summary(e).means.T.copy(), list(e.responses.names), e.clusters[: e.G]
        )

    @property
    def variance(self) -> Variance:
        """The covariance matrices and their decomposition."""
        e = self._estimate
        return variance_of(e, e.dispersion, e.cell.model_name if e.G else "EII")

    @property
    def nu(self) -> Array | None:
        """Each t expert's degrees of freedom, of shape (G,); None for Gaussian experts."""
        return _part(self._estimate, "nu")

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
        if e.G:
            title = "Posterior means of the fitted values" if e.expert.has_covariates else "Means"
            blocks += [title, self.mean, *(self._factor_blocks() or self.variance._blocks())]
        return blocks

    def _factor_blocks(self) -> list[Block]:
        loadings, psi, e = self.loadings, self.uniquenesses, self._estimate
        if loadings is None or psi is None:
            return []
        columns = [*(f"Factor{a + 1}" for a in range(loadings.shape[2])), "uniqueness"]
        owners = e.clusters[: e.G] if varies(e.cell.model_name) else ["every cluster"]
        blocks: list[Block] = []
        for g, owner in enumerate(owners):
            table = pd.DataFrame(np.c_[loadings[g], psi[g]], list(e.responses.names), columns)
            blocks += [f"Loadings of {owner}", table]
        return blocks
