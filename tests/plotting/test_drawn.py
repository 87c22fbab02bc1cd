"""What is drawn equals what was fitted."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.collections import PolyCollection
from matplotlib.patches import Ellipse
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from support import BLOOD, co2_winner, final_model, joint_by_scipy

import moeclust as m
from moeclust.plotting.curves import Densities


@pytest.mark.parametrize("widened", [True, False])
def test_ellipses_equal_the_parameters(widened):
    fit = final_model()
    ax = m.moe_gpairs(fit, variables=["Hc", "Fe"], show_map=False, expert_covar=widened).axes[2]
    sigma = (m.expert_covar(fit) if widened else fit.parameters.variance).sigma[:, [2, 4]][
        :, :, [2, 4]
    ]
    ellipses = ax.findobj(Ellipse)
    assert_allclose([e.center for e in ellipses], fit.parameters.mean.loc[["Hc", "Fe"]].T)
    for ellipse, expected in zip(ellipses, sigma, strict=True):
        cos, sin = np.cos(np.radians(ellipse.angle)), np.sin(np.radians(ellipse.angle))
        axes = np.array([[cos, -sin], [sin, cos]]) * [ellipse.width / 2, ellipse.height / 2]
        assert_allclose(axes @ axes.T, expected)
    assert not m.moe_gpairs(fit, variables=["Hc", "Fe"], add_ellipses="no").findobj(Ellipse)


def test_tile_areas_and_bars_equal_the_counts(ais):
    axes = m.moe_gpairs(final_model(), variables=["sex"]).axes
    counts = pd.crosstab(final_model().classification, ais["sex"]).loc[[1, 2, 0]].to_numpy()
    for ax, expected in (axes[2], counts), (axes[1], counts.T):
        areas = np.array(
            [np.prod(path.get_extents().size) for path in ax.collections[0].get_paths()]
        )
        assert_allclose(areas / areas.sum(), expected.ravel() / 202)
    assert [bar.get_height() for bar in axes[0].patches] == counts.sum(axis=1).tolist()
    assert [text.get_text() for text in axes[3].texts][:2] == ["100", "102"]


def test_boxes_equal_the_quartiles(ais):
    ax = m.moe_gpairs(final_model(), variables=["sex", "Fe"], show_map=False).axes[2]
    boxes = [path.get_extents().intervaly for path in ax.findobj(PolyCollection)[0].get_paths()]
    assert_allclose(boxes, ais.groupby("sex", observed=True)["Fe"].quantile([0.25, 0.75]).unstack())


def test_densities_integrate_to_one(co2):
    # The grids stop four deviations out, and the noise's part is estimated from draws.
    for ax in m.moe_gpairs(final_model(), submat="diagonal", show_dens=True).axes[1:6]:
        assert trapezoid(*ax.lines[0].get_data()[::-1]) == pytest.approx(1, abs=1e-3)
    (xs, ys), parts = Densities(final_model()._estimate).marginal([2, 4], 120)
    assert_allclose(
        trapezoid(trapezoid(parts, ys), xs), final_model().parameters.pro.mean(), atol=1e-3
    )
    mesh = m.moe_plot_density(co2_winner()).collections[0]
    step = np.diff(mesh.get_coordinates()[:2, 0, 1])
    assert_allclose(mesh.get_array().reshape(400, -1).sum(axis=0) * step, 1, atol=1e-3)
    plain = m.moe_clust(co2["CO2"], 2)
    curve = np.interp(co2["CO2"], *m.moe_plot_density(plain).lines[0].get_data())
    assert_allclose(curve, joint_by_scipy(plain).sum(axis=1), rtol=1e-3)


def test_lines_equal_the_coefficients():
    fit = co2_winner()
    axes = m.moe_gpairs(fit, scatter_type="lm", show_map=False).axes
    for ax, flip in (m.moe_plot_expert(fit), 1), (axes[1], 1), (axes[2], -1):
        lines = [np.polyfit(*line.get_data()[::flip], 1)[::-1] for line in ax.lines]
        assert_allclose(lines, [coef["CO2"] for coef in fit.expert.coef.values()])


def test_bands_come_from_the_observed_information():
    ax, cov = m.moe_plot_expert(co2_winner(), ci=True), co2_winner().inference().cov.to_numpy()
    outline = ax.collections[-1].get_paths()[0].vertices
    at = np.array([1, outline[:, 0].max()])
    width = np.ptp(outline[outline[:, 0] == at[1], 1])
    assert width == pytest.approx(2 * 1.959964 * np.sqrt(at @ cov[4:, 4:] @ at), rel=1e-6)


def test_only_lm2_draws_lines_for_a_gating_covariate():
    figures = (
        m.moe_gpairs(final_model(), variables=["Fe", "Ht"], show_map=False, scatter_type=k)
        for k in ("lm", "lm2")
    )
    assert [len(figure.axes[1].lines) for figure in figures] == [0, 2]


@pytest.mark.filterwarnings("ignore:.*has the default index")
def test_the_other_plots_show_the_fits_numbers(ais):
    fit = final_model()
    assert_allclose([line.get_ydata() for line in fit.plot("gating").lines], fit.parameters.pro.T)
    assert_allclose(fit.plot("loglik").lines[0].get_ydata(), fit.loglik)
    assert_allclose(fit.plot("similarity", reorder=False).images[0].get_array(), fit.z @ fit.z.T)
    bars = fit.plot("uncertainty").collections[0].get_segments()
    assert_allclose([bar[1, 1] for bar in bars], fit.uncertainty)
    truth = fit.classification.map({1: "b", 2: "a", 0: "c"}).mask(ais.index < 7, "d")
    assert m.moe_uncertainty(fit, truth=truth[::-1]).lines[0].get_xdata().tolist() == list(range(7))


def test_criteria_are_told_apart_and_the_winner_is_marked(ais):
    fit = m.moe_clust(ais[BLOOD], range(1, 4))
    *lines, ring = m.moe_plot_crit(fit).lines
    assert len({(line.get_color(), line.get_marker()) for line in lines}) == 14
    assert_allclose([line.get_ydata() for line in lines], fit.BIC.T)
    assert ring.get_xydata().tolist() == [[2, fit.bic]]
    assert m.moe_plot_crit(fit, "aic").lines[-1].get_ydata()[0] == fit.AIC.max(axis=None)


def test_a_search_plots_its_steps(co2):
    search = m.moe_stepwise(co2["CO2"], co2["GNP"])
    assert search.plot().lines[1].get_xdata().tolist() == search.steps["bic"].tolist()
    with pytest.raises(ValueError, match="Only the result of moe_stepwise"):
        co2_winner().plot("steps")


def test_all_twelve_markers_leave_ink_in_a_large_pairs_plot():
    y = np.random.default_rng(0).normal(size=(2400, 5)) + 8 * np.repeat(np.arange(12), 200)[:, None]
    fit = m.moe_clust(y, 12, "EII", z_list=[np.eye(12).repeat(200, axis=0)])
    figure = m.moe_gpairs(fit, add_ellipses="no", submat="upper")
    ax, inks = figure.axes[-2], []
    for points in ax.collections:
        renderer = RendererAgg(*figure.canvas.get_width_height(), figure.dpi)
        points.set_offsets(points.get_offsets()[:1])
        points.draw(renderer)
        inks.append(int(np.asarray(renderer.buffer_rgba())[..., 3].sum()))
    assert len(inks) == 12 and min(inks) > max(inks) / 5 > 0


def test_jitter_can_be_switched_off():
    figure = m.moe_gpairs(final_model(), variables=["Hc", "sex"], show_map=False, jitter=False)
    places = np.concatenate([points.get_offsets()[:, 0] for points in figure.axes[1].collections])
    assert set(places) == {0, 1}
