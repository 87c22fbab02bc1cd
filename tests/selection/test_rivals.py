"""Single populations that are not Gaussian, and clusters that are made of several components."""

import re

import numpy as np
import pandas as pd
import pytest
from growth import LINES, people
from scipy import stats
from support import ignoring

import moeclust as m
from moeclust.selection.merging import valley
from moeclust.sklearn import MoEClusterer

QUICK = {"G": range(1, 4), "careful": True, "nstarts": 4}
SLOPES = people(lines=LINES[:1], root=np.array([[-1.0, 0], [0.4, 0]]))
OF_SLOPES = {"expert": "t", "shared": "~ dose", "groups": "id", "network_data": SLOPES}
POPULATIONS = {
    "transform=True": lambda rng: np.exp(rng.normal(size=(300, 2)) * 0.7),
    "family='t'": lambda rng: rng.normal(size=(400, 3)) / np.sqrt(rng.chisquare(3, (400, 1)) / 3),
    "censored=(0.0, None)": lambda rng: rng.normal(0.5, 1, 400).clip(0),
    "family='poisson'": lambda rng: rng.poisson(0.8, (400, 2)),
    "family='categorical'": lambda rng: rng.choice(
        [1, 2, 3, 4], (300, 2), p=[0.45, 0.05, 0.1, 0.4]
    ),
    "random='~ t + dose'": lambda rng: SLOPES["y"],
}


@pytest.mark.parametrize("keywords", POPULATIONS)
def test_the_warning_names_keywords_that_give_one_population(keywords):
    y = POPULATIONS[keywords](np.random.default_rng(1))
    options = QUICK | (OF_SLOPES if "random" in keywords else {})
    with pytest.warns(m.SelectionWarning, match="one population with") as caught:
        fit = m.moe_clust(y, **options)
    words = str(caught[0].message)
    assert f"Fit that with {keywords}." in words and "one population" in str(fit)
    cured = m.moe_clust(y, **options | {"G": [1, 2]}, **eval(f"dict({keywords})"))
    ours, theirs = map(float, re.search(r"BIC (-?[\d.]+) against (-?[\d.]+)", words).groups())
    assert cured.G == 1 and ours == pytest.approx(cured.bic, abs=0.1)
    assert ("same footing" in words) != (theirs == pytest.approx(fit.bic, abs=0.06))


def test_a_poisson_mixture_meets_one_negative_binomial():
    y = np.random.default_rng(0).negative_binomial(2, 0.2, 500)
    with pytest.warns(m.SelectionWarning, match="overdispersed counts.*family='negbin'"):
        assert m.moe_clust(y, family="poisson", **QUICK).G > 1


def test_the_default_call_fits_no_rival_and_diagnose_does():
    y = POPULATIONS["transform=True"](np.random.default_rng(1))
    fit = m.moe_clust(y, [1, 2], "VVV")
    before = str(fit.summary(parameters=True))
    assert "Fit that with transform=True" in " ".join(str(fit.diagnose()).split())
    assert str(fit.summary(parameters=True)) == before and "one population" not in before


def test_real_classes_of_items_are_not_called_one_population_but_get_their_family():
    rng = np.random.default_rng(0)
    y = 1 * (rng.random((400, 6)) < np.where(rng.random((400, 1)) < 0.5, 0.3, 0.7))
    with ignoring(m.SelectionWarning):
        checks = m.moe_clust(y, 2, "EII").diagnose().table.set_index("check")
        alike = m.moe_clust(1 * (rng.random((400, 6)) < 0.5), 2, "EII")
    assert "one population with items" in " ".join(str(alike.diagnose()).split())
    assert checks.loc["one population", "passed"]
    assert checks.loc["family", "remedy"] == "Try family='binomial'."


def test_real_skewed_clusters_beat_the_rivals_and_the_verdict_says_which_were_tried():
    y = np.exp(np.random.default_rng(0).normal(np.repeat([0, 2], [300, 60]), 0.2))
    found = m.moe_clust(y, **QUICK).diagnose()
    assert re.search(
        "No sign of an artefact.*tried with skew, heavy tails", " ".join(str(found).split())
    )
    assert found.table.set_index("check").loc["family", "remedy"] == "Try transform=True."


def two_skewed(seed=0):
    rng = np.random.default_rng(seed)
    classes = np.repeat([1, 2], 400)
    y = rng.gamma(2, size=(800, 2)) * np.where(classes == 1, 1, -1)[:, None] + 2.0 * (
        3 - 2 * classes[:, None]
    )
    return pd.DataFrame(y, columns=["a", "b"], index=np.arange(800) + 5), classes


@pytest.fixture(scope="module")
def tiled():
    return m.moe_clust(two_skewed()[0], [1, 5], ["VVI", "VVV"], careful=True, nstarts=4)


def test_components_that_tile_a_cloud_make_one_cluster(tiled, tmp_path):
    y, classes = two_skewed()
    assert (
        tiled.G == 5
        and m.fari(tiled.clusters, classes).fari == 1
        and tiled.clusters.index.equals(y.index)
    )
    merged = m.moe_combine(tiled, method="overlap")
    assert merged.n_clusters == 2 and "stops at 2 clusters" in str(merged)
    for found in (
        merged.classification[2],
        merged.predict(y)["classification"],
        tiled.augment(y, clusters=True)[".merged_class"],
    ):
        assert found.tolist() == tiled.clusters.tolist()
    assert merged.table["overlap"].iloc[-1] < 0.002 < merged.table["overlap"].iloc[-2]
    tiled.save(tmp_path / "fit.json")
    assert "5 components overlap, and make 2 clusters" in str(m.moe_load(tmp_path / "fit.json"))
    assert m.fari(tiled.relabel([5, 3, 1, 2, 4]).clusters, classes).fari == 1


def test_the_pairs_plot_and_the_clusterer_show_clusters(tiled):
    bars = m.moe_gpairs(tiled, clusters=True).axes[0].patches
    assert [bar.get_height() for bar in bars] == [400, 400]
    y, classes = two_skewed()
    mixture = MoEClusterer(5, covariance_type="diag", noise=0.01).fit(y)
    assert m.fari(mixture.clusters_, classes).fari > 0.95
    assert np.array_equal(mixture.predict_clusters(y), mixture.clusters_)
    assert np.array_equal(mixture.clusters_ == -1, mixture.labels_ == -1)


def test_real_clusters_and_known_classes_stay_apart():
    rng, classes = np.random.default_rng(0), np.repeat([0, 1, 2, 3], [150, 100, 60, 6])
    y = rng.normal(size=(316, 2)) + np.array([[0, 0], [5, 0], [0, 5], [9, 9]])[classes]
    fit = m.moe_clust(y, 4, "EII", careful=True)
    assert fit.clusters.tolist() == fit.classification.tolist() and "overlap" not in str(fit)
    alike = m.moe_clust(
        rng.normal(size=316),
        2,
        "E",
        labels=np.where(np.arange(316) < 20, np.arange(316) % 2, np.nan),
    )
    assert m.moe_combine(alike, "overlap").n_clusters == 2


def test_a_valley_is_measured_in_standard_errors():
    rng = np.random.default_rng(0)

    def depth(n, apart):
        y = rng.normal(size=(n, 1)) + apart * rng.choice([-0.5, 0.5], (n, 1))
        first = 1 / (1 + np.exp(apart * y[:, 0]))
        return valley(y, first, 1 - first)

    assert max(depth(2000, 1.5) for _ in range(20)) < 2
    grid = np.linspace(0, 2, 201)
    heights = (
        1000 * np.sqrt(np.pi / 2) * sum(stats.norm.pdf(grid, mean, 1.25**0.5) for mean in (-2, 2))
    )
    expected = 8**0.25 * (np.sqrt(heights.max()) - np.sqrt(heights[0]))
    assert np.mean([depth(2000, 4) for _ in range(20)]) == pytest.approx(expected, rel=0.1)
