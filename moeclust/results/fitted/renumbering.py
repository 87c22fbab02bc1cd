"""The same model with its components in another order.

An ``order`` gives the old column of z for each new one. The noise stays last.
"""

import numpy as np

from ...em.cell import Cell, Path
from ...em.support import Support
from ...families.protocol import Parameters
from ...numerics import Array


def rebased(beta: Array, order: Array) -> Array:
    """A logit's rows in order, against the new first."""
    beta = beta[order[: len(beta)]]
    return beta - beta[:1]


def renumbered(parameters: Parameters, order: Array) -> Parameters:
    """Parameters in order."""
    tau, beta, gamma, spread = parameters
    own = order[: len(gamma)]
    spread = spread._make(None if part is None else part[own] for part in spread)
    return Parameters(tau[order], rebased(beta, order), gamma[own], spread)


def _path(path: Path, parameters: Parameters, order: Array) -> Path:
    beta, gamma = parameters.beta, parameters.gamma
    flat = np.zeros((beta.size + gamma.size, len(path.values)))
    flat[beta[:1].size + path.places] = path.values.T
    logit = rebased(flat[: beta.size].reshape(*beta.shape, len(path.values)), order)[1:]
    experts = flat[beta.size :].reshape(len(gamma), -1, len(path.values))[order[: len(gamma)]]
    values = np.vstack([part.reshape(-1, len(path.values)) for part in (logit, experts)])
    places = np.flatnonzero(values.any(axis=1))
    return path._replace(places=places, values=values[places].T)


def _support(support: Support, order: Array) -> Support:
    """A slope against the new baseline is 0 only if neither class had one against the old."""
    beta = support.beta[order[: len(support.beta)]]
    beta = beta | beta[:1]
    beta[:1] = False
    return Support(support.gamma[order[: len(support.gamma)]], beta)


def renumbered_cell(cell: Cell, order: Array, p: int) -> Cell:
    """A fitted cell of p responses, in order."""
    assert cell.parameters is not None
    place = order.argsort()
    return cell._replace(
        sizes=tuple(cell.sizes[g] for g in order[: cell.G]),
        parameters=renumbered(cell.parameters, order),
        previous=cell.previous and renumbered(cell.previous, order),
        floored=tuple(sorted(int(place[k // p]) * p + k % p for k in cell.floored)),
        support=cell.support and _support(cell.support, order),
        path=cell.path and _path(cell.path, cell.parameters, order),
    )
