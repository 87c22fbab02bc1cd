"""Some rows, in the form that a fit is evaluated on."""

from typing import NamedTuple

import numpy as np

from ...em.roles import PLAIN, Roles
from ...numerics import Array
from ...spec.formulas.design import Design
from ...spec.sample import Sample


class Matrices(NamedTuple):
    """The designs and responses of some rows, to evaluate a fit on."""

    gating: Array
    expert: Array
    y: Array | None
    roles: Roles = PLAIN
    exposure: Array | None = None
    random: Array | None = None  # the design of the random effects

    def taken(self, rows: Array) -> "Matrices":
        """Some of the rows."""
        y, exposure, random = (
            None if own is None else own[rows] for own in (self.y, self.exposure, self.random)
        )
        roles = self.roles.on_rows(rows)
        return Matrices(self.gating[rows], self.expert[rows], y, roles, exposure, random)

    def of_units(self, units: Array) -> "Matrices":
        """The rows of some rows or groups, in that order."""
        rows, roles = self.roles.on_units(units)
        return self._replace(roles=PLAIN).taken(rows)._replace(roles=roles)

    @property
    def informed(self) -> Array:
        """Which rows have a response or a label to go by, their own or their group's."""
        if self.y is None:
            return np.zeros(len(self.gating), dtype=bool)
        known = self.roles.summed((~np.isnan(self.y)).sum(axis=1)) > 0
        return self.roles.by_row(
            known if self.roles.labels is None else known | (self.roles.labels >= 0)
        )


def matrices_of(sample: Sample, gating: Design, expert: Design) -> Matrices:
    """Those of a sample's own rows."""
    y, random = sample.responses, sample.random_matrix
    return Matrices(gating.matrix, expert.matrix, y.values, sample.roles, y.exposure, random)
