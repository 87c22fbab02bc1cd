"""Running EM again from a finished fit."""

from dataclasses import replace

from ..em.cell import Cell, CellFitter
from ..em.threads import Threads
from ..errors import FitError
from ..fitting.handover import Problems, method_of
from ..fitting.parallel import Pool
from ..fitting.warmup import warm_up_for
from ..numerics import Array
from ..numerics.lanes import padded
from ..results.fitted.estimate import Estimate
from ..results.text.endings import why_failed
from ..spec.control import changed
from ..spec.family import has_many_optima
from ..spec.model import ModelSpec


def continue_from(spec: ModelSpec, cell: Cell, z: Array, threads: Threads) -> Cell:
    """Fit a cell's model to a specification's data, from the memberships of its counted units."""
    method = method_of(spec)._replace(plain_first=False)
    if method.engine == "statsmodels":  # the same loop, many times over, needs our quicker solvers
        method = method._replace(engine="numpy")
    problem = replace(Problems().at(spec, cell.G), support=cell.support)
    return CellFitter(problem, method, threads).fit(cell.model_name, padded(z), cell.parameters)


def at_maximum(estimate: Estimate) -> Estimate:
    """The fit converged tightly, with the exact gate step, so that its score is zero."""
    labelled, estimate = estimate, estimate.as_fitted.active
    if estimate.hard:
        return labelled.active
    control = changed(estimate.spec.control, algo="EM", exact_gate=True)
    itmax = 3000 if has_many_optima(control, estimate.responses) else 100_000  # as they are slower
    tight = changed(control, stopping="aitken", as_mclust=False, tol=1e-11, itmax=itmax)
    spec = replace(estimate.spec, control=tight)
    warm_up_for(spec, estimate.cell.model_name, control.verbose)
    with Pool(control.n_jobs, control.verbose, "fit") as pool:
        (cell,) = pool.map(
            lambda _, z, threads: continue_from(spec, estimate.cell, z, threads),
            None,
            [estimate.counted.roles.firsts(estimate.counted.z)],
            threads_each=pool.workers,
            local=True,
        )
    if cell.failed:
        raise FitError(
            "The fit is not at a maximum of the likelihood: when EM is run on, "
            f"it fails ({why_failed(cell, estimate.responses)}). Choose a simpler model."
        )
    return labelled.followed_by(Estimate(replace(spec, control=control), (cell,), cell))
