"""The frame of a pairs plot: where the panels go, and labels that fit around them.

Sizes are in points. Text is measured, not laid out by trial, which keeps 200 panels quick.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..numerics import Array
from .style import FAINT, RULE, new_figure
from .text import PLAIN, line_count, shortened, text_width, wrapped
from .ticks import SMALL, captions, level_ticks, numeric_ticks
from .variables import Variable

_GAP, _EDGE, _LEGEND = 5.0, 6.0, 9.0


class Frame:
    """A figure with an empty panel for each pair that is shown, and a legend above."""

    def __init__(
        self,
        variables: list[Variable],
        limits: list[tuple[float, float]],
        part: str,
        handles: Sequence[Any],
        note: str,
        fig: Any,
        figsize: tuple[float, float] | None,
    ) -> None:
        self._variables, self._limits, self._part, k = variables, limits, part, len(variables)
        columns = math.ceil(math.sqrt(k)) if part == "diagonal" else k
        rows = math.ceil(k / columns) if part == "diagonal" else k
        if fig is None:
            side = 72 * float(np.clip(9.5 / columns, 1.05, 2.3 if columns > 1 else 3.6))
            levels = max(len(v.levels or ()) for v in variables)
            side = max(side, min(7.0 * levels, 110.0))
            self.sides = side, side
            left, right, bottom, top = self._label_room() + _EDGE
            across = columns * (side + _GAP) + left + right
            down = rows * (side + _GAP) + top + bottom * (rows if part == "diagonal" else 1) + 40
            fig = new_figure(figsize or (max(across / 72, 4.0), down / 72), "none")
        self.figure = fig
        width, height = np.array(fig.bbox.size) * 72 / fig.dpi
        header = self._header(handles, note, width, height)

        # The labels depend on the panels' size and the reverse; a few rounds settle both.
        self.sides = width / columns, height / rows
        margins = np.zeros(4)
        for _ in range(3):
            margins = np.maximum(margins, self._label_room()) + _EDGE * (margins == 0)
            left, right, bottom, top = margins
            below = bottom if part == "diagonal" else _GAP  # there, each panel has its own labels
            self.sides = (
                max((width - left - right - _GAP * (columns - 1)) / columns, 12.0),
                max((height - header - top - bottom - below * (rows - 1)) / rows, 12.0),
            )
        self._label_room()

        self.panels: dict[tuple[int, int], Any] = {}
        for i, j in np.ndindex(k, k):
            if i == j or part == "all" or part == ("upper" if i < j else "lower"):
                row, column = divmod(i, columns) if part == "diagonal" else (i, j)
                x = left + column * (self.sides[0] + _GAP)
                y = bottom + (rows - 1 - row) * (self.sides[1] + below)
                box = x / width, y / height, self.sides[0] / width, self.sides[1] / height
                self.panels[i, j] = self._panel(box, i, j)

    def _header(self, handles: Sequence[Any], note: str, width: float, height: float) -> float:
        """Put the legend and the note at the top, and return the height that they take."""
        used = 2.0
        if handles:
            entry = max(text_width(h.get_label(), _LEGEND) for h in handles) + 2.9 * _LEGEND
            lines = math.ceil(len(handles) / max(1, int((width - 12) / entry)))
            spacing = {"handlelength": 1.2, "handletextpad": 0.4, "columnspacing": 1.2}
            place = {"loc": "upper center", "ncols": math.ceil(len(handles) / lines)}
            self.figure.legend(handles=handles, frameon=False, fontsize=_LEGEND, **place, **spacing)
            used += lines * 1.55 * _LEGEND + 6
        if note:
            note = wrapped(note, SMALL, width - 12, 8)
            look = {"ha": "center", "va": "top", "fontsize": SMALL, "color": FAINT}
            self.figure.text(0.5, 1 - used / height, note, **look, **PLAIN)
            used += 1.3 * SMALL * line_count(note)
        return used

    def _label_room(self) -> Array:
        """Choose the labels for the present size. Returns the left, right, bottom and top room."""
        self._ticks, self._captions, depths, heights = [], [], [], []
        for side, horizontal in zip(self.sides, (True, False), strict=True):
            self._ticks.append(
                [
                    level_ticks(v.levels, side, horizontal)
                    if v.levels
                    else numeric_ticks(span, v.is_whole, side, horizontal)
                    for v, span in zip(self._variables, self._limits, strict=True)
                ]
            )
            names, size = captions([v.name for v in self._variables], side)
            self._captions.append((names, size))
            depths.append([ticks.depth(horizontal) for ticks in self._ticks[-1]])
            roles = 11 * any(map(_networks, self._variables))
            heights.append(1.25 * size * max(map(line_count, names)) + 3 + roles)
        beside = depths[1][:-1] if self._part == "upper" else depths[1][1:]
        self._depths = max(depths[0]), max(beside, default=0.0)
        across, down = self._depths[0] + heights[0], self._depths[1] + heights[1]
        if self._part == "diagonal" or len(self._variables) == 1:
            return np.array([0, 0, across, 0])
        if self._part == "upper":
            return np.array([0, down, 0, across])
        return np.array([down, depths[1][0] * (self._part == "all"), across, 0])

    def _panel(self, box: tuple[float, ...], i: int, j: int) -> Any:
        ax = self.figure.add_axes(box, xticks=[], yticks=[], xlim=self._limits[j])
        ax.set_ylim(self._limits[i][:: -1 if self._variables[i].levels else 1])
        for spine in ax.spines.values():
            spine.set(color=RULE, linewidth=0.6)
        return ax

    def label(self) -> None:
        """Add the ticks and names."""
        last = len(self._variables) - 1
        upper, alone = self._part == "upper" and last > 0, self._part == "diagonal" or last == 0
        for (i, j), ax in self.panels.items():
            if alone or i == (0 if upper else last):
                self._add_ticks(ax, j, "top" if upper else "bottom")
                self._add_name(ax, j, "top" if upper else "bottom")
            if not alone and j == (last if upper else 0):
                self._add_name(ax, i, "right" if upper else "left")
            # The diagonal shows counts, so the first row has its scale on the right.
            edge = "right" if upper or i == 0 else "left"
            if i != j and j == (last if edge == "right" else 0):
                self._add_ticks(ax, i, edge)

    def _add_ticks(self, ax: Any, k: int, edge: str) -> None:
        vertical = edge in ("left", "right")
        ticks, axis = self._ticks[vertical][k], ax.yaxis if vertical else ax.xaxis
        axis.set_ticks_position(edge)
        axis.set_tick_params(length=2.5, width=0.6, pad=2, color=RULE)
        look = {"fontsize": ticks.size, "rotation": 90 * ticks.turned, "linespacing": 1.05}
        axis.set_ticks(ticks.at, ticks.labels, **look, **PLAIN)

    def _add_name(self, ax: Any, k: int, edge: str) -> None:
        vertical, outward = edge in ("left", "right"), 1 if edge in ("top", "right") else -1
        anchor, reach = ((outward + 1) / 2, 0.5), self._depths[vertical] + 2
        if self._part == "diagonal":  # there, a name must not seem to head the next panel
            reach = self._ticks[0][k].depth(True) + 2
        align = {"left": ("right", "center"), "right": ("left", "center")}
        align |= {"bottom": ("center", "top"), "top": ("center", "bottom")}
        names, large = self._captions[vertical]
        role = shortened(_networks(self._variables[k]), SMALL, self.sides[vertical])
        for text, size, colour in ((names[k], large, None), (role, SMALL, FAINT)):
            if text:
                ax.annotate(
                    text,
                    anchor if vertical else anchor[::-1],
                    (outward * reach, 0) if vertical else (0, outward * reach),
                    xycoords="axes fraction",
                    textcoords="offset points",
                    ha=align[edge][0],
                    va=align[edge][1],
                    multialignment="center",
                    rotation=90 * vertical,
                    fontsize=size,
                    color=colour,
                    **PLAIN,
                )
                reach += 1.25 * size * line_count(text)


def _networks(variable: Variable) -> str:
    return "" if variable.role in ("class", "response") else variable.role
