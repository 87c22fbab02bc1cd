"""How the classes differ in other variables: the picture of ``moe_three_step``."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ..results.fitted.estimate import Estimate
from .style import FAINT, RULE, Palette, new_figure
from .text import PLAIN, line_count, wrapped

_PANEL_WIDTH, _MOST_COLUMNS = 3.6, 3


def _panel(ax: Any, rows: pd.DataFrame, clusters: list[str], palette: Palette, title: str) -> None:
    """Estimates with their intervals: a line for each term, and within it one for each class."""
    terms = [*dict.fromkeys(rows["term"])]
    drawn = [k for k, name in enumerate(clusters) if (rows["cluster"] == name).any()]
    for place, k in enumerate(drawn):
        own = rows[rows["cluster"] == clusters[k]]
        at = np.array([*map(terms.index, own["term"])]) + 0.8 * ((place + 0.5) / len(drawn) - 0.5)
        colour = palette.colours[k]
        ax.hlines(at, own["lower"], own["upper"], color=colour, linewidth=1.4)
        ax.plot(own["estimate"], at, ls="", marker=palette.markers[k], ms=5, color=colour)
    for k in range(1, len(terms), 2):
        ax.axhspan(k - 0.5, k + 0.5, color="black", alpha=0.04, linewidth=0, zorder=0)
    ax.set_yticks(range(len(terms)), [wrapped(t, 9, 95, 2) for t in terms], fontsize=9, **PLAIN)
    ax.set_ylim(len(terms) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.set_title(wrapped(title, 10, 160, 3), fontsize=10, **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="x", color=RULE, linewidth=0.3)


def _as_ratios(ax: Any, rows: pd.DataFrame) -> None:
    """A logarithmic axis with plain numbers, and a line at no effect."""
    ax.set_xscale("log")
    ax.axvline(1, color=FAINT, linewidth=0.8, zorder=0)
    decades = math.log10(max(rows["upper"].max(), 1) / min(rows["lower"].min(), 1))
    if decades < 0.8:
        ax.xaxis.set_major_locator(MaxNLocator(4))
    else:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2 else (1,), numticks=6))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())


def plot_three_step(
    e: Estimate, table: pd.DataFrame, level: float, colors: Any, markers: Any
) -> Any:
    """See ``ThreeStep.plot``. The table is on the scale of the log odds."""
    palette, outcomes = Palette(e, colors, markers), table[table["network"] == "outcome"]
    panels = [(str(name), rows) for name, rows in outcomes.groupby("response", sort=False)]
    slopes = table[
        (table["network"] == "gating") & ~table["term"].isin(["Intercept", "proportion"])
    ]
    finite = slopes[slopes[["lower", "upper"]].abs().max(axis=1, skipna=False) < 200]
    if len(finite):
        ratios = finite.assign(**{k: np.exp(finite[k]) for k in ("estimate", "lower", "upper")})
        panels.append((f"Against {palette.plain_names[0]}", ratios))

    columns = max(1, min(len(panels), 2 if len(panels) == 4 else _MOST_COLUMNS))
    lines = [panels[k : k + columns] for k in range(0, len(panels), columns)] or [[]]
    heights = [
        max(
            (max(0.12 * len(rows), 0.34 * rows["term"].nunique(), 0.9) for _, rows in line),
            default=1,
        )
        for line in lines
    ]
    legend = sum(0.08 + 0.15 * line_count(name) for name in palette.names)
    height = max(sum(heights) + len(lines), legend) + 0.3
    figure = new_figure((columns * _PANEL_WIDTH + 1.9, height))
    grid = figure.add_gridspec(len(lines), columns, height_ratios=heights)
    for k, (title, rows) in enumerate(panels):
        ax = figure.add_subplot(grid[k])
        _panel(ax, rows, e.clusters, palette, title)
        if rows["network"].iloc[0] == "gating":
            _as_ratios(ax, rows)
            ax.set_xlabel("Odds ratio")
        elif rows["term"].nunique() > 1:
            ax.set_xlabel("Share")
        else:
            ax.set(yticks=[], xlabel="Mean")
            ax.locator_params(axis="x", nbins=4)
    figure.legend(
        handles=palette.handles("-"), frameon=False, fontsize=9, loc="outside right upper"
    )
    hidden = len(slopes) - len(finite)
    note = f"{100 * level:g}% intervals" + f". Not drawn: {hidden} odds ratios without one" * (
        hidden > 0
    )
    figure.supxlabel(note, fontsize=8, color=FAINT)
    return figure
