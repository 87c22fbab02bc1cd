"""Whether a gate has saturated, so that some of its coefficients have no finite estimate."""

import numpy as np

from ...em.density import log_priors
from ...families.protocol import Parameters
from ...numerics import Array
from ...numerics.logit import logit_information
from ...numerics.scaling import orthonormaliser

# Per row of an orthonormal design, less information than this about some direction of the
# gate's coefficients means that they run off to infinity along it.
SATURATED = 1e-7


def is_separated(parameters: Parameters, design: Array, kept: Array | None) -> bool:
    """For the units' design. With ``kept``, (classes, r), only those coefficients can move."""
    basis, total, classes = orthonormaliser(design), np.zeros(()), len(parameters.beta)
    for part in np.array_split(design, 1 + len(design) // 20_000):
        tau = np.exp(log_priors(parameters, part))[:, :classes]
        tau /= tau.sum(axis=1, keepdims=True)
        total = total + logit_information(part @ basis, tau[:, 1:], np.ones(len(part)))
    if kept is not None:
        moves = np.kron(np.eye(classes - 1), np.linalg.inv(basis))[:, kept[1:].ravel()]
        moves = np.linalg.qr(moves)[0]
        total = moves.T @ total @ moves
    return bool(np.linalg.eigvalsh(total / len(design)).min(initial=1.0) < SATURATED)
