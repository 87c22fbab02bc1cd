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
