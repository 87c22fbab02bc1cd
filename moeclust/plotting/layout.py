"""The frame of a pairs plot: where the panels go, and labels that fit around them.

Sizes are in points. Text is measured, not laid out by trial, which keeps 200 panels quick.
"""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import MaxNLocator

from ..numerics import Array
from .style import FAINT, PLAIN, RULE, shortened, text_width
from .variables import Variable

_GAP, _EDGE, _NAME, _SMALL, _LEGEND = 5.0, 6.0, 9.5, 7.5, 9.0


class Ticks(NamedTuple):
    """An axis's labels."""

    at: Any
    labels: list[str]
    size: float
    turned: bool = False

    def depth(self, horizontal: bool) -> float:
        """How far the labels reach from their axis."""
        if horizontal and not self.turned:
            return 1.2 * self.size + 5
        return max((text_width(label, self.size) for label in self.labels), default=0) + 5


def _decimal(values: Array) -> list[str]:
    for digits in range(3, 17):
        labels = [f"{value + 0.0:.{digits}g}" for value in values]
        if np.allclose(
            [float(label) for label in labels], values, rtol=0, atol=1e-6 * np.ptp(values)
        ):
            break
    whole = (values == values.round()).all() and np.abs(values).max() < 1e6
    return [t.replace("-", "−") for t in ([f"{v + 0.0:.0f}" for v in values] if whole else labels)]


def _numeric_ticks(limits: tuple[float, float], side: float, horizontal: bool) -> Ticks:
    """The most round numbers whose labels keep clear of each other and of the next panel's."""
    best = Ticks([], [], _SMALL)
    for turned in (False, True) if horizontal else (False,):
        for bins in range(6, 1, -1):
            at = np.asarray(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(*limits))
            at = np.where(np.abs(at) < 1e-9 * np.ptp(at), 0.0, at)
            labels, place = _decimal(at), (at - limits[0]) / (limits[1] - limits[0]) * side
            wide = horizontal and not turned
            half = np.array([text_width(t, _SMALL) if wide else _SMALL for t in labels]) / 2
            inside = np.flatnonzero(np.minimum(place, side - place) >= np.maximum(half - 1, 0))
            clear = (
                np.diff(place[inside]) > half[inside][1:] + half[inside][:-1] + (4 if wide else 7)
            ).all()
            if clear and len(inside) > len(best.labels):
                best = Ticks(at[inside], [labels[k] for k in inside], _SMALL, turned)
        if len(best.labels) >= 2:
            break
    return best


def _level_ticks(levels: list[str], side: float, horizontal: bool) -> Ticks:
    step = math.ceil(5.5 * (len(levels) + 0.2) / side)
    room = step * side / (len(levels) + 0.2)
    size = min(_SMALL, room / 1.15)
    labels = [shortened(level, size, 60) for level in levels[::step]]
    turned = horizontal and max(text_width(label, size) for label in labels) > room - 2
    return Ticks(np.arange(0, len(levels), step), labels, size, turned)


def _apart(centres: Array, gap: float) -> Array:
    """Increasing positions in the unit interval, moved until they are ``gap`` apart."""
    offsets = gap * (np.arange(len(centres)) + 0.5)
    free = centres - offsets
    level = (np.maximum.accumulate(free) + np.minimum.accumulate(free[::-1])[::-1]) / 2
    return level.clip(0, max(1 - gap * len(centres), 0)) + offsets


def _caption(variable: Variable, side: float) -> str:
    """A name, on at most two lines."""
    lines = [variable.name]
    if text_width(variable.name, _NAME) > side:
        first, *rest = textwrap.wrap(variable.name, max(int(side / (0.6 * _NAME)), 3))
        lines = [first, " ".join(rest)] if rest else [first]
    return "\n".join(shortened(line, _NAME, side) for line in lines)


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
            size = (columns * (side + _GAP) + 70) / 72, (rows * (side + _GAP) + 90) / 72
            fig = plt.figure(figsize=figsize or size, layout="none")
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
            note = textwrap.fill(note, int((width - 12) / (0.58 * _SMALL)))
            look = {"ha": "center", "va": "top", "fontsize": _SMALL, "color": FAINT}
            self.figure.text(0.5, 1 - used / height, note, **look)
            used += 1.3 * _SMALL * (1 + note.count("\n"))
        return used

    def _label_room(self) -> Array:
        """Choose the labels for the present size. Returns the left, right, bottom and top room."""
        self._ticks, self._captions, depths, captions = [], [], [], []
        for side, horizontal in zip(self.sides, (True, False), strict=True):
            self._ticks.append(
                [
                    _level_ticks(v.levels, side, horizontal)
                    if v.levels
                    else _numeric_ticks(span, side, horizontal)
                    for v, span in zip(self._variables, self._limits, strict=True)
                ]
            )
            self._captions.append([_caption(v, side) for v in self._variables])
            depths.append([ticks.depth(horizontal) for ticks in self._ticks[-1]])
            lines = 1 + max(text.count("\n") for text in self._captions[-1])
            captions.append(1.25 * _NAME * lines + 3 + 11 * any(map(_networks, self._variables)))
        beside = depths[1][:-1] if self._part == "upper" else depths[1][1:]
        self._depths = max(depths[0]), max(beside, default=0.0)
        across, down = self._depths[0] + captions[0], self._depths[1] + captions[1]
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

    def label(self, centres: dict[tuple[int, int], tuple[Array, Array]]) -> None:
        """Add the ticks and names. ``centres`` gives the positions of each mosaic's levels."""
        last = len(self._variables) - 1
        upper, alone = self._part == "upper" and last > 0, self._part == "diagonal" or last == 0
        for (i, j), ax in self.panels.items():
            if alone or i == (0 if upper else last):
                self._add_ticks(ax, j, "top" if upper else "bottom", centres.get((i, j)))
                self._add_name(ax, j, "top" if upper else "bottom")
            if not alone and j == (last if upper else 0):
                self._add_name(ax, i, "right" if upper else "left")
            # The diagonal shows counts, so the first row has its scale on the right.
            edge = "right" if upper or i == 0 else "left"
            if i != j and j == (last if edge == "right" else 0):
                self._add_ticks(ax, i, edge, centres.get((i, j)))

    def _add_ticks(self, ax: Any, k: int, edge: str, centres: tuple[Array, Array] | None) -> None:
        vertical = edge in ("left", "right")
        ticks, axis = self._ticks[vertical][k], ax.yaxis if vertical else ax.xaxis
        at = ticks.at
        if centres is not None:
            wide = not vertical and not ticks.turned
            need = (
                max(text_width(t, ticks.size) + 1 for t in ticks.labels)
                if wide
                else 1.15 * ticks.size
            )
            at = _apart(centres[vertical][at], need / self.sides[vertical])
        axis.set_ticks_position(edge)
        axis.set_tick_params(length=2.5 * (centres is None), width=0.6, pad=2, color=RULE)
        axis.set_ticks(at, ticks.labels, fontsize=ticks.size, rotation=90 * ticks.turned, **PLAIN)

    def _add_name(self, ax: Any, k: int, edge: str) -> None:
        vertical, outward = edge in ("left", "right"), 1 if edge in ("top", "right") else -1
        anchor, reach = ((outward + 1) / 2, 0.5), self._depths[vertical] + 2
        align = {"left": ("right", "center"), "right": ("left", "center")}
        align |= {"bottom": ("center", "top"), "top": ("center", "bottom")}
        name = self._captions[vertical][k]
        role = shortened(_networks(self._variables[k]), _SMALL, self.sides[vertical])
        for text, size, colour in ((name, _NAME, None), (role, _SMALL, FAINT)):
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
                reach += 1.25 * size * (1 + text.count("\n"))


def _networks(variable: Variable) -> str:
    return "" if variable.role in ("class", "response") else variable.role
