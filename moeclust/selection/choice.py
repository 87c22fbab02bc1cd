"""Fitting one call's cells, and the winner among them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

from ..em import stopping
from ..em.cell import Cell, best_cell
from ..errors import FitError, OptionError, listed
from ..fitting.grid import Request
from ..fitting.parallel import Pool, Serial
from ..fitting.power_grid import fitter_for
from ..gpcm.factors import FACTOR_MODELS
from ..gpcm.models import CONSTRAINTS, letters_of
from ..results.fitted.estimate import Estimate
from ..results.text.endings import warn_of_convergence, why_failed
from ..spec import checks
from ..spec.model import ModelSpec, covariance_models, models_at
from ..spec.spelling import choice, one_or_several, whole
from .guard import Guard, preferred


def fit_cells(
    spec: ModelSpec, sizes: list[int], names: list[str], pool: Pool | Serial
) -> list[Cell]:
    """Every G under every covariance model."""
    fitter = fitter_for(spec.sample, spec.control, pool, Guard)
    return fitter.fit([Request(spec, sizes, names)])[0]


def winner(spec: ModelSpec, cells: Sequence[Cell]) -> Cell | None:
    """The best fitted cell, if there is one. If the guard allows none, the criterion decides."""
    if spec.control.guard and (entry := preferred(zip(repeat(Guard(spec)), cells))):
        return entry[1]
    return best_cell(cells, spec.control.criterion)


def choose(spec: ModelSpec, cells: list[Cell]) -> Estimate:
    """The fit at its best cell."""
    best = winner(spec, cells)
    if best is None:
        responses = spec.sample.responses
        reasons = [
            f"G = {c.G}, {c.model_name}".rstrip(", ") + f": {why_failed(c, responses)}"
            for c in cells[:5]
        ]
        if all(cell.status == stopping.UNIDENTIFIED for cell in cells):
            raise FitError(f"{'; '.join(reasons)}. Try fewer components, or more items.")
        remedies = {
            "fewer components": True,
            "a simpler covariance model such as E or EEI": not responses.discrete.all(),
            "fewer expert covariates": spec.expert.has_covariates,
            "a noise component (tau0=0.1)": spec.sample.region is None,
            "a prior (prior=True)": not (
                spec.control.prior or spec.sample.random or spec.sample.transform
            ),
            "more starts (init_z='best')": spec.control.init_z != "best",
        }
        *some, last = (words for words, is_open in remedies.items() if is_open)
        advice = f"Try {', '.join(some)} or {last}."
        raise FitError(f"All {len(cells)} models failed. {'; '.join(reasons)}. {advice}")
    return Estimate(spec, tuple(cells), best)


def _selected_names(e: Estimate, model_name: Any, n_factors: Any) -> list[str]:
    """The cells' names that some letters and numbers of factors stand for."""
    counts = None if n_factors is None else checks.counts("n_factors", n_factors)
    if e.responses.discrete.all():
        return covariance_models(model_name, e.spec.sample, e.spec.control) * (not counts)
    if fitted := e.spec.control.n_factors:
        every = [f"{name}{k}" for k in counts or fitted for name in FACTOR_MODELS]
        offered = [*FACTOR_MODELS, *every]
    else:
        every, offered = [] if counts else [*CONSTRAINTS], [*CONSTRAINTS]
    wanted = offered if model_name is None else one_or_several("model_name", model_name)
    names = {choice("model_name", name, offered) for name in wanted}
    return [name for name in every if {name, letters_of(name)} & names]


def select(e: Estimate, G: Any, model_name: Any, n_factors: Any) -> Estimate:
    """See ``MoEClust.select``."""
    sizes = None if G is None else {whole("G", g, 0) for g in one_or_several("G", G)}
    names = _selected_names(e, model_name, n_factors)
    among = tuple(
        k
        for k, cell in enumerate(e.cells)
        if (sizes is None or cell.G in sizes)
        and (not cell.G or cell.model_name in models_at(cell.G, names))
    )
    if not among:
        fitted, models = sorted({c.G for c in e.cells}), {c.model_name: 0 for c in e.cells}
        named = f" and the models {listed(models, 20)}" * any(models)
        raise OptionError(f"No such model was fitted. This fit has G = {listed(fitted)}{named}.")
    cells = [e.cells[k] for k in among]
    if (cell := winner(e.spec, cells)) is None:
        raise FitError(f"That model could not be fitted: {why_failed(cells[0], e.responses)}.")
    chosen = replace(
        e.at(cell, e.spec.control.criterion), among=among if len(among) < len(e.cells) else None
    )
    if cell is not e.cell:
        warn_of_convergence(chosen)
    return chosen


Ranked = tuple[str, Estimate, Cell]


def _allowed(entries: list[Ranked], criterion: str) -> list[Ranked]:
    """The guard's choice among some entries, and those that the criterion puts below it."""
    guards = {e: Guard(e.at(e.cell, criterion).spec) for e in {entry[1] for entry in entries}}
    if (best := preferred((guards[e], cell) for _, e, cell in entries)) is None:
        return entries
    return [entry for entry in entries if entry[2].rank(criterion) >= best[1].rank(criterion)]


def ranking(estimates: Mapping[str, Estimate], criterion: str, optimal_only: bool) -> list[Ranked]:
    """Several fits' cells, best first. What a fit's guard rules out stays out."""
    entries = []
    for name, e in estimates.items():
        own = [(name, e, c) for c in ([e.cell] if optimal_only else e.eligible) if not c.failed]
        entries += _allowed(own, criterion) if e.spec.control.guard else own
    if all(e.spec.control.guard for e in estimates.values()):
        entries = _allowed(entries, criterion)
    return sorted(entries, key=lambda entry: entry[2].rank(criterion))
