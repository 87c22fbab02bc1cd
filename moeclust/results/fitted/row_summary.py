"""All that printing, predicting and simulating need to know of the fitted rows.

A fit that was saved without its rows keeps these answers, and no other.
"""

from typing import Any, NamedTuple

import numpy as np

from ...numerics import Array
from ...spec.identification import Undetermined
from ...spec.volume import Solid, solid_of
from .estimate import Estimate
from .means import class_means, class_rows
from .without_rows import refuse_without_rows


def at_limits(e: Estimate, g: int, means: Array) -> Array:
    """Which of component g's (n, m) means are a probability of 0 or 1, or a rate of 0.

    That is, so near it that the whole component would expect under a hundredth of an event.
    """
    y, is_probability = e.responses, np.isin(range(means.shape[1]), [*e.responses.probabilities])
    exposure = 1.0 if y.exposure is None else y.exposure.mean(axis=0)[y.owners]
    distance = np.where(is_probability, np.minimum(means, 1 - means), means) * exposure
    return y.discrete[y.owners] & (distance < min(1e-4, 0.01 / e.cell.sizes[g]))


class RowSummary:
    """The answers, from the rows. Those by component are in the order of z's columns."""

    def __init__(self, e: Estimate) -> None:
        self._e = e

    @property
    def means(self) -> Array:
        """(G, m) as ``class_means``."""
        return self._e.once("means", lambda: class_means(self._e))

    @property
    def limit_count(self) -> int:
        """How many of the components' outcomes are ``at_limits``, in any of their rows."""
        e, count = self._e.counted, 0
        for g in range(e.G * e.responses.discrete.any()):
            x, weights = class_rows(e, g)
            means = e.expert_means(g, x[weights > weights.max() / 100])
            count += int(at_limits(e, g, means).any(axis=0).sum())
        return count

    @property
    def mean_priors(self) -> Array:
        """(K,) the mixing proportions, averaged over the units."""
        e = self._e.counted
        return np.average(e.priors(e.roles.firsts(e.gating.matrix)), 0, e.roles.weights)

    @property
    def masses(self) -> Array:
        """(K,) the units' weighted memberships, summed."""
        return self._e.unit_weights @ self._e.roles.firsts(self._e.z)

    @property
    def class_sizes(self) -> dict[str, Array]:
        """The rows in each class; and its groups, and the weight that was fitted."""
        e, K = self._e, self._e.gate.K
        counts = {"rows": np.bincount(e.component, minlength=K)}
        if e.roles.groups is not None:
            counts["groups"] = np.bincount(e.roles.firsts(e.component), minlength=K)
        if (roles := e.counted.roles).weights is not None:
            counts["weight"] = np.bincount(roles.firsts(e.counted.component), roles.weights, K)
        return counts

    @property
    def grouped(self) -> bool:
        """Whether the rows lay in groups."""
        return self._e.roles.groups is not None

    @property
    def how_rows_count(self) -> str:
        """Words for that, if it is not just once each."""
        e = self._e
        roles, gaps = e.roles, e.counted.responses.gaps
        parts = [f"in {roles.units(e.n):,} groups"] * self.grouped
        parts += ["with sampling weights"] * roles.sampled
        if roles.counts is not None:
            parts.append(f"with frequency weights, n = {e.spec.sample.total:,.0f}")
        if roles.labels is not None:
            parts.append(f"{(roles.by_row(roles.labels) >= 0).sum():,} labelled")
        if gaps is not None:
            parts.append(f"{gaps.any(axis=1).sum():,} with gaps")
        if idle := e.n - e.counted.n:
            parts.append(f"{idle:,} only classified")
        return f"Rows: {e.n:,}; {'; '.join(parts)}" * bool(parts)

    @property
    def ranges(self) -> Array:
        """(2, p) each response's least and greatest value."""
        y = self._e.counted.responses.values
        return np.array([np.nanmin(y, axis=0), np.nanmax(y, axis=0)])

    @property
    def grid_origin(self) -> Array:
        """(p,) a point of the grid to which the responses were rounded; 0 where they were not."""
        e = self._e.counted
        if (steps := e.spec.sample.steps) is None:
            return np.zeros(len(e.responses.names))
        modes = np.array([values[counts.argmax()] for values, counts in e.responses.value_counts])
        return np.where(steps > 0, modes, 0.0)

    def noise(self, upright: bool = False) -> Solid | None:
        """The noise's region, or the box on which it fills gaps."""
        e = self._e.counted
        if (region := e.spec.sample.region) is None:
            return None
        region = region._replace(log_volume=region.log_sides.sum()) if upright else region
        method = "upright" if upright else e.spec.control.noise_meth
        y, weights, steps = e.responses.values, e.roles.row_weights, e.spec.sample.steps
        return solid_of(y, region, method, weights, steps, e.family.whole_range(y))


class SavedRowSummary(NamedTuple):
    """The same answers, from a file; and the fit's printed remarks."""

    means: Array
    limit_count: int
    mean_priors: Array
    masses: Array
    class_sizes: dict[str, Array]
    grouped: bool
    how_rows_count: str
    ranges: Array
    grid_origin: Array
    remarks: str
    undetermined: Undetermined
    noise_box: Solid | None
    noise_region: Solid | None  # None too for a convex hull, whose corners are rows

    def noise(self, upright: bool = False) -> Solid | None:
        """As ``RowSummary.noise``."""
        if not upright and self.noise_box and not self.noise_region:
            refuse_without_rows("The noise's convex hull is made of the fitted rows")
        return self.noise_box if upright else self.noise_region


def row_summary(e: Estimate) -> RowSummary | SavedRowSummary:
    """That of a fit's rows, whether or not it still has them."""
    kept: Any = e.saved_summary
    if kept is None:
        return RowSummary(e)
    return kept._replace(
        means=kept.means[e.order[: e.G]],
        mean_priors=kept.mean_priors[e.order],
        masses=kept.masses[e.order],
        class_sizes={name: sizes[e.order] for name, sizes in kept.class_sizes.items()},
    )
