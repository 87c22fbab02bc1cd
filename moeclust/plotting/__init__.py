"""Pictures of a finished fit. matplotlib is imported only with this package."""

from collections.abc import Callable
from typing import Any

from ..spec.spelling import choice
from .experts import moe_plot_density, moe_plot_expert
from .gpairs import moe_gpairs
from .memberships import moe_plot_gate, moe_similarity, moe_uncertainty
from .path import plot_path
from .scores import moe_plot_crit, moe_plot_loglik, plot_steps

_PLOTS: dict[str, Callable[..., Any]] = {
    "gpairs": moe_gpairs,
    "gating": moe_plot_gate,
    "criterion": moe_plot_crit,
    "loglik": moe_plot_loglik,
    "similarity": moe_similarity,
    "uncertainty": moe_uncertainty,
    "expert": moe_plot_expert,
    "density": moe_plot_density,
    "steps": plot_steps,
    "path": plot_path,
}
_SHORT = {"gate": "gating", "crit": "criterion"}  # as in the functions' names


def plot(fit: Any, what: str, options: dict[str, Any]) -> Any:
    """Draw the plot that ``what`` names."""
    return _PLOTS[choice("what", _SHORT.get(str(what), what), _PLOTS)](fit, **options)
