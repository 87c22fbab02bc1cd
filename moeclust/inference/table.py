"""The table of coefficients with their uncertainty, whichever method gave it."""

from collections.abc import Mapping
from statistics import NormalDist
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr, stdtrit

from ..errors import FitError
from ..families.protocol import Parameters
from ..numerics import Array
from ..results.fitted.estimate import Estimate
from ..results.text.display import Block, Result
from ..results.text.families import latent_scale
from ..spec.spelling import flag
from .coefficients import (
    coefficients,
    estimated_shares,
    listed_keys,
    ratios_of,
    unidentified,
)
from .survey import Survey

KEYS = ["network", "cluster", "response", "term"]
_ON_ITS_SCALE = ["estimate", "lower", "upper"]
_MOST_ROWS_SHOWN = 200
AFTER_LASSO = (
    "They ignore the selection: the lasso chose these slopes on the same data, so the intervals\n"
    "are too narrow and the p-values too small. The slopes that it left at 0 are not listed.\n"
)


def exponentiated(table: pd.DataFrame, ratios: dict[Any, str]) -> pd.DataFrame:
    """A table with the estimates and limits of its logits and logs as odds and rate ratios."""
    is_logit = (table["network"] == "gating") & (table["term"] != "proportion")
    is_ratio = is_logit | (table["network"] == "expert") & table["response"].isin([*ratios])
    table = table.assign(exponentiated=is_ratio)
    with np.errstate(over="ignore"):
        table.loc[is_ratio, _ON_ITS_SCALE] = np.exp(table.loc[is_ratio, _ON_ITS_SCALE])
    return table


def labelled(
    keys: list[tuple[Any, ...]],
    estimates: Array,
    errors: Array,
    limits: Array,
    df: int | None = None,
) -> pd.DataFrame:
    """The columns that every table of estimates has. With ``df``, z is referred to Student's t."""
    with np.errstate(divide="ignore", invalid="ignore"):
        z = estimates / errors
    return pd.DataFrame(keys, columns=KEYS).assign(
        estimate=estimates,
        std_error=errors,
        z=z,
        p_value=2 * (stdtr(df, -np.abs(z)) if df else ndtr(-np.abs(z))),
        lower=limits[0],
        upper=limits[1],
    )


def _are_covariances(table: pd.DataFrame) -> pd.Series:
    return (table["network"] == "variance") & table["term"].astype(str).str.match(r"\w+ with ")


def without_covariances(table: pd.DataFrame) -> pd.DataFrame:
    """They are many, and seldom reported."""
    return table[~_are_covariances(table)].reset_index(drop=True)


def reach_of(level: float, df: int | None) -> float:
    """How many standard errors an interval reaches to each side. A survey's design has ``df``."""
    return float(stdtrit(df, (1 + level) / 2)) if df else NormalDist().inv_cdf((1 + level) / 2)


def symmetric_limits(estimates: Array | float, errors: Array, reach: float) -> Array:
    """The lower and the upper ones, (2, rows)."""
    return estimates + reach * np.outer([-1, 1], errors)


class ExtraTable(NamedTuple):
    """Lines beside the coefficients: the family's other parameters, or its probabilities."""

    keys: list[tuple[Any, ...]]
    estimates: Array
    errors: Array
    limits: Array  # (2, rows)


def spread_values(e: Estimate, parameters: Parameters) -> Array:
    """The estimates of ``spread_table``."""
    lines = e.family.reported(parameters.spread, e.cell.model_name, e.responses.names)
    return np.array([*lines.values()])


def spread_table(
    e: Estimate, errors: Array, reach: float, limits: Array | None = None
) -> ExtraTable:
    """Unless given, the limits are symmetric on a scale that keeps each within its range."""
    lines = e.family.reported(e.parameters.spread, e.cell.model_name, e.responses.names)
    keys = [("variance", "shared" if g is None else e.clusters[g], *rest) for g, *rest in lines]
    if limits is None:
        limits = e.family.limits(lines, symmetric_limits(0.0, errors, reach))
    return ExtraTable(keys, np.array([*lines.values()]), errors, limits)


class Inference(Result):
    """Coefficients with standard errors and intervals, conditional on the chosen model.

    Attributes
    ----------
    method : str
        "observed", "sandwich", "nonparametric" or "parametric".
    level : float
        The intervals' confidence level.
    n_boot, failed : int
        How many bootstrap replicates were drawn, and how many could not be fitted.
    df : int or None
        The degrees of freedom of a survey's design, which its intervals and p-values use.
    """

    method: str
    level: float
    n_boot: int
    failed: int
    df: int | None = None
    _survey = ""  # its design, in words
    _keys: list[tuple[Any, ...]]
    _estimates: Array
    _cov: Array
    _limits: Array  # (2, rows)
    _logit_rows: int
    _selected = False  # by the lasso
    _variances: tuple[Any, ...] | None = None  # an ExtraTable's parts
    _probabilities: tuple[Any, ...] | None = None  # likewise
    _ratios: Mapping[Any, str] = MappingProxyType({})  # as ``ratios_of``
    _baseline = "Cluster1"
    _scale = ""  # as ``latent_scale``
    _moved = 0.0  # how many standard errors the estimates are from the fit's, at most

    @property
    def table(self) -> pd.DataFrame:
        """One row for each coefficient, proportion or mean. ``p_value`` is two-sided."""
        errors = np.sqrt(self._cov.diagonal())
        return labelled(self._keys, self._estimates, errors, self._limits, self.df)

    @property
    def variances(self) -> pd.DataFrame:
        """The same columns for the variances, any covariances, and a t's degrees of freedom.

        Those that the model makes alike in all clusters are listed once, as "shared". A variance's
        interval is symmetric in its logarithm. Only covariances are tested against 0.
        """
        if self._variances is None:
            raise FitError("This result was saved without the variances. Compute it again.")
        keys, estimates, errors, limits = self._variances
        table = labelled(keys, estimates, errors, limits, self.df)
        table.loc[~_are_covariances(table), ["z", "p_value"]] = np.nan
        return table

    @property
    def probabilities(self) -> pd.DataFrame | None:
        """Those of ``parameters.probabilities``, with errors and intervals; None if it has none."""
        if not (self._probabilities and self._probabilities[0]):
            return None
        table = labelled(*self._probabilities).rename(columns={"term": "level"})
        return table.drop(columns=["network", "z", "p_value"])

    def tidy(self, *, exponentiate: bool = False) -> pd.DataFrame:
        """``table``, and below it ``variances`` without the covariances.

        With ``exponentiate``, the gate's and the discrete responses' estimates and limits are odds
        or rate ratios. A last column marks them. As in broom, ``std_error`` stays that of the log.
        """
        parts = [part for part in (self.table, self.variances) if len(part)] or [self.table]
        table = without_covariances(pd.concat(parts, ignore_index=True))
        return (
            exponentiated(table, {**self._ratios}) if flag("exponentiate", exponentiate) else table
        )

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the table's estimates."""
        index = pd.MultiIndex.from_tuples(self._keys, names=KEYS)
        return pd.DataFrame(self._cov.copy(), index, index)

    def _blocks(self) -> list[Block]:
        source = {"observed": "the observed information", "sandwich": "the sandwich estimator"}
        replicates = (
            f"{self.n_boot} {self.method} bootstrap replicates, of which {self.failed} failed"
        )
        kind = "percentile " * bool(self.n_boot and not self.df)
        blocks: list[Block] = [
            f"Standard errors and {100 * self.level:g}% {kind}"
            f"intervals from {source.get(self.method, replicates)}.\n{self._survey}"
            "They allow for uncertain memberships, but not for the choice of the model.\n"
        ]
        blocks += [AFTER_LASSO] * self._selected
        moved = (
            f"EM was run on to the maximum, up to {self._moved:.1f} standard errors from the fit.\n"
        )
        blocks += [moved] * (self._moved >= 0.1)
        table = self.tidy() if self._variances else self.table
        logit, rest = table[: self._logit_rows], table[self._logit_rows :]
        at_limit = (rest["response"] == "") & rest["std_error"].isna()  # the printed fit says so
        experts, probabilities = rest[rest["network"] == "expert"], self.probabilities
        ratios = experts["response"].map(lambda name: self._ratios.get(name, ""))
        if probabilities is not None and (experts["term"] == "Intercept").all():
            experts = experts[ratios != "odds_ratio"]  # the probabilities say the same more plainly
        with np.errstate(over="ignore"):
            logit = logit.assign(odds_ratio=np.exp(logit["estimate"]))
            if kinds := {*ratios[experts.index]} - {""}:
                name = kinds.pop() if len(kinds) == 1 else "ratio"
                experts = experts.assign(**{name: np.exp(experts["estimate"]).where(ratios != "")})
        spreads = rest[(rest["network"] == "variance") & ~at_limit]
        of_counts = spreads["response"].isin([*self._ratios]).any()
        for title, part, hidden in (
            (f"Gating network: log odds against {self._baseline}", logit, ["response"]),
            ("Mixing proportions", rest[rest["network"] == "gating"], ["response", "z", "p_value"]),
            ("Expert network" + self._scale, experts, []),
            ("Probabilities", probabilities, []),
            (
                ("Dispersion" if of_counts else "Variances") + self._scale,
                spreads,
                ["z", "p_value"],
            ),
        ):
            if part is not None and len(part):
                shown = part.drop(columns=["network", *hidden], errors="ignore").head(
                    _MOST_ROWS_SHOWN
                )
                blocks += [title, shown.reset_index(drop=True)]
                more = ".probabilities" if part is probabilities else ".tidy()"
                blocks += [f"and more in {more}"] * (len(part) > _MOST_ROWS_SHOWN)
        return blocks


def inference_of(
    fit: Estimate,
    e: Estimate,
    cov: Array,
    variances: ExtraTable,
    probabilities: ExtraTable,
    method: str,
    level: float,
    survey: Survey | None,
    limits: Array | None = None,
    n_boot: int = 0,
    failed: int = 0,
) -> Inference:
    """The result for a fit that was run on to ``e``. The limits are symmetric unless given."""
    errors, logit_rows = np.sqrt(cov.diagonal()), e.parameters.beta[1:].size
    own, estimates = (coefficients(e.gate, one.parameters) for one in (fit.active, e))
    estimates = np.where(np.isnan(errors), own, estimates)  # nothing fixes these, so they drifted
    estimates[unidentified(fit.active)] = np.nan
    moved = np.abs(estimates - own)[errors > 0] / errors[errors > 0]
    if limits is None:
        limits = symmetric_limits(estimates, errors, reach_of(level, survey.df if survey else None))
        shares = np.s_[:, logit_rows : logit_rows + len(estimated_shares(e.gate))]
        limits[shares] = limits[shares].clip(0, 1)
    rows = np.array([*(listed := listed_keys(e))], dtype=int)
    return Inference(
        method=method,
        level=level,
        n_boot=n_boot,
        failed=failed,
        df=survey.df if survey else None,
        _survey=survey.words if survey else "",
        _keys=list(listed.values()),
        _estimates=estimates[rows],
        _cov=cov[np.ix_(rows, rows)],
        _limits=limits[:, rows],
        _logit_rows=int((rows < logit_rows).sum()),
        _selected=e.cell.support is not None,
        _variances=tuple(variances),
        _probabilities=tuple(probabilities),
        _ratios=ratios_of(e),
        _scale=latent_scale(e),
        _baseline=e.clusters[0],
        _moved=float(moved.max(initial=0.0)),
    )
