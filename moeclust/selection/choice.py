"""The winner among one call's cells."""

from ..em.cell import Cell, best_cell
from ..errors import FitError
from ..results.estimate import Estimate, why_failed
from ..spec.model import ModelSpec


def choose(spec: ModelSpec, cells: list[Cell]) -> Estimate:
    """The fit at its best cell."""
    best = best_cell(cells, spec.control.criterion)
    if best is None:
        responses = spec.sample.responses
        reasons = [f"G = {c.G}, {c.model_name}: {why_failed(c, responses)}" for c in cells[:5]]
        raise FitError(
            f"All {len(cells)} models failed. {'; '.join(reasons)}. Try fewer components, a "
            "simpler covariance model such as E or EEI, fewer expert covariates, a noise "
            "component (tau0=0.1) or more starts (init_z='best')."
        )
    return Estimate(spec, tuple(cells), best)
