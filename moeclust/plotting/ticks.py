"""The ticks and names of a pairs plot's panels, chosen to fit a side. Sizes are in points."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..numerics import Array
from .text import fits, line_count, text_width, wrapped

NAME, SMALL = 9.5, 7.5
_LEAST_NAME, _LONGEST_LEVEL, _EASY_LEVEL = 6.0, 160.0, 60.0


class Ticks(NamedTuple):
    """An axis's labels."""

    at: Any
    labels: list[str]
    size: float
    turned: bool = False

    def depth(self, horizontal: bool) -> float:
        """How far the labels reach from their axis."""
        if horizontal and not self.turned:
            return 1.2 * self.size * max(map(line_count, self.labels), default=1) + 5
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


def numeric_ticks(limits: tuple[float, float], whole: bool, side: float, horizontal: bool) -> Ticks:
    """The most round numbers whose labels keep clear of each other and of the next panel's."""
    best = Ticks([], [], SMALL)
    for turned in (False, True) if horizontal else (False,):
        for bins in range(6, 1, -1):
            at = np.asarray(
                MaxNLocator(bins, steps=[1, 2, 5, 10], integer=whole).tick_values(*limits)
            )
            at = np.where(np.abs(at) < 1e-9 * np.ptp(at), 0.0, at)
            labels, place = _decimal(at), (at - limits[0]) / (limits[1] - limits[0]) * side
            wide = horizontal and not turned
            half = np.array([text_width(t, SMALL) if wide else SMALL for t in labels]) / 2
            inside = np.flatnonzero(np.minimum(place, side - place) >= np.maximum(half - 1, 0))
            clear = (
                np.diff(place[inside]) > half[inside][1:] + half[inside][:-1] + (4 if wide else 7)
            ).all()
            if clear and len(inside) > len(best.labels):
                best = Ticks(at[inside], [labels[k] for k in inside], SMALL, turned)
        if len(best.labels) >= 2:
            break
    return best


def level_ticks(levels: list[str], side: float, horizontal: bool) -> Ticks:
    """Every level that there is room for, whole: on several lines, or turned."""
    step = math.ceil(5.5 * (len(levels) + 0.2) / side)
    room, at = step * side / (len(levels) + 0.2), np.arange(0, len(levels), step)
    size, shown = min(SMALL, room / 1.15), levels[::step]
    if horizontal and all(fits(level, size, room - 2, 2) for level in shown):
        return Ticks(at, [wrapped(level, size, room - 2, 2) for level in shown], size)
    most = int(np.clip(room / (1.35 * size), 1, 3))
    widths = np.linspace(_EASY_LEVEL, _LONGEST_LEVEL, 6)
    width = next((w for w in widths if all(fits(t, size, w, most) for t in shown)), widths[-1])
    return Ticks(at, [wrapped(level, size, width, most) for level in shown], size, horizontal)


def captions(names: list[str], side: float) -> tuple[list[str], float]:
    """Names on up to three lines, and the largest size at which no word of theirs is cut."""
    sizes = np.arange(NAME, _LEAST_NAME - 0.1, -0.25)
    for size in sizes[sizes >= 8.25]:  # a little smaller is better than a second line
        if all(fits(name, size, side, 1) for name in names):
            return names, float(size)
    possible = [name for name in names if fits(name, _LEAST_NAME, side, 3)]
    size = float(next(s for s in sizes if all(fits(name, s, side, 3) for name in possible)))
    size = size if len(possible) == len(names) else min(size, SMALL)
    return [wrapped(name, size, side, 3) for name in names], size
