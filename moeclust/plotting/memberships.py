"""Plots of the posterior memberships."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from ..results.fitted.estimate import estimate_of
from ..results.views.agreement import by_class, misclassified, shared_chances
from ..spec.spelling import choice, flag
from .gate import moe_plot_gate as moe_plot_gate  # where release 0.1.0 had it
from .style import CROWD, INK, RULE, Palette, finish, new_axes, thinned

_MOST_POINTS, _MOST_IN_MATRIX = 3000, 1000


def moe_similarity(fit: Any, reorder: bool = True, *, colors: Any = None, ax: Any = None) -> Any:
    """The probability that two rows share a component, z z', as a heat map.

    With ``reorder`` the rows go by class, the most certain first. Above 1,000 rows it shows a
    fixed sample. ``fit.similarity()`` has the values.

    Examples
    --------
    >>> moe_similarity(moe_clust(load_co2()["CO2"], G=2)).images[0].get_array().shape
    (28, 28)
    """
    e = estimate_of(fit)
    (rows, note), palette = thinned(e.n, _MOST_IN_MATRIX), Palette(e, colors)
    if flag("reorder", reorder):
        rows = by_class(e, rows)
    ax, n = new_axes(ax, (6.6, 5.2)), len(rows)
    image = ax.imshow(shared_chances(e, rows), cmap="Greys", vmin=0, vmax=1, extent=(0, n, n, 0))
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

    Above 500 rows, points stand for the bars. With ``truth``, one label for each row, the rows of
    ``fit.misclassified(truth)`` are ringed. ``decreasing`` sorts from the most uncertain down.

    Examples
    --------
    >>> moe_uncertainty(moe_clust(load_co2()["CO2"], G=2), "profile").get_ylabel()
    'Uncertainty'
    """
    e, profile = estimate_of(fit), choice("type", type, ("barplot", "profile")) == "profile"
    wrong = None if truth is None else misclassified(e, truth)
    palette, uncertainty, place = Palette(e, colors, markers), e.uncertainty, np.arange(e.n)
    if ordered := flag("decreasing", decreasing) or profile:
        place = np.argsort(-uncertainty if decreasing else uncertainty, kind="stable").argsort()
    (rows, note), ax, handles = thinned(e.n, _MOST_POINTS), new_axes(ax), palette.handles()
    x, height, component = place[rows], uncertainty[rows], e.component[rows]
    if profile:
        palette.scatter(ax, x, height, component, 14, alpha=0.9)
    elif len(rows) > CROWD:
        palette.scatter(ax, x, height, component, 5, alpha=0.7)
    else:
        width = float(np.clip(260 / len(rows), 0.4, 6))
        colours = np.array(palette.colours)[component]
        ax.vlines(x, 0, height, colors=colours, linewidth=width)
    if wrong is not None:
        size, width = (6, 0.7) if wrong[rows].sum() < 100 else (3.5, 0.3)
        ring = {"ms": size, "markerfacecolor": "none", "markeredgecolor": INK, "mew": width}
        label = f"Misclassified: {wrong.sum():,}"
        handles += ax.plot(x[wrong[rows]], height[wrong[rows]], "o", label=label, **ring)
    most = 1 - 1 / max(e.gate.K, 2)
    ax.axhline(most, color=RULE, linestyle="--", linewidth=0.8)
    ax.set_ylim(-0.03 * most, 1.05 * most)
    handles.append(Line2D([], [], color=RULE, linestyle="--", label="Largest possible"))
    return finish(ax, "Rows, by uncertainty" if ordered else "Row", "Uncertainty", handles, note)
