"""``moe_compare``."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ..em.criteria import CRITERIA
from ..errors import DataError, did_you_mean
from ..results.comparison import MoECompare
from ..results.fitted.estimate import Estimate, estimate_of
from ..results.text.display import Result
from ..results.text.endings import warn_of_convergence
from ..results.text.tables import entry_for
from ..selection.choice import ranking
from ..spec.data.sources import caller_scope
from ..spec.spelling import choice, flag, r_keywords, whole


def _flattened(fits: Any) -> Iterator[tuple[str | None, Any]]:
    if isinstance(fits, Mapping):
        yield from ((str(name), fit) for name, fit in fits.items())
    elif isinstance(fits, list | tuple):
        for fit in fits:
            yield from _flattened(fit)
    else:
        yield None, fits


def _named(fits: Any) -> dict[str, Estimate]:
    """An unnamed fit takes the name of the caller's variable, as in R, or else its position."""
    named = [(id(v), k) for k, v in caller_scope().items() if not k.startswith("_")]
    variables = dict(reversed(named))  # the first name, not that of a later loop variable
    result: dict[str, Estimate] = {}
    for position, (name, fit) in enumerate(_flattened(fits), 1):
        name = name or variables.get(id(fit), f"fit{position}")
        result[f"{name}.{position}" if name in result else name] = estimate_of(fit)
    return result


@r_keywords
def moe_compare(
    *fits: Any,
    criterion: str = "bic",
    pick: float = 10,
    optimal_only: bool = False,
    **named_fits: Any,
) -> MoECompare:
    """Rank models that were fitted to the same responses.

    Parameters
    ----------
    *fits, **named_fits
        Fits, comparisons, or lists or dicts of them. A comparison stands for its best fit.
    criterion : {"bic", "icl", "aic", "caic", "sabic", "aic3"}
        What to rank by. It need not be the one that the fits used.
    pick : int
        How many models the table keeps; ``math.inf`` keeps all.
    optimal_only : bool
        Rank only the model that each fit chose, not every G and covariance model that it tried.
        Either way, a fit made with ``guard`` leaves out the models that its guard passed over.

    Returns
    -------
    MoECompare

    Examples
    --------
    >>> co2 = load_co2()
    >>> plain = moe_clust(co2["CO2"], G=2)
    >>> lines = moe_clust(co2["CO2"], expert="~ GNP", network_data=co2)
    >>> moe_compare(plain, lines, optimal_only=True).table[["name", "G", "bic"]].round(2)
           name  G     bic
    rank
    1     lines  2 -157.20
    2     plain  2 -163.16
    """
    criterion = choice("criterion", criterion, CRITERIA)
    count = None if pick == math.inf else whole("pick", pick)
    optimal_only = flag("optimal_only", optimal_only)
    for name in (name for name, fit in named_fits.items() if not isinstance(fit, Result)):
        hint = did_you_mean(name, ("criterion", "pick", "optimal_only"))
        raise TypeError(f"{name!r} is neither a fit nor an argument of moe_compare.{hint}")
    estimates = _named([*fits, named_fits])
    if not estimates:
        raise TypeError("moe_compare needs at least one fit.")
    labelled, estimates = estimates, {name: e.as_fitted for name, e in estimates.items()}
    (first, reference), *others = estimates.items()
    for name, other in others:
        if why := reference.spec.sample.why_incomparable(other.spec.sample):
            raise DataError(f"The criteria of {first!r} and {name!r} cannot be compared: {why}")
    entries = ranking(estimates, criterion, optimal_only)
    name, winner, cell = entries[0]
    best = winner.at(cell, criterion)
    if cell is not winner.cell:
        warn_of_convergence(best)
    ranked = [entry_for(name, e.spec, cell, criterion) for name, e, cell in entries[:count]]
    return MoECompare(_estimate=labelled[name].followed_by(best), _ranked=ranked)
