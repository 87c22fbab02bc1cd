"""What both estimators share: their parameters, and reading X as ``moe_clust`` takes it."""

import math
import numbers
import textwrap
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from ..api.clust import moe_clust
from ..errors import DataError, OptionError, did_you_mean, listed, warn
from ..numerics import Array
from ..results.fit import MoEClust
from ..spec.control import ROW_OPTIONS, MoEControl, changed, is_by_row, with_options
from ..spec.data.columns import missing
from ..spec.data.sources import Sources
from ..spec.data.tables import as_table, is_frame
from ..spec.exposure import split_offset
from ..spec.formulas.formula import parse
from ..spec.formulas.translate import quoted
from ..spec.response_columns import count_continuous
from ..spec.spelling import choice, one_or_several

_COVARIANCE_TYPES = {"full": "VVV", "tied": "EEE", "diag": "VVI", "spherical": "VII"}
_PARAMETERS = """\
n_components : int or list of int, optional
    ``moe_clust``'s G. Of several, BIC chooses; by default among 1 to 9.
covariance_type : str or list of str, optional
    Models such as "EVE", or scikit-learn's "full", "tied", "diag" and "spherical". By default
    BIC chooses among all.
gating, expert : list of columns, or formula
    The covariates of the proportions and of the means, by name or position. An array's
    columns are called x0, x1, ... {covariates}
noise : float, optional
    Add a noise component, starting at this share. It is ``moe_clust``'s ``tau0``.
careful : bool, default False
    Guard against invented clusters.
weight_type : {{"auto", "freq", "sampling"}}, default "auto"
    Whether ``sample_weight`` counts rows or is a survey's. "auto" takes whole numbers as counts.
random_state, n_jobs : optional
    As in ``moe_control``.
options : dict, optional
    Any other option of ``moe_control``, such as ``{{"family": "t"}}``, that has no value by row.\
"""


def described(estimator: Any, covariates: str) -> None:
    """Put the parameters into a class's docstring."""
    entries = _PARAMETERS.format(covariates=covariates)
    head, tail = estimator.__doc__.split("{parameters}")
    indent = head[head.rindex("\n") + 1 :]  # Python 3.13 strips it from docstrings
    estimator.__doc__ = head + textwrap.indent(entries, indent).lstrip() + tail


def _column_name(one: Any, frame: pd.DataFrame, network: str) -> str:
    if isinstance(one, numbers.Integral) and not isinstance(one, bool):
        one = frame.columns[one] if -frame.shape[1] <= int(one) < frame.shape[1] else one
    if not isinstance(one, str) or one not in frame:
        raise DataError(
            f"{network} has {one!r}, which is not a column of X.{did_you_mean(one, frame)}"
        )
    return one


def constant_columns(frame: pd.DataFrame, control: MoEControl) -> list[str]:
    """Those with one value in the rows that have a weight, as a rare dummy has in some folds."""
    weights = control.sampling_weights if control.freq_weights is None else control.freq_weights
    rows = frame if weights is None else frame[np.asarray(weights) > 0]
    return [name for name, column in rows.items() if len(rows) > 1 and column.nunique() == 1]


class BaseMixture(BaseEstimator):
    """Every row of X is fitted or predicted: one that cannot be is an error, and is not dropped."""

    def __init__(
        self,
        n_components: int | Iterable[int] | None = None,
        *,
        covariance_type: str | Iterable[str] | None = None,
        gating: str | Iterable[str | int] | None = None,
        expert: str | Iterable[str | int] | None = None,
        noise: float | None = None,
        careful: bool = False,
        weight_type: str = "auto",
        random_state: Any = None,
        n_jobs: int | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.n_components, self.covariance_type = n_components, covariance_type
        self.gating, self.expert, self.noise, self.careful = gating, expert, noise, careful
        self.weight_type, self.random_state = weight_type, random_state
        self.n_jobs, self.options = n_jobs, options

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    @property
    def _fits_gaps(self) -> bool:
        return isinstance(self.options, Mapping) and self.options.get("missing") == "fit"

    @property
    def _finite(self) -> bool | str:
        """What ``check_array`` is to ask of the values."""
        return "allow-nan" if self._fits_gaps else True

    @property
    def _trials(self) -> set[str]:
        """The columns of X that ``options`` names as trials."""
        trials = (self.options or {}).get("trials")
        each = trials.values() if isinstance(trials, Mapping) else [trials]
        return {name for name in each if isinstance(name, str)}

    def _frame(self, X: Any, fitting: bool) -> pd.DataFrame:
        """X under the fit's names, and numbered rows. A frame keeps its text and categories."""
        if not fitting:
            check_is_fitted(self)
        if is_frame(X):
            values = as_table(X, "X", "x").frame.reset_index(drop=True)
        else:
            limits = {"ensure_all_finite": self._finite, "ensure_min_samples": 1 + fitting}
            X = check_array(X, dtype=np.float64, estimator=self, input_name="X", **limits)
            values = pd.DataFrame(X)
        validate_data(self, X, reset=fitting, skip_check_array=True)
        made_up = [f"x{j}" for j in range(values.shape[1])]
        return values.set_axis(list(getattr(self, "feature_names_in_", made_up)), axis=1)

    def _networks(
        self, frame: pd.DataFrame, constant: list[str], default: list[str]
    ) -> tuple[dict[str, str], list[str]]:
        """Each network's formula without any ``constant`` columns, and all that they had.

        A formula can name no variable of the caller's.
        """
        shared = (self.options or {}).get("shared")
        texts, used = {}, set()
        self._offset_columns: list[str] = []
        for network, wanted in ("gating", self.gating), ("expert", self.expert), ("shared", shared):
            if isinstance(wanted, str) and wanted not in frame:
                nothing = as_table(frame.iloc[:, :0].assign(**{"": np.nan}), "X", "x")
                formula = parse(wanted, network, Sources(nothing, frame, {}))[0]
                offset = split_offset(formula, network.replace("shared", "expert"))[1]
                self._offset_columns += offset.columns if offset else []
                gone = [name for name in constant if name not in self._offset_columns]
                names, fewer = formula.columns, formula.without(gone)
                texts[network] = wanted if fewer is formula else fewer.text
            else:
                usual = [] if network == "shared" else default
                given = usual if wanted is None else one_or_several(network, wanted)
                names = [_column_name(one, frame, network) for one in given]
                texts[network] = " + ".join(quoted(k) for k in names if k not in constant) or "1"
            used |= {*names}
        if self.expert is None and default and shared is not None:  # a shared term is not its own
            common = [term.strip(" ~") for term in texts["shared"].split("+")]
            own = (term for term in map(quoted, default) if term not in common)
            texts["expert"] = " + ".join(k for k in own if k not in map(quoted, constant)) or "1"
        return texts, [name for name in frame if name in used | self._trials]

    def _control(self, sample_weight: Any, n: int) -> MoEControl:
        control = with_options(None, self.options or {})
        if control.random is not None:
            raise OptionError("options has random, which needs groups of rows. Use moe_clust.")
        for name in (*ROW_OPTIONS, "z_list", "noise_init", "tau0", "trials"):
            value = getattr(control, name)
            if value is not None and (name in ROW_OPTIONS or is_by_row(name, value)):
                raise OptionError(
                    f"options has {name}, which belongs to particular rows and would not follow "
                    "them into folds. Use sample_weight for weights, or else moe_clust itself."
                )
        own = {"tau0": self.noise, "random_state": self.random_state, "n_jobs": self.n_jobs}
        own = {k: v for k, v in own.items() if v is not None} | (
            {"careful": self.careful} if self.careful else {}
        )
        kind = choice("weight_type", self.weight_type, ("auto", "freq", "sampling"))
        if sample_weight is not None:
            weights = check_array(
                sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight"
            )
            if weights.shape != (n,):
                raise DataError(f"sample_weight must have the shape {(n,)}, not {weights.shape}.")
            if not weights.any():
                raise DataError("Every sample weight is zero, so nothing is left to fit.")
            kind = kind if kind != "auto" else "sampling" if (weights % 1).any() else "freq"
            own[f"{kind}_weights"] = weights
        return with_options(control, own)

    def _fit(
        self,
        y: pd.DataFrame,
        x: pd.DataFrame,
        texts: dict[str, str],
        control: MoEControl,
        constant: list[str],
    ) -> None:
        of_exposure = self._trials | {*self._offset_columns}
        if constant := [name for name in constant if name not in of_exposure]:
            warn(f"Left out {listed(constant)}: constant in the rows that are fitted.")
        if control.shared is not None and constant:
            control = changed(control, shared=None if texts["shared"] == "~1" else texts["shared"])
        self.__dict__.pop("model_", None)
        self._covariates = list(x)
        self._check_complete(y, x)
        names = self.covariance_type
        if names is not None:
            names = [_COVARIANCE_TYPES.get(k, k) for k in one_or_several("covariance_type", names)]
            alone = count_continuous(y, control.family) == 1
            names = [str(name)[:1] for name in names] if alone else names
        gating, expert, covariates = texts["gating"], texts["expert"], x if x.shape[1] else None
        fit = partial(
            moe_clust, y, self.n_components, names, gating, expert, network_data=covariates
        )
        self.model_ = self._fitted(fit, control, y)
        self.n_components_, self.covariance_type_ = self.model_.G, self.model_.model_name
        self.converged_, self.n_iter_ = self.model_.converged, self.model_.iters

    def _fitted(
        self, fit: Callable[..., MoEClust], control: MoEControl, y: pd.DataFrame
    ) -> MoEClust:
        return fit(control=control)

    def _check_complete(self, y: pd.DataFrame, x: pd.DataFrame) -> None:
        for name, column in (*x.items(), *(() if self._fits_gaps else y.items())):
            if missing(column).any():
                remedy = ", or pass options={'missing': 'fit'}" * (name not in x)
                raise DataError(f"Column {name!r} has missing values (NaN). Impute them{remedy}.")

    def _criterion(self, log_densities: Array, charge: float) -> float:
        return float(-2 * np.nansum(log_densities) + charge * self.model_.df)

    def _bic(self, log_densities: Array) -> float:
        return self._criterion(log_densities, math.log(np.isfinite(log_densities).sum()))
