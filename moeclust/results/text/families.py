"""The lines in which a printed fit says what its responses are."""

import textwrap

from ...families import AUTO
from ...spec.control import is_continuous
from ...spec.kinds import Kind
from ..fitted.estimate import Estimate
from ..fitted.row_summary import row_summary

_MOST_NAMED = 12


def _response(name: object, kind: Kind) -> str:
    if kind.trials is not None:
        return f"{name} out of {kind.trials}"
    if kind.type.most_levels == 2:
        return f"{name} = {kind.levels[1]}"  # the success
    return f"{name}, {len(kind.levels)} levels" if kind.levels else str(name)


def _families(e: Estimate) -> list[str]:
    if is_continuous(given := e.spec.control.family):
        return []
    named: dict[str, list[str]] = {}
    for name, kind in zip(e.responses.names, e.responses.kinds, strict=True):
        named.setdefault(kind.family, []).append(_response(name, kind))
    lines, title = [], "Family" + " by auto" * (given == AUTO)
    for family, own in named.items():
        more = [f"and {len(own) - _MOST_NAMED} more"] * (len(own) > _MOST_NAMED)
        line = f"{title}: {family} ({'; '.join(own[:_MOST_NAMED] + more)})"
        lines.append(textwrap.fill(line, 100, subsequent_indent="    "))
    return lines


def family_lines(e: Estimate) -> list[str]:
    """None for plain Gaussian responses."""
    if not e.G:
        return _families(e)
    lines = _families(e) + e.family.describe(e.parameters)
    if count := row_summary(e).limit_count:
        what = "Probabilities at 0 or 1" if e.responses.probabilities else "Rates at 0"
        if e.expert.has_covariates:
            lines.append(f"{what} in some rows: {count}. Their coefficients may be infinite.")
        else:
            lines.append(f"{what}: {count}. They have no standard errors.")
    return lines


def latent_scale(e: Estimate) -> str:
    """Words to follow the title of coefficients or variances that are not on the user's scale."""
    if e.spec.sample.transform:
        return ", on the transformed scale"
    return ", before the limits" * (e.spec.sample.limits is not None)
