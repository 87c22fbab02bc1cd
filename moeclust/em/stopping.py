"""When EM stops, and why. Both engines use these rules."""

import math

from ..numerics.jit import on_both_sides
from .problem import Rules

RUNNING, CONVERGED, OUT_OF_ITERATIONS, EMPTIED, COLLAPSED, POSITIVE_DENSITY, UNIDENTIFIED = range(7)
SURVIVED = (CONVERGED, OUT_OF_ITERATIONS)

# A component whose memberships sum to less than this has emptied. A faint start sums to more.
LEAST_WEIGHT = 1e-12


@on_both_sides
def aitken_step(l1: float, l2: float, l3: float) -> tuple[float, float]:
    """Aitken's acceleration a, and the gain over l2 that it expects in the limit.

    An l1 of -inf stands for a value that does not exist yet, and gives a = 0.
    """
    a = (l3 - l2) / (l2 - l1) if l2 > l1 else 0.0
    return a, (l3 - l2) / (1.0 - a) if a < 1.0 else math.inf


@on_both_sides
def verdict(
    rules: Rules, kept: int, l1: float, l2: float, l3: float, positive: bool, plain: bool
) -> int:
    """The status after ``kept`` iterations, from the last three log-likelihoods, oldest first.

    Only those of ``plain`` iterations can show convergence.
    """
    if positive and not rules.allow_positive:
        return POSITIVE_DENSITY
    if kept >= 2 and plain:
        if rules.aitken:
            a, gain = aitken_step(l1, l2, l3)
            if a < 0.0 or abs(gain) < rules.tol:
                return CONVERGED
        elif abs(l3 - l2) / (1.0 + abs(l3)) < rules.tol:
            return CONVERGED
    return OUT_OF_ITERATIONS if kept >= rules.itmax else RUNNING
