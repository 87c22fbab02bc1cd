"""The gate's M-step: Newton's method with step halving.

The objective is ``sum_k beta_k . (z'x)_k - sum_i w_i ln sum_k exp(x_i beta_k)``. Only its first
term depends on z, so the second and its derivatives carry over from the last M-step. The
Hessian is kept for as long as its steps still converge fast. EM moves beta much the same way each
time, so one BFGS correction, from the last M-step's move, makes an old Hessian almost exact.
"""

import math

from ...numerics import Array, atomics, linalg
from ...numerics.jit import Routine, kernel, spliced
from ...numerics.lanes import WIDTH, if_greater, load, repeat, store, total
from ...numerics.logit import FIRST_STEP, GATE_RIDGE, GATE_ROUNDING
from ...numerics.quadratic import penalty_after
from ..problem import Rules
from .shared_passes import GRADIENT, HESSIAN, run_pass
from .slot_steps import constrained_newton_step
from .workspace import Extras, Logit, Newton, Sums, Work


@Routine
def update_logit(work: Work, rules: Rules, newton: Newton, extras: Extras | None) -> int:
    """Move ``work.logit.beta`` to the maximum, unless it was just set. Match ``log_norm``."""
    gate, data, memory = work.gate, work.data, newton.memory[0]
    fresh, moved, reweighed = not memory.known, memory.moved, False
    if gate.noise and gate.classes == gate.G:  # ungated noise
        reweighed = _reweigh(work.logit, data.pattern_of, data.gate_weight, newton.spare)
    if fresh or reweighed or moved:
        run_pass(work, GRADIENT)
        _remember(work.sums, newton)
    if moved:
        return 0

    observed, beta, tol = work.sums.observed[0], work.logit.beta, rules.covariance_tol
    stale, last_gain = fresh or _is_constrained(extras), math.inf
    enough = rules.gate_tol * FIRST_STEP
    for _ in range(rules.gate_itmax):
        gain = math.inf if stale else _find_step(observed, beta, newton, extras, tol)
        if not gain < 0.01 * last_gain:
            run_pass(work, HESSIAN)
            _factor_hessian(work.sums.outer[0], data.total, newton.factor, extras)
            memory.curved = 0.0
            gain = _find_step(observed, beta, newton, extras, tol)
        if not gain >= enough or atomics.read(work.stop, 0):
            return 0
        stale = not _take_step(work, newton, extras)
        if last_gain == math.inf and not stale:
            _note_curvature(observed, beta, newton, gain)
        last_gain, enough = gain, rules.gate_tol
    return 0


@kernel
def _is_constrained(extras: Extras | None) -> bool:
    return extras is not None and len(extras.gate.places) > 0


@kernel
def _rise_in_penalty(extras: Extras | None, halvings: int) -> float:
    return 0.0 if extras is None else penalty_after(extras.gate.objective, 0.5**halvings)


@kernel
def _find_step(
    observed: Array, beta: Array, newton: Newton, extras: Extras | None, tol: float
) -> float:
    """Newton's step under the kept Hessian. Returns twice the gain that it promises."""
    classes, r = beta.shape
    for k in range(1, classes):
        for a in range(r):
            j = (k - 1) * r + a
            newton.step[j] = newton.gradient[j] = observed[k - 1, a] - newton.expected[j]
            newton.before[j] = beta[k, a]
    if extras is not None and _is_constrained(extras):
        known = newton.factor, newton.gradient, newton.before
        return constrained_newton_step(*known, extras.gate, tol, newton.step)
    step, curved = newton.step, newton.memory[0].curved
    along = linalg.dot(newton.last_step, step) / curved if curved else 0.0
    if curved:
        linalg.add_multiple(-along, newton.last_change, step)
    linalg.solve_factored(newton.factor, step)
    if curved:
        rest = along - linalg.dot(newton.last_change, step) / curved
        linalg.add_multiple(rest, newton.last_step, step)
    return linalg.dot(newton.gradient, step)


@kernel
def _note_curvature(observed: Array, beta: Array, newton: Newton, gain: float) -> None:
    """Keep the step just taken, unless it curved far otherwise than it promised."""
    classes, r = beta.shape
    for k in range(1, classes):
        for a in range(r):
            j = (k - 1) * r + a
            newton.last_step[j] = beta[k, a] - newton.before[j]
            newton.last_change[j] = newton.gradient[j] - (observed[k - 1, a] - newton.expected[j])
    curved = linalg.dot(newton.last_step, newton.last_change)
    newton.memory[0].curved = curved if 0.8 * gain < curved < 1.25 * gain else 0.0


@spliced
def _take_step(work: Work, newton: Newton, extras: Extras | None) -> bool:
    """Halve the step until it does no harm. Returns whether the whole step was good."""
    beta, observed, step = work.logit.beta, work.sums.observed[0], newton.step
    classes, r = beta.shape
    for halvings in range(50):
        rise = newton.memory[0].log_norm - _rise_in_penalty(extras, halvings)
        for k in range(1, classes):
            for a in range(r):
                j = (k - 1) * r + a
                beta[k, a] = newton.before[j] + step[j]
                rise += observed[k - 1, a] * step[j]
                step[j] *= 0.5
        run_pass(work, GRADIENT)
        if rise - work.sums.tallies[0].log_norm >= -GATE_ROUNDING * work.data.total:
            _remember(work.sums, newton)
            return halvings == 0
    return False


@kernel
def _remember(sums: Sums, newton: Newton) -> None:
    """Keep what the last pass found at beta."""
    r, memory = sums.expected.shape[2], newton.memory[0]
    memory.known, memory.moved, memory.log_norm = True, False, sums.tallies[0].log_norm
    for k in range(len(newton.expected) // r):
        for a in range(r):
            newton.expected[k * r + a] = sums.expected[0, k, a]


@kernel
def _reweigh(logit: Logit, pattern_of: Array, of_rows: Array, spare: Array) -> bool:
    """Total the rows' weights for each pattern. Returns whether any total changed."""
    totals, changes = of_rows if logit.by_row else spare, repeat(0.0)
    if not logit.by_row:
        linalg.clear(spare)
        for i in range(of_rows.shape[1]):
            spare[0, pattern_of[i]] += of_rows[0, i]
    for u in range(0, totals.shape[1], WIDTH):
        new, old = load(totals, 0, u), load(logit.weight, 0, u)
        changes += if_greater(new, old, 1.0, if_greater(old, new, 1.0, 0.0))
        store(logit.weight, 0, u, new)
    return total(changes) > 0.0


@kernel
def _factor_hessian(information: Array, n: float, factor: Array, extras: Extras | None) -> None:
    """Under constraints it is left as it is, for their own solver."""
    ridge = GATE_RIDGE * n
    for _ in range(8):
        linalg.copy(information, factor)
        for j in range(len(factor)):
            factor[j, j] += ridge
        if _is_constrained(extras) or linalg.cholesky(factor, len(factor), 0.0) > -math.inf:
            return
        ridge *= 100.0
