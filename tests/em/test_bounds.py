"""Every kernel, on awkward shapes. ``.ci/run`` runs this again under NUMBA_BOUNDSCHECK=1."""

import os

import numpy as np
import pytest
from rows import with_features
from support import MODELS, simulated

import moeclust as m
from moeclust.numerics import jit, lanes

# A routine that is called by address cannot raise, so numba reports its IndexError as unraisable.
pytestmark = pytest.mark.filterwarnings(
    "error::pytest.PytestUnraisableExceptionWarning", "ignore::moeclust.MoEWarning"
)
EXTENSIONS = [
    {"family": "t", "nu": "variable", "shared": "w"},
    {"penalty": "lasso", "model_names": "VVI"},
    {"n_factors": 1, "model_names": ["CCC", "UUU"], "prior": True},
]


@pytest.mark.parametrize(("n", "p"), [(47, 1), (129, 3), (513, 9), (20_001, 2)])
@pytest.mark.parametrize(
    "options", [{}, {"gating": "f", "tau0": 0.1}, {"gating": "w", "algo": "CEM"}]
)
def test_plain_fits(n, p, options):
    y, x = simulated(n, p)
    fit = m.moe_clust(y, [1, 2, 5], expert="x", network_data=x, itmax=60, n_jobs=2, **options)
    assert np.isfinite(fit.LOGLIK.loc[2]).sum() == (2 if p == 1 else len(MODELS))


@pytest.mark.parametrize("features", [("freq", "labels"), ("sampling", "groups", "gaps")])
@pytest.mark.parametrize("extension", [{}, *EXTENSIONS])
def test_options_on_rows_and_extensions(features, extension):
    y, options = with_features(features, p=4, outliers=6, factors=1, apart=7)
    fit = m.moe_clust(y, 2, gating="w", expert="x", tau0=0.1, **options | extension)
    assert np.isfinite(fit.llf) and fit.G == 2


if os.environ.get("NUMBA_BOUNDSCHECK"):

    def test_the_checks_are_on():
        @jit.entry
        def total(a, i):
            return lanes.total(lanes.load(a, 0, i))

        assert total(np.ones((1, lanes.WIDTH)), 0) == lanes.WIDTH
        with pytest.raises(IndexError):
            total(np.ones((1, lanes.WIDTH)), 1)
