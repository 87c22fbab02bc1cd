"""Pictures of a finished fit. matplotlib is imported only with this package."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from ..results.fitted.estimate import estimate_of
from ..spec.spelling import choice
from .experts import moe_plot_density, moe_plot_expert
from .gate import moe_plot_gate
from .gpairs import has_too_many_responses, moe_gpairs
from .memberships import moe_similarity, moe_uncertainty
from .path import plot_path
from .profile import moe_plot_profile
from .rootogram import plot_rootogram
from .scores import moe_plot_crit, moe_plot_loglik, plot_steps

_PLOTS: dict[str, Callable[..., Any]] = {
    "gpairs": moe_gpairs,
    "profile": moe_plot_profile,
    "gating": moe_plot_gate,
    "effect": partial(moe_plot_gate, effect=True),
    "criterion": moe_plot_crit,
    "loglik": moe_plot_loglik,
    "similarity": moe_similarity,
    "uncertainty": moe_uncertainty,
    "expert": moe_plot_expert,
    "density": moe_plot_density,
    "rootogram": plot_rootogram,
    "steps": plot_steps,
    "path": plot_path,
}
_SHORT = {"gate": "gating", "crit": "criterion"}  # as in the functions' names


def plot(fit: Any, what: str, options: dict[str, Any]) -> Any:
    """Draw the plot that ``what`` names."""
    what = choice("what", _SHORT.get(str(what), what), _PLOTS)
    crowded = what == "gpairs" and has_too_many_responses(estimate_of(fit))
    if crowded and options.keys() <= {*inspect.signature(moe_plot_profile).parameters}:
        return moe_plot_profile(fit, **options).figure
    return _PLOTS[what](fit, **options)
