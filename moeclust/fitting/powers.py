"""Fitting one cell's powers. EM runs at fixed ones, and quasi-Newton steps move them.

At EM's maximum the other parameters have no slope. So the gradient of the profile likelihood is
that of the likelihood itself, and one pass over the rows gives it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..em.cell import Cell, CellFitter
from ..em.criteria import criteria
from ..em.problem import Problem
from ..em.threads import Threads
from ..families.power.curvature import power_curvature
from ..families.power.derivatives import power_scores
from ..families.power.scale import LEAST_POWER, MOST_POWER
from ..families.protocol import Parameters
from ..numerics import Array
from ..numerics.lanes import padded
from ..spec.control import rules_of
from ..spec.model import ModelSpec
from .handover import Problems, method_of

_MOST_STEPS, _HALVINGS = 60, 4
_LONGEST_STEP = 1.0
_SAFETY, _MARGIN = 2.0, 2.0  # a cell may gain so many times what a step promises, and this more


def power_tol(spec: ModelSpec) -> float:
    """The gain in log-likelihood that is not worth a step. EM's own error would blur a smaller."""
    return max(10 * rules_of(spec.control).tol, 1e-9)


class AtPowers:
    """A specification with a transform, on the rows that count, at fixed powers.

    Its cells are those of ``plain``, which has the transformed values for its responses.
    """

    def __init__(self, spec: ModelSpec, power: Array, problems: Problems | None = None) -> None:
        assert spec.sample.transform is not None
        self.spec, self.power, self.scale = spec, power, spec.sample.transform
        self.plain, self._problems = spec.transformed(power), Problems(problems)
        self.log_slopes = self.scale.log_slopes(spec.sample.responses.values)
        self._jacobians = self.log_slopes @ (power - 1)
        self._made: dict[int, Problem] = {}
        weights = spec.sample.roles.row_weights
        self.jacobian = float(
            self._jacobians.sum() if weights is None else weights @ self._jacobians
        )

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """The transformed values' first two derivatives in the powers."""
        return self.scale.slopes(self.spec.sample.responses.values, self.power)

    def moved(self, power: Array) -> "AtPowers":
        """The same at other powers."""
        return AtPowers(self.spec, power, self._problems)

    def problem(self, G: int) -> Problem:
        """The noise is uniform on the user's scale, and so not on this one."""
        if G not in self._made:
            problem, noise = self._problems.at(self.plain, G), self.spec.sample.noise_density
            less = self._jacobians if problem.gate.noise else None
            self._made[G] = replace(problem, noise=noise._replace(less=less))
        return self._made[G]

    def fit(self, cell: Cell, z: Array, threads: Threads, itmax: int | None = None) -> Cell:
        """Run EM from some memberships."""
        method, problem = method_of(self.plain), self.problem(cell.G)
        # Only the core loop lets the noise's density vary from row to row.
        on_core = method.engine == "statsmodels" or problem.gate.noise
        rules = method.rules._replace(hard=method.algo == "CEM", itmax=itmax or method.rules.itmax)
        method = method._replace(
            rules=rules, plain_first=False, algo=method.algo.replace("cem", "")
        )
        fitter = CellFitter(
            problem, method._replace(engine="numpy") if on_core else method, threads
        )
        return fitter.fit(cell.model_name, padded(z), cell.parameters)

    def _with_powers(self, plain: Parameters | None, is_own: bool) -> Parameters | None:
        if plain is None:
            return None
        G, power = len(plain.gamma), self.power[self.spec.sample.responses.continuous]
        own = {"power": np.tile(power, (G, 1)), "own_power": np.full(G, 1.0 * is_own)}
        return plain._replace(spread=self.spec.family.spread_type(**plain.spread._asdict(), **own))

    def without_powers(self, cell: Cell) -> Parameters | None:
        """The parameters of one of ``spec``'s cells, as those of ``plain``."""
        if cell.parameters is None:
            return None
        kind, spread = self.plain.family.spread_type, cell.parameters.spread
        return cell.parameters._replace(spread=kind._make(getattr(spread, k) for k in kind._fields))

    def in_user_scale(self, cell: Cell, is_own: bool) -> Cell:
        """The cell of ``spec``: with the powers, their count and the Jacobian."""
        count = int(self.scale.chosen.sum()) * (cell.G > 0)
        if cell.failed:
            return cell._replace(df=cell.df + count)
        changes = criteria(self.jacobian, count, self.spec.sample.total, 0.0)
        return cell._replace(
            df=cell.df + count,
            trace=cell.trace + self.jacobian,
            parameters=self._with_powers(cell.parameters, is_own),
            previous=self._with_powers(cell.previous, is_own),
            **{name: getattr(cell, name) + change for name, change in changes.items()},
        )


class Iterate:
    """A fitted cell at some powers, with the slope and roughly the curvature in those."""

    def __init__(self, at: AtPowers, cell: Cell) -> None:
        assert cell.parameters is not None
        self.at, self.cell, self.loglik = at, cell, cell.loglik + at.jacobian
        self._parameters, self._problem = cell.parameters, at.problem(cell.G)

    @cached_property
    def z(self) -> Array:
        """The units' memberships."""
        scaled = self._problem.in_scaled_units(self._parameters)
        return self._problem.memberships(scaled, self.at.spec.control.algo == "CEM")[0]

    def _components(self) -> Iterator[tuple[Array, Array, tuple[Array, Array]]]:
        """Each one's row weights, residuals and ``pulls``, one at a time to bound memory."""
        plain, (gamma, spread) = self.at.plain, self._parameters[2:]
        family, y = plain.family_for_rows, plain.sample.responses.values
        for g, weights in enumerate(self._problem.row_weights(self.z).T):
            residuals = y - (gamma[g][:, family.firsts[:-1]].T @ plain.expert.matrix.T).T
            yield weights, residuals, family.pulls(spread, g, residuals)

    @cached_property
    def gradient(self) -> Array:
        """(p,) of the log-likelihood."""
        at = self.at
        rest = at.slopes[0], at.log_slopes, at.scale.blur(at.power)[1]
        return np.sum(
            [w @ power_scores(*rest, pulls) for w, _, pulls in self._components()], axis=0
        )

    def curvature(self) -> Array:
        """(p, p) as ``power_curvature``."""
        at, own = self.at, self.at.spec.sample.responses.continuous
        sigma, x = at.plain.family.dispersion(self._parameters), self._problem.expert.by_row[1]
        each = (
            (w, np.nan_to_num(e[:, own]), pulls[0][:, own]) for w, e, pulls in self._components()
        )
        result, (slopes, bends) = np.eye(len(at.power)), (part[:, own] for part in at.slopes)
        result[np.ix_(own, own)] = power_curvature(
            self.cell.model_name, sigma, x, each, slopes, bends
        )
        return result

    def step(self, curvature: Array) -> tuple[Array, float]:
        """Newton's, within the powers' limits, and about what it would gain."""
        power, gradient = self.at.power, self.gradient
        is_held = np.where(gradient > 0, power >= MOST_POWER, power <= LEAST_POWER)
        free, move = self.at.scale.chosen & ~is_held, np.zeros(len(power))
        move[free] = np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
        gain = float(gradient @ move) / 2
        return move / max(np.abs(move).max() / _LONGEST_STEP, 1.0), gain


def _ahead(now: Iterate, move: Array, threads: Threads) -> Iterate | None:
    """The fit after a move of the powers, shortened until it gains."""
    for _ in range(_HALVINGS):
        at = now.at.moved((now.at.power + move).clip(LEAST_POWER, MOST_POWER))
        cell = at.fit(now.cell, now.z, threads)
        if not cell.failed and (point := Iterate(at, cell)).loglik > now.loglik - 1e-10 * abs(
            now.loglik
        ):
            return point
        move = move / 3
    return None


def climbed(
    now: Iterate, threads: Threads, tol: float, needed: float = -math.inf
) -> tuple[Iterate, bool]:
    """The fit at its own best powers, by the BFGS method, and whether it went all the way.

    It gives up once the steps promise too little to gain the log-likelihood that is ``needed``.
    """
    curvature, first, goal = now.curvature(), now.cell, now.loglik + needed
    is_own = True
    for _ in range(_MOST_STEPS):
        move, gain = now.step(curvature)
        if not (is_own := gain < tol or now.loglik + _SAFETY * gain + _MARGIN > goal):
            break
        if gain < tol or (ahead := _ahead(now, move, threads)) is None:
            break
        move, change = ahead.at.power - now.at.power, now.gradient - ahead.gradient
        if (expected := move @ curvature @ move) <= 0:
            break
        # Powell's damping keeps the curvature positive.
        share = min(1.0, 0.8 * expected / max(expected - move @ change, 1e-300))
        change, before = share * change + (1 - share) * curvature @ move, curvature @ move
        curvature = (
            curvature
            + np.outer(change, change) / (move @ change)
            - np.outer(before, before) / expected
        )
        now = ahead
    now.cell = now.cell._replace(starts=first.starts, starts_at_optimum=first.starts_at_optimum)
    return now, is_own


def with_own_powers(spec: ModelSpec, cell: Cell, z: Array, threads: Threads) -> Cell:
    """Fit a cell's model and powers to a specification's data, from its units' memberships."""
    at = AtPowers(spec.counted, spec.powers_of(cell))
    if (first := at.fit(cell._replace(parameters=at.without_powers(cell)), z, threads)).failed:
        return at.in_user_scale(first, False)
    best, _ = climbed(Iterate(at, first), threads, power_tol(spec))
    return best.at.in_user_scale(best.cell, True)
