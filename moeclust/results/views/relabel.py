"""Reading the arguments of ``relabel``."""

from typing import Any

import numpy as np

from ...errors import FitError, OptionError, did_you_mean, listed
from ...numerics import Array
from ...spec.spelling import one_or_several, whole
from ..fitted.estimate import Estimate
from ..fitted.row_summary import row_summary


def _sorted_by(e: Estimate, key: Any) -> Array:
    responses = [str(name) for name in e.responses.outcomes]
    if key == "size" and key in responses:
        raise OptionError(
            "order='size' could mean the clusters' sizes or the response 'size'. Give a list, such "
            "as 1 + fit.parameters.mean.loc['size'].argsort()."
        )
    if key == "size":
        return np.argsort(-row_summary(e).masses[: e.G], kind="stable")
    if str(key) in responses:
        return np.argsort(row_summary(e).means[:, responses.index(str(key))], kind="stable")
    raise OptionError(
        f"order must be a list of clusters, 'size' or a response ({listed(responses, 6)}), "
        f"not {key!r}.{did_you_mean(key, ['size', *responses])}"
    )


def _order(e: Estimate, order: Any) -> Array:
    """The present column of z for each new component."""
    if order is None:
        return np.arange(e.G)
    if isinstance(order, str) or not np.iterable(order):
        return _sorted_by(e, order)
    if isinstance(order, set | dict):
        raise OptionError("order must be a list: the present clusters, in their new order.")
    given, clusters = one_or_several("order", order), e.clusters[: e.G]
    places = [
        clusters.index(one) if one in clusters else -1 if isinstance(one, str)
        else whole("Each number in order", one) - 1
        for one in given
    ]  # fmt: skip
    if sorted(places) != list(range(e.G)):
        raise OptionError(
            f"order must hold each of the clusters 1 to {e.G} once, by number or by name, and it "
            f"has {listed(given) or 'none'}." + " The noise stays last." * e.gate.noise
        )
    return np.array(places)


def _names(e: Estimate, names: Any) -> tuple[str, ...]:
    given = [] if isinstance(names, set | dict) else one_or_several("names", names)
    if len(given) not in (e.G, e.gate.K) or not all(isinstance(n, str) and n for n in given):
        raise OptionError(
            f"names must be a list of {e.G} texts, one for each cluster in its new order"
            + ", and may end with one for the noise" * e.gate.noise
            + f"; not {names!r}."
        )
    result = (*map(str, given), *e.clusters[len(given) :])
    if len({*result, "shared"}) <= len(result):
        raise OptionError(
            f"names must differ from each other and from 'shared', which the tables use for all "
            f"clusters together. They are {listed(result)}."
        )
    return result


def relabel(e: Estimate, order: Any, names: Any) -> Estimate:
    """See ``MoEClust.relabel``."""
    if not e.G:
        raise FitError("With G = 0 there are no clusters to relabel: the model is the noise alone.")
    moved = np.append(_order(e, order), np.arange(e.G, e.gate.K))
    kept = e.names and tuple(e.names[k] for k in moved)
    return e.relabelled(e.order[moved], kept if names is None else _names(e, names))
