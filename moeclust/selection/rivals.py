"""Would one population that is not Gaussian describe the data as well as the chosen classes?

Each of ``populations`` is fitted with one component. If that is as good, the fit's classes are
fitted again under its family, since a family that suits can beat real classes under one that does
not. Only if those lose too is it said that one population describes the data.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ..em.cell import Cell, best_cell
from ..em.threads import Threads
from ..fitting.again import continue_from
from ..fitting.cores import with_one_blas_thread
from ..gpcm.models import NO_MODEL, for_one_component, in_order, is_diagonal, parameter_count
from ..numerics import Array
from ..results.fitted.estimate import Estimate
from ..spec.model import ModelSpec
from .guard import Guard, preferred
from .merging import merges
from .populations import Population, populations

_AS_GOOD = 2.0  # a smaller difference in BIC is a Bayes factor below 3


class Rival(NamedTuple):
    """A single population, fitted."""

    population: Population
    score: float  # its criterion
    against: float  # that of the fit's classes, on the same footing
    is_enough: bool  # it is as good, and classes under its own family are no better

    @property
    def is_as_good(self) -> bool:
        """Whether it is as good as the fit's classes."""
        return self.score > self.against - _AS_GOOD

    @property
    def precedence(self) -> tuple[bool, bool, float]:
        """Which to name: a floor, which can be seen in the data; then one change; then the best."""
        words, _, spec = self.population
        return spec.sample.limits is not None, " and " not in words, self.score - self.against


def _model_for(spec: ModelSpec, model: str) -> str:
    """The nearest that a population has."""
    count = len(spec.sample.responses.continuous)
    if count < 2:
        return model[:1] * count or NO_MODEL
    return model[:2] + "I" if spec.sample.limits is not None and not is_diagonal(model) else model


def _fitted(spec: ModelSpec, model: str, z: Array) -> Cell:
    """From the units' memberships among some components. Any noise starts small."""
    G, noise = z.shape[1], spec.sample.region is not None
    z = np.c_[0.95 * z, np.full(len(z), 0.05)] if noise else z
    return continue_from(spec, Cell(G, model, 0, 0), z, Threads(1))


def _singles(e: Estimate, spec: ModelSpec) -> list[Cell]:
    """One component under the fit's covariance models, less those that would plainly lose."""
    cells = [e.cell] if e.cell.n_factors else [cell for cell in e.cells if cell.G]
    *simpler, richest = in_order(for_one_component(_model_for(spec, c.model_name)) for c in cells)
    z = np.ones((e.roles.units(e.n), 1))
    first = _fitted(spec, richest, z)
    if simpler and first.parameters:
        sigma, n = spec.family.dispersion(first.parameters)[0], spec.sample.total
        p, log_det, variances = len(sigma), np.linalg.slogdet(sigma)[1], sigma.diagonal()
        wider = {"EII": p * math.log(variances.mean()), "EEI": np.log(variances).sum()}
        price = max(math.log(n), 2.0) * parameter_count(richest, 1, p)
        # Holding the covariances at 0 costs about n times the rise in the log-determinant.
        simpler = [name for name in simpler if n * (wider[name] - log_det) < 2 * price]
    return [first, *(_fitted(spec, name, z) for name in simpler)]


def _with_classes(e: Estimate, spec: ModelSpec) -> Iterator[Cell]:
    """The two classes into which the fit's merge, and then its own. The quickest come first."""
    z, model = e.roles.firsts(e.z)[:, : e.G] + 0.01 / e.G, e.cell.model_name
    z /= z.sum(axis=1, keepdims=True)
    two = np.column_stack([z[:, own].sum(axis=1) for own in merges(e).partitions[2]])
    for name in {_model_for(spec, own): 0 for own in (for_one_component(model), model)}:
        if e.G > 2 or name != _model_for(spec, model):
            yield _fitted(spec, name, two)
    yield _fitted(spec, _model_for(spec, model), z)


def _as_probability(e: Estimate, spec: ModelSpec) -> float:
    """What the fit's criterion gains when densities become probabilities, times their steps."""
    y, steps, gain = e.responses, e.spec.sample.steps, 0.0
    for k, j in enumerate(y.continuous):
        if spec.sample.responses.discrete[j]:
            (values, _), seen = y.value_counts[j], e.row_weights @ ~np.isnan(y.values[:, j])
            if steps is not None and steps[j]:
                gain += 2 * seen * math.log(steps[j])
            else:  # a component that is narrower than the step has no more than all of it
                step = np.diff(values).min()
                gain += 2 * seen * math.log(step)
                gain -= np.log1p(step**2 / 12 / e.dispersion[:, k, k]) @ e.cell.sizes
    return gain


def _rival(e: Estimate, population: Population) -> Rival | None:
    spec, criterion = population.spec, e.spec.control.criterion
    singles = _singles(e, spec)
    if (single := best_cell(singles, criterion)) is None:
        return None
    # At a limit the fit has only a density, so its classes must be fitted again to be compared.
    censored = spec.sample.limits is not None
    against = -math.inf if censored else e.cell.score(criterion) + _as_probability(e, spec)
    rival = Rival(population, single.score(criterion), against, False)
    if not rival.is_as_good:
        return rival
    for cell in _with_classes(e, spec):
        if censored and not cell.failed:
            rival = rival._replace(against=max(rival.against, cell.score(criterion)))
        chosen = preferred(zip(repeat(Guard(spec)), [*singles, cell]))
        if not rival.is_as_good or (chosen and chosen[1].G > 1):
            return rival
    return rival._replace(is_enough=True)


@with_one_blas_thread
def rivals_of(e: Estimate) -> list[Rival]:
    """None for a fit without clusters, or with known classes."""

    def make() -> list[Rival]:
        own = replace(e.active.counted, cells=e.cells)
        return [*filter(None, (_rival(own, population) for population in populations(own)))]

    return e.once("rivals", make) if e.G > 1 and e.roles.labels is None else []
