"""Running EM again from a finished fit."""

from dataclasses import replace

from ..errors import FitError
from ..fitting.again import continue_from
from ..fitting.parallel import Pool
from ..fitting.warmup import warm_up_for
from ..results.fitted.estimate import Estimate
from ..results.text.endings import why_failed
from ..spec.control import changed
from ..spec.family import is_beyond_r


def at_maximum(estimate: Estimate) -> Estimate:
    """The fit converged tightly, with the exact gate step, so that its score is zero."""
    labelled, estimate = estimate, estimate.as_fitted.active
    if estimate.hard:
        return labelled.active
    control = changed(estimate.spec.control, algo="EM", exact_gate=True)
    itmax = 3000 if is_beyond_r(control, estimate.responses) else 100_000  # as they are slower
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
