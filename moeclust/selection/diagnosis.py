"""``fit.diagnose()``: the serious checks, and milder ones."""

import textwrap
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..em import stopping
from ..errors import listed
from ..fitting.cores import with_one_blas_thread
from ..gpcm.models import for_one_component
from ..numerics.scaling import standardiser
from ..results.fitted.estimate import Estimate
from ..results.text.display import Block, Result
from ..spec.scales import can_be_transformed
from .artefacts import Check, artefact_warning, check, one_population, serious_checks
from .dependence import COLUMNS, bivariate_residuals
from .populations import discrete, piles_at_ends
from .rivals import Rival, rivals_of

_CLOSE = 2.0  # a smaller difference in BIC is a Bayes factor below 3
_MANY = 0.25  # of the cells
_OF_CONTINUOUS = (
    "spike on ties",
    "rounding",
    "point mass",
    "collinear responses",
    "floor or ceiling",
    "family",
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
    y = e.responses
    piles = [
        f"{count:.0f} rows have the {'greatest' if end else 'least'} {y.names[j]!r}, "
        f"{y.value_counts[j][0][end]:.6g}"
        for (end, j), count in piles_at_ends(y, e.spec.sample.limits).items()
    ]
    fault = "; ".join(piles[:2]) + f"; and {len(piles) - 2} more such piles" * (len(piles) > 2)
    remedy = (
        "A component may only be describing that limit. If it is a limit, give it as censored=."
    )
    return check("floor or ceiling", fault, "no response is piled at a limit", remedy)


def _skewed(e: Estimate) -> list[Hashable]:
    """The responses whose residuals from one regression plainly are."""
    y, x, found = e.responses, e.expert.matrix @ standardiser(e.expert.matrix), []
    for j in np.flatnonzero(can_be_transformed(y)):
        seen = ~np.isnan(y.values[:, j])
        residuals = (
            y.values[seen, j] - x[seen] @ np.linalg.lstsq(x[seen], y.values[seen, j], None)[0]
        )
        residuals = residuals - np.average(residuals, weights=e.row_weights[seen])
        second, third = (np.average(residuals**k, weights=e.row_weights[seen]) for k in (2, 3))
        found += [y.names[j]] * bool(abs(third) > max(1, 3 * np.sqrt(6 / seen.sum())) * second**1.5)
    return found


def _family(e: Estimate, rivals: list[Rival]) -> Check:
    """Even where the classes are real, another family may suit them better."""
    sample, fault, keywords = e.spec.sample, "", ""
    fits = {rival.population.keywords: rival.score - rival.against for rival in rivals}
    as_discrete = [*discrete(e.spec)] if not sample.random and sample.limits is None else []
    better = [rival for rival in rivals if rival.score > rival.against]
    if as_discrete:
        best = max(as_discrete, key=lambda one: fits.get(one.keywords, -np.inf))
        fault = f"responses that look like {best.words} are taken as continuous"
        keywords = best.keywords
    elif better:
        best = max(better, key=lambda rival: rival.score - rival.against).population
        fault = f"even one component fits better once it allows for {best.words}"
        keywords = best.keywords
    elif not sample.has_latent_scale and (skewed := _skewed(e.active)):
        fault = f"{listed(skewed, 5)} {'is' if len(skewed) == 1 else 'are'} plainly skewed"
        keywords = "transform=True"
    return check("family", fault, "nothing points to another", f"Try {keywords}.")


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
    checks = [*serious_checks(e), *one_population(e), _family(e.counted, rivals_of(e))]
    checks += [one(e.counted) for one in milder]
    if e.responses.discrete.all():
        checks = [one for one in checks if one.check not in _OF_CONTINUOUS]
    if len(pairs := bivariate_residuals(e.counted)):
        checks.append(_dependence(pairs))
    passed = sum(one.passed for one in checks)
    tried = ", ".join(dict.fromkeys(rival.population.words for rival in rivals_of(e)))
    met = f"Single populations were tried with {tried}." if tried else "No other family was tried."
    verdict = artefact_warning(e, with_rivals=True) or (
        f"No sign of an artefact. {passed} of {len(checks)} checks pass. {met}"
    )
    return Diagnosis(_checks=[tuple(one) for one in checks], _verdict=verdict, _pairs=pairs)
