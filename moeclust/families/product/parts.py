"""One family's share of the responses, the parameters and the rows."""

from collections import namedtuple
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Array
from ...numerics.slots import slots_of
from ..protocol import Family, MStep, Parameters
from ..rows import ExpertArrays


@cache
def joint_type(fields: tuple[str, ...]) -> Any:
    """A spread with the fields of several. Pickle cannot find it by name, so it is told how."""
    reduce = {"__reduce__": lambda spread: (_joint, (spread._asdict(),))}
    return type("JointSpread", (namedtuple("JointSpread", fields),), reduce)


def _joint(parts: dict[str, Any]) -> Any:
    return joint_type(tuple(parts))(**parts)


def joined(spreads: Sequence[Any]) -> Any:
    """The parts' spreads as one."""
    return _joint({name: part for spread in spreads for name, part in spread._asdict().items()})


class Part(NamedTuple):
    """One family, and where its responses and outcomes are among all."""

    family: Family
    responses: Array
    columns: Array  # of gamma

    def spread(self, joint: Any) -> Any:
        """Its share of a spread."""
        kind = self.family.spread_type
        return kind._make(getattr(joint, name) for name in kind._fields)

    def of(self, joint: Parameters) -> Parameters:
        """Its share of the parameters."""
        gamma = joint.gamma[:, :, self.columns]
        return Parameters(joint.tau, joint.beta, gamma, self.spread(joint.spread))

    def rows(self, joint: ExpertArrays) -> ExpertArrays:
        """Its share of the rows that EM works on."""
        return joint.of_responses(self.responses, self.columns)

    def step(self, joint: MStep) -> MStep:
        """Its own M-step."""
        rows, slots = self.rows(joint.rows), None
        if rows.shared is not None and not self.family.is_discrete:
            every = np.ones((joint.G, len(rows.shared), len(self.columns)), dtype=bool)
            slots = slots_of(every, rows.shared, rows.shared)
        return joint._replace(rows=rows, floor=joint.floor[self.responses], slots=slots)

    def place(self, own: int, p: int) -> int:
        """Its g * p + j, as that among all p responses."""
        g, j = divmod(own, len(self.responses))
        return g * p + int(self.responses[j])
