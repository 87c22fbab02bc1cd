"""What an engine is given, and what it gives back."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..families.gaussian.family import Gaussian
from ..families.protocol import Family, MStep, Parameters
from ..families.rows import COLLAPSE, ExpertArrays, expert_arrays
from ..gpcm.mstep import Sweeps
from ..numerics import Array
from ..numerics.scaling import slopes_of
from ..numerics.slots import Slots, slots_of
from .density import NoiseDensity, log_priors, with_noise
from .gate import Gate
from .gate_arrays import GateArrays
from .roles import PLAIN, Roles
from .support import Support

FEW_ROWS = 500  # on fewer, the Python around an iteration or a tree takes longer than it does
_MANY_RESPONSES = 12  # with more, turning the covariances' axes is most of an iteration
_NO_NOISE = NoiseDensity()


class Race(NamedTuple):
    """The log-likelihoods by which one of several starts is stopped early."""

    bar: float = -math.inf  # it must be on course to pass this
    known: float = -math.inf  # an optimum that need not be found again


class Rules(NamedTuple):
    """How the iterations run. The inner limits belong to the covariance and gating M-steps."""

    hard: bool = False  # CEM: harden z after each E-step
    aitken: bool = True
    allow_positive: bool = True
    tol: float = 1e-5
    covariance_tol: float = 1.5e-8
    gate_tol: float = 1e-8
    itmax: int = 10_000
    covariance_itmax: int = 1000
    gate_itmax: int = 1000
    accelerate: bool = False
    rough: bool = False  # stop unconverged once the gain is small: this only finds which optimum
    eager: bool = False  # R has no such iterations to keep, so accelerate from the start
    hasty: bool = False  # the covariance M-step is approximate until EM has nearly settled
    race: Race = Race()


@dataclass(frozen=True)
class Problem:
    """One configuration of the networks and the noise, at one G, in scaled units."""

    family: Family
    expert: ExpertArrays
    gating: GateArrays | None
    gate: Gate
    floor: Array  # (p,) a variance below this has collapsed
    noise: NoiseDensity = _NO_NOISE  # in the user's units
    roles: Roles = PLAIN
    support: Support | None = None
    penalty: float = 0.0  # the lasso's, on the support's slopes. It holds the spread
    extended: bool = False  # the M-step may only improve on the parameters before it
    unidentified: int = 0  # how many of the experts' coefficients the data leave free
    free_cells: float = math.inf  # of the data's table; a model cannot have more parameters
    has_discrete: bool = False  # some response is a count or has levels
    beyond_r: bool = False  # R has no such model, and so no iterations to keep

    @cached_property
    def expert_slots(self) -> Slots | None:
        """The experts' free numbers; None if every coefficient is one."""
        shared, shape = self.expert.shared, self.blank_parameters().gamma.shape
        if self.support is None and shared is None:
            return None
        kept = self.support.gamma if self.support else np.ones(shape, dtype=bool)
        kept = kept & ~np.isin(np.arange(shape[2]), self.family.baselines)
        shared = np.zeros(shape[1], dtype=bool) if shared is None else shared
        return slots_of(kept, shared, slopes_of(self.expert.x, self.n), self.penalty)

    @cached_property
    def gate_slots(self) -> Slots | None:
        """Likewise the logit's, without its first class."""
        if self.support is None or self.gating is None:
            return None
        slopes = slopes_of(self.gating.x, self.roles.units(self.n))
        return slots_of(self.support.beta[1:], np.zeros_like(slopes), slopes, self.penalty)

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.expert.responses.n

    @cached_property
    def total(self) -> float:
        """The n of the criteria, and of the mixing proportions."""
        return self.roles.total(self.n)

    @property
    def has_gaps(self) -> bool:
        """Whether some responses are missing."""
        return self.expert.responses.gaps is not None

    @property
    def has_roles(self) -> bool:
        """Whether there are weights, labels, groups or gaps."""
        return self.has_gaps or not self.roles.plain

    @property
    def log_unit(self) -> float:
        """What scaling the responses added to every log-density."""
        return len(self.floor) * math.log(self.expert.responses.scale)

    @property
    def effort(self) -> int:
        """Roughly the multiplications in one iteration."""
        logit = self.gate.parameter_count(len(self.gating.x)) if self.gating else 0
        return self.n * (self.gate.K * (len(self.floor) + len(self.expert.x)) ** 2 + logit**2)

    def allowed(self, rules: Rules) -> Rules:
        """The rules, which accelerate only if each iteration climbs the likelihood to its top.

        The relative rule stops on the way up, where R's numbers need the plain iterations.
        """
        if self.beyond_r and self.gating:  # its experts also take one Newton step at a time
            rules = rules._replace(gate_itmax=min(rules.gate_itmax, 1))
        inexact = self.gate.ungated_noise and not self.gate.exact
        climbs = rules.aitken and not (rules.hard or self.penalty or inexact)
        if not (climbs and rules.accelerate):
            return rules._replace(accelerate=False)
        eager = rules.eager or self.beyond_r
        return rules._replace(eager=eager, hasty=eager or len(self.floor) > _MANY_RESPONSES)

    @cached_property
    def _df_beside_spread(self) -> int:
        G, m, q, r = self.shapes
        experts = G * q * (m - len(self.family.baselines))
        experts = self.expert_slots.size if self.expert_slots else experts
        experts -= self.unidentified
        held = int((self.gate_slots.places < 0).sum()) if self.gate_slots else 0
        return experts + self.gate.parameter_count(r) - held + self.gate.noise

    def df(self, model_name: str) -> int:
        """The number of estimated parameters. The noise's volume counts as one."""
        G, p = self.gate.G, len(self.floor)
        return self._df_beside_spread + (self.family.spread_count(model_name, G, p) if G else 0)

    def on_support(self, support: Support, penalty: float = 0.0) -> "Problem":
        """The problem of just the columns that a support uses."""
        experts, gate = support.columns()
        expert = self.expert.on_columns(experts)
        gating = self.gating and self.gating.on_columns(gate)
        return replace(
            self, expert=expert, gating=gating, support=support.narrowed(), penalty=penalty
        )

    @property
    def shapes(self) -> tuple[int, int, int, int]:
        """G, the outcomes m, and the columns q of the experts and r of the gate."""
        r = len(self.gating.x) if self.gating else 1
        return self.gate.G, len(self.expert.responses.centre), len(self.expert.x), r

    def blank_parameters(self) -> Parameters:
        """Zeros of the right shapes, and no spread."""
        G, m, q, r = self.shapes
        return Parameters(
            np.zeros(self.gate.K), np.zeros((self.gate.classes, r)), np.zeros((G, q, m))
        )

    def m_step(self, model: str, rules: Rules) -> MStep:
        """What the family needs for the M-steps of one covariance model."""
        sweeps = Sweeps(rules.covariance_tol, rules.covariance_itmax)
        inner = rules.covariance_tol, sweeps, self.expert_slots, bool(self.penalty)
        return MStep(self.expert, self.gate.G, model, self.floor, *inner)

    def row_weights(self, z: Array) -> Array:
        """What each row counts for in each expert, (n, G), given the units' memberships."""
        return self.roles.by_row(self.roles.weighted(z[:, : self.gate.G]))

    def log_joint(self, scaled: Parameters) -> Array:
        """ln of prior times density, (units, K), as it would be in the user's units."""
        responses, units = self.expert.responses, self.roles.units(self.n)
        experts = np.zeros((self.n, 0))
        if self.gate.G:
            experts = self.family.fitted_log_densities(scaled, self.expert)
        if responses.scale != 1:
            gaps = 0 if responses.gaps is None else responses.gaps.sum(axis=1)[:, None]
            experts -= (len(self.floor) - gaps) * math.log(responses.scale)
        densities = with_noise(experts, self.gate.K, self.family, responses.observed, self.noise)
        gating = self.gating.x[:, :units].T if self.gating else np.ones((units, 1))
        return self.roles.log_joint(densities, log_priors(scaled, gating))

    def memberships(self, scaled: Parameters, hard: bool) -> tuple[Array, float]:
        """The E-step, or C-step: the units' z, and the log-likelihood."""
        return self.roles.memberships(self.log_joint(scaled), hard)

    def in_scaled_units(self, parameters: Parameters) -> Parameters:
        """The inverse of ``in_user_units``."""
        gamma, beta, responses = parameters.gamma.copy(), parameters.beta, self.expert.responses
        gamma[:, 0] -= responses.centre
        gamma = np.linalg.solve(self.expert.basis, gamma) / responses.scale
        beta = np.linalg.solve(self.gating.basis, beta.T).T if self.gating else beta
        return Parameters(
            parameters.tau,
            beta,
            gamma,
            self.family.rescaled(parameters.spread, 1 / responses.scale),
        )

    def in_user_units(self, scaled: Parameters) -> Parameters:
        """Undo the scaling of the responses and the designs."""
        scale = self.expert.responses.scale
        gamma = self.expert.basis @ scaled.gamma * scale
        gamma[:, 0] += self.expert.responses.centre
        beta = scaled.beta @ self.gating.basis.T if self.gating else scaled.beta.copy()
        return Parameters(
            scaled.tau.copy(), beta, gamma, self.family.rescaled(scaled.spread, scale)
        )


def plain_problem(y: Array, G: int) -> Problem:
    """A mixture of G Gaussians on (n, p) responses, with no covariates and no noise."""
    responses, family = Gaussian(widths=(1,) * y.shape[1]).scaled(y, centred=True)
    expert = expert_arrays(responses, np.ones((len(y), 1)))
    return Problem(family, expert, None, Gate(G), expert.floor(COLLAPSE))


class Outcome(NamedTuple):
    """The end of one engine's iterations. Parameters are scaled; log-likelihoods are not."""

    status: int  # one of those in ``stopping``
    culprit: int  # on failure, g * p + j for component g and response j
    trace: Array  # the kept log-likelihoods
    log_certainty: float  # sum_i ln max_g z_ig
    positive: bool  # whether any log-density was above 0
    sizes: list[float]  # the rows' weighted sums of z, for the G experts at least
    parameters: Parameters
    previous: Parameters | None  # their E-step gave the last M-step its weights


class Engine(Protocol):
    """Runs EM on the problem that it was made for."""

    def iterate(
        self,
        model: str,
        rules: Rules,
        start: Array,
        history: list[float] | None,
        resumed: Parameters | None = None,
    ) -> Outcome:
        """See ``core.CoreEngine``."""
