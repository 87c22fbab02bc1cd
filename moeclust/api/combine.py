"""``moe_combine``."""

from ..results.comparison import MoECompare
from ..results.fit import MoEClust
from ..results.fitted.estimate import estimate_of
from ..selection.combination import Combination, combine
from ..spec.spelling import choice


def moe_combine(fit: MoEClust | MoECompare, method: str = "entropy") -> Combination:
    """Merge a fit's components into fewer clusters, as mclust's ``clustCombi`` does.

    A skewed or curved cluster takes several Gaussians to fit. Each step merges the two clusters
    whose union lowers the memberships' entropy most (Baudry et al. 2010). The fitted density stays
    as it is: it is read as a mixture of mixtures.

    With ``method="overlap"`` each step merges the two that overlap most, and ``n_clusters`` is
    where that stops. Those clusters are ``fit.clusters``.

    Examples
    --------
    >>> merged = moe_combine(moe_clust(load_ais()["Fe"], G=3, model_names="V"))
    >>> list(merged.z), merged.z[2].shape
    ([3, 2, 1], (202, 2))
    """
    return combine(estimate_of(fit), choice("method", method, ("entropy", "overlap")))
