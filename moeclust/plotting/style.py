"""What every plot shares: each cluster's colour and marker, its figure, axes and thinning."""

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.ticker import MaxNLocator

from ..errors import OptionError
from ..numerics import Array
from ..results.fitted.estimate import Estimate
from ..starts.hierarchical import fixed_sample
from .text import PLAIN, fits, in_legend, text_width, wrapped
from .variables import Variable

# Okabe and Ito's colour-blind-safe palette, extended from Paul Tol's.
COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9",
    "#332288", "#882255", "#999933", "#000000", "#117733", "#DDCC77",
)  # fmt: skip
MARKERS = "os^DvP*<>hpd"
NOISE, INK, FAINT, RULE = "#808080", "#222222", "#666666", "#BBBBBB"
CROWD = 500  # more rows than this are a mass, in which lines and bars drown


def _one_each(given: Any, G: int, what: str, check: Callable[[Any], object]) -> list[Any]:
    try:
        values = [given] * G if isinstance(given, str) else list(given)
        for value in values:
            check(value)
    except (TypeError, ValueError) as error:
        raise OptionError(f"{what} must be a list of matplotlib's {what}: {error}") from None
    if len(values) < G:
        raise OptionError(f"{what} needs one entry for each of the {G} clusters.")
    return values[:G]


class Palette:
    """The colour, marker and name of each column of z."""

    def __init__(self, e: Estimate, colors: Any = None, markers: Any = None) -> None:
        G, noise, count = e.G, e.gate.noise, len(COLOURS)
        colors = [COLOURS[g % count] for g in range(G)] if colors is None else colors
        markers = (
            [MARKERS[(g + g // count) % count] for g in range(G)] if markers is None else markers
        )
        self.colours = [*map(to_rgb, _one_each(colors, G, "colors", to_rgb) + [NOISE] * noise)]
        self.markers = _one_each(markers, G, "markers", MarkerStyle) + ["x"] * noise
        names = [f"Cluster {g + 1}" for g in range(G)] + ["Noise"] * noise
        for g, known in e.known_classes.items():
            names[g] += f": {known}"
        for k, name in enumerate(e.names or ()):
            names[k] = "Noise" if name == "Cluster0" else name
        self._component = e.component
        self.plain_names, self.names = names, [*map(in_legend, names)]

    def by_cluster(self, numbers: Array) -> None:
        """Give each component the colour of its cluster, from 1. It keeps its own marker."""
        colours = [*self.colours]
        for g in np.flatnonzero(numbers):
            self.colours[g] = colours[numbers[g] - 1]
            name = self.plain_names[g].replace("Cluster ", "component ")
            self.names[g] = in_legend(f"Cluster {numbers[g]}, {name}")

    def left_out(self, *shown: Variable) -> str:
        """A note on the rows that some axes leave out, and on any cluster that is mostly those."""
        if not (cut := [variable for variable in shown if variable.far.any()]):
            return ""
        far, K = np.any([variable.far for variable in cut], axis=0), len(self.names)
        hidden = 2 * np.bincount(self._component, far, K) > np.bincount(self._component, None, K)
        names = " and ".join(self.plain_names[k] for k in np.flatnonzero(hidden))
        axes = f"The axis of {cut[0].name} leaves" if len(cut) == 1 else "The axes leave"
        rows = f"{far.sum():,} far row{'s' * int(far.sum() > 1)}"
        return f"{axes} out {rows}" + f", with most of {names}" * bool(names)

    def pale(self, k: int, share: float) -> tuple[float, ...]:
        """The colour with this share of white."""
        return tuple(share + (1 - share) * channel for channel in self.colours[k])

    def dark(self, k: int) -> tuple[float, ...]:
        """A shade that stands out against the cluster's own points."""
        return tuple(0.7 * channel for channel in self.colours[k])

    def scatter(
        self,
        ax: Any,
        x: Array,
        y: Array,
        component: Array,
        area: Any,
        white: float = 0,
        **look: Any,
    ) -> None:
        """Points in their clusters' colours and markers. A tight cluster lies over a wide one."""
        spreads = pd.DataFrame({"x": x, "y": y}).groupby(component).std().prod(axis=1)
        ranks = spreads.rank(ascending=False, pct=True, method="first")
        base = look.pop("zorder", 1)
        for k, marker in enumerate(self.markers):
            if (own := component == k).any():
                ax.scatter(
                    x[own],
                    y[own],
                    s=area[own] if np.ndim(area) else area,
                    color=self.pale(k, white),
                    zorder=base + 0.5 * ranks[k],
                    marker=marker,
                    linewidths=0 if MarkerStyle(marker).is_filled() else 0.8,
                    rasterized=len(x) > 1000,
                    snap=False,  # snapped to the pixels, a small plus has no area left
                    **look,
                )

    def handles(self, linestyle: str = "") -> list[Line2D]:
        """Legend entries."""
        entries = zip(self.colours, self.markers, self.names, strict=True)
        return [
            Line2D([], [], color=c, marker=m, ms=5, ls=linestyle, label=n) for c, m, n in entries
        ]


def thinned(n: int, most: int) -> tuple[Array, str]:
    """The rows to draw, and a note if they are not all."""
    return fixed_sample(n, most), f"{most:,} of {n:,} rows drawn" if n > most else ""


def jittered(variable: Variable, rows: Array, amount: float, seed: int = 0) -> Array:
    """Some rows' positions. Levels and coarse steps are spread a little, alike every time."""
    shift = np.random.default_rng(seed).uniform(-amount, amount, len(rows))
    return variable.values[rows] + shift * variable.coarse_step * (1 if variable.levels else 1.3)


class OnceFigure(Figure):
    """A notebook shows a cell's value, and then every open figure. This one it shows once."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        if "inline" in plt.get_backend():
            plt.close(self)


def new_figure(size: tuple[float, float], layout: Any = "constrained") -> Any:
    """A figure that pyplot knows."""
    return plt.figure(figsize=size, layout=layout, FigureClass=OnceFigure)


def new_axes(ax: Any, size: tuple[float, float] = (7.2, 4.4)) -> Any:
    """The given axes, or new ones in a figure that makes room for their legend."""
    return new_figure(size).subplots() if ax is None else ax


def ring(ax: Any, x: float, y: float, label: str) -> list[Any]:
    """Mark the point that was chosen. Returns its legend entry."""
    look = {"ms": 13, "markerfacecolor": "none", "markeredgecolor": INK, "markeredgewidth": 1.3}
    return ax.plot(x, y, "o", label=label, zorder=5, **look)


def whole_numbers(axis: Any) -> None:
    """No ticks between them."""
    axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def set_levels(ax: Any, levels: Sequence[str]) -> None:
    """Label the x-axis with a factor's levels: upright if they fit so, and else slanted."""
    width = 0.55 * ax.figure.bbox.width * 72 / ax.figure.dpi * min(1, 1.3 * ax.get_position().width)
    step = 1 + int(len(levels) * 8 / width)
    room, shown = step * width / (len(levels) + 0.2), levels[::step]
    size, turn = 9.0, dict[str, Any]()
    if upright := [s for s in (size, 7.5) if all(fits(t, s, room - 3, 3) for t in shown)]:
        size = upright[0]
        labels = [wrapped(level, size, room - 3, 3) for level in shown]
    else:
        size = min(size, room / 1.1)
        labels = [wrapped(level, size, 130, 1 + (room > 3.2 * size)) for level in shown]
        short = max(text_width(label, size) for label in labels) < 25
        angle = 90 if short or room < 1.7 * size else 50
        turn = {"rotation": angle, "ha": "right", "rotation_mode": "anchor"}
        turn |= {"va": "center"} if angle == 90 else {}
    ax.set_xticks(range(0, len(levels), step), labels, fontsize=size, **turn, **PLAIN)
    ax.set_xlim(-0.5, len(levels) - 0.5)


def set_scale(ax: Any, variable: Variable, vertical: bool = False) -> None:
    """Ticks that suit a variable: its levels, or whole numbers for such as years."""
    axis = ax.yaxis if vertical else ax.xaxis
    if variable.levels is not None:
        set_levels(ax, variable.levels)
        between = np.arange(1, len(variable.levels)) - 0.5
        for k in between[::2] if len(between) < 40 else ():  # every other level is shaded
            ax.axvspan(k, k + 1, color="black", alpha=0.04, linewidth=0, zorder=0)
        return
    if variable.is_whole:
        whole_numbers(axis)
    if np.abs(variable.span).max() < 1e4 * np.ptp(variable.span):
        ax.ticklabel_format(axis="y" if vertical else "x", useOffset=False)


def notes(*parts: str) -> str:
    """Those that there are, as one."""
    return ". ".join(part for part in parts if part)


def finish(ax: Any, x: object, y: object, handles: Sequence[Any] = (), note: str = "") -> Any:
    """Label the axes, put any legend beside them, and any note above."""
    box = ax.get_position().size * ax.figure.bbox.size * 72 / ax.figure.dpi
    ax.set_xlabel(wrapped(str(x), 10, max(0.8 * box[0], 150), 3), **PLAIN)
    ax.set_ylabel(wrapped(str(y), 10, max(0.9 * box[1], 150), 3), **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)
    if handles:
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "ncols": 1 + len(handles) // 19}
        ax.legend(handles=handles, frameon=False, fontsize=9, **place)
    if note:
        ax.set_title(
            wrapped(note, 8, max(0.8 * box[0], 150), 4),
            loc="right",
            fontsize=8,
            color=FAINT,
            **PLAIN,
        )
    return ax
