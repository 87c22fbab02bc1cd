import matplotlib.pyplot as plt
import numpy as np
import pytest
from growth import grow, people
from matplotlib.collections import LineCollection, PolyCollection
from numpy.testing import assert_allclose
from support import ignoring

import moeclust as m


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def segments(ax):
    return [s for c in ax.collections if isinstance(c, LineCollection) for s in c.get_segments()]


@pytest.mark.parametrize("random", ["~ t", None])
def test_each_group_has_a_line_and_each_class_a_curve_over_its_own_range(random):
    frame = people().query("kind == 0 or t < 3")
    with ignoring(m.MoEWarning):
        fit = grow(frame, expert="w + t", random=random, labels="kind")
    ax, several = m.moe_plot_expert(fit), frame[frame.duplicated("id", keep=False)]
    assert ax.get_xlabel() == "t" and len(segments(ax)) == several["id"].nunique()
    own = several[several["id"] == several["id"].iloc[0]].sort_values("t")[["t", "y"]]
    assert any(np.array_equal(segment, own) for segment in segments(ax))
    ranges = frame.groupby("kind")["t"].agg(["min", "max"])
    assert_allclose([line.get_xdata()[[0, -1]] for line in ax.lines], ranges)
    assert sum(isinstance(c, PolyCollection) for c in ax.collections) == 2
    sizes = frame.groupby("kind")["id"].nunique()
    assert all(
        f"({n} groups)" in t.get_text() for n, t in zip(sizes, ax.get_legend().texts, strict=True)
    )
    assert not segments(fit.plot("expert", covariate="w"))


def test_many_groups_are_thinned_with_a_note():
    ax = grow(people(1000), tol=0.1).plot("expert")
    assert len(segments(ax)) <= 500 and "500 of 1,000 groups drawn" in ax.get_title("right")


def test_the_pairs_plot_counts_groups():
    frame = people()
    fit = grow(frame, labels="kind")
    bars = [ax for ax in fit.plot().figure.axes if len(ax.patches) == 2][0].patches
    assert [bar.get_height() for bar in bars] == frame.groupby("kind")["id"].nunique().tolist()


def test_the_density_has_the_spread_of_the_random_effects():
    fit = grow(people(), 1, expert="1", random="~ 1")
    x, density = fit.plot("density").lines[-1].get_data()
    variance = fit.parameters.random_cov.item() + fit.parameters.variance.sigma.item()
    assert density.max() == pytest.approx((2 * np.pi * variance) ** -0.5, rel=1e-3)
