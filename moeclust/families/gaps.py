"""Which responses each row has."""

from typing import NamedTuple

import numpy as np

from ..numerics import Array


class Pattern(NamedTuple):
    """The rows that have just the same responses."""

    seen: Array  # (p,) which ones
    rows: Array


def gap_patterns(y: Array) -> list[Pattern]:
    """The patterns of (n, p) responses with NaN for gaps."""
    seen = ~np.isnan(y)
    packed = np.ascontiguousarray(np.packbits(seen, axis=1))
    order = np.lexsort(packed.T)
    changes = np.flatnonzero((packed[order[1:]] != packed[order[:-1]]).any(axis=1)) + 1
    return [Pattern(seen[rows[0]], rows) for rows in np.split(order, changes) if len(rows)]
