"""``moe_bootstrap``."""

from typing import Any

import numpy as np
import pandas as pd

from .inference.refit import at_maximum
from .inference.replicates import Resampling, check_failures, replicate, supported_coefficients
from .inference.table import Inference, inference_of, keys, require_coefficients
from .inference.wald import wald_covariance, warn_of_gaps
from .parallel import Pool
from .results.comparison import MoECompare, estimate_of
from .results.fit import MoEClust
from .results.simulation import Simulator
from .spec.control import with_options
from .spec.spelling import choice, r_keywords, real, seed_of, whole


@r_keywords
def moe_bootstrap(
    fit: MoEClust | MoECompare,
    n_boot: int = 999,
    kind: str = "nonparametric",
    *,
    level: float = 0.95,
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
    n_boot, level = whole("n_boot", n_boot, 2), real("level", level, 0, 1)
    kind = choice("kind", kind, ("nonparametric", "parametric"))
    given = {k: v for k, v in (("n_jobs", n_jobs), ("verbose", verbose)) if v is not None}
    estimate = estimate_of(fit)
    control = with_options(estimate.spec.control, given)
    require_coefficients(estimate)
    e = at_maximum(estimate)
    resampling = Resampling(
        e, Simulator(e, e.rows) if kind == "parametric" else None, seed_of(random_state)
    )
    with Pool(control.n_jobs, control.verbose, "replicate") as pool:
        results = pool.map(replicate, resampling, range(n_boot))
    draws = pd.DataFrame(
        [values for values in results if values is not None], columns=range(len(keys(e)))
    )
    check_failures(n_boot - len(draws), n_boot)

    # Where the fit has no estimate, or most replicates have none, their spread means nothing.
    unknown = np.array(draws.isna().mean() > 0.5) | np.isnan(
        supported_coefficients(e, e.parameters)
    )
    if e.separated:
        unknown |= np.isnan(wald_covariance(e).diagonal())
    draws.loc[:, unknown] = np.nan
    cov, limits = draws.cov().to_numpy(), draws.quantile([(1 - level) / 2, (1 + level) / 2])
    warn_of_gaps(e, cov)
    return inference_of(e, cov, kind, level, limits.to_numpy(), n_boot, n_boot - len(draws))
