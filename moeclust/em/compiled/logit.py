"""The gate's M-step: Newton's method with step halving.

The objective is ``sum_k beta_k . (z'x)_k - sum_i w_i ln sum_k exp(x_i beta_k)``. Only its first
term depends on z, so the second and its derivatives carry over from the last M-step. The
Hessian is kept for as long as its steps still converge fast.
"""

import math

from ...numerics import Array, atomics, linalg
from ...numerics.jit import kernel
from ..gate import FIRST_STEP, GATE_RIDGE, GATE_ROUNDING, Gate
from ..problem import Rules
from .crew import GRADIENT, HESSIAN, share
from .workspace import Newton, Work


@kernel
def _reweigh(pattern_of: Array, by_row: Array, by_pattern: Array, spare: Array) -> bool:
    """Total the rows' weights for each pattern. Returns whether any total changed."""
    changed = False
    for u in range(len(spare)):
        spare[u] = 0.0
    for i in range(len(by_row)):
        spare[pattern_of[i]] += by_row[i]
    for u in range(len(spare)):
        changed |= spare[u] != by_pattern[u]
        by_pattern[u] = spare[u]
    return changed


@kernel
def _factor_hessian(expected: Array, outer: Array, r: int, n: int, factor: Array) -> None:
    ridge = GATE_RIDGE * n
    for _ in range(8):
        for j in range(len(factor)):
            own_class = j - j % r
            for k in range(j + 1):
                factor[j, k] = -outer[j, k]
            for k in range(own_class, j + 1):
                factor[j, k] += expected[j, k - own_class]
            factor[j, j] += ridge
        if linalg.cholesky(factor, len(factor), 0.0) > -math.inf:
            return
        ridge *= 100.0


@kernel
def update_logit(work: Work, gate: Gate, rules: Rules, newton: Newton) -> None:
    """Move ``work.logit.beta`` to the maximum, and leave ``log_norm`` to match."""
    logit, sums, n = work.logit, work.sums, work.rows.n
    beta, observed, (classes, r) = logit.beta, sums.observed[0], logit.beta.shape
    vectors, D = newton.vectors, len(newton.factor)
    expected, gradient, step, before = vectors[0], vectors[1], vectors[2], vectors[3]
    refresh = unknown = newton.factor[0, 0] == 0.0
    if gate.noise and classes == gate.G:
        weights = work.rows.gate_weight[0]
        unknown |= _reweigh(work.rows.pattern_of, weights, logit.weight[0], newton.spare)
    # Bare constants would have numba compile ``share`` once more for each.
    gradient_pass, hessian_pass, leader = int(GRADIENT), int(HESSIAN), int(False)
    rounding, last_gain, moved = GATE_ROUNDING * n, math.inf, False

    for _ in range(rules.gate_itmax + 1):
        # Try the step, halving it until it does no harm. With no step yet, only evaluate.
        for _halving in range(50 if moved or unknown else 0):
            rise = newton.log_norm[0]
            for k in range(1, classes if moved else 0):
                for a in range(r):
                    j = (k - 1) * r + a
                    beta[k, a] = before[j] + step[j]
                    rise += observed[k - 1, a] * step[j]
                    step[j] *= 0.5
            share(work, gate, gradient_pass, leader)
            if not moved or rise - sums.log_norm[0, 0, 0] >= -rounding:
                newton.log_norm[0] = sums.log_norm[0, 0, 0]
                for k in range(1, classes):
                    for a in range(r):
                        expected[(k - 1) * r + a] = sums.expected[0, k - 1, a]
                break
            refresh = True

        gain = 0.0
        for _attempt in range(2):
            if refresh:
                share(work, gate, hessian_pass, leader)
                _factor_hessian(sums.expected[0], sums.outer[0], r, n, newton.factor)
            for k in range(1, classes):
                for a in range(r):
                    j = (k - 1) * r + a
                    step[j] = gradient[j] = observed[k - 1, a] - expected[j]
                    before[j] = beta[k, a]
            linalg.solve_factored(newton.factor, step)
            gain = 0.0
            for j in range(D):
                gain += gradient[j] * step[j]
            if refresh or gain < 0.01 * last_gain:
                break
            refresh = True
        if not gain >= rules.gate_tol * (1.0 if moved else FIRST_STEP) or atomics.read(
            work.stop, 0
        ):
            return
        refresh, last_gain, moved = False, gain, True
