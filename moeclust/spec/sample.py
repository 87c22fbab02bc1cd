"""The rows and columns of a fit: clean, and in one order."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..em.density import NoiseDensity
from ..em.roles import PLAIN, Roles
from ..families.gaps import gap_patterns
from ..families.power.scale import PowerScale
from ..numerics import Array
from ..starts.plan import NoiseStart
from .formulas.design import Design, DesignOnRows
from .responses import Responses
from .volume import Region


class SpareColumns(dict[str, pd.Series]):
    """All of ``network_data``, uncopied, for a survey's design to name. It is never pickled."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return SpareColumns, ()


@dataclass(frozen=True)
class Sample:
    """Everything that has a value for each row."""

    responses: Responses
    covariates: dict[str, pd.Series]
    region: Region | None = None
    noise_start: NoiseStart | None = None
    given_starts: dict[int, Array] | None = None
    steps: Array | None = None  # (p,) to which the responses are taken to be rounded
    roles: Roles = PLAIN
    class_names: tuple[Hashable, ...] = ()  # of the known classes, which are the first components
    group_columns: tuple[str, ...] = ()  # in which new rows can name their groups
    all_count: bool = False  # this is already some sample's ``counted``
    offset: Design | None = None  # on all the rows that were read
    random: Design | None = None  # of the random effects
    group_ids: pd.Index | None = None  # with those, each group's
    transform: PowerScale | None = None
    limits: Array | None = None  # (2, p) of censoring, within which the responses are then held
    spare: SpareColumns | None = None  # on all the rows that were read

    @property
    def other_columns(self) -> dict[str, pd.Series]:
        """The covariates that are read beside those of the two networks."""
        return self.exposure_columns | (self.random.data if self.random else {})

    @property
    def random_matrix(self) -> Array | None:
        """(n, r) the design of any random effects."""
        return None if self.random is None else self.random.matrix

    @property
    def exposure_columns(self) -> dict[str, pd.Series]:
        """The covariates that hold trials or make the offset."""
        trials = (kind.trials for kind in self.responses.kinds)
        own = {name: self.covariates[name] for name in trials if isinstance(name, str)}
        return own | (self.offset.data if self.offset else {})

    @property
    def has_latent_scale(self) -> bool:
        """Whether coefficients and variances are of transformed or unlimited responses."""
        return self.transform is not None or self.limits is not None

    @property
    def rounding(self) -> Array | None:
        """The variance of each response's rounding error."""
        return None if self.steps is None else self.steps**2 / 12

    @property
    def noise_density(self) -> NoiseDensity:
        """That of any noise component."""
        region = self.region
        return NoiseDensity(region.log_volume, region.log_sides) if region else NoiseDensity()

    @property
    def least_size(self) -> int:
        """The G that finds no cluster: one component, or one for each known class."""
        return max(1, len(self.class_names))

    @cached_property
    def counted_rows(self) -> Array | None:
        """The rows with a weight and a response, those with like gaps together; None for all."""
        y, weights = self.responses, self.roles.row_weights
        if self.all_count or (y.gaps is None and weights is None):
            return None
        rows = np.arange(len(y.index))
        if y.gaps is not None:
            rows = np.concatenate([own for seen, own in gap_patterns(y.values) if seen.any()])
        return rows if weights is None else rows[weights[rows] > 0]

    @property
    def counted(self) -> "Sample":
        """The sample that EM sees. The other rows are only classified."""
        return self._counted or self

    @cached_property
    def _counted(self) -> "Sample | None":
        """Never itself: in such a circle, its arrays would outlive their last use."""
        if (rows := self.counted_rows) is None:
            return None
        part = self.on_rows(rows, self.roles.on_rows(rows))
        counts = None if part.roles.counts is None else part.roles.row_weights
        return replace(part, responses=replace(part.responses, counts=counts), all_count=True)

    @property
    def total(self) -> float:
        """The n of the criteria."""
        return self.counted.roles.total(len(self.counted.responses.index))

    @property
    def has_roles(self) -> bool:
        """Whether EM has weights, labels, groups or gaps to deal with."""
        return not self.counted.roles.plain or self.counted.responses.gaps is not None

    @cached_property
    def row_weights(self) -> Array | None:
        """What each row counts for in a summary; None if every one counts once."""
        if (rows := self.counted_rows) is None:
            return self.roles.row_weights
        own, weights = self.counted.roles.row_weights, np.zeros(len(self.responses.index))
        weights[rows] = 1.0 if own is None else own
        return weights

    def on_rows(self, rows: Array, roles: Roles) -> "Sample":
        """Some rows, which may repeat. The noise's region and any rounding stay as they are."""
        y, start, given = self.responses, self.noise_start, self.given_starts
        values, index = np.asfortranarray(y.values[rows]), pd.RangeIndex(len(rows))
        exposure = None if y.exposure is None else np.asfortranarray(y.exposure[rows])
        if start is not None:
            kept = None if start.rows is None else np.flatnonzero(np.isin(rows, start.rows))
            start = NoiseStart(start.share[rows], kept)
        return replace(
            self,
            responses=Responses(values, y.names, index, y.named, kinds=y.kinds, exposure=exposure),
            noise_start=start,
            given_starts=given and {G: z[rows] for G, z in given.items()},
            roles=roles,
            all_count=False,
            random=self.random and DesignOnRows(self.random, rows),
            group_ids=None,
            spare=None,
        )

    def _reached_limits(self) -> set[tuple[Hashable, float]]:
        y, ends = self.responses, () if self.limits is None else self.limits
        return {
            (y.names[j], own[j])
            for own in ends
            for j in np.flatnonzero((y.values == own).any(axis=0))
        }

    def why_incomparable(self, other: "Sample") -> str:
        """Why likelihoods on the two samples are of different things; "" if they are not."""
        if not self.responses.same_as(other.responses):
            difference = self.responses.difference(other.responses)
            return f"they were fitted to different responses or rows. {difference}"
        order, own = other.responses.order_of(self.responses), self.responses
        if (unlike := own.discrete != other.responses.discrete[order]).any():
            return (
                f"one takes {own.names[unlike.argmax()]!r} as discrete and the other does not, "
                "and a probability is not a density. Give every fit the same kind of family."
            )
        if self._reached_limits() != other._reached_limits():
            return (
                "they take different values as censored, and a probability is not a density. Give "
                "every fit the same censored=."
            )
        ours, theirs = (
            np.zeros(len(s.responses.names)) if s.steps is None else s.steps for s in (self, other)
        )
        if not np.allclose(ours, theirs[order], 1e-9, 0):
            return (
                "they take the responses as rounded to different steps. Give every fit the same "
                "resolution=; careful=True implies 'auto'."
            )
        for name in ("weights", "labels", "groups"):
            a, b = (getattr(sample.roles, name) for sample in (self, other))
            if (a is None) != (b is None) or (a is not None and not _alike(a, b)):
                return f"their {name} differ. Give every fit the same {name}."
        if self.roles.weights is not None and self.roles.sampled != other.roles.sampled:
            return "one has freq_weights and the other sampling_weights."
        return ""


def _alike(a: Array, b: Array) -> bool:
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-12, atol=0)
