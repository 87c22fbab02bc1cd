"""What an engine is given, and what it gives back."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..gpcm.models import parameter_count
from ..numerics import Array
from .arrays import COLLAPSE, ExpertArrays, GateArrays, expert_arrays, scale_responses
from .density import Parameters, log_joint
from .gate import Gate
from .prior import Prior, PseudoRows, pseudo_rows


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


@dataclass(frozen=True)
class Problem:
    """One configuration of the networks and the noise, at one G, in scaled units."""

    expert: ExpertArrays
    gating: GateArrays | None
    gate: Gate
    log_volume: float  # of the noise, in the user's units
    floor: Array  # (p,) a variance below this has collapsed
    rounding: Array | None = None  # (p,) the variance h^2 / 12 of each response's rounding
    prior: Prior | None = None

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.expert.responses.n

    @property
    def log_unit(self) -> float:
        """What scaling the responses added to every log-density."""
        return len(self.floor) * math.log(self.expert.responses.scale)

    @property
    def effort(self) -> int:
        """Roughly the multiplications in one iteration."""
        logit = self.gate.parameter_count(len(self.gating.x)) if self.gating else 0
        return self.n * (self.gate.K * (len(self.floor) + len(self.expert.x)) ** 2 + logit**2)

    def df(self, model_name: str) -> int:
        """The number of estimated parameters. The noise's volume counts as one."""
        G, p, q = self.gate.G, len(self.floor), len(self.expert.x)
        r = len(self.gating.x) if self.gating else 1
        gaussians = parameter_count(model_name, G, p) + G * p * q if G else 0
        return gaussians + self.gate.parameter_count(r) + self.gate.noise

    def blank_parameters(self) -> Parameters:
        """Zeros of the right shapes."""
        G, p, q = self.gate.G, len(self.floor), len(self.expert.x)
        beta = np.zeros((self.gate.classes, len(self.gating.x) if self.gating else 1))
        return Parameters(np.zeros(self.gate.K), beta, np.zeros((G, q, p)), np.zeros((G, p, p)))

    def log_joint(self, scaled: Parameters) -> Array:
        """ln of prior times density, (n, K), as it would be in the user's units."""
        gating = self.gating or self.expert  # a constant gate asks only how many rows there are
        y, x, w = (a[:, : self.n].T for a in (self.expert.responses.y, self.expert.x, gating.x))
        log_volume = self.log_volume - self.log_unit
        return log_joint(scaled, y, x, w, log_volume, self.rounding) - self.log_unit

    def pseudo_rows(self, model_name: str) -> PseudoRows | None:
        """The prior, if there is one."""
        return self.prior and pseudo_rows(self.prior, self.expert.pooled, self.gate.G, model_name)

    def in_scaled_units(self, parameters: Parameters) -> Parameters:
        """The inverse of ``in_user_units``."""
        (tau, beta, gamma, sigma), responses = parameters, self.expert.responses
        gamma = gamma.copy()
        gamma[:, 0] -= responses.centre
        gamma = np.linalg.solve(self.expert.basis, gamma) / responses.scale
        beta = np.linalg.solve(self.gating.basis, beta.T).T if self.gating else beta
        return Parameters(tau, beta, gamma, sigma / responses.scale**2)

    def in_user_units(self, scaled: Parameters) -> Parameters:
        """Undo the scaling of the responses and the designs."""
        responses = self.expert.responses
        gamma = self.expert.basis @ scaled.gamma * responses.scale
        gamma[:, 0] += responses.centre
        beta = scaled.beta @ self.gating.basis.T if self.gating else np.zeros((0, 1))
        return Parameters(scaled.tau.copy(), beta, gamma, scaled.sigma * responses.scale**2)


def plain_problem(y: Array, G: int) -> Problem:
    """A mixture of G components on (n, p) responses, with no covariates and no noise."""
    expert = expert_arrays(scale_responses(y, centred=True), np.ones((len(y), 1)))
    return Problem(expert, None, Gate(G), 0.0, expert.floor(COLLAPSE))


class Outcome(NamedTuple):
    """The end of one engine's iterations. Parameters are scaled; log-likelihoods are not."""

    status: int  # one of those in ``stopping``
    culprit: int  # on failure, g * p + j for component g and response j
    trace: Array  # the kept log-likelihoods
    log_certainty: float  # sum_i ln max_g z_ig
    positive: bool  # whether any log-density was above 0
    sizes: list[float]  # (K,) the column sums of z
    parameters: Parameters
    previous: Parameters | None  # their E-step gave the last M-step its weights


class Engine(Protocol):
    """Runs EM on the problem that it was made for."""

    def iterate(
        self, model: str, rules: Rules, start: Array, history: list[float] | None
    ) -> Outcome:
        """See ``core.StatsmodelsEngine``."""
