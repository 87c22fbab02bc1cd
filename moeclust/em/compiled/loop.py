"""The EM loop, compiled. ``passes`` has the first three of its four steps, and this the last."""

import math
from typing import Any

from ...gpcm.models import Constraints
from ...gpcm.mstep import Sweeps, forget_axes
from ...numerics import Array, atomics, linalg, products, regression
from ...numerics.jit import Routine, call, kernel, spliced
from ...numerics.products import FIRST, LOWER
from .. import stopping
from ..acceleration import LAND, LEAP, RETREAT, advance, is_kept
from ..gate import update_shares
from ..problem import Rules
from .gap_steps import prepare_gaps
from .shared_passes import DISTANCES, FROM_START, HARD, SOFT, assist, run_pass
from .slot_steps import improve_all_experts
from .tail_arrays import PaddedTails
from .tail_steps import update_nu
from .workspace import (
    COVARIANCE_STEP,
    FACTOR_STEP,
    GATE_STEP,
    LEAP_STEP,
    Components,
    Extras,
    Job,
    PaddedPrior,
    Solver,
    Work,
)


@Routine
def fit(job: Job, thread: int) -> int:
    """Iterate until EM stops or the trace is full. Returns how many values it put there."""
    work, solver, constraints, rules = job.work, job.solver, job.constraints, job.rules
    if thread > 0:
        assist(work, thread)
        return 0
    progress, trace = job.progress, job.trace
    now, tally, written = progress[0], work.sums.tallies[0], 0
    e_step = HARD if rules.hard else SOFT
    if now.rounds == 0:
        _forget_last_fit(work.components, work.logit.beta, solver, now.resumed)
        run_pass(work, FROM_START)
    while now.status == stopping.RUNNING and written < len(trace):
        if atomics.read(work.stop, 0):
            break
        if now.phase != RETREAT:
            _m_step(work, solver, constraints, rules, now, e_step if now.rounds else FROM_START)
        if now.status != stopping.RUNNING:
            if now.phase != LAND:
                break
            now.status, now.culprit = stopping.RUNNING, -1
            is_kept(now, -math.inf)

        refit = now.phase != RETREAT
        if refit:
            _prepare(work, solver, refit)
        if now.phase == LEAP or now.phase == RETREAT:  # a slow fit leaps ahead now and then
            _leap(work, solver, rules, progress, refit)
        run_pass(work, e_step)
        loglik = tally.top + tally.uncertainty
        objective = loglik + _log_prior(solver.prior, work.components, solver.covariances.log_det)
        if is_kept(now, objective):
            now.positive |= tally.positive > 0.0
            trace[written] = loglik
            written += now.rounds >= now.uncounted
            advance(now, rules, objective, loglik)
    return written


# 4. Sums become parameters.


@spliced
def _m_step(
    work: Work, solver: Solver, constraints: Constraints, rules: Rules, now: Any, last_pass: Any
) -> None:
    """Update the parameters, or set the status in ``now`` if a component has degenerated."""
    sizes = work.sums.sizes[0, 0]
    for g in range(work.gate.G):
        if not sizes[g] >= stopping.LEAST_WEIGHT:
            now.status, now.culprit = stopping.EMPTIED, g * len(solver.floor)
            return
    if now.phase == LEAP:
        linalg.copy(solver.trail.points[1:], solver.trail.spare)
    linalg.copy(solver.trail.points[:1], solver.trail.points[1:])
    _keep_nu(work.tails)

    # The experts go first: after a long move they need the last pass over again, from there.
    for attempt in range(4):
        if attempt:
            run_pass(work, last_pass)
        cross, anchor = work.sums.cross[0], work.components.anchor
        if _update_experts(cross, sizes, anchor, solver, solver.extras, rules.covariance_tol):
            break

    sweeps = stopping.sweeps_for(rules, now.kept, now.l2, now.l3)
    now.culprit = _update_covariances(work.routines, solver, solver.extras, constraints, sweeps)
    if now.culprit >= 0:
        now.status = stopping.COLLAPSED
        return

    of_units = work.sums.sizes[0, 1 if work.data.grouped else 0]
    update_shares(work.gate, of_units, work.data.total, solver.trail.tau)
    if work.gate.classes:
        call(GATE_STEP, work.routines, (work, rules, solver.newton, solver.extras))


@kernel
def _update_experts(
    cross: Array, sizes: Array, anchor: Array, solver: Solver, extras: Extras | None, tol: float
) -> bool:
    """Each expert's regression and residual scatter. Returns whether all are accurate."""
    c, prior, accurate, height = solver.covariances, solver.prior, True, cross.shape[1]
    pseudo_rows = prior.y.shape[1]
    if pseudo_rows:
        for g in range(len(anchor)):
            products.residuals(prior.y, anchor[g], FIRST, pseudo_rows, prior.block)
            rows = prior.block[:-1]
            products.add_cross_products(rows, rows, pseudo_rows, LOWER, cross[g * height :])
    if extras is not None and len(extras.experts.places):
        accurate = improve_all_experts(cross, anchor, c, extras.experts, tol)
    else:
        for g in range(len(anchor)):
            own = cross[g * height :]
            accurate &= regression.improve_coefficients(own, sizes[g], anchor[g], c.scatter[g])
    for g in range(len(anchor)):
        c.weight[g] = sizes[g] + prior.weight[0]
        for j in range(len(solver.rounding)):
            c.scatter[g, j, j] += sizes[g] * solver.rounding[j]
    return accurate


@kernel
def _update_covariances(
    routines: Array, solver: Solver, extras: Extras | None, model: Constraints, sweeps: Sweeps
) -> int:
    if extras is not None and routines[FACTOR_STEP]:
        return call(FACTOR_STEP, routines, (solver.covariances, extras.factors))
    return call(COVARIANCE_STEP, routines, (solver.covariances, model, solver.floor, sweeps))


@kernel
def _keep_nu(tails: PaddedTails | None) -> None:
    if tails is not None:
        for g in range(len(tails.nu)):
            tails.earlier_nu[g] = tails.nu[g]


@kernel
def _update_tails(work: Work, tails: PaddedTails | None, roles: Any, refit: bool) -> None:
    """The degrees of freedom of t experts, given the other new parameters."""
    if tails is not None and len(tails.nu):
        run_pass(work, DISTANCES)
        update_nu(tails, work.sums.sizes[0, 0], len(roles.gaps.ends) > 0, refit)


@spliced
def _leap(work: Work, solver: Solver, rules: Rules, progress: Array, refit: bool) -> None:
    """Move to the point that ``leap_step`` finds."""
    known = solver.trail, solver.covariances, solver.floor, work.sums.sizes[0, 0], work.data.total
    if call(LEAP_STEP, work.routines, (work.components, *known, progress)):
        _prepare(work, solver, refit)
        if work.gate.classes:
            solver.newton.memory[0].moved = True
            call(GATE_STEP, work.routines, (work, rules, solver.newton, solver.extras))


@spliced
def _prepare(work: Work, solver: Solver, refit: bool) -> None:
    """Make ready for an E-step."""
    _prepare_densities(work.components, solver, work.data.grouped)
    prepare_gaps(work.roles, work.components.whiten)
    _update_tails(work, work.tails, work.roles, refit)


@kernel
def _log_prior(prior: PaddedPrior, components: Components, log_det: Array) -> float:
    """As ``PseudoRows.log_prior``; 0 without a prior."""
    (G, p, q), block, pseudo_rows = components.gamma.shape, prior.block, prior.y.shape[1]
    twice = 0.0
    if pseudo_rows:
        for g in range(G):
            products.residuals(prior.y, components.gamma[g], FIRST, pseudo_rows, block)
            products.squared_distances(components.whiten[g], block[q:], pseudo_rows, block, q + p)
            twice += prior.weight[0] * log_det[g]
            for i in range(pseudo_rows):
                twice += block[q + p, i]
    return -0.5 * twice


@kernel
def _prepare_densities(components: Components, solver: Solver, grouped: bool) -> None:
    """Put the M-step's results where the E-step, and the caller, look for them."""
    (G, p, _), c, tau = components.gamma.shape, solver.covariances, solver.trail.tau
    for k in range(len(tau)):
        components.log_tau[k] = math.log(tau[k])
        components.offset[k] = 0.0 if grouped else components.log_tau[k]
    for g in range(G):
        linalg.copy(components.anchor[g], components.gamma[g])
        linalg.copy(c.sigma[g], solver.trail.sigma[g * p :])
        blur = linalg.weighted_trace(c.whiten[g], solver.rounding)  # adds to each distance
        constant = 0.5 * (p * math.log(2.0 * math.pi) + c.log_det[g] + blur) + solver.log_unit
        components.offset[g] -= constant
    if len(tau) > G:
        components.offset[G] -= solver.log_volume


@kernel
def _forget_last_fit(components: Components, beta: Array, solver: Solver, resumed: bool) -> None:
    """Clear the warm starts, which belong to another covariance model or start."""
    forget_axes(solver.covariances)
    solver.newton.memory[0].known = False
    if not resumed:
        linalg.clear(beta)
        for g in range(len(components.anchor)):
            linalg.clear(components.anchor[g])
