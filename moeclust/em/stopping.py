"""When EM stops, and why. Both engines use these rules."""

import math

from ..gpcm.mstep import Sweeps
from ..numerics.jit import on_both_sides
from .problem import Race, Rules

RUNNING, CONVERGED, OUT_OF_ITERATIONS, EMPTIED, COLLAPSED, POSITIVE_DENSITY, UNIDENTIFIED = range(7)
BEHIND, JOINED = 7, 8  # how a start drops out of a race
SURVIVED = (CONVERGED, OUT_OF_ITERATIONS)

# A component whose memberships sum to less than this has emptied. A faint start sums to more.
LEAST_WEIGHT = 1e-12
_HORIZON = 60  # iterations, for which a start in a race is assumed to keep its pace
_NEAR = 0.05  # in log-likelihood, to an optimum that it has joined
# A hasty M-step stops once a sweep gains this share of what the last iteration did.
_SHARE, _LARGE_GAIN, _FIRST_SWEEPS = 1e-4, 10.0, 50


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


@on_both_sides
def in_race(race: Race, loglik: float, earlier: float, last: float) -> int:
    """The status of one of several starts, given what its last two iterations gained.

    While the gains grow it may be leaving a saddle, and nothing can be foretold.
    """
    reach = loglik + _HORIZON * (earlier + last) / 2
    if not last <= earlier:
        return RUNNING
    if loglik > race.known - _NEAR and reach < race.known + 2 * _NEAR:
        return JOINED
    return BEHIND if reach < race.bar else RUNNING


@on_both_sides
def sweeps_for(rules: Rules, kept: int, l2: float, l3: float) -> Sweeps:
    """How exact the next covariance M-step is, given the last two log-likelihoods."""
    tol, itmax = rules.covariance_tol, rules.covariance_itmax
    gain = min(l3 - l2, _LARGE_GAIN) if kept >= 2 else _LARGE_GAIN
    if rules.hasty and gain > 10 * rules.tol:  # a fit that crawls may be waiting for its axes
        tol, itmax = max(tol, _SHARE * gain), min(itmax, _FIRST_SWEEPS + kept)
    return Sweeps(tol, itmax, rules.hasty)
