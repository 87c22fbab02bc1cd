"""The lines in which a printed fit says what its responses are."""

import textwrap

import numpy as np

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
    lines = []
    for family, own in named.items():
        more = [f"and {len(own) - _MOST_NAMED} more"] * (len(own) > _MOST_NAMED)
        words = f"{family}{', by its values' * (given == AUTO)}"
        line = f"Family: {words} ({'; '.join(own[:_MOST_NAMED] + more)})"
        lines.append(textwrap.fill(line, 100, subsequent_indent="    "))
    return lines


def at_limits(e: Estimate) -> np.ndarray:
    """(G, m) which probabilities of a level are 0 or 1, but for a hundredth of a row."""
    means, sizes = row_summary(e).means, np.array(e.cell.sizes)[:, None]
    has_levels = np.array([bool(kind.levels) for kind in e.responses.kinds])[e.responses.owners]
    return has_levels & (np.minimum(means, 1 - means) < np.minimum(1e-4, 0.01 / sizes))


def family_lines(e: Estimate) -> list[str]:
    """None for plain Gaussian responses."""
    if not e.G:
        return _families(e)
    lines = _families(e) + e.family.describe(e.parameters)
    if e.responses.discrete.any() and (count := at_limits(e).sum()):
        lines.append(f"Probabilities at 0 or 1: {count}. They have no standard errors.")
    return lines
