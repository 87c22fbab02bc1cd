"""Would this hold on other data? ``moe_cv`` and ``moe_stability``."""

from typing import Any

from ..fitting.cores import with_one_blas_thread
from ..results.comparison import MoECompare
from ..results.fit import MoEClust
from ..results.fitted.estimate import estimate_of
from ..selection.stability import Stability, stability
from ..selection.validation import CrossValidation, cross_validate
from ..spec.checks import replicates
from ..spec.control import on_machine
from ..spec.spelling import r_keywords, seed_of, whole


@r_keywords
@with_one_blas_thread
def moe_cv(
    fit: MoEClust | MoECompare,
    folds: int = 5,
    random_state: Any = None,
    *,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> CrossValidation:
    """Every model's log-likelihood on rows that it was not fitted to.

    Each fold fits all of the fit's models afresh, with its options, since a start from the full
    fit would have seen the held-out rows.

    Parameters
    ----------
    fit : MoEClust or MoECompare
    folds : int
    random_state : int or Generator, optional
        Makes the result repeat exactly, whatever ``n_jobs`` is.
    n_jobs, verbose
        As in ``moe_control``; by default the fit's.

    Examples
    --------
    >>> moe_cv(moe_clust(load_ais()["Fe"], G=[1, 2]), random_state=1).optimal.G
    2
    """
    e = estimate_of(fit)
    control = on_machine(e.spec.control, n_jobs, verbose)
    return cross_validate(e, whole("folds", folds, 2), seed_of(random_state), control)


@r_keywords
@with_one_blas_thread
def moe_stability(
    fit: MoEClust | MoECompare,
    n_boot: int = 99,
    random_state: Any = None,
    *,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> Stability:
    """Each cluster's mean Jaccard overlap with its best match in fresh fits to resamples.

    The fits have the chosen G and covariance model, and the fit's options (Hennig 2007).

    Parameters
    ----------
    fit : MoEClust or MoECompare
    n_boot : int
        The number of resamples. Those that fail are counted in ``.failed`` and left out.
    random_state, n_jobs, verbose
        As in ``moe_cv``.

    Examples
    --------
    >>> fit = moe_clust(load_ais()[["Ht", "Bfat"]], G=2, model_names="VVV")
    >>> bool((moe_stability(fit, random_state=1).table["jaccard"] > 0.75).all())
    True
    """
    e = estimate_of(fit)
    control = on_machine(e.spec.control, n_jobs, verbose)
    return stability(e, replicates("n_boot", n_boot), seed_of(random_state), control)
