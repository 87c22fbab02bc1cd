"""The lasso's path."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from ..errors import OptionError
from ..results.fitted.estimate import Estimate
from .style import COLOURS, FAINT, INK, RULE, Palette, finish, new_figure
from .text import PLAIN, in_legend, shortened

_MOST_NAMED = 10


def _standardised(e: Estimate, coef: pd.DataFrame) -> pd.DataFrame:
    """Slopes for one standard deviation of the term, in standard deviations of the response."""
    of_terms = {
        network: dict(zip(design.names, design.matrix.std(axis=0), strict=True))
        for network, design in (("gating", e.gating), ("expert", e.expert))
    }
    of_responses = dict(zip(e.responses.names, np.sqrt(e.counted.responses.variances), strict=True))
    units = [of_terms[k][t] / (of_responses[y] if k == "expert" else 1) for k, _, y, t in coef]
    return coef * units


def _slopes(ax: Any, slopes: dict[str, pd.Series], chosen: int) -> list[Any]:
    """The kept ones in colour, the largest of them named. Returns the legend's entries."""
    handles: list[Any] = []
    for name, values in sorted(slopes.items(), key=lambda item: -abs(item[1].iloc[chosen])):
        look: dict[str, Any] = {"color": RULE, "linewidth": 0.7, "zorder": 1}
        if values.iloc[chosen]:
            named = len(handles) < _MOST_NAMED
            look = {
                "color": COLOURS[len(handles)] if named else FAINT,
                "linewidth": 0.8 + 0.6 * named,
            }
            look |= {"label": in_legend(name, 185)} if named else {}
        lines = ax.plot(values.index, values, **look)
        handles += lines * ("label" in look)
    return handles


def draw_path(path: Any) -> Any:
    """See ``LassoPath.plot``."""
    e, table, chosen = path._estimate, path.table, path._path.chosen
    panels: dict[tuple[str, str], dict[str, pd.Series]] = {}
    for (network, cluster, response, term), values in _standardised(e, path.coef).items():
        name = (
            f"{term} → {response}" if network == "expert" and len(e.responses.names) > 1 else term
        )
        panels.setdefault((network, cluster), {})[name] = values
    columns = min(2, len(panels) + 1)
    rows = math.ceil((len(panels) + 1) / columns)
    size = 6.2 * columns, 2.9 * rows
    figure, names = new_figure(size), dict(zip(e.clusters, Palette(e).plain_names, strict=True))
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    ordered = sorted(
        panels.items(), key=lambda item: (item[0][0], [*names, "shared"].index(item[0][1]))
    )
    for ax, ((network, cluster), slopes) in zip(axes, ordered, strict=False):
        what = "Standardised slope" if network == "expert" else "Log odds for one deviation"
        finish(ax, "Penalty", what, _slopes(ax, slopes, chosen))
        owner = ("Expert: " if network == "expert" else "Gate: ") + names.get(cluster, cluster)
        ax.set_title(shortened(owner, 10, 220), loc="left", fontsize=10, **PLAIN)
    last = axes[len(panels)]
    last.plot(table["penalty"], table["ebic"], "o-", color=INK, ms=3, linewidth=1.1)
    finish(last, "Penalty", "Extended BIC of the refit", note="Dashed: the choice. Grey: left out")
    ticks = (1, 3) if np.ptp(np.log10(table["penalty"])) > 1.3 else (1, 2, 3, 5)
    for ax in axes[: len(panels) + 1]:
        ax.axvline(table["penalty"][chosen], color=FAINT, linestyle="--", linewidth=0.8)
        ax.set_xscale("log")
        ax.set_xlim(1.1 * table["penalty"].max(), table["penalty"].min() / 1.1)
        ax.xaxis.set_major_locator(LogLocator(subs=ticks))
        ax.xaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    for ax in axes[len(panels) + 1 :]:
        ax.remove()
    return figure


def plot_path(fit: Any) -> Any:
    """``fit.path.plot()``."""
    if (path := getattr(fit, "optimal", fit).path) is None:
        raise OptionError("Only a fit with penalty='lasso', and G above 0, has a path to plot.")
    return draw_path(path)
