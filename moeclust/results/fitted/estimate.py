"""A fitted model as arrays: its data, parameters and memberships. ``MoEClust`` labels them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ...em.cell import Cell
from ...em.density import c_step, e_step, log_densities, log_priors
from ...em.gate import Gate
from ...em.roles import Roles
from ...errors import listed
from ...families.protocol import Family, Parameters
from ...gpcm.models import NO_MODEL, letters_of
from ...numerics import Array
from ...numerics.slots import Slots, slots_of
from ...spec.control import changed
from ...spec.formulas.design import Design
from ...spec.identification import NOTHING, Undetermined
from ...spec.model import ModelSpec
from ...spec.responses import Responses
from .matrices import Matrices, matrices_of
from .renumbering import renumbered_cell
from .separation import is_separated
from .without_rows import refuse_without_rows

T = TypeVar("T")


class GuardChoice(NamedTuple):
    """The model that the guard would choose."""

    G: int
    words: str
    by_rounding: bool  # whether it gains much on the chosen one once rounding is allowed for


@dataclass(frozen=True, eq=False)
class Estimate:
    """A specification, all its cells, and the one that was chosen.

    Once relabelled, ``cell`` is a renumbered copy. Whatever refits or ranks works on ``as_fitted``,
    where known classes come first and the lasso's zeros are against its own baseline.
    """

    spec: ModelSpec
    cells: tuple[Cell, ...]
    cell: Cell
    among: tuple[int, ...] | None = None  # after ``select``, the cells that it chose among
    guard_choice: GuardChoice | None = None  # after a search, the guard's choice along all of it
    names: tuple[str, ...] | None = None  # the user's, for the columns of z
    origin: "tuple[Estimate, Array] | None" = None  # ``as_fitted`` and ``order``, if renumbered
    saved_summary: Any = None  # the ``SavedRowSummary`` of a fit that has no rows, in EM's order

    @property
    def as_fitted(self) -> "Estimate":
        """The same in EM's order. Each component keeps its present name."""
        return self.origin[0] if self.origin else self

    @property
    def order(self) -> Array:
        """Each column of z's place in ``as_fitted``."""
        return self.origin[1] if self.origin else np.arange(self.gate.K)

    def relabelled(self, order: Array, names: tuple[str, ...] | None) -> "Estimate":
        """The components of ``as_fitted`` in an order, under names."""
        e, place = self.as_fitted, order.argsort()
        if (place == np.arange(len(place))).all():
            return replace(e, names=names)
        spec, present = e.spec, names or self._numbered
        if (labels := e.roles.labels) is not None:
            roles = replace(e.roles, labels=np.where(labels < 0, -1, place[labels.astype(int)]))
            spec = replace(spec, sample=replace(spec.sample, roles=roles))
        origin = replace(e, names=tuple(present[k] for k in place)), order
        cell = renumbered_cell(e.cell, order, len(e.responses.names))
        return replace(e, spec=spec, cell=cell, names=names, origin=origin)

    def followed_by(self, other: "Estimate") -> "Estimate":
        """Something made from ``as_fitted``, with these labels if it chose the same model."""
        same = other.cell[:2] == self.cell[:2] and (self.origin or self.names)
        return other.relabelled(self.order, self.names) if same else other

    @property
    def eligible(self) -> tuple[Cell, ...]:
        """The cells among which the choice was made."""
        return self.cells if self.among is None else tuple(self.cells[k] for k in self.among)

    def at(self, cell: Cell, criterion: str) -> "Estimate":
        """The same fit with another cell chosen, by another criterion."""
        if cell is self.cell and criterion == self.spec.control.criterion:
            return self
        assert self.origin is None
        if self.saved_summary:
            refuse_without_rows("The other models are saved only beside the fitted rows")
        spec = replace(self.spec, control=changed(self.spec.control, criterion=criterion))
        return Estimate(
            spec, self.cells, cell, self.among, self.guard_choice if cell is self.cell else None
        )

    def once(self, name: str, make: Callable[[], T]) -> T:
        """Something slow that a higher layer derives from this estimate, made at its first use."""
        if name not in self.__dict__:
            self.__dict__[name] = make()
        return self.__dict__[name]

    @property
    def counted(self) -> "Estimate":
        """The same on the rows that EM saw."""
        return self._counted or self

    @cached_property
    def _counted(self) -> "Estimate | None":
        """Never itself: in such a circle, its arrays would outlive their last use."""
        spec = self.spec.counted
        return None if spec is self.spec else replace(self, spec=spec)

    @property
    def active(self) -> "Estimate":
        """The same without the columns that the lasso left out altogether."""
        return self._active or self

    @cached_property
    def _active(self) -> "Estimate | None":
        """Never itself: in such a circle, its arrays would outlive their last use."""
        cell, spec = self.cell, self.spec
        if (support := cell.support) is None:
            return None
        if self.origin:
            return self.followed_by(self.as_fitted.active)
        experts, gate = support.columns()
        cell = cell._replace(
            parameters=support.narrow(self.parameters),
            previous=cell.previous and support.narrow(cell.previous),
            support=support.narrowed(),
            path=None,
        )
        spec = replace(
            spec, gating=self.gating.on_columns(gate), expert=self.expert.on_columns(experts)
        )
        return Estimate(spec, (cell,), cell, names=self.names, saved_summary=self.saved_summary)

    @property
    def on_fitted_scale(self) -> "Estimate":
        """The same as a plain model of the transformed responses. Its criteria stay the user's."""
        if not self.spec.sample.transform:
            return self
        return replace(self, spec=self.spec.transformed(self.spec.powers_of(self.cell)))

    @property
    def roles(self) -> Roles:
        return self.spec.sample.roles

    @property
    def row_weights(self) -> Array:
        weights = self.spec.sample.row_weights
        return np.ones(self.n) if weights is None else weights

    @property
    def unit_weights(self) -> Array:
        return self.roles.summed(self.row_weights) / np.maximum(
            self.roles.summed(1 * (self.row_weights > 0)), 1
        )

    @property
    def responses(self) -> Responses:
        return self.spec.sample.responses

    @property
    def n(self) -> int:
        return len(self.responses.index)

    @property
    def G(self) -> int:
        return self.cell.G

    @property
    def parameters(self) -> Parameters:
        assert self.cell.parameters is not None
        parameters = self.cell.parameters  # without experts, there are no expert covariates either
        return parameters if self.G else parameters._replace(gamma=parameters.gamma[:, :1])

    @property
    def family(self) -> Family:
        return self.spec.family

    @property
    def dispersion(self) -> Array:
        """(G, c, c) the continuous responses' covariances, or what stands for them."""
        return self.family.dispersion(self.parameters)

    @property
    def continuous_outcomes(self) -> Array:
        """The places of those c responses among the outcomes."""
        return self.family.firsts[self.responses.continuous]

    def family_for(self, rows: Matrices) -> Family:
        """The family, for questions about some rows."""
        return self.family.exposed(rows.exposure).in_groups(rows.random, rows.roles.groups)

    def expert_means(self, g: int, expert: Array, exposure: Array | None = None) -> Array:
        """(n, m) component g's, at some rows of the experts' design, with no random effects."""
        return self.family.exposed(exposure).expert_means(self.parameters, g, expert)

    def means_given(self, g: int, rows: Matrices) -> Array:
        """The same with the random effects that the rows' responses show."""
        return self.family_for(rows).given(rows.y).expert_means(self.parameters, g, rows.expert)

    def log_densities(self, rows: Matrices, parameters: Parameters | None = None) -> Array:
        """(n, K) of some rows under each component."""
        assert rows.y is not None
        family, noise = self.family_for(rows), self.spec.sample.noise_density
        return log_densities(family, parameters or self.parameters, rows.y, rows.expert, noise)

    def heading(self, model_name: str) -> str:
        """A model's name in a table. It keeps its number of factors only if there are several."""
        if model_name == NO_MODEL:
            return " and ".join(dict.fromkeys(kind.family for kind in self.responses.kinds))
        return model_name if len(self.spec.control.n_factors or ()) > 1 else letters_of(model_name)

    @property
    def floored(self) -> str:
        """Words for the uniquenesses that have reached their floor; "" if none has."""
        names = self.responses.names
        places = (divmod(place, len(names)) for place in self.cell.floored)
        return listed(dict.fromkeys(names[j] for _, j in places), 5)

    @property
    def hard(self) -> bool:
        """Whether memberships are 0 or 1."""
        return self.spec.control.algo == "CEM"

    @cached_property
    def gate(self) -> Gate:
        return self.spec.gate(self.G)

    @cached_property
    def gating(self) -> Design:
        """The gate's design: an intercept alone where covariates have nothing to choose."""
        return self.spec.gating if self.gate.classes else self.spec.gating.constant()

    @cached_property
    def expert(self) -> Design:
        """The experts' design: an intercept alone if there are none."""
        return self.spec.expert if self.G else self.spec.expert.constant()

    @cached_property
    def expert_slots(self) -> Slots:
        """Which free number each of the experts' coefficients is."""
        shared, support = self.expert.shared, self.cell.support
        kept = support.gamma if support else np.ones(self.parameters.gamma.shape, dtype=bool)
        kept = kept & ~np.isin(np.arange(kept.shape[2]), self.family.baselines)
        return slots_of(kept, shared, shared)

    @property
    def undetermined(self) -> Undetermined:
        """What the data cannot say, of the networks that this model has."""
        whole = self.saved_summary.undetermined if self.saved_summary else self.spec.undetermined
        whole = whole if self.gate.classes else whole._replace(gating=NOTHING.gating)
        return whole if self.G else NOTHING

    @property
    def unidentified(self) -> Array:
        """(q, m) which of each expert's coefficients have no estimate."""
        by_response = self.undetermined.coefficients(self.expert, len(self.responses.names))
        return by_response[:, self.responses.owners]

    @property
    def covariates(self) -> dict[str, pd.Series]:
        """The columns that the chosen model uses."""
        return self.gating.data | self.expert.data | self.spec.sample.other_columns

    @property
    def rows(self) -> Matrices:
        """The fitted rows."""
        return matrices_of(self.spec.sample, self.gating, self.expert)

    @property
    def designs(self) -> list[Design]:
        """All that a prediction needs."""
        return [self.gating, self.expert, *filter(None, [self.spec.sample.random])]

    @property
    def labels(self) -> Array:
        """Each column of z's class: 1..G, then 0 for the noise."""
        return np.arange(1, self.gate.K + 1) % (self.G + 1)

    @property
    def _numbered(self) -> tuple[str, ...]:
        return tuple(f"Cluster{label}" for label in self.labels)

    @property
    def clusters(self) -> list[str]:
        """The names of z's columns."""
        return list(self.names or self._numbered)

    @property
    def known_classes(self) -> dict[int, Hashable]:
        """The classes of ``labels``, by their columns of z."""
        names = self.spec.sample.class_names
        return {g: names[old] for g, old in enumerate(self.order[: self.G]) if old < len(names)}

    def unit_logs(self, rows: Matrices, parameters: Parameters | None = None) -> Array:
        """ln of each row's or group's prior times density; of the prior alone without responses."""
        parameters = parameters or self.parameters
        priors = log_priors(parameters, rows.roles.firsts(rows.gating))
        if rows.y is None:
            return priors
        return rows.roles.log_joint(self.log_densities(rows, parameters), priors)

    def logs(self, rows: Matrices, parameters: Parameters | None = None) -> Array:
        """``unit_logs``, row by row."""
        return rows.roles.by_row(self.unit_logs(rows, parameters))

    def posterior(self, rows: Matrices, logs: Array) -> Array:
        """The memberships from some rows' logs. CEM hardens those that have anything to go by."""
        z = e_step(logs)[0]
        if self.hard:
            informed = rows.informed
            z[informed] = c_step(logs[informed])[0]
        return z

    def priors(self, gating: Array) -> Array:
        """The mixing proportions of some rows."""
        return np.exp(log_priors(self.parameters, gating))

    @cached_property
    def z(self) -> Array:
        return self.posterior(self.rows, self.logs(self.rows))

    @cached_property
    def component(self) -> Array:
        """Each row's most probable column of z."""
        return self.z.argmax(axis=1)

    @property
    def uncertainty(self) -> Array:
        return 1 - self.z.max(axis=1)

    @cached_property
    def last_z(self) -> Array:
        """The memberships from which the last M-step made the parameters."""
        if self.cell.previous is None:
            return self.z
        return self.posterior(self.rows, self.logs(self.rows, self.cell.previous))

    def mixing(self, rows: Matrices, logs: Array, discard_noise: bool) -> Array:
        """The weights of the components' means in a prediction, with or without the noise's."""
        region = self.spec.sample.region
        if self.G and region and (discard_noise or region.centre is None):
            logs = logs[:, : self.G]
        return self.posterior(rows, logs)

    def blend(self, weights: Array, rows: Matrices) -> Array:
        """sum_g weights_g mu_g(x), and the noise's centre if it has a column of weights."""
        y = np.zeros((len(weights), len(self.responses.outcomes)))
        for g in range(self.G):
            y += weights[:, [g]] * self.means_given(g, rows)
        if (region := self.spec.sample.region) and weights.shape[1] > self.G:
            means = self.family.exposed(rows.exposure).noise_means
            y += weights[:, [self.G]] * (np.nan if region.centre is None else means(region.centre))
        return y

    @cached_property
    def fitted(self) -> Array:
        weights = self.mixing(self.rows, self.logs(self.rows), self.spec.control.discard_noise)
        return self.blend(weights, self.rows)

    @cached_property
    def separated(self) -> bool:
        """Whether the gate has saturated, so that some coefficients have no finite estimate."""
        if not self.gate.classes:
            return False
        e = self.as_fitted.active.counted
        kept = e.cell.support and e.cell.support.beta
        return is_separated(e.parameters, e.roles.firsts(e.gating.matrix), kept)


class HasEstimate:
    """A fit or a comparison, to the layers that read one without importing its class."""

    _estimate: Estimate


def estimate_of(fit: Any) -> Estimate:
    """A fit's, or that of a comparison's best."""
    if not isinstance(fit, HasEstimate):
        raise TypeError(
            "Expected the result of moe_clust, moe_compare or moe_stepwise, "
            f"not a {type(fit).__name__}."
        )
    return fit._estimate
