"""The steps before EM, one function each, for teaching: partitions, distances and volumes."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from ..families.gaussian.family import Gaussian
from ..fitting.cores import with_one_blas_thread
from ..numerics import Array
from ..results.fitted.estimate import estimate_of
from ..spec.data import columns
from ..spec.data.sources import Sources, caller_scope
from ..spec.data.tables import Table, as_numbers, as_table
from ..spec.formulas.formula import parse
from ..spec.options import VOLUMES
from ..spec.reading import check_responses
from ..spec.response_columns import read_responses
from ..spec.responses import Responses
from ..spec.spelling import choice, flag, whole
from ..spec.volume import noise_region
from ..starts.partitions import quantile_labels
from ..starts.reallocation import mahalanobis


class Volume(NamedTuple):
    """A region's volume, or its reciprocal, and its centre."""

    vol: float
    loc: pd.Series


def _like(values: Array, given: Any) -> Any:
    return pd.Series(values, given.index) if hasattr(given, "iloc") else values


def quant_clust(x: Any, G: int) -> Any:
    """Labels 1..G from cutting one variable at its quantiles: the start for one response.

    Examples
    --------
    >>> quant_clust([5, 1, 3, 9, 7, 2], 3)
    array([2, 1, 2, 3, 3, 1])
    """
    values = as_numbers(x, "x")
    if values.shape[1] != 1 or np.ptp(values) == 0:
        raise DataError("x must be one variable whose values are not all equal.")
    return _like(quantile_labels(values[:, 0], whole("G", G)) + 1, x)


def moe_mahala(fit: Any, resids: Any, squared: bool = False, identity: bool | None = None) -> Any:
    """The distance of each row of residuals from its regression, as Algorithm 1 measures it.

    Parameters
    ----------
    fit : statsmodels regression results, or int
        The regression, or just the rank of its design.
    resids : (n, d) table
        Their covariance is their cross-product over n - rank.
    squared : bool
    identity : bool, optional
        Use Euclidean distance. By default only for one response.

    Examples
    --------
    >>> moe_mahala(1, [[1, 0], [-1, 0], [0, 2], [0, -2]], squared=True)
    array([1.5, 1.5, 1.5, 1.5])
    """
    residuals = as_numbers(resids, "resids")
    design = getattr(getattr(fit, "model", None), "exog", None)
    rank = whole("fit", fit, 0) if design is None else np.linalg.matrix_rank(design)
    identity = residuals.shape[1] == 1 if identity is None else flag("identity", identity)
    (distances,) = mahalanobis(residuals.T[None], np.array([len(residuals) - rank]), identity)
    return _like(distances if flag("squared", squared) else np.sqrt(distances), resids)


@with_one_blas_thread
def noise_vol(data: Any, method: str = "hypvol", reciprocal: bool = False) -> Volume:
    """The volume ``vol`` and centre ``loc`` of the region that the responses fill.

    ``method`` is "hypvol" (the smaller of two bounding boxes), "convexhull" or "ellipsoidhull".
    For one response it is always the range.

    Examples
    --------
    >>> round(noise_vol(load_co2()["CO2"]).vol, 1)
    18.1
    """
    frame = read_responses(data).frame
    y = as_numbers(frame, "data")
    check_responses(Responses(y, tuple(frame.columns), frame.index), Gaussian())
    region = noise_region(y, choice("method", method, VOLUMES))
    volume = 1 / region.volume if flag("reciprocal", reciprocal) else region.volume
    return Volume(volume, pd.Series(region.centre, frame.columns))


def drop_constants(dat: Any, formula: str, sub: Any = None) -> str:
    """The formula less the terms whose variables are constant in ``dat``, or in its rows ``sub``.

    ``sub`` holds one bool for each row, or row positions from 0.

    Examples
    --------
    >>> ais = load_ais()
    >>> drop_constants(ais, "~ BMI * sex", sub=ais["sex"] == "male")
    '~BMI'
    """
    table = as_table(dat, "dat", "x")
    sources = Sources(Table(table.frame.iloc[:, :0], table.indexed, True), dat, caller_scope())
    if isinstance(formula, str):  # as in R, a left-hand side is allowed and dropped
        formula = re.sub(r"^[\w.\s]+~", "~", formula)
    parsed, _ = parse(formula, "expert", sources)
    rows = np.s_[:] if sub is None else sources.rows.marked(sub, "sub")
    constant = [name for name in parsed.columns if sources.columns[name][rows].nunique() < 2]
    return parsed.without(constant).text


def drop_levels(fit: Any, newdata: Any) -> pd.DataFrame:
    """A copy of ``newdata`` in which the levels that a fit never saw are missing.

    ``fit`` may also be one network, or a statsmodels regression that was fitted from a formula.

    Examples
    --------
    >>> ais = load_ais()
    >>> fit = moe_clust(ais["Hc"], G=1, expert="~ sex", network_data=ais)
    >>> drop_levels(fit, pd.DataFrame({"sex": ["male", "other"]}))["sex"].isna().tolist()
    [False, True]
    """
    frame = as_table(newdata, "newdata", "x").frame.copy()
    labels = {str(label): label for label in frame.columns}
    for name, known in _levels(fit).items():
        if name in labels:
            column = frame[labels[name]]
            frame[labels[name]] = column.where(column.isin(list(known)))
    return frame


def _levels(fit: Any) -> dict[str, Any]:
    """The fitted values of the columns that a fit takes as categorical."""
    if hasattr(fit, "_design"):
        designs = [fit._design]
    elif hasattr(getattr(fit, "model", None), "exog"):
        return {name: own.unique() for name, own in _factors_of_regression(fit.model).items()}
    else:
        designs = [estimate_of(fit).gating, estimate_of(fit).expert]
    return {
        name: design.levels_of(name)
        for design in designs
        for name, trained in design.data.items()
        if columns.is_categorical(trained) or design.formula.declares_levels(name)
    }


def _factors_of_regression(model: Any) -> dict[str, pd.Series]:
    if not hasattr(model.data, "frame"):
        raise DataError("A statsmodels regression knows its levels only if it has a formula.")
    frame, terms = pd.DataFrame(model.data.frame), " ".join(model.exog_names)
    if frame.index.is_unique:  # rows with missing values were not fitted
        frame = frame.loc[model.data.row_labels]

    def is_factor(name: str, column: pd.Series) -> bool:
        spelled = rf"(?<![\w.])(Q\(['\"])?{re.escape(name)}(['\"]\))?"
        if column.dtype.kind in "iuf":
            return re.search(rf"\bC\({spelled}[,)]", terms) is not None
        return re.search(rf"{spelled}[,)\[]", terms) is not None

    return {str(name): column for name, column in frame.items() if is_factor(str(name), column)}
