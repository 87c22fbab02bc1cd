"""``moe_three_step``."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import pandas as pd

from ..errors import OptionError
from ..fitting.cores import with_one_blas_thread
from ..inference.three_step.analysis import three_step
from ..inference.three_step.result import ThreeStep
from ..results.comparison import MoECompare
from ..results.fit import MoEClust
from ..results.fitted.estimate import estimate_of
from ..spec.spelling import r_keywords, real


def _names(outcomes: Any) -> list[Any]:
    if outcomes is None:
        return []
    several = isinstance(outcomes, Iterable) and not isinstance(outcomes, str)
    names = [*outcomes] if several else [outcomes]
    are_values = isinstance(outcomes, pd.Series | pd.DataFrame)
    if are_values or not all(isinstance(name, str | Integral) for name in names):
        raise OptionError("outcomes must name a column of data, or be a list of such names.")
    return [*dict.fromkeys(names)]


@r_keywords
@with_one_blas_thread
def moe_three_step(
    fit: MoEClust | MoECompare,
    data: Any,
    outcomes: Any = None,
    predictors: str | None = None,
    level: float = 0.95,
    *,
    psu: Any = None,
    strata: Any = None,
) -> ThreeStep:
    """How a fit's classes differ in other variables, and who ends up in them.

    Comparing the assigned classes would shrink every difference, since some rows are misassigned.
    This corrects for that, and leaves the classes as they are.

    Parameters
    ----------
    fit : MoEClust or MoECompare
        With any family, and at least two classes.
    data : DataFrame
        It holds the other variables. Its rows are matched to the fit's as in ``augment``.
    outcomes : column name or list of them, optional
        Each class's mean of a number, or its shares of a factor's levels, by the BCH weights. A
        row that lacks an outcome is left out of that outcome alone.
    predictors : str, optional
        A formula, such as "~ age + sex", for a multinomial logit of the classes. It is fitted with
        the experts held fixed, beside any gating covariates that the fit has.
    level : float
        The intervals' confidence level.
    psu, strata : column name or values, optional
        A survey's design, as in ``fit.inference()``. Names are first looked for in ``data``.

    Returns
    -------
    ThreeStep
        With ``.table``, ``.tests``, ``.by_class()`` and ``.plot()``.

    Examples
    --------
    >>> ais = load_ais()
    >>> fit = moe_clust(ais[["Hc", "SSF"]], 2, "VVV").relabel("Hc")
    >>> moe_three_step(fit, ais, outcomes="Ht").table["estimate"].round().tolist()
    [178.0, 182.0]
    """
    e, level, names = estimate_of(fit), real("level", level, 0, 1), _names(outcomes)
    if not names and predictors is None:
        raise OptionError("Give outcomes, such as 'income', or predictors, such as '~ age + sex'.")
    return three_step(e, data, names, predictors, level, (psu, strata))
