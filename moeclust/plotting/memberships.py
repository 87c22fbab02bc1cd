"""Plots of the prior and posterior memberships."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from scipy.optimize import linear_sum_assignment

from ..numerics import Array
from ..results.comparison import estimate_of
from ..results.estimate import Estimate
from ..spec.data import columns
from ..spec.spelling import choice, flag, r_keywords
from . import variables
from .style import INK, RULE, Palette, finish, jittered, new_axes, set_levels, thinned

_MOST_POINTS, _MOST_IN_MATRIX = 3000, 1000


def _x_axis(e: Estimate, x_axis: Any) -> variables.Variable:
    if x_axis is None:
        return variables.Variable("Row", "", np.arange(e.n))
    if isinstance(x_axis, str):
        return variables.named(x_axis, variables.covariates(e) + variables.responses(e), "x_axis")
    column = variables.for_each_row(e, x_axis, "x_axis")
    return variables.from_column(str(column.name), "", columns.clean(column.name, column))


@r_keywords
def moe_plot_gate(
    fit: Any, x_axis: Any = None, *, colors: Any = None, markers: Any = None, ax: Any = None
) -> Any:
    """The mixing proportions against the row, or against ``x_axis``: a covariate's name or values.

    They are lines where ``x_axis`` alone decides them, and points otherwise.

    Examples
    --------
    >>> co2 = load_co2()
    >>> fit = moe_clust(co2["CO2"], G=2, gating="~ GNP", network_data=co2)
    >>> len(moe_plot_gate(fit, "GNP").lines)
    2
    """
    e = estimate_of(fit)
    x, palette = _x_axis(e, x_axis), Palette(e, colors, markers)
    (rows, note), ax = thinned(e.n, _MOST_POINTS), new_axes(ax)
    rows = rows[np.argsort(x.values[rows], kind="stable")]
    at, pro = x.values[rows], e.priors(e.gating.matrix[rows])
    decided = not e.gating.data or (bool(x.role) and set(e.gating.data) == {x.name})
    if x.levels is not None:
        at = at if decided else jittered(at, 0.25)
        set_levels(ax, x.levels)
    lines = decided and x.levels is None
    for k, (colour, marker) in enumerate(zip(palette.colours, palette.markers, strict=True)):
        look = {"linewidth": 1.8} if lines else {"ls": "", "marker": marker, "alpha": 0.8}
        size = 7 if decided else 3.5 if e.n < 1000 else 1.5
        ax.plot(at, pro[:, k], color=colour, ms=size, rasterized=e.n > 1000, **look)
    ax.set_ylim(-0.03, 1.03)
    return finish(ax, x.name, "Mixing proportion", palette.handles("-" * lines), note)


def moe_similarity(fit: Any, reorder: bool = True, *, colors: Any = None, ax: Any = None) -> Any:
    """The probability that two rows share a component, z z', as a heat map.

    With ``reorder`` the rows go by class, the most certain first. Above 1,000 rows it shows a
    fixed sample.

    Examples
    --------
    >>> moe_similarity(moe_clust(load_co2()["CO2"], G=2)).images[0].get_array().shape
    (28, 28)
    """
    e = estimate_of(fit)
    (rows, note), palette = thinned(e.n, _MOST_IN_MATRIX), Palette(e, colors)
    if flag("reorder", reorder):
        rows = rows[np.lexsort((e.uncertainty[rows], e.component[rows]))]
    ax, n = new_axes(ax, (6.6, 5.2)), len(rows)
    image = ax.imshow(e.z[rows] @ e.z[rows].T, cmap="Greys", vmin=0, vmax=1, extent=(0, n, n, 0))
    strip, edge = np.array(palette.colours)[e.component[rows]], -0.035 * n
    ax.imshow(strip[None], extent=(0, n, edge / 4, edge), interpolation="nearest")
    ax.imshow(strip[:, None], extent=(edge, edge / 4, n, 0), interpolation="nearest")
    ax.set(xlim=(edge, n), ylim=(n, edge), xticks=[], yticks=[])
    bar = ax.inset_axes((0.25, -0.13, 0.5, 0.03))
    ax.figure.colorbar(
        image, cax=bar, orientation="horizontal", label="Probability of one component"
    )
    finish(ax, "Rows, by class" if reorder else "Rows", "", palette.handles(), note)
    ax.spines[:].set_visible(False)
    return ax


def _misclassified(e: Estimate, truth: Any) -> Array:
    """The rows that disagree with the truth, once classes are paired off to agree most."""
    codes = columns.categorical(variables.for_each_row(e, truth, "truth")).codes.astype(int)
    agreement = np.zeros((e.gate.K, codes.max() + 1))
    np.add.at(agreement, (e.component, codes), 1)
    ours, theirs = linear_sum_assignment(agreement, maximize=True)
    paired = np.full(e.gate.K, -1)
    paired[ours] = theirs
    return paired[e.component] != codes


def moe_uncertainty(
    fit: Any,
    type: str = "barplot",
    truth: Any = None,
    decreasing: bool = False,
    *,
    colors: Any = None,
    markers: Any = None,
    ax: Any = None,
) -> Any:
    """Each row's uncertainty: as a "barplot" in row order, or sorted into a "profile".

    With ``truth``, one label for each row, the misclassified rows are ringed. ``decreasing``
    sorts from the most uncertain down.

    Examples
    --------
    >>> moe_uncertainty(moe_clust(load_co2()["CO2"], G=2), "profile").get_ylabel()
    'Uncertainty'
    """
    e, profile = estimate_of(fit), choice("type", type, ("barplot", "profile")) == "profile"
    wrong = None if truth is None else _misclassified(e, truth)
    palette, uncertainty, place = Palette(e, colors, markers), e.uncertainty, np.arange(e.n)
    if ordered := flag("decreasing", decreasing) or profile:
        place = np.argsort(-uncertainty if decreasing else uncertainty, kind="stable").argsort()
    (rows, note), ax, handles = thinned(e.n, _MOST_POINTS), new_axes(ax), palette.handles()
    x, height, component = place[rows], uncertainty[rows], e.component[rows]
    if profile:
        palette.scatter(ax, x, height, component, 14, alpha=0.9)
    else:
        width = float(np.clip(260 / len(rows), 0.4, 6))
        colours = np.array(palette.colours)[component]
        ax.vlines(x, 0, height, colors=colours, linewidth=width, rasterized=len(rows) > 1000)
    if wrong is not None:
        ring = {"ms": 6, "markerfacecolor": "none", "markeredgecolor": INK, "markeredgewidth": 0.7}
        label = f"Misclassified: {wrong.sum():,}"
        handles += ax.plot(x[wrong[rows]], height[wrong[rows]], "o", label=label, **ring)
    most = 1 - 1 / max(e.gate.K, 2)
    ax.axhline(most, color=RULE, linestyle="--", linewidth=0.8)
    ax.set_ylim(-0.03 * most, 1.05 * most)
    handles.append(Line2D([], [], color=RULE, linestyle="--", label="Largest possible"))
    return finish(ax, "Rows, by uncertainty" if ordered else "Row", "Uncertainty", handles, note)
