"""``moe_gpairs``."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..errors import OptionError
from ..fitting.cores import with_one_blas_thread
from ..results.fitted.covariates import covariates_of
from ..results.fitted.estimate import Estimate, estimate_of
from ..selection.merging import cluster_numbers
from ..spec.spelling import choice, flag, r_keywords, real, whole
from . import variables as columns
from .layout import Frame
from .pairs import Kinds, Pairs
from .style import Palette

_MOST_VARIABLES = 25


def _by_triangle(name: str, value: Any, offered: Iterable[str]) -> tuple[str, ...]:
    values = list(value) if isinstance(value, list | tuple) else [value]
    if len(values) not in (1, 2):
        raise OptionError(f"{name} takes one value, or two: for the upper and the lower triangle.")
    return tuple(choice(name, v, offered) for v in (values[0], values[-1]))


def has_too_many_responses(e: Estimate) -> bool:
    """Whether a pairs plot would be refused, and mainly for the responses."""
    p = len(e.responses.names)
    return p > _MOST_VARIABLES / 2 and p + len(covariates_of(e)) + (e.gate.K > 1) > _MOST_VARIABLES


def _shown(
    e: Estimate, names: Any, extra: Any, classes: list[columns.Variable], zoom: bool
) -> list[columns.Variable]:
    shown = columns.responses(e, zoom) + columns.covariates(e, zoom)
    others = columns.outside(e, extra, zoom)
    for name in {v.name for v in shown} & {v.name for v in others}:
        raise OptionError(f"The model already has {name!r}. Leave it out of extra, or rename it.")
    if names is not None:
        names = [names] if isinstance(names, str) else names
        shown = [columns.named(name, shown + others, "variables") for name in names]
    shown += [v for v in others if v not in shown]
    shown = classes * (e.gate.K > 1) + shown
    if not 0 < len(shown) <= _MOST_VARIABLES:
        raise OptionError(
            f"A pairs plot shows 1 to {_MOST_VARIABLES} variables, and there are {len(shown)}. "
            "Choose some with variables=, or see all the responses with moe_plot_profile."
        )
    return shown


@r_keywords
@with_one_blas_thread
def moe_gpairs(
    fit: Any,
    response_type: str = "points",
    *,
    scatter_type: str | Sequence[str] = ("lm", "points"),
    conditional: str | Sequence[str] = ("stripplot", "boxplot"),
    add_ellipses: str | bool = "outer",
    expert_covar: bool = True,
    variables: Sequence[str] | None = None,
    extra: Any = None,
    submat: str = "all",
    show_map: bool = True,
    clusters: bool = False,
    show_hist: bool = True,
    show_dens: bool | None = None,
    colors: Any = None,
    markers: Any = None,
    jitter: float | bool = 0.25,
    max_points: int = 2000,
    zoom: bool = True,
    figsize: tuple[float, float] | None = None,
    fig: Any = None,
) -> Figure:
    """The generalised pairs plot: the MAP class, the responses and the covariates, pair by pair.

    Parameters
    ----------
    fit : MoEClust or MoECompare
    response_type : {"points", "uncertainty", "density"}
        For two responses: points, points sized by their uncertainty, or the model's bivariate
        density averaged over the covariates.
    scatter_type : {"points", "lm", "ci", "lm2", "ci2"}, or one for each triangle, upper first
        For a response and a continuous covariate. "lm" adds each expert's line and "ci" its 95%
        band. "lm2" and "ci2" also draw descriptive lines for covariates that only gate.
    conditional : {"stripplot", "boxplot", "violin", "barcode"}, or one for each triangle
        For a categorical and a continuous variable.
    add_ellipses : {"outer", "inner", "both", "yes", "no"}
        Ellipses of one standard deviation, with the outline, the axes, both or neither coloured.
    expert_covar : bool
        Widen the ellipses by the spread of the fitted values.
    variables : list of names, optional
        Which responses and covariates to show, in order.
    extra : DataFrame or Series, optional
        Columns from outside the model to show too, such as a known species. Rows are matched by
        their index, and may have gaps.
    submat : {"all", "upper", "lower", "diagonal"}
        Which panels to draw. The diagonal is always there.
    show_map, show_hist, show_dens : bool
        Show the MAP class; on the diagonal, the responses' histograms and fitted densities. The
        densities are on by default if ``response_type`` is "density".
    clusters : bool
        Colour by ``fit.clusters``, and show those in place of the MAP class. Each component keeps
        its marker and its ellipse.
    colors, markers : list, optional
        One for each component. The noise is always grey crosses.
    jitter : float or bool
        How far points stray from their level, or from a value that many share. False is 0.
    max_points : int
        With more rows, panels of points show a fixed sample, and the figure says so.
    zoom : bool
        Let an axis leave out a long tail, of at most 0.5% of the rows. The figure says so.
    figsize : (width, height), optional
    fig : Figure or SubFigure, optional
        An empty figure to draw in.

    Examples
    --------
    >>> ais = load_ais()
    >>> fit = moe_clust(ais[["Hc", "Fe"]], G=2, expert="~ sex", network_data=ais)
    >>> len(moe_gpairs(fit).axes)
    16
    """
    e = estimate_of(fit)
    response_type = choice("response_type", response_type, ("points", "uncertainty", "density"))
    if isinstance(add_ellipses, bool):
        add_ellipses = "outer" if add_ellipses else "no"
    if isinstance(jitter, bool | np.bool_):
        jitter = 0.25 * jitter
    kinds = Kinds(
        response_type,
        _by_triangle("scatter_type", scatter_type, ("points", "lm", "ci", "lm2", "ci2")),
        _by_triangle("conditional", conditional, ("stripplot", "boxplot", "violin", "barcode")),
        choice("add_ellipses", add_ellipses, ("outer", "inner", "both", "yes", "no")),
        flag("expert_covar", expert_covar),
        flag("show_hist", show_hist),
        response_type == "density" if show_dens is None else flag("show_dens", show_dens),
        real("jitter", jitter, 0, 0.6, closed=True),
        whole("max_points", max_points),
        flag("zoom", zoom),
    )
    submat = choice("submat", submat, ("all", "upper", "lower", "diagonal"))
    if figsize is not None and np.shape(figsize) != (2,):
        raise OptionError("figsize must be a width and a height, in inches.")
    palette, classes = Palette(e, colors, markers), columns.classes(e)
    if flag("clusters", clusters):
        palette.by_cluster(cluster_numbers(e))
        classes = columns.merged_classes(e)
    shown = _shown(e, variables, extra, [classes] * flag("show_map", show_map), kinds.zoom)
    pairs = Pairs(e, kinds, palette, shown)
    limits, legend = [pairs.limits(v) for v in shown], pairs.legend(submat != "diagonal")
    frame = Frame(shown, limits, submat, *legend, fig, figsize)

    side = min(frame.sides)
    for (i, j), ax in frame.panels.items():
        if i == j:
            pairs.diagonal(ax, shown[j], side)
        else:
            pairs.pair(ax, shown[j], shown[i], i > j, side)
    frame.label()
    return frame.figure
