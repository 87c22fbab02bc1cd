"""How a cell's EM ended, in words."""

from collections.abc import Iterable

from ...em import stopping
from ...em.cell import Cell
from ...errors import ConvergenceWarning, listed, warn
from ...spec.responses import Responses
from ..fitted.estimate import Estimate


def warn_of_convergence(e: Estimate) -> None:
    """Give at most one warning about how the chosen model's EM ended."""
    faults = []
    if e.cell.status == stopping.OUT_OF_ITERATIONS:
        faults.append(f"EM reached itmax = {len(e.cell.trace)} before it converged")
    if e.separated:
        faults.append(
            "the gate is separated: its covariates rule a component in or out entirely. "
            "The fit is finite and usable, but the gating coefficients' sizes mean nothing"
        )
    if e.cell.floored:
        faults.append(
            f"the uniqueness of {e.floored} is at its floor, so that a factor is just that "
            "response (a Heywood case). Fewer factors, or prior=True, may avoid it"
        )
    if faults:
        warn(f"In the chosen model ({e.cell.words}), {'; and '.join(faults)}.", ConvergenceWarning)


def warn_of_unidentified(cells: Iterable[Cell]) -> None:
    """Say which numbers of components were passed over."""
    if sizes := [cell.G for cell in cells if cell.status == stopping.UNIDENTIFIED]:
        warn(
            f"Passed over G = {listed(sizes)} as not identified: such a model has more parameters "
            "than the table of the responses has free cells. More classes need more items."
        )


def why_failed(cell: Cell, responses: Responses) -> str:
    """A failed cell's reason, in words."""
    if cell.status == stopping.UNIDENTIFIED:
        return "not identified: it has more parameters than the data's table has free cells"
    g, j = divmod(cell.culprit, len(responses.names))
    if cell.status == stopping.EMPTIED:
        return f"component {g + 1} emptied"
    if cell.status == stopping.POSITIVE_DENSITY:
        return "a log-density was positive, and posidens=False"
    name = responses.names[j]
    if responses.collinear:
        return f"singular covariance: the responses are collinear, {responses.collinear}"
    return f"singular covariance: the variance of {name!r} collapsed in component {g + 1}"
