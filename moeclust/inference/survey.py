"""A survey's design: primary sampling units (PSUs), drawn with replacement within strata."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, OptionError, did_you_mean, listed
from ..numerics import Array
from ..results.fitted.estimate import Estimate
from ..results.new_rows.matching import on_fitted_rows
from ..spec.data.ids import group_codes, warn_of_doubtful_ids


@dataclass(frozen=True)
class Survey:
    """The design of the rows or groups that count. Its PSUs include those where none does."""

    psu: Array  # (units,) each one's PSU
    weights: Array  # (units,)
    stratum: Array  # (PSUs,)
    copies: Array  # (PSUs,) 1, unless each is a row that freq_weights repeats

    @cached_property
    def sizes(self) -> Array:
        """How many PSUs each stratum has."""
        return np.bincount(self.stratum, self.copies)

    def _counts(self, units: Array | slice = slice(None)) -> tuple[int, int]:
        used = np.unique(self.psu[units])
        return int(self.copies[used].sum()), len(np.unique(self.stratum[used]))

    def df_of(self, units: Array | slice) -> int:
        """The PSUs less the strata, of those that have some of the units."""
        psus, strata = self._counts(units)
        return psus - strata

    @cached_property
    def df(self) -> int:
        """The degrees of freedom of all the rows that count."""
        return self.df_of(np.s_[:])

    @property
    def words(self) -> str:
        """A line for a printed result."""
        psus, strata = self._counts()
        within = f" in {strata:,} strata" * (strata > 1)
        return f"The design has {psus:,} sampling units{within}: {self.df:,} degrees of freedom.\n"

    def spread(self, parts: Iterable[tuple[Array, Array]]) -> Array:
        """The covariance of a weighted total, from its terms for a few units at a time.

        It is the spread of each stratum's PSUs' totals, times n / (n - 1) for its n PSUs.
        """
        from scipy.sparse import csr_array

        def sums(groups: Array, count: int, values: Array) -> Array:
            places = groups, np.arange(len(groups))
            return csr_array((np.ones(len(groups)), places), (count, len(groups))) @ values

        factors, count = self.sizes / (self.sizes - 1), len(self.stratum)
        scale = (factors[self.stratum] / self.copies)[:, None]
        alone = np.bincount(self.psu).max() == 1  # then no PSU's total need be kept
        squares: Any = 0.0
        totals: Any = 0.0
        for units, values in parts:
            psu, values = self.psu[units], self.weights[units, None] * values
            if alone:
                squares = squares + values.T @ (scale[psu] * values)
                totals = totals + sums(self.stratum[psu], len(factors), values)
            else:
                totals = totals + sums(psu, count, values)
        if not alone:
            squares, totals = totals.T @ (scale * totals), sums(self.stratum, len(factors), totals)
        return squares - totals.T @ ((factors / self.sizes)[:, None] * totals)

    def resampled_weights(self, rng: np.random.Generator) -> Array:
        """Rao and Wu's (1988) bootstrap: n - 1 of each stratum's n PSUs, weighted to make up n."""
        order, drawn = self.stratum.argsort(kind="stable"), np.zeros(len(self.stratum))
        strata = np.split(order, np.bincount(self.stratum).cumsum()[:-1])
        for own, size in zip(strata, self.sizes, strict=True):
            drawn[own] = rng.multinomial(int(size) - 1, self.copies[own] / size) * size / (size - 1)
        return self.weights * (drawn / self.copies)[self.psu]


def _column(e: Estimate, option: str, value: Any, offered: Mapping[str, pd.Series]) -> pd.Series:
    """An option's values in the fitted rows."""
    if not isinstance(value, str):
        several = isinstance(value, list | tuple) and len(value) < min(e.n, 5)
        if (
            several
            or np.ndim(value) == 0
            or (frame := on_fitted_rows(e, value, option)).shape[1] != 1
        ):
            raise OptionError(
                f"{option} must be one column's name, or a value for each row. Of several stages, "
                "only the first is needed."
            )
        return frame.iloc[:, 0]
    spare = dict(e.spec.sample.spare or {})
    if value in offered:
        return offered[value]
    if value in spare:
        return spare[value].iloc[e.responses.given.kept]
    if value in e.covariates:
        return e.covariates[value]
    hint = did_you_mean(value, [*offered, *spare]) or (
        " Give its values instead, one for each row."
        + " A saved fit keeps only the columns that its model uses." * (not spare)
    )
    raise DataError(
        f"{option}={value!r} is not a column of {'data or ' * bool(offered)}network_data.{hint}"
    )


def _codes(e: Estimate, option: str, ids: pd.Series) -> Array:
    """Each row's, from 0. A row that does not count may have none, and gets -1."""
    codes, index, counts = group_codes(ids, option), e.responses.index, e.row_weights > 0
    if (missing := counts & (codes < 0)).any():
        raise DataError(
            f"{option} is missing in rows {listed(index[missing], 5)}. Fill those in and pass "
            "the new values, or leave those rows out of the fit."
        )
    warn_of_doubtful_ids(ids, option)
    if e.roles.groups is not None:
        own = pd.Series(codes).where(codes >= 0).groupby(e.roles.groups).transform("first")
        if (other := (codes >= 0) & (codes != own.to_numpy())).any():
            raise DataError(
                f"A group spans two values of {option}: see rows {listed(index[other], 5)}. A "
                f"group is sampled whole. Give all its rows the same {option}."
            )
        codes = own.fillna(-1).to_numpy(dtype=int)
    return codes


def survey_of(
    e: Estimate, psu: Any, strata: Any, offered: Mapping[str, pd.Series] | None = None
) -> Survey | None:
    """Read a design, if one is given. Names are looked for among ``offered``, then the fit's."""
    if psu is None and strata is None:
        return None
    given = {"psu": psu, "strata": strata}
    ids = {
        k: _column(e, k, value, offered or {}) for k, value in given.items() if value is not None
    }
    codes = {option: _codes(e, option, column) for option, column in ids.items()}
    strata = codes.get("strata", np.zeros(e.n, dtype=int))
    psu = codes.get("psu", e.roles.by_row(np.arange(e.roles.units(e.n))))
    known = (psu >= 0) & (strata >= 0)
    counts = None if "psu" in ids or e.roles.counts is None else e.roles.by_row(e.roles.counts)
    known &= True if counts is None else counts > 0
    # PSUs are numbered within their strata, as under R's nest=TRUE.
    keys = np.where(known, strata * (psu.max() + 1) + psu, -1)
    distinct, firsts = (part[int(not known.all()) :] for part in np.unique(keys, return_index=True))
    own, rows = e.counted, e.spec.sample.counted_rows
    survey = Survey(
        distinct.searchsorted(own.roles.firsts(keys if rows is None else keys[rows])),
        own.unit_weights,
        np.unique(strata[firsts], return_inverse=True)[1],
        np.ones(len(firsts)) if counts is None else counts[firsts],
    )
    if "strata" in ids and (lonely := survey.sizes[survey.stratum] < 2).any():
        raise DataError(
            f"The strata {listed(ids['strata'].iloc[firsts[lonely]], 5)} have one sampling unit "
            "each in the fitted rows, and a variance needs two. Merge each with a similar stratum, "
            "and pass the new values."
        )
    if survey.df < 1:
        raise DataError(
            "The rows that count come from one sampling unit in each stratum, and a variance needs "
            "two. Check that psu is the column of the units, or leave it out."
        )
    return survey
