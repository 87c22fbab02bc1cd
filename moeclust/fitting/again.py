"""Fitting one model from given memberships, as a refit or a replicate does."""

from dataclasses import replace

from ..em.cell import Cell, CellFitter
from ..em.threads import Threads
from ..numerics import Array
from ..numerics.lanes import padded
from ..spec.model import ModelSpec
from .handover import Problems, method_of
from .powers import with_own_powers


def continue_from(spec: ModelSpec, cell: Cell, z: Array, threads: Threads) -> Cell:
    """Fit a cell's model to a specification's data, from the memberships of its counted units."""
    if spec.sample.transform:
        return with_own_powers(spec, cell, z, threads)
    method = method_of(spec)._replace(plain_first=False)
    if method.engine == "statsmodels":  # the same loop, many times over, needs our quicker solvers
        method = method._replace(engine="numpy")
    problem = replace(Problems().at(spec, cell.G), support=cell.support)
    return CellFitter(problem, method, threads).fit(cell.model_name, padded(z), cell.parameters)
