"""t experts: the compiled twin of ``families.student``.

nu is fitted between the rest of the M-step and the E-step, from stored memberships and distances.
"""

import math

from ...families.student import LEAST_NU, MOST_NU, log_constant
from ...numerics import Array, linalg, products
from ...numerics.jit import kernel
from ...numerics.lanes import WIDTH, load, log, repeat, store, total
from .blocks import chunk_bounds, copy_block, store_block
from .gap_steps import marginal_distances
from .role_arrays import PaddedRoles
from .tail_arrays import PaddedTails
from .workspace import Work


@kernel
def distance_pass(
    work: Work, roles: PaddedRoles, tails: PaddedTails, thread: int, chunk: int
) -> None:
    """Store one chunk's distances, and the parts of its log-densities that nu leaves alone."""
    data, components, gaps = work.data, work.components, roles.gaps
    logs, block, squared = work.scratch[thread, 0], work.scratch[thread, 1], work.scratch[thread, 2]
    (G, _, q), K, width = components.gamma.shape, len(tails.logs), logs.shape[1] - WIDTH // 2
    begin, end = chunk_bounds(data.y.shape[1], chunk, len(work.sums.cross))
    for first in range(begin, end, width):
        size = min(width, end - first)
        copy_block(data.x, first, size, block)
        if len(gaps.ends):
            room = roles.room[thread]
            marginal_distances(data.y, components, gaps, first, size, block, logs, squared, room)
        else:
            for k in range(K):
                if k < G:
                    products.residuals(data.y, components.gamma[k], first, size, block)
                    products.squared_distances(components.whiten[k], block[q:], size, squared, k)
                for i in range(0, size, WIDTH):
                    store(logs, k, i, repeat(components.offset[k]))
        for g in range(G):  # a Gaussian keeps the blur of rounding in its offset
            blur = linalg.weighted_trace(components.whiten[g], gaps.rounding)
            for i in range(0, size, WIDTH):
                store(squared, g, i, load(squared, g, i) + blur)
                store(logs, g, i, load(logs, g, i) + 0.5 * blur)
        store_block(logs[:K], first, size, tails.logs)
        store_block(squared[:G], first, size, tails.distances)


@kernel
def t_log_densities(tails: PaddedTails, first: int, size: int, logs: Array) -> None:
    """As ``passes.log_densities``, from what ``distance_pass`` stored."""
    copy_block(tails.logs, first, size, logs)
    for g in range(len(tails.nu)):
        nu = tails.nu[g]
        for i in range(size):
            logs[g, i] += tails.constants[g, int(tails.seen[0, first + i])]
        for i in range(0, size, WIDTH):
            ratio = load(tails.distances, g, first + i) / nu
            rounded = 1.0 + ratio  # a large nu needs what this sum loses
            log_ratio = log(rounded) + (ratio - (rounded - 1.0)) / rounded
            power = 0.5 * (nu + load(tails.seen, 0, first + i))
            store(logs, g, i, load(logs, g, i) - power * log_ratio)


@kernel
def scale_shares(
    tails: PaddedTails,
    rounding: Array,
    first: int,
    size: int,
    shares: Array,
    scaled: Array,
    cross: Array,
) -> None:
    """Store the memberships, and put z u into ``scaled``."""
    m = cross.shape[1]
    store_block(shares[: len(tails.nu)], first, size, tails.shares)
    for g in range(len(tails.nu)):
        nu, more = tails.nu[g], repeat(0.0)
        for i in range(0, size, WIDTH):
            u = (nu + load(tails.seen, 0, first + i)) / (nu + load(tails.distances, g, first + i))
            store(scaled, g, i, load(shares, g, i) * u)
            more += load(shares, g, i) * (u - 1.0)
        for j in range(len(rounding)):  # the M-step adds sum z D, where sum z u D is due
            place = m - len(rounding) + j
            cross[g * m + place, place] += total(more) * rounding[j]


@kernel
def _digamma(x: float) -> tuple[float, float]:
    """The digamma function and its derivative, by their series from x = 10 on."""
    value = slope = 0.0
    while x < 10.0:
        value, slope, x = value - 1.0 / x, slope + 1.0 / (x * x), x + 1.0
    s = 1.0 / (x * x)
    series = s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    slope += (1.0 + 0.5 / x + s * (1 / 6 - s * (1 / 30 - s * (1 / 42 - s / 30)))) / x
    return value + math.log(x) - 0.5 / x - series, slope


@kernel
def _derivatives(tails: PaddedTails, first: int, nu: float) -> tuple[float, float]:
    """Twice the slope and the curvature in nu of sum z ln f, over the components that share it."""
    slope = curve = 0.0
    at_nu, slope_at_nu = _digamma(0.5 * nu)
    for g in range(first, first + tails.sharing):
        slopes, curves = repeat(0.0), repeat(0.0)
        for i in range(0, tails.shares.shape[1], WIDTH):
            z, d = load(tails.shares, g, i), load(tails.distances, g, i)
            inverse, ratio = 1.0 / (nu + d), d * (1.0 / nu)
            shortfall = (d - load(tails.seen, 0, i)) * inverse  # 1 - u
            slopes += z * (shortfall - log(1.0 + ratio))
            curves += z * (ratio - shortfall) * inverse
        slope, curve = slope + total(slopes), curve + total(curves)
        for seen in range(tails.mass.shape[1]):
            if tails.mass[g, seen]:
                value, derivative = _digamma(0.5 * (nu + seen))
                slope += tails.mass[g, seen] * (value - at_nu)
                curve += tails.mass[g, seen] * 0.5 * (derivative - slope_at_nu)
    return slope, curve


@kernel
def _best_nu(tails: PaddedTails, first: int) -> float:
    """Newton's method in 1/nu, where the objective is nearly quadratic, kept inside a bracket."""
    nu, low, high = tails.nu[first], 0.0, math.inf
    for _ in range(50):
        slope, curve = _derivatives(tails, first, nu)
        low, high = (nu, high) if slope > 0.0 else (low, nu)
        bend = nu * (nu * curve + 2.0 * slope)
        inverse = 1.0 / nu + slope / bend if bend < 0.0 else -math.copysign(math.inf, slope)
        new = 1.0 / min(max(inverse, 1.0 / MOST_NU), 1.0 / LEAST_NU)
        if abs(new - nu) < 1e-5 * nu:  # the error left is the square of this
            return new
        nu = new if low < new < high else math.sqrt(low * high)
    return nu


@kernel
def update_nu(tails: PaddedTails, sizes: Array, has_gaps: bool, refit: bool) -> None:
    """The best degrees of freedom, or without ``refit`` only the constants."""
    G, p = len(tails.nu), tails.mass.shape[1] - 1
    linalg.clear(tails.mass)
    for g in range(G):
        if has_gaps:
            for i in range(tails.shares.shape[1]):
                tails.mass[g, int(tails.seen[0, i])] += tails.shares[g, i]
        else:
            tails.mass[g, p] = sizes[g]
    for g in range(G):
        if refit and tails.sharing:
            tails.nu[g] = tails.nu[g - 1] if g % tails.sharing else _best_nu(tails, g)
        for seen in range(0 if has_gaps else p, p + 1):
            tails.constants[g, seen] = log_constant(tails.nu[g], float(seen))
