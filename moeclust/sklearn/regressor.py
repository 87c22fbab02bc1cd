"""``MoERegressor``."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_array, check_consistent_length

from ..errors import ConvergenceWarning, FitError, warn
from ..numerics import Array
from ..results.fit import MoEClust
from ..spec.control import MoEControl
from ..spec.kinds import Kind
from .base import BaseMixture, constant_columns, described

_BLUR = 0.001


def _mean(kind: Kind, outcomes: Array) -> Array:
    if not kind.levels:
        return outcomes[:, 0]
    chances = outcomes if outcomes.shape[1] > 1 else np.hstack([1 - outcomes, outcomes])
    return chances @ np.array(kind.levels, dtype=float)


class MoERegressor(MultiOutputMixin, RegressorMixin, BaseMixture):
    """Predicts y from X: the experts' means, weighted by the gate.

    As in scikit-learn, and unlike R, a smaller ``bic`` is better.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    model_ : MoEClust
        The fit, with R's conventions. Its ``interval`` gives prediction intervals.
    n_components_, covariance_type_ : int, str
        What was chosen.
    converged_, n_iter_ : bool, int

    Examples
    --------
    >>> from moeclust.sklearn import MoERegressor
    >>> ais = load_ais()
    >>> X, y = ais[["Ht", "Wt"]], ais["LBM"]
    >>> round(MoERegressor(2).fit(X, y).score(X, y), 2)
    0.89
    """

    def _responses(self, y: Any, frame: pd.DataFrame) -> pd.DataFrame:
        """By position, under their own names if those are text and none of X's."""
        if y is None:
            raise ValueError("MoERegressor requires y to be passed, but the target y is None.")
        values = check_array(
            y, ensure_2d=False, dtype=float, ensure_all_finite=self._finite, input_name="y"
        )
        check_consistent_length(frame, values)
        values = values.reshape(len(values), -1)
        names = list(getattr(y, "columns", [getattr(y, "name", None)]))
        if not all(isinstance(name, str) and name not in frame for name in names):
            stem = "y" + "_" * max((len(name) for name in frame if name[:1] == "y"), default=0)
            names = [f"{stem}{j + 1}" for j in range(values.shape[1])]
        return pd.DataFrame(values, columns=names)

    def _fitted(
        self, fit: Callable[..., MoEClust], control: MoEControl, y: pd.DataFrame
    ) -> MoEClust:
        """Where X determines y there is no likelihood to maximise, but there is a prediction."""
        try:
            return fit(control=control)
        except FitError as error:
            if "collapsed" not in str(error) or isinstance(
                control.resolution, float | tuple | dict
            ):
                raise
        steps = _BLUR * y.std().to_numpy()
        blurred = fit(control=control, resolution=steps)
        warn(
            "Every model fitted y exactly, in some component at least. So y is taken as rounded, "
            f"to {_BLUR} of its standard deviation. The variances and the criteria rest on that.",
            ConvergenceWarning,
        )
        return blurred

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "MoERegressor":
        """Fit one response or several."""
        frame = self._frame(X, fitting=True)
        responses, control = self._responses(y, frame), self._control(sample_weight, len(frame))
        constant = constant_columns(frame, control)
        texts, covariates = self._networks(
            frame, constant, [k for k in frame if k not in self._trials]
        )
        constant = [name for name in constant if name in covariates]
        self._fit(responses, frame[covariates], texts, control, constant)
        self._responses_in, self._flat = list(responses), np.asarray(y).ndim == 1
        return self

    def _rows(self, X: Any, y: Any = None) -> pd.DataFrame:
        frame = self._frame(X, fitting=False)
        responses = frame.iloc[:, :0]
        if y is not None:
            responses = self._responses(y, frame).set_axis(self._responses_in, axis=1)
        self._check_complete(responses, frame[self._covariates])
        return pd.concat([frame, responses], axis=1)

    def predict(self, X: Any) -> Array:
        """The mean of y at each row. For a y with levels, that of the levels' numbers."""
        rows = self._rows(X)
        outcomes, y = (
            self.model_.predict(rows, use_y=False).y.to_numpy(),
            self.model_._estimate.responses,
        )
        means = np.column_stack(
            [_mean(k, outcomes[:, y.owners == j]) for j, k in enumerate(y.kinds)]
        )
        return means[:, 0] if self._flat else means

    def log_density(self, X: Any, y: Any) -> Array:
        """ln f(y | x) of each row. Unlike ``score``'s R squared, it judges the whole mixture."""
        rows = self._rows(X, y)
        return self.model_.log_density(rows).to_numpy(copy=True)

    def bic(self, X: Any, y: Any) -> float:
        """Smaller is better: on the fitted rows, without weights, it is ``-model_.bic``."""
        return self._bic(self.log_density(X, y))

    def aic(self, X: Any, y: Any) -> float:
        """Smaller is better."""
        return self._criterion(self.log_density(X, y), 2)


described(MoERegressor, "By default each has them all; [] is none.")
