"""The steps of the loop that are compiled by themselves, beside the passes and the gate's."""

from ...families.gaussian.mstep import measure_experts
from ...gpcm.factor_step import Factors, solve_factors
from ...gpcm.models import Constraints
from ...gpcm.mstep import Covariances, Sweeps, collapsed_response, solve_diagonal, solve_oriented
from ...numerics import Array, linalg
from ...numerics.jit import Routine, kernel
from .. import acceleration
from .workspace import Components, Trail


@Routine
def diagonal_step(c: Covariances, model: Constraints, floor: Array, sweeps: Sweeps) -> int:
    """The covariance M-step of the models that end in I, and of one response."""
    return solve_diagonal(c, model, floor, sweeps)


@Routine
def oriented_step(c: Covariances, model: Constraints, floor: Array, sweeps: Sweeps) -> int:
    """That of the other eight."""
    return solve_oriented(c, model, floor, sweeps)


@Routine
def held_step(c: Covariances, model: Constraints, floor: Array, sweeps: Sweeps) -> int:
    """The lasso holds the covariances."""
    return collapsed_response(c, floor)


@Routine
def factor_step(c: Covariances, factors: Factors) -> int:
    """That of the factor models."""
    return solve_factors(c, factors)


@kernel
def _adopt(components: Components, trail: Trail, c: Covariances, floor: Array) -> bool:
    """Treat the current point as an M-step's result. Returns whether it is a possible one."""
    G, p, _ = components.gamma.shape
    for g in range(G):
        linalg.copy(components.gamma[g], components.anchor[g])
        linalg.copy(trail.sigma[g * p : (g + 1) * p], c.sigma[g])
    possible = collapsed_response(c, floor) < 0
    for k in range(len(trail.tau)):
        possible &= trail.tau[k] >= 0.0
    return possible


@Routine
def leap_step(
    components: Components,
    trail: Trail,
    c: Covariances,
    floor: Array,
    sizes: Array,
    total: float,
    progress: Array,
) -> int:
    """Leap as ``core.leapt`` does, or retreat. Returns whether the current point has changed."""
    now = progress[0]
    first, metric = trail.spare[0], trail.spare[1]
    q = components.gamma.shape[2]
    if now.phase == acceleration.RETREAT:
        linalg.copy(trail.state[1:], trail.state)
        _adopt(components, trail, c, floor)
        return 1
    linalg.copy(trail.state[:1], trail.state[1:])
    second, third = trail.points[1], trail.state[1]
    of_gate = len(metric) - components.gamma.size - c.sigma.size
    acceleration.measure_gate(trail.tau, metric[:of_gate])
    measure_experts(sizes, total, c.sigma, q, metric[of_gate:])
    step = bend = 0.0
    for k in range(len(metric)):
        move, change = second[k] - first[k], third[k] - 2.0 * second[k] + first[k]
        step, bend = step + metric[k] * move * move, bend + metric[k] * change * change
    now.length = acceleration.leap_length(step, bend, now.longest)
    if now.length == 1.0:
        return 0
    while True:
        for k in range(len(metric)):
            trail.points[0, k] = acceleration.leap(first[k], second[k], third[k], now.length)
        if _adopt(components, trail, c, floor) or now.length == 1.0:
            return 1
        now.length = acceleration.shorter(now.length)
