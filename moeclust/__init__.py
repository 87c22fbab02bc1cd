"""Gaussian parsimonious clustering with covariates and a noise component.

An independent implementation of Murphy and Murphy (2020), with the names of R's MoEClust.
Only the names exported here are public.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .blocks import aitken, force_posi_diag, moe_crit, moe_cstep, moe_dens, moe_estep
from .clust import moe_clust, moe_control
from .compare import moe_compare
from .datasets import load_ais, load_co2
from .diagnostics import expert_covar, fari, moe_avepp, moe_entropy
from .errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FitError,
    FormulaError,
    MoEError,
    MoEWarning,
)
from .results.comparison import MoECompare
from .results.fit import MoEClust
from .spec.control import MoEControl
from .start_blocks import drop_constants, drop_levels, moe_mahala, noise_vol, quant_clust
from .stepwise import moe_stepwise

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .bootstrap import moe_bootstrap
    from .bootstrap_lrt import moe_bootstrap_lrt
    from .plotting.fitting import moe_plot_crit, moe_plot_loglik
    from .plotting.gpairs import moe_gpairs
    from .plotting.memberships import moe_plot_gate, moe_similarity, moe_uncertainty
    from .plotting.regression import moe_plot_density, moe_plot_expert

# Imported on first use: matplotlib and SciPy's optimisers take longer to load than a fit takes.
_LATE = {
    "moe_bootstrap": "bootstrap",
    "moe_bootstrap_lrt": "bootstrap_lrt",
    "moe_gpairs": "plotting.gpairs",
    "moe_plot_crit": "plotting.fitting",
    "moe_plot_loglik": "plotting.fitting",
    "moe_plot_gate": "plotting.memberships",
    "moe_similarity": "plotting.memberships",
    "moe_uncertainty": "plotting.memberships",
    "moe_plot_density": "plotting.regression",
    "moe_plot_expert": "plotting.regression",
}

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FitError",
    "FormulaError",
    "MoEClust",
    "MoECompare",
    "MoEControl",
    "MoEError",
    "MoEWarning",
    "aitken",
    "drop_constants",
    "drop_levels",
    "expert_covar",
    "fari",
    "force_posi_diag",
    "load_ais",
    "load_co2",
    "moe_avepp",
    "moe_bootstrap",
    "moe_bootstrap_lrt",
    "moe_clust",
    "moe_compare",
    "moe_control",
    "moe_crit",
    "moe_cstep",
    "moe_dens",
    "moe_entropy",
    "moe_estep",
    "moe_gpairs",
    "moe_mahala",
    "moe_plot_crit",
    "moe_plot_density",
    "moe_plot_expert",
    "moe_plot_gate",
    "moe_plot_loglik",
    "moe_similarity",
    "moe_stepwise",
    "moe_uncertainty",
    "noise_vol",
    "quant_clust",
]


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module 'moeclust' has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_LATE[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
