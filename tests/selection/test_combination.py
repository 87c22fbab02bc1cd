"""Merging components by entropy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from fits import CASES, case
from numpy.testing import assert_allclose
from support import R, ignoring

import moeclust as m


@pytest.mark.parametrize("theirs", R["clustCombi"], ids=lambda r: f"{r['model']} {r['G']}")
def test_mclusts_merges_entropies_and_elbow(theirs, ais):
    """mclust was given these fits' memberships. A set number of iterations makes them repeat."""
    with ignoring(m.MoEWarning):
        fit = m.moe_clust(ais[theirs["responses"]], theirs["G"], theirs["model"], itmax=30)
    merged = m.moe_combine(fit)
    assert_allclose(merged.entropy[::-1], theirs["entropy"], atol=1e-5)
    sizes = [np.bincount(c, minlength=k + 1)[1:].tolist() for k, c in merged.classification.items()]
    assert sizes[::-1] == theirs["sizes"] and merged.elbow == theirs["elbow"]


@pytest.mark.parametrize("name", CASES)
def test_every_level_sums_its_components(name):
    fit, _, _, data = case(name)
    merged = pickle.loads(pickle.dumps(m.moe_combine(fit)))
    assert merged.entropy.is_monotonic_decreasing and merged.components[1] == [[1, 2, 3]]
    for count, z in merged.z.items():
        sums = [fit.z.iloc[:, np.subtract(own, 1)].sum(axis=1) for own in merged.components[count]]
        assert_allclose(z, pd.concat([*sums, fit.z.iloc[:, 3:]], axis=1))
    assert merged.classification[3].equals(fit.classification)
    unknown = data["known"].isna()
    assert_allclose(merged.predict(data, 2).iloc[:, :-1][unknown], merged.z[2][unknown], atol=1e-9)


def test_weights_count_as_rows_and_groups_once():
    fit, _, _, data = case("freq")
    z = fit.z.loc[data.index.repeat(data["count"])].to_numpy()
    assert m.moe_combine(fit).entropy[3] == pytest.approx(-(z * np.log(z)).sum())
    fit, _, _, data = case("groups")
    z = fit.z[~data["id"].duplicated()].to_numpy()
    assert m.moe_combine(fit).entropy[3] == pytest.approx(-(z * np.log(z + 1e-300)).sum())


def test_new_rows_with_gaps_and_what_is_refused(co2):
    fit, _, _, data = case("noise")
    merged, new = m.moe_combine(fit), data[:3].assign(w=[0, np.nan, 1])
    assert merged.predict(new)["classification"].isna().tolist() == [False, True, False]
    assert merged.table["merged"][2] == "Cluster1 + Cluster2 + Cluster3"
    with pytest.raises(ValueError, match="one of 1 to 3"):
        merged.predict(new, 4)
    assert m.moe_combine(m.moe_clust(co2["CO2"], 1)).elbow is None
    with pytest.raises(m.FitError, match="nothing to combine"):
        m.moe_combine(m.moe_clust(co2["CO2"], 0, tau0=0.1))


def test_after_cem_the_components_that_overlap_merge_first():
    y = np.repeat([0, 30, 33, 60], 80) + np.random.default_rng(0).normal(size=320)
    fit = m.moe_clust(y, 4, "E", algo="CEM").relabel("y")
    assert m.moe_combine(fit).components[3] == [[1], [2, 3], [4]]
