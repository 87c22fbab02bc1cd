"""``MoEClusterer``."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import ClusterMixin
from sklearn.utils.validation import check_is_fitted

from ..errors import DataError
from ..numerics import Array
from ..results.fitted.row_summary import row_summary
from ..spec.data.columns import is_numeric
from ..spec.spelling import seed_of, whole
from .base import BaseMixture, constant_columns, described


class MoEClusterer(ClusterMixin, BaseMixture):
    """A mixture of experts with ``GaussianMixture``'s methods.

    It follows scikit-learn where R differs: labels count from 0, the noise is -1, and a smaller
    ``bic`` is better.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    model_ : MoEClust
        The fit, with R's conventions.
    labels_ : array of shape (n_samples,)
    clusters_ : array of shape (n_samples,)
        The labels once components that overlap are merged, as in ``MoEClust.clusters``.
    n_components_, covariance_type_ : int, str
        What was chosen.
    weights_, means_, covariances_ : arrays
        Of the clustered columns in each component, averaged over any covariates. Each covariance
        is a full matrix of the continuous columns; under t experts it can be infinite, and with a
        transform or censoring it is on the scale of the coefficients. The means
        are ``model_.parameters.mean``'s, with a column for each level of a categorical one.
    converged_, n_iter_ : bool, int

    Examples
    --------
    >>> from moeclust.sklearn import MoEClusterer
    >>> X = load_ais()[["RCC", "WCC", "Hc", "Hg", "Fe", "sex"]]
    >>> mixture = MoEClusterer(2, expert=["sex"]).fit(X)
    >>> mixture.covariance_type_, round(mixture.bic(X), 2)
    ('EVE', 4015.35)
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._fits_gaps
        return tags

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "MoEClusterer":
        """Fit the columns of X that are not covariates. ``y`` is ignored."""
        frame = self._frame(X, fitting=True)
        control = self._control(sample_weight, len(frame))
        constant = constant_columns(frame, control)
        texts, covariates = self._networks(frame, constant, [])
        y = frame.drop(columns=[*{*covariates, *constant}])
        if not y.shape[1]:
            raise DataError(
                "Every column of X is a covariate or constant, so none is left to cluster."
            )
        self._fit(y, frame[covariates], texts, control, constant)
        fit, summary = self.model_, row_summary(self.model_._estimate)
        self.labels_ = fit.classification.to_numpy() - 1
        self.clusters_ = fit.clusters.to_numpy() - 1
        self.weights_, self.means_ = summary.mean_priors[: fit.G], summary.means.copy()
        self.covariances_ = fit._estimate.family.covariances(fit._estimate.parameters).copy()
        copied = [name for name in frame if name in covariates or name in constant]
        self._columns = [name for name in frame if name in copied or name in fit.data]
        self._drawn_from = frame[copied]
        return self

    def _rows(self, X: Any) -> pd.DataFrame:
        frame = self._frame(X, fitting=False)
        self._check_complete(frame.drop(columns=self._covariates), frame[self._covariates])
        return frame

    def predict(self, X: Any) -> Array:
        """Each row's most probable component, or -1 for the noise."""
        rows = self._rows(X)
        return self.model_.predict(rows).classification.to_numpy() - 1

    def predict_clusters(self, X: Any) -> Array:
        """Each row's most probable cluster, numbered as in ``clusters_``."""
        rows = self._rows(X)
        return self.model_.augment(newdata=rows, clusters=True)[".merged_class"].to_numpy() - 1

    def predict_proba(self, X: Any) -> Array:
        """The memberships. Any noise has the last column, which the label -1 indexes."""
        rows = self._rows(X)
        return self.model_.predict(rows).z.to_numpy(copy=True)

    def score_samples(self, X: Any) -> Array:
        """Each row's log-density, given its covariates."""
        rows = self._rows(X)
        return self.model_.log_density(rows).to_numpy(copy=True)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean log-density."""
        logs = self.score_samples(X)
        seen = ~np.isnan(logs)
        weights = None if sample_weight is None else np.asarray(sample_weight)[seen]
        return float(np.average(logs[seen], weights=weights))

    def bic(self, X: Any) -> float:
        """Smaller is better: on the fitted rows, without weights, it is ``-model_.bic``."""
        return self._bic(self.score_samples(X))

    def aic(self, X: Any) -> float:
        """Smaller is better."""
        return self._criterion(self.score_samples(X), 2)

    def sample(self, n_samples: int = 1) -> tuple[Any, Array]:
        """Rows like X, and their labels. Any covariates are drawn from the fitted rows'.

        The rows are an array, or a DataFrame if a column is not a number. A column of text
        that was left out of the fit is left out here too.
        """
        check_is_fitted(self)
        rng = np.random.default_rng(seed_of(self.random_state))
        weights = self.model_._estimate.row_weights
        rows = rng.choice(len(weights), whole("n_samples", n_samples), p=weights / weights.sum())
        x = self._drawn_from.iloc[rows].reset_index(drop=True)
        drawn = self.model_.simulate(x if x.shape[1] else len(x), rng)
        X = pd.concat([drawn.drop(columns="classification"), x], axis=1)[self._columns]
        numeric = all(is_numeric(column) for _, column in X.items())
        return X.to_numpy(dtype=float) if numeric else X, drawn["classification"].to_numpy() - 1


described(MoEClusterer, "The other columns are clustered.")
