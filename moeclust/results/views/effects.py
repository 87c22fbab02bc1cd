"""Each group's random effects."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import FitError
from ...fitting.cores import with_one_blas_thread
from ..fitted.estimate import Estimate


@with_one_blas_thread
def random_effects(e: Estimate) -> pd.DataFrame:
    """See ``MoEClust.random_effects``."""
    if (random := e.spec.sample.random) is None:
        raise FitError("This model has no random effects. Fit it with groups= and random='~ 1'.")
    z, e = e.roles.firsts(e.z), e.on_fitted_scale
    family: Any = e.family_for(rows := e.rows)
    effects = np.zeros((len(z), len(random.names)))
    for g in range(e.G):
        effects += z[:, [g]] * family.effects(e.parameters, g, rows.y, rows.expert)
    return pd.DataFrame(effects, e.spec.sample.group_ids, random.names).copy()
