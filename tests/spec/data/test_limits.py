"""Work that would not end, or not fit in memory, is refused before it begins."""

import itertools
import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import moeclust as m

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.choice(["u", "v"], (30, 16))).add_prefix("f").assign(x=RNG.random(30))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"G": range(1, 10**9)}, "G has over 100,000 values"),
        ({"G": itertools.count(1)}, "G has over"),
        ({"expert": ":".join(FRAME.columns[:16])}, "65,536 design columns"),
        ({"init_z": "random", "nstarts": 10**9}, "Lower nstarts"),
        ({"init_z": "kmeans", "kstarts": 10**9}, "Lower kstarts"),
        ({"tol": 0, "itmax": math.inf}, "never stop"),
        ({"tol": (0, 1e-8, 1e-8), "itmax": (math.inf, 9, 9)}, "never stop"),
    ],
)
def test_endless_fits(options, message):
    with pytest.raises(m.MoEError, match=message):
        m.moe_clust(RNG.normal(size=30), network_data=FRAME, **options)


def test_an_endless_bootstrap():
    with pytest.raises(m.MoEError, match="Lower n_boot"):
        m.moe_bootstrap(m.moe_clust(FRAME["x"], 1), 10**12)


def test_a_hull_of_too_many_facets():
    with pytest.raises(m.DataError, match="5,000 rows in a convex hull of 8.*ellipsoidhull"):
        m.moe_clust(RNG.normal(size=(5000, 8)), tau0=0.1, noise_meth="convexhull")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_tree_beyond_a_memory_cap():
    script = """
import resource, numpy as np, moeclust as m
resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))
m.moe_clust(np.random.default_rng(0).normal(size=(35_000, 2)), 2, hc_subset=None, n_jobs=1)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "DataError: A tree on 35,000 rows needs 4.9 GB" in done.stderr
