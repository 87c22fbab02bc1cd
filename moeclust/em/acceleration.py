"""SQUAREM (Varadhan and Roland 2008), for fits that EM takes long over. Both engines use it.

From two steps of EM it leaps ahead along their path. One more step of EM from there restores the
model's constraints. If the likelihood has then fallen, it retreats to the second step.

A round is an M-step and an E-step. A cycle of rounds goes FIRST, LEAP, LAND, and perhaps RETREAT.
"""

import math
from typing import Any

import numpy as np

from ..numerics import Array
from ..numerics.jit import on_both_sides
from . import stopping
from .problem import FEW_ROWS, Rules

PLAIN, FIRST, LEAP, LAND, RETREAT = range(5)
# Plain iterations before the first leap, so that short fits keep R's. On few rows more of them
# cost next to nothing, and the paper's ICLs are those of where R's iterations stop.
_PATIENCE, _PATIENCE_ON_FEW = 50, 150
_SHORT_PATIENCE = 3  # where R has no iterations to keep
# Just after a leap the gains shrink fast for a while, which would fool Aitken's rule. So it
# is asked only after this many cycles have gained nothing, and this many plain iterations.
_IDLE_CYCLES, _SETTLING = 2, 5
_GROWTH = 4.0  # of the longest leap allowed, when one of that length has landed

PROGRESS = np.dtype(
    [
        ("status", np.int64),
        ("culprit", np.int64),
        ("rounds", np.int64),
        ("kept", np.int64),  # how many values of the objective, of which these are the last three
        ("l1", float),
        ("l2", float),
        ("l3", float),
        ("uncounted", np.int64),  # how many first rounds are not kept
        ("phase", np.int64),
        ("plain", np.int64),  # how many plain iterations remain before the next cycle
        ("idle", np.int64),  # how many cycles running have gained less than the tolerance
        ("length", float),  # of the last leap; 1 is EM's own second step
        ("longest", float),  # that is allowed; 0 before the first
        ("resumed", bool),  # whether the parameters are already there for the first M-step
        ("positive", bool),
    ],
    align=True,
)


def new_progress(history: list[float] | None, resumed: bool, n: float, eager: bool) -> Array:
    """The state of a fit that has yet to take its first round, as an array of one record."""
    recent, kept = ([-math.inf] * 3 + (history or []))[-3:], len(history or ())
    patience = _SHORT_PATIENCE if eager else _PATIENCE_ON_FEW if n < FEW_ROWS else _PATIENCE
    state = stopping.RUNNING, -1, 0, kept, *recent, history is None, PLAIN, patience, 0, 1.0, 0.0
    return np.array([(*state, resumed, False)], PROGRESS)


@on_both_sides
def is_kept(now: Any, objective: float) -> bool:
    """Whether a round's result is an iteration of the fit. If not, the phase moves on."""
    if now["phase"] == LEAP and now["length"] > 1.0:
        now["phase"] = LAND
        return False
    if now["phase"] == LAND and not objective >= now["l3"]:
        now["phase"], now["longest"] = RETREAT, max(now["length"] / _GROWTH, 2.0)
        return False
    return True


@on_both_sides
def advance(now: Any, rules: Rules, objective: float, loglik: float) -> None:
    """Take in a kept round: set the status, and the next phase. The objective has any prior."""
    now["rounds"] += 1
    if now["rounds"] > now["uncounted"]:
        now["l1"], now["l2"], now["l3"] = now["l2"], now["l3"], objective
        now["kept"] += 1
        now["plain"] -= 1
    phase, settled = now["phase"], now["longest"] == 0.0 or now["plain"] == 0
    judged = settled and phase == PLAIN
    now["status"] = stopping.verdict(
        rules, now["kept"], now["l1"], now["l2"], now["l3"], now["positive"], judged
    )
    if now["status"] == stopping.RUNNING and now["kept"] >= 3:
        earlier, last = now["l2"] - now["l1"], now["l3"] - now["l2"]
        now["status"] = stopping.in_race(rules.race, loglik, earlier, last)
    if phase == PLAIN:
        if rules.accelerate and now["plain"] == 0:
            now["phase"], now["idle"], now["longest"] = FIRST, 0, max(now["longest"], _GROWTH)
    elif phase == FIRST:
        now["phase"] = LEAP
    else:
        if phase == LAND and now["length"] == now["longest"]:
            now["longest"] *= _GROWTH
        now["idle"] = now["idle"] + 1 if objective - now["l1"] < rules.tol else 0
        now["phase"], now["plain"] = PLAIN if now["idle"] >= _IDLE_CYCLES else FIRST, _SETTLING


@on_both_sides
def measure_gate(tau: Array, metric: Array) -> None:
    """Roughly the information of each of tau and beta, by which steps are measured."""
    for k in range(len(metric)):
        metric[k] = 1.0 / max(tau[k], 1e-3) if k < len(tau) else 0.1


@on_both_sides
def leap_length(step: float, bend: float, longest: float) -> float:
    """The ratio of the first step to the change between the two, from their squared sizes."""
    return longest if step >= longest * longest * bend else max(math.sqrt(step / bend), 1.0)


@on_both_sides
def leap(first: Any, second: Any, third: Any, length: float) -> Any:
    """The point at that length along the parabola through three: numbers, or arrays of them."""
    move, change = second - first, third - 2.0 * second + first
    return first + length * (2.0 * move + length * change) if length > 1.0 else third


@on_both_sides
def shorter(length: float) -> float:
    """What to try when a leap would leave the parameters' range."""
    return 0.5 * length if length > 3.0 else 1.0
