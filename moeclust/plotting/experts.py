"""One response against one covariate: the experts' lines, and the conditional density."""

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from ..errors import OptionError
from ..numerics import Array
from ..results.comparison import estimate_of
from ..results.estimate import Estimate
from ..spec.spelling import flag
from . import curves, panels, variables
from .style import (
    FAINT,
    INK,
    PLAIN,
    Palette,
    finish,
    jittered,
    new_axes,
    set_levels,
    text_width,
    thinned,
)
from .variables import Variable

_MOST_POINTS, _MOST_LABELS = 3000, 300
_HEAT = LinearSegmentedColormap.from_list("heat", ["white", "#FBF3D0", "#D8CFA0", "#8E8C80"])


def _pick(name: Any, offered: list[Variable], what: str) -> Variable:
    return offered[0] if name is None else variables.named(name, offered, what)


def _points(
    ax: Any, e: Estimate, x: Variable, y: Variable, palette: Palette
) -> tuple[Array, Array, str]:
    """Draw the data. Returns the rows drawn, their positions along x, and a note if thinned."""
    rows, note = thinned(e.n, _MOST_POINTS)
    at = x.values[rows] if x.levels is None else jittered(x.values[rows], 0.2)
    area = float(np.clip(30 * (30 / len(rows)) ** 0.4, 3, 30))
    palette.scatter(ax, at, y.values[rows], e.component[rows], area, alpha=0.85, zorder=4)
    if x.levels is not None:
        set_levels(ax, x.levels)
    return rows, at, note


def _label_points(ax: Any, points: Array, labels: list[str], colours: list[Any]) -> None:
    """Put each label on the side of its point where it hides least."""
    ax.figure.draw_without_rendering()  # settles the axes' size
    spots = ax.transData.transform(points) * 72 / ax.figure.dpi
    taken, size = [Bbox([spot - 3, spot + 3]) for spot in spots], 7.0
    sides = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])
    for point, spot, label, colour in zip(points, spots, labels, colours, strict=True):
        half = np.array([text_width(label, size), size + 1]) / 2
        offsets = np.vstack([sides * (half + 3.5), sides * (half + 8)])
        boxes = [Bbox([spot + offset - half, spot + offset + half]) for offset in offsets]
        best = int(np.argmin([box.count_overlaps(taken) for box in boxes]))
        taken.append(boxes[best])
        look = {"ha": "center", "va": "center", "fontsize": size, "color": colour, **PLAIN}
        text = ax.annotate(label, point, offsets[best], textcoords="offset points", **look)
        text.set(path_effects=panels.HALO, in_layout=False, zorder=5)


def _uncertainty_bars(ax: Any, at: Array, uncertainty: Array) -> Line2D:
    """Bars from the floor, read on a second axis on which the full height is 1."""
    look = {"colors": FAINT, "linestyles": ":", "linewidth": 1.0, "zorder": 0}
    ax.vlines(at, 0, uncertainty, transform=ax.get_xaxis_transform(), **look)
    scale = ax.inset_axes((1, 0, 1e-6, 1), xticks=[], yticks=[0, 0.25, 0.5], ylim=(0, 1))
    scale.yaxis.tick_right()
    scale.yaxis.set_label_position("right")
    scale.set_ylabel("Uncertainty", y=0.25)
    scale.spines[:].set_bounds(0, 0.5)
    return Line2D([], [], color=FAINT, linestyle=":", label="Uncertainty")


def moe_plot_expert(
    fit: Any,
    covariate: str | None = None,
    response: str | None = None,
    *,
    labels: Any = None,
    uncertainty: bool = False,
    ci: bool = False,
    colors: Any = None,
    markers: Any = None,
    ax: Any = None,
) -> Any:
    """The data with each expert's fitted line.

    Parameters
    ----------
    fit : MoEClust or MoECompare
    covariate, response : str, optional
        By default the first of each. Other expert covariates are averaged within each cluster.
    labels : one text for each row, or True for the index
    uncertainty : bool
        Add a bar for each row's uncertainty, on a second axis.
    ci : bool
        Add 95% bands, from ``fit.inference()`` where it applies.

    Examples
    --------
    >>> co2 = load_co2()
    >>> fit = moe_clust(co2["CO2"], expert="~ GNP", equal_pro=True, network_data=co2)
    >>> len(moe_plot_expert(fit, labels=co2["country"], uncertainty=True).lines)
    3
    """
    e = estimate_of(fit)
    offered = [variable for variable in variables.covariates(e) if "expert" in variable.role]
    if not offered:
        subject = "The lasso kept" if e.cell.support else "This model has"
        raise OptionError(
            f"{subject} no expert covariates, so it has no lines to draw. "
            "moe_plot_density shows its fitted density."
        )
    x, y = (
        _pick(covariate, offered, "covariate"),
        _pick(response, variables.responses(e), "response"),
    )
    texts = None
    if labels is not None and labels is not False:
        if e.n > _MOST_LABELS:
            raise OptionError(f"Labels cannot be read on more than {_MOST_LABELS} points.")
        given = e.responses.index if labels is True else variables.for_each_row(e, labels, "labels")
        texts = [str(label) for label in given]

    palette, lines, ax = Palette(e, colors, markers), curves.Lines(e), new_axes(ax)
    rows, at, note = _points(ax, e, x, y, palette)
    ax.margins(0.08)
    ax.set_ylim(ax.get_ylim())  # a steep line should not squash the data
    for g in range(e.G):
        line = lines.of(x, g, y.response, flag("ci", ci))
        panels.regression_line(ax, line, palette, g, upright=True, keep=np.s_[:])
    handles = palette.handles()
    if flag("uncertainty", uncertainty):
        handles.append(_uncertainty_bars(ax, at, e.uncertainty[rows]))
    finish(ax, x.name, y.name, handles, note)
    if texts:
        drawn = np.flatnonzero(y.counted()[0])
        points, colours = np.column_stack([at, y.values])[drawn], e.component[drawn]
        _label_points(ax, points, [texts[i] for i in drawn], [palette.dark(k) for k in colours])
    return ax


def moe_plot_density(
    fit: Any,
    covariate: str | None = None,
    response: str | None = None,
    *,
    colors: Any = None,
    markers: Any = None,
    ax: Any = None,
) -> Any:
    """A response's fitted density given a covariate, as a heat map under the data.

    By default these are the first of each, and the other covariates are averaged over. A model
    without covariates gets its plain density over a histogram.

    Examples
    --------
    >>> moe_plot_density(moe_clust(load_co2()["CO2"], G=2)).get_ylabel()
    'Density'
    """
    e = estimate_of(fit)
    y, offered = _pick(response, variables.responses(e), "response"), variables.covariates(e)
    palette, densities = Palette(e, colors, markers), curves.Densities(e)
    if covariate is None and not offered:
        ax, ((ys,), parts) = new_axes(ax), densities.marginal([y.response], 400)
        panels.histogram(ax, y, None, palette)
        panels.density_curves(ax, ys, parts, palette)
        handles = [Line2D([], [], color=INK, label="Mixture")]
        handles += palette.handles("-") if e.gate.K > 1 else []
        return finish(ax, y.name, "Density", handles)

    x = _pick(covariate, offered, "covariate")
    xs, ax = curves.covariate_grid(x, 150), new_axes(ax)
    ys, density = densities.conditional(y.response, x, xs, 400)
    mesh = ax.pcolormesh(xs, ys, density, cmap=_HEAT, vmin=0, shading="nearest", rasterized=True)
    note, edge = _points(ax, e, x, y, palette)[2], 0.12 * np.ptp(y.span)
    ax.set_ylim(max(ys[0], y.span[0] - edge), min(ys[-1], y.span[1] + edge))
    ax.use_sticky_edges = False
    ax.margins(x=0.015)
    beside = 1.05 + 0.3 * (e.gate.K > 8)  # a long legend needs the whole height
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((beside, 0, 0.03, 0.42)))
    bar.set_label("Density")
    return finish(ax, x.name, y.name, palette.handles(), note)
