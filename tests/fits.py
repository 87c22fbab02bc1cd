"""One fit for each option, for what must hold under all of them."""

from functools import cache

import pandas as pd
from rows import with_features
from support import ignoring

import moeclust as m

_NOISE = {"tau0": 0.1}
OPTIONS = {
    "plain": {"gating": "1", "expert": "1"},
    "networks": {},
    "noise": _NOISE,
    "ungated": _NOISE | {"noise_gate": False, "exact_gate": True},
    "constant noise": _NOISE | {"gating": "1", "noise_meth": "convexhull"},
    "discarded noise": _NOISE | {"discard_noise": True},
    "equal": _NOISE | {"gating": "1", "equal_pro": True},
    "regularised": {"prior": True, "resolution": 0.1},
    "t": {"family": "t", "nu": "variable"},
    "shared": {"shared": "w"},
    "lasso": {"penalty": "lasso", "gating": "w + x", "expert": "x + w"},
    "factors": {"n_factors": 1, "model_names": "UUC"},
    "CEM": {"algo": "CEM"},
}
_ROWS = ("freq", "sampling", "labels", "groups", "gaps")
CASES = [*OPTIONS, *_ROWS, "all rows"]
WITH_ERRORS = [name for name in CASES if name != "CEM"]


@cache
def case(name):
    """A fit with three components, its responses and keywords, and all the data in one frame."""
    features = _ROWS[1:] if name == "all rows" else [name] * (name in _ROWS)
    more = OPTIONS.get(name, {})
    nu, outliers = 4 * (name == "t"), 20 * ("tau0" in more)
    y, options = with_features(features, 300, outliers=outliers, nu=nu, apart=5)
    x = options["network_data"]
    third = x["known"].isna() & (x["id"].str[-1] < "3")
    y[third] += [-6, 6, 0]
    options = {"gating": "w", "expert": "x", "model_names": "VVV", "tol": 1e-10} | options | more
    with ignoring(m.SelectionWarning):
        fit = m.moe_clust(y, 3, **options, init_z="best", nstarts=3)
    return fit, y, options, pd.concat([y, x], axis=1)
