"""What every plot shares: each cluster's colour and marker, plain text, and thinning."""

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.textpath import text_to_path

from ..errors import OptionError
from ..numerics import Array
from ..results.estimate import Estimate
from ..starts.hierarchical import fixed_sample

# Okabe and Ito's colour-blind-safe palette, extended from Paul Tol's.
COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9",
    "#332288", "#882255", "#999933", "#000000", "#117733", "#DDCC77",
)  # fmt: skip
MARKERS = "os^DvP*<>hpd"
NOISE, INK, FAINT, RULE = "#808080", "#222222", "#666666", "#BBBBBB"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # a "$" in a name is a "$"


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
        # matplotlib would read a "$" as mathematics, in a legend too.
        known = [
            shortened(str(name), 9, 90).replace("$", r"\$") for name in e.spec.sample.class_names
        ]
        self.names = [
            f"Cluster {g + 1}" + (f": {known[g]}" if g < len(known) else "") for g in range(G)
        ]
        self.names += ["Noise"] * noise

    def dark(self, k: int) -> tuple[float, ...]:
        """A shade that stands out against the cluster's own points."""
        return tuple(0.7 * channel for channel in self.colours[k])

    def scatter(
        self, ax: Any, x: Array, y: Array, component: Array, area: Any, **look: Any
    ) -> None:
        """Points in their clusters' colours and markers."""
        for k, (colour, marker) in enumerate(zip(self.colours, self.markers, strict=True)):
            if (own := component == k).any():
                ax.scatter(
                    x[own],
                    y[own],
                    s=area[own] if np.ndim(area) else area,
                    color=colour,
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


def text_width(text: str, size: float) -> float:
    """The width of plain text, in points."""
    font = FontProperties(size=size)
    lines = text.split("\n")
    return max(text_to_path.get_text_width_height_descent(t, font, False)[0] for t in lines) * 1.04


def shortened(text: str, size: float, width: float) -> str:
    """Text cut in the middle, if need be, to fit a width."""
    keep = min(len(text), 200)
    result = text
    while keep > 2 and text_width(result, size) > width:
        keep -= 1
        result = text[: (keep + 1) // 2] + "…" + text[len(text) - keep // 2 :]
    return result


def thinned(n: int, most: int) -> tuple[Array, str]:
    """The rows to draw, and a note if they are not all."""
    return fixed_sample(n, most), f"{most:,} of {n:,} rows drawn" if n > most else ""


def jittered(codes: Array, amount: float) -> Array:
    """Positions spread a little, the same way every time."""
    return codes + np.random.default_rng(0).uniform(-amount, amount, len(codes))


def new_axes(ax: Any, size: tuple[float, float] = (7.2, 4.4)) -> Any:
    """The given axes, or new ones in a figure that makes room for their legend."""
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def set_levels(ax: Any, levels: Sequence[str]) -> None:
    """Label the x-axis with a factor's levels."""
    step = 1 + len(levels) // 40
    labels = [shortened(level, 10, 90) for level in levels[::step]]
    slanted = len(labels) * max(text_width(label, 10) for label in labels) > 300
    turn = {"rotation": 60, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    ax.set_xticks(range(0, len(levels), step), labels, **turn, **PLAIN)
    ax.set_xlim(-0.6, len(levels) - 0.4)


def finish(ax: Any, x: object, y: object, handles: Sequence[Any] = (), note: str = "") -> Any:
    """Label the axes, put any legend beside them, and any note above."""
    ax.set_xlabel(str(x), **PLAIN)
    ax.set_ylabel(str(y), **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)
    if handles:
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "ncols": 1 + len(handles) // 19}
        ax.legend(handles=handles, frameon=False, fontsize=9, **place)
    if note:
        ax.set_title(note, loc="right", fontsize=8, color=FAINT, **PLAIN)
    return ax
