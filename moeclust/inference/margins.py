"""Average marginal effects, with errors by the delta method."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, FitError, listed, warn
from ..fitting.cores import with_one_blas_thread
from ..numerics import Array
from ..results.fitted.covariates import (
    Covariate,
    Setting,
    covariates_of,
    depends_on_other_rows,
    places_with,
)
from ..results.fitted.estimate import Estimate
from ..results.text.display import Block, Result
from ..spec.formulas.design import Design
from ..spec.identification import departs
from ..spec.refusals import refuse
from ..spec.spelling import real
from .averages import Shift, change_in_means, change_in_probabilities
from .changes import Change, changes, level_rows
from .survey import survey_of
from .table import AFTER_LASSO, labelled, reach_of, symmetric_limits
from .wald import Wald, method_for, wald_or_warn, warn_of_dependence, warn_of_unknown


class Margins(Result):
    """What a change in each covariate does on average, with the others as they are in each row.

    Attributes
    ----------
    level : float
        The intervals' confidence level.
    """

    level: float
    _table: pd.DataFrame
    _selected: bool
    _survey = ""  # its design, in words

    @property
    def table(self) -> pd.DataFrame:
        """The columns of ``Inference.table``, with a row for each effect.

        ``network`` is "gating" for a class's probability, and "mean" for a response's mean. The
        ``term`` "x" is the slope in x, "f[T.b]" the change from f's baseline to b, and
        "x[1 to 4]" that between two values of an x whose effect has jumps.
        """
        return self._table.copy()

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [
            f"Average marginal effects, with {100 * self.level:g}% intervals.\n{self._survey}"
        ]
        blocks += [AFTER_LASSO] * self._selected
        for title, network, hidden in (
            ("On each class's probability", "gating", "response"),
            ("On each response's mean, through both networks", "mean", "cluster"),
        ):
            if len(part := self._table[self._table["network"] == network]):
                blocks += [title, part.drop(columns=["network", hidden]).reset_index(drop=True)]
        return blocks


class _VariedDesign:
    """A design on some rows, as one covariate is changed. The other columns are taken out once."""

    def __init__(self, design: Design, rows: Array, name: str) -> None:
        self._kept = np.array(design.kept)
        self._others = np.flatnonzero(~np.isin(self._kept, places_with(design, name)))
        self._matrix = design.matrix[np.ix_(rows, self._others)]

    def shift(self, before: Setting, after: Setting) -> tuple[Shift, Setting]:
        """The two designs, and their difference with the aliased columns too."""
        places = np.union1d(before.places, after.places)
        old, new = np.zeros((2, len(self._matrix), len(places)))
        for matrix, setting in (old, before), (new, after):
            matrix[:, places.searchsorted(setting.places)] = setting.values
        kept = np.isin(places, self._kept)
        columns = np.append(self._others, self._kept.searchsorted(places[kept]))
        both = (np.hstack([self._matrix, own[:, kept]]) for own in (old, new))
        return Shift(columns, *both), Setting(places, new - old)


class _Effects:
    """Those of a fit's covariates, on each class's probability and then each response's mean."""

    def __init__(self, fit: Estimate, wald: Wald | None) -> None:
        e = self._e = fit.active
        self._wald, self._free, self._rows = wald, fit.undetermined, np.flatnonzero(e.row_weights)
        sizes = e.roles.by_row(e.roles.summed(1.0 * (e.row_weights > 0)))[self._rows]
        weights = e.roles.by_row(e.unit_weights)[self._rows] / sizes, e.row_weights[self._rows]
        self._weights = [own / own.sum() for own in weights]
        # The gate's columns whose coefficients run off to infinity.
        self._saturated: Any = np.zeros(len(e.gating.names), dtype=bool)
        if wald and fit.separated:
            variances = wald.covariance().diagonal()[: e.parameters.beta[1:].size]
            self._saturated = np.isnan(variances).reshape(e.gate.classes - 1, -1).any(axis=0)

    def _at(self, e: Estimate, gate: Shift, expert: Shift, scale: Any) -> tuple[Array, Array]:
        of_units, of_rows = (own * scale for own in self._weights)
        classes = change_in_probabilities(e, gate, of_units)
        exposure = None if e.responses.exposure is None else e.responses.exposure[self._rows]
        means = change_in_means(e, gate, expert, of_rows, exposure)
        return np.append(classes[0], means[0]), np.vstack([classes[1], means[1]])

    def _unidentified(self, in_gate: Setting, in_experts: Setting, expert: Shift) -> Array:
        """Which outcomes' effects the data cannot tell. Each setting is a unit's change."""
        e, free, p = self._e, self._free, len(self._e.responses.names)
        gate, in_mean = (
            directions.size > 0 and departs(own.values, directions[own.places]).any()
            for own, directions in ((in_gate, free.gating), (in_experts, free.expert))
        )
        means: Any = (
            in_mean | gate | free.unseen(in_experts.values, p, in_experts.places).any(axis=0)
        )
        if in_gate.values.any():  # rows then move between the experts, whose means must be known
            columns = np.array(e.expert.kept)[expert.columns]
            means |= free.unseen(expert.before, p, columns).any(axis=0)
        return np.append(np.full(e.gate.K, gate), means[e.responses.owners])

    def _of(self, change: Change, networks: list[_VariedDesign]) -> tuple[Array, Array]:
        """The estimates and their gradients."""
        (gate, in_gate), (expert, in_experts) = map(_VariedDesign.shift, networks, *change[1:3])
        values, gradients = self._at(self._e, gate, expert, change.scale)
        if self._wald:
            gradients = self._at(self._wald.estimate, gate, expert, change.scale)[1]
        if self._saturated[gate.columns[(gate.after != gate.before).any(axis=0)]].any():
            gradients[:] = np.nan  # they have faded to 0, which is no certainty
        scale = np.reshape(change.scale, (-1, 1))
        in_gate, in_experts = (s._replace(values=s.values * scale) for s in (in_gate, in_experts))
        unknown = self._unidentified(in_gate, in_experts, expert)
        values[unknown], gradients[unknown] = np.nan, np.nan
        return values, gradients

    def of(self, covariate: Covariate) -> Iterator[tuple[int, str, float, Array]]:
        """Each effect's place among the outcomes, its term, its estimate and its gradient."""
        e, name, rows = self._e, covariate.name, self._rows
        if any(depends_on_other_rows(design, name) for design in (e.gating, e.expert)):
            raise DataError(
                f"{name!r} has no marginal effect: it is in a term that depends on the other rows. "
                "Make that term a column of network_data."
            )
        networks = [_VariedDesign(design, rows, name) for design in (e.gating, e.expert)]
        classes = range(e.gate.classes * ("gating" in covariate.networks))
        means = range(e.gate.K, e.gate.K + len(e.responses.outcomes) * bool(e.G))
        outcomes: dict[tuple[int, ...], list[int]] = {}  # each network has its own baseline
        for design, own in (
            (e.gating, classes),
            (e.expert if name in e.expert.data else e.gating, means),
        ):
            levels = level_rows(design, covariate, rows) if covariate.as_levels else rows[:0]
            outcomes.setdefault(tuple(levels), []).extend(own)
        for order, places in outcomes.items():
            for change in changes(e, covariate, rows, np.array(order)) if places else ():
                if not change.is_defined:
                    raise DataError(
                        f"The effect {change.term!r} does not exist: with {name!r} so changed, a "
                        "term of the formula is undefined in some rows."
                    )
                values, gradients = self._of(change, networks)
                yield from ((k, change.term, values[k], gradients[k]) for k in places)


@with_one_blas_thread
def margins(fit: Estimate, level: float, method: str, psu: Any, strata: Any) -> Margins:
    """See ``MoEClust.margins``."""
    survey = survey_of(fit, psu, strata)
    level, method = real("level", level, 0, 1), method_for(fit, method, survey)
    if not (covariates := covariates_of(fit)):
        subject = "The lasso kept" if fit.cell.support else "This model has"
        raise FitError(f"{subject} no covariates, so it has no marginal effects.")
    if fit.spec.sample.transform and fit.spec.sample.random:
        refuse("random transform", "margins")
    effects = _Effects(fit, wald := wald_or_warn(fit, method, survey))
    found = sorted((one for c in covariates for one in effects.of(c)), key=lambda one: one[0])
    outcomes: list[tuple[Any, ...]] = [("gating", cluster, "") for cluster in fit.clusters]
    outcomes += [("mean", "", name) for name in fit.responses.outcomes]
    keys = [(*outcomes[k], term) for k, term, *_ in found]
    estimates, errors = np.array([one[2] for one in found]), np.full(len(found), np.nan)
    if unknown := [key[3] for key, value in zip(keys, estimates, strict=True) if np.isnan(value)]:
        warn(
            f"Some effects of {listed(dict.fromkeys(unknown), 6)} are not identified, and are NaN: "
            "no fitted row has the covariates, or the response, that would show them."
        )
    if wald and found:
        errors = wald.errors(np.array([one[3] for one in found]))
        lacking = np.flatnonzero(np.isnan(errors) & ~np.isnan(estimates))
        warn_of_unknown(fit, [keys[k] for k in lacking])
        warn_of_dependence(wald)
    df, words = (survey.df, survey.words) if survey else (None, "")
    limits = symmetric_limits(estimates, errors, reach_of(level, df))
    table = labelled(keys, estimates, errors, limits, df)
    return Margins(level=level, _table=table, _selected=fit.cell.support is not None, _survey=words)
