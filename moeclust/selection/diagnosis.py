"""``fit.diagnose()``: the serious checks, and milder ones."""

import textwrap

import numpy as np
import pandas as pd

from ..em import stopping
from ..errors import listed
from ..fitting.cores import with_one_blas_thread
from ..gpcm.models import for_one_component
from ..results.fitted.estimate import Estimate
from ..results.text.display import Block, Result
from .artefacts import Check, artefact_warning, check, serious_checks
from .dependence import COLUMNS, bivariate_residuals

_CLOSE = 2.0  # a smaller difference in BIC is a Bayes factor below 3
_MANY = 0.25  # of the cells
_OF_CONTINUOUS = (
    "spike on ties",
    "rounding",
    "point mass",
    "collinear responses",
    "floor or ceiling",
)


class Diagnosis(Result):
    """Reasons to distrust a fit's choice of model, if there are any."""

    _checks: list[tuple[str, bool, str, str]]
    _verdict: str
    _pairs: pd.DataFrame | None = None

    @property
    def bivariate_residuals(self) -> pd.DataFrame:
        """A row for each pair of yes-no or categorical items, the worst fitted first.

        ``residual`` is Pearson's chi-square of their two-way table, over its ``df``. It is under 1
        on average if the items are independent within classes. ``p_value`` errs on the high side.
        """
        return pd.DataFrame(columns=COLUMNS) if self._pairs is None else self._pairs.copy()

    @property
    def table(self) -> pd.DataFrame:
        """A row for each check: ``check``, ``passed``, ``finding`` and ``remedy``."""
        return pd.DataFrame(self._checks, columns=list(Check._fields))

    def _blocks(self) -> list[Block]:
        lines = [
            f"{'ok' if passed else 'NO'}  {name}: {finding}. {remedy}"
            for name, passed, finding, remedy in self._checks
        ]
        wrapped = (textwrap.fill(line, 100, subsequent_indent="    ") for line in lines)
        return [textwrap.fill(self._verdict, 100) + "\n", "\n".join(wrapped)]


def _largest_g(e: Estimate) -> Check:
    sizes = {cell.G for cell in e.cells}
    fault = f"the winner has the largest G tried, {e.G}" * (len(sizes) > 1 and max(sizes) == e.G)
    otherwise = "a larger G was tried" if len(sizes) > 1 else "this fit holds one G only"
    remedy = "Try a larger G. If it keeps rising, components may be tiling a skewed cloud."
    return check("largest G", fault, otherwise, remedy)


def _runner_up(e: Estimate) -> Check:
    criterion = e.spec.control.criterion
    gaps = [
        (abs(e.cell.score(criterion) - cell.score(criterion)), cell.words)
        for cell in e.cells
        if cell is not e.cell and not cell.failed
    ]
    if not gaps:
        return check("runner-up", "", "there is none", "")
    gap, model = min(gaps)
    words = f"{model} is {gap:.1f} away in {criterion.upper()}"
    remedy = "Report both: fit.select() gives the other, and moe_cv() a second opinion."
    return check("runner-up", words * (gap < _CLOSE), words, remedy)


def _starts(e: Estimate) -> Check:
    cell, best = e.cell, e.spec.control.init_z == "best"
    if e.G < 2:
        return check("starts", "", "one component needs only one", "")
    words = f"{cell.starts_at_optimum} of {cell.starts} starts reached this optimum"
    fault = "there was only one start" if cell.starts == 1 else words * (cell.starts_at_optimum < 2)
    remedy = "Raise nstarts." if best else "Use init_z='best', as careful=True does."
    return check("starts", fault, words, remedy)


def _failures(e: Estimate) -> Check:
    failed = sum(cell.failed and cell.status != stopping.UNIDENTIFIED for cell in e.cells)
    slow = sum(cell.status == stopping.OUT_OF_ITERATIONS for cell in e.cells)
    words = f"of {len(e.cells)} models, {failed} failed and {slow} did not converge"
    bad = failed + slow > _MANY * len(e.cells) or e.cell.status == stopping.OUT_OF_ITERATIONS
    remedy = "Use prior=True or a smaller G for failures, and a larger itmax for the others."
    return check("failed models", words * bad, words, remedy)


def _falling(e: Estimate) -> Check:
    """One more component can always do as well, with free proportions and the same slopes."""
    logliks = {(cell.G, cell.model_name): cell.loglik for cell in e.cells if not cell.support}
    falls = [
        (logliks.get((G - 1, name if G > 2 else for_one_component(name)), np.nan) - loglik, G, name)
        for (G, name), loglik in logliks.items()
        if G > 1 and not e.spec.gate(G).equal and (name == e.cell.model_name or G <= e.G + 1)
    ]
    fall, G, name = max((one for one in falls if one[0] > 0.1), default=(0.0, 0, ""))
    fault = f"it falls by {fall:.1f} from G = {G - 1} to {G}, a poor optimum" * bool(G)
    fault = f"under {name} {fault}" if name else fault
    remedy = "Use init_z='best', or raise nstarts."
    return check("likelihood by G", fault, "it does not fall near the winner", remedy)


def _floor_or_ceiling(e: Estimate) -> Check:
    piles = [
        f"{counts[end]:.0f} rows have the {word} {name!r}, {values[end]:.6g}"
        for j in e.responses.continuous
        for name, (values, counts) in [(e.responses.names[j], e.responses.value_counts[j])]
        for word, end, beside in (("least", 0, 1), ("greatest", -1, -2))
        if counts[end] >= max(5, 0.03 * counts.sum()) and counts[end] > counts[beside]
    ]
    fault = "; ".join(piles[:2]) + f"; and {len(piles) - 2} more such piles" * (len(piles) > 2)
    remedy = "A component may only be describing that limit. See whether one sits on it."
    return check("floor or ceiling", fault, "no response is piled at a limit", remedy)


def _dependence(pairs: pd.DataFrame) -> Check:
    worst, off = pairs.iloc[0], int((pairs["p_value"] < 0.05 / len(pairs)).sum())
    pair = " and ".join(listed([worst[place]]) for place in ("first", "second"))
    words = f"the largest bivariate residual is {worst['residual']:.1f}, of {pair}"
    fault = f"{off} of {len(pairs)} pairs of items are associated within the classes; {words}"
    remedy = "Such pairs can make classes of their own. Merge the two items into one, or drop one."
    return check("local independence", fault * bool(off), words, remedy)


@with_one_blas_thread
def diagnose(e: Estimate) -> Diagnosis:
    """See ``MoEClust.diagnose``."""
    milder = _largest_g, _runner_up, _starts, _failures, _falling, _floor_or_ceiling
    checks = [*serious_checks(e), *(one(e.counted) for one in milder)]
    if e.responses.discrete.all():
        checks = [one for one in checks if one.check not in _OF_CONTINUOUS]
    if len(pairs := bivariate_residuals(e.counted)):
        checks.append(_dependence(pairs))
    passed = sum(one.passed for one in checks)
    verdict = (
        artefact_warning(e) or f"No sign of an artefact. {passed} of {len(checks)} checks pass."
    )
    return Diagnosis(_checks=[tuple(one) for one in checks], _verdict=verdict, _pairs=pairs)
