"""From densities and priors to memberships: the E-step, in plain NumPy."""

from typing import NamedTuple

import numpy as np

from ..families.protocol import Family, Parameters
from ..numerics import Array


def log_priors(parameters: Parameters, gating: Array) -> Array:
    """ln tau_k(x_i), (n, K), for an (n, r) gating design."""
    with np.errstate(divide="ignore"):  # CEM can leave the noise with no share at all
        # Stored column by column, which makes the sums across a row several times faster.
        logs = np.log(parameters.tau)[:, None].repeat(len(gating), axis=1).T
    if classes := len(parameters.beta):
        linear = (parameters.beta @ gating.T).T
        linear -= linear.max(axis=1, keepdims=True)
        logs[:, :classes] += linear - np.log(np.exp(linear).sum(axis=1, keepdims=True))
    return logs


class NoiseDensity(NamedTuple):
    """The uniform component's."""

    log_volume: float = 0.0
    log_sides: Array | None = None  # (p,) of its box, for rows with gaps
    less: Array | None = None  # (n,) what each row's log-density is less by

    def off_limits(self, family: Family, y: Array) -> "NoiseDensity":
        """For some rows. It is 0 in those with a censored value."""
        limited = family.at_limits(y)
        return self if limited is None else self._replace(less=np.where(limited, np.inf, 0.0))


def with_noise(experts: Array, K: int, family: Family, y: Array, noise: NoiseDensity) -> Array:
    """ln f_k(y_i | x_i), (n, K), from the experts'. A row with gaps has its marginal density."""
    if (G := experts.shape[1]) == K:
        return np.asfortranarray(experts)
    logs, gaps = np.full((len(y), K), -noise.log_volume, order="F"), np.isnan(y)
    logs[:, :G] = experts
    if noise.log_sides is not None and gaps.any():
        logs[:, G] = np.where(gaps.any(axis=1), -(~gaps @ noise.log_sides), logs[:, G])
    if (stretch := family.noise_stretch()) is not None:
        logs[:, G] -= (~gaps * np.log(stretch)).sum(axis=1)
    if noise.less is not None:
        logs[:, G] -= noise.less
    return logs


def log_densities(
    family: Family, parameters: Parameters, y: Array, x: Array, noise: NoiseDensity
) -> Array:
    """``with_noise`` of any rows."""
    has_experts = len(parameters.gamma)
    experts = family.log_densities(parameters, y, x) if has_experts else np.zeros((len(y), 0))
    return with_noise(experts, len(parameters.tau), family, y, noise.off_limits(family, y))


def e_step(logs: Array) -> tuple[Array, float]:
    """The memberships z and the log-likelihood, from ``log_joint``."""
    top = logs.max(axis=1, keepdims=True)
    z = np.exp(logs - top)
    mass = z.sum(axis=1, keepdims=True)  # dividing by it is exact even where ``top`` is vast
    z /= mass
    return z, float((top + np.log(mass)).sum())


def c_step(logs: Array) -> tuple[Array, float]:
    """Hard memberships, the first winning a tie, and the classification log-likelihood."""
    return np.eye(logs.shape[1])[logs.argmax(axis=1)], float(logs.max(axis=1).sum())


def memberships(logs: Array, hard: bool) -> tuple[Array, float]:
    """The C-step if ``hard``, else the E-step."""
    return c_step(logs) if hard else e_step(logs)
