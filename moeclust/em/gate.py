"""What kind of gate a model has, and what follows from that for both engines."""

from typing import NamedTuple

import numpy as np

from ..numerics import Array
from ..numerics.jit import on_both_sides

# The logit's targets are moved this far from 0. A probability that fell below rounding error
# could never rise again, so a component that lost a level's rows could never win them back.
LEAST_TARGET = 1e-12


class Gate(NamedTuple):
    """How the mixing proportions of G components and any noise are modelled."""

    G: int
    noise: bool = False
    classes: int = 0  # how many components the covariates choose among; 0 for a constant gate
    equal: bool = False  # the G components have equal proportions
    equal_noise: bool = False  # and so has the noise
    exact: bool = False  # with ungated noise, the logit keeps the row weights 1 - z_0

    @property
    def K(self) -> int:
        """The number of components, with the noise."""
        return self.G + self.noise

    @property
    def ungated_noise(self) -> bool:
        """Whether there are gating covariates that leave the noise share alone."""
        return 0 < self.classes < self.K

    def parameter_count(self, r: int) -> int:
        """The gate's free parameters, for a design of rank r."""
        if self.classes:
            return (self.classes - 1) * r + self.ungated_noise
        if self.equal:
            return int(self.noise and not self.equal_noise)
        return self.K - 1


def gate_for(
    G: int,
    *,
    noise: bool,
    covariates: bool,
    noise_gate: bool,
    equal_pro: bool,
    equal_noise: bool,
    exact_gate: bool,
) -> Gate:
    """The gate that the options ask for. Covariates need two classes to choose between."""
    classes = G + (noise and noise_gate)
    if not covariates or classes < 2:
        classes = 0
    equal_noise = equal_noise and equal_pro and noise and not classes and G > 0
    equal = equal_noise or (equal_pro and not classes and G > 1)
    return Gate(G, noise, classes, equal, equal_noise, exact_gate and 0 < classes < G + noise)


@on_both_sides
def update_shares(gate: Gate, weight: Array, n: float, tau: Array) -> None:
    """The M-step for the constant part of the gate, from the components' total weights.

    A component's prior is ``tau[k]``, times its logit probability if covariates govern it.
    """
    K = len(tau)
    noise_share = weight[K - 1] / n if gate.noise and gate.classes < K else 0.0
    for k in range(K):
        if k < gate.classes:
            tau[k] = 1.0 - noise_share
        elif gate.equal_noise:
            tau[k] = 1.0 / K
        elif gate.equal and k < gate.G:
            tau[k] = (1.0 - noise_share) / gate.G
        else:
            tau[k] = weight[k] / n


def gate_targets(gate: Gate, z: Array) -> Array:
    """The columns of z that the logit is fitted to.

    With ungated noise, R rescales each row of the other columns to sum to 1. Left as they
    are, they carry the row weights 1 - z_0 of a true EM step.
    """
    targets = z[:, : gate.classes]
    if gate.ungated_noise and not gate.exact:
        sums = targets.sum(axis=1, keepdims=True)
        targets = np.divide(targets, sums, out=np.zeros_like(targets), where=sums > 1e-304)
    return targets + LEAST_TARGET * (targets.sum(axis=1, keepdims=True) - gate.classes * targets)
