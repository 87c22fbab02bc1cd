"""``moe_bootstrap``."""

from typing import Any

from ..fitting.cores import with_one_blas_thread
from ..inference.replicates import bootstrap_inference
from ..inference.survey import survey_of
from ..inference.table import Inference
from ..results.comparison import MoECompare
from ..results.fit import MoEClust
from ..results.fitted.estimate import estimate_of
from ..spec.checks import replicates
from ..spec.control import on_machine
from ..spec.spelling import choice, r_keywords, real, seed_of


@r_keywords
@with_one_blas_thread
def moe_bootstrap(
    fit: MoEClust | MoECompare,
    n_boot: int = 999,
    kind: str = "nonparametric",
    *,
    level: float = 0.95,
    psu: Any = None,
    strata: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> Inference:
    """The table of ``fit.inference()``, with bootstrap errors and percentile intervals.

    Each replicate starts from the fit's parameters, and its components are matched to the fit's.

    Parameters
    ----------
    fit : MoEClust or MoECompare
    n_boot : int
        The number of replicates. Those that fail are counted in ``.failed`` and left out.
    kind : {"nonparametric", "parametric"}
        Resample the rows, or draw new responses from the fit at the same covariates.
    level : float
        The intervals' confidence level.
    psu, strata : column name or values, optional
        A survey's design, as in ``fit.inference()``. Whole sampling units are then resampled
        within each stratum, and the intervals are Student's on the design's degrees of freedom.
    random_state : int or Generator, optional
        Makes the result repeat exactly, whatever ``n_jobs`` is.
    n_jobs, verbose
        As in ``moe_control``; by default the fit's.

    Examples
    --------
    >>> fit = moe_clust(load_ais()["Fe"], G=1)
    >>> table = moe_bootstrap(fit, n_boot=200, random_state=1).table
    >>> table[["estimate", "std_error"]].round().values.tolist()
    [[77.0, 3.0]]
    """
    n_boot, level = replicates("n_boot", n_boot), real("level", level, 0, 1)
    kind = choice("kind", kind, ("nonparametric", "parametric"))
    estimate = estimate_of(fit)
    control = on_machine(estimate.spec.control, n_jobs, verbose)
    seed, survey = seed_of(random_state), survey_of(estimate, psu, strata)
    return bootstrap_inference(estimate, kind, n_boot, level, seed, control, survey)
