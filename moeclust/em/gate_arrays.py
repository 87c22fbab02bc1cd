"""The gate's design in the well-scaled form that EM iterates on: rows last, and padded."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics import Array
from ..numerics.lanes import padded
from ..numerics.scaling import orthonormaliser, standardiser, thinned


@dataclass(frozen=True)
class GateArrays:
    """A gating design ``x = design @ basis``, and its distinct rows.

    The logit's probabilities need computing only once for each distinct row.
    """

    x: Array  # (r, N)
    basis: Array  # (r, r)
    patterns: Array  # (r, U) the distinct rows
    counts: Array  # (1, U) the weight of the units that have each
    pattern_of: Array  # (N,) which of them each row is
    by_row: bool  # whether every row is its own

    def on_columns(self, columns: Array) -> "GateArrays":
        """Some columns of a wide design, the first among them."""
        basis = self.basis[np.ix_(columns, columns)]
        return replace(self, x=self.x[columns], basis=basis, patterns=self.patterns[columns])


def gate_arrays(design: Array, weights: Array | None, wide: bool = False) -> GateArrays:
    """Prepare the units' (n, r) design: of full rank, or as ``wide_expert_arrays`` does."""
    n, r = design.shape
    basis = standardiser(design) if wide else orthonormaliser(design)
    x = padded(design @ basis)
    first = inverse = np.arange(n)
    key = x[:, :n].T @ np.sqrt(np.arange(2.0, r + 2))
    if 2 * len(np.unique(sample := thinned(key))) < len(sample):
        _, leaders, groups = np.unique(key, return_index=True, return_inverse=True)
        if np.array_equal(design[leaders][groups], design):
            first, inverse = leaders, groups
    pattern_of = np.zeros(x.shape[1], dtype=np.intp)
    pattern_of[:n] = inverse
    patterns = x if first is inverse else padded(x[:, first].T)
    counts = padded(np.bincount(inverse, weights)[:, None])
    return GateArrays(x, basis, patterns, counts, pattern_of, first is inverse)
