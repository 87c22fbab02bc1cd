"""Some rows, in the form that a fit is evaluated on."""

from typing import NamedTuple

import numpy as np

from ...em.roles import PLAIN, Roles
from ...numerics import Array


class Matrices(NamedTuple):
    """The designs and responses of some rows, to evaluate a fit on."""

    gating: Array
    expert: Array
    y: Array | None
    roles: Roles = PLAIN
    exposure: Array | None = None

    def taken(self, rows: Array) -> "Matrices":
        """Some of the rows."""
        y, exposure = (None if own is None else own[rows] for own in (self.y, self.exposure))
        return Matrices(self.gating[rows], self.expert[rows], y, self.roles.on_rows(rows), exposure)

    @property
    def informed(self) -> Array:
        """Which rows have a response or a label to go by, their own or their group's."""
        if self.y is None:
            return np.zeros(len(self.gating), dtype=bool)
        known = self.roles.summed((~np.isnan(self.y)).sum(axis=1)) > 0
        return self.roles.by_row(
            known if self.roles.labels is None else known | (self.roles.labels >= 0)
        )
