"""The arrays of t experts, allocated in advance."""

from typing import NamedTuple

import numpy as np

from ...families.protocol import Family, MStep, Parameters
from ...families.student import StudentT
from ...numerics import Array
from ...numerics.lanes import aligned_zeros, padded, whole_lanes
from ..problem import Problem

_FIRST_NU = 10.0  # where the search for nu begins


class PaddedTails(NamedTuple):
    """With Gaussian experts there are no components and no rows here."""

    nu: Array  # (G,)
    earlier_nu: Array  # (G,) of the round before
    sharing: int  # how many components share each estimate; 0 if nu is fixed
    seen: Array  # (1, N) how many responses each row has
    logs: Array  # (K, N) the part of each log-density that does not depend on nu
    distances: Array  # (G, N)
    shares: Array  # (G, N) the rows' weighted memberships
    mass: Array  # (G, p + 1) their sums, by the number of responses seen
    constants: Array  # (G, p + 1) ``student.log_constant``, likewise

    def begin(self, family: Family, step: MStep, resumed: Parameters | None) -> None:
        """Set the first M-step's scales: 1, or those of the parameters that it resumes."""
        if isinstance(family, StudentT):
            self.distances[:] = self.seen
            self.nu[:] = family.nu if isinstance(family.nu, float) else _FIRST_NU
            if resumed:
                each, self.nu[:] = family.fitted_distances(step, resumed), resumed.spread.nu
                self.distances[:, : step.rows.responses.n] = [own.squared for own in each]


def padded_tails(problem: Problem) -> PaddedTails | None:
    """None for a problem that is not extended."""
    if not problem.extended:
        return None
    kind = getattr(problem.family, "nu", None)
    G, n = (0, 0) if kind is None else (problem.gate.G, problem.n)
    seen = (~np.isnan(problem.expert.responses.observed[:n])).sum(axis=1, keepdims=True)
    sharing = G if kind == "equal" else int(kind == "variable")
    logs, distances, shares = (aligned_zeros(k, whole_lanes(n)) for k in (problem.gate.K, G, G))
    nu, earlier_nu = np.zeros((2, G))
    mass, constants = np.zeros((2, G, len(problem.floor) + 1))
    return PaddedTails(
        nu, earlier_nu, sharing, padded(seen), logs, distances, shares, mass, constants
    )
