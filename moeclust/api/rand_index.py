"""``fari``: how well two clusterings agree."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..numerics import Array
from ..results.fitted.estimate import Estimate
from ..results.new_rows.matching import on_fitted_rows
from ..spec.data import columns, tables


class Agreement(NamedTuple):
    """The Frobenius Rand index, and its adjustment for chance."""

    fri: float
    fari: float


# Two tables on the same rows, and how often each row counts.
Paired = tuple[pd.DataFrame, pd.DataFrame, Array]


def _counts(e: Estimate) -> Array:
    """How often each row occurs."""
    return np.ones(e.n) if e.roles.counts is None else e.roles.by_row(e.roles.counts)


def _two_fits(a: Estimate, b: Estimate) -> Paired:
    ours, theirs = (e.responses for e in (a, b))
    by_label = ours.given.labelled and theirs.given.labelled
    if by_label and ours.index.is_unique and theirs.index.is_unique:
        places = theirs.index.get_indexer(ours.index)
        if (places >= 0).all() and (
            caveat := tables.renumbering_caveat(ours.index, theirs.index, places, "z1", "z2")
        ):
            warn(caveat)
    elif ours.given.length == theirs.given.length:
        places = pd.Index(theirs.given.kept).get_indexer(ours.given.kept)
        if by_label and not ours.index[places >= 0].equals(theirs.index[places[places >= 0]]):
            raise DataError("The fits' indexes differ and have duplicate labels. Sort them alike.")
    else:
        places = np.arange(a.n) if a.n == b.n else np.full(a.n, -1)
    if not (shared := places >= 0).any():
        raise DataError(f"The fits have no rows in common: z1 has {a.n} rows, and z2 {b.n}.")
    if shared.sum() < min(a.n, b.n):
        warn(f"The fits dropped different rows, so they are compared on {shared.sum()}.")
    counts, others = _counts(a)[shared], _counts(b)[places[shared]]
    if a.roles.counts is not None and b.roles.counts is not None and (counts != others).any():
        raise DataError("The fits have different freq_weights, so their rows are not the same.")
    counts = others if a.roles.counts is None else counts
    return pd.DataFrame(a.z[shared]), pd.DataFrame(b.z[places[shared]]), counts


def _is_part_of(part: tables.Table, index: pd.Index) -> bool:
    """Whether a table has labels of its own, for just some of the rows."""
    own = part.frame.index
    distinct = part.indexed and own.is_unique and index.is_unique and not tables.is_fresh(own)
    return distinct and len(own) < len(index) and bool(own.isin(index).all())


def _fit_and_table(e: Estimate, value: Any, what: str) -> Paired:
    table = tables.as_table(value, what, "z")
    if e.responses.given.labelled and _is_part_of(table, e.responses.index):
        rows = e.responses.index.get_indexer(table.frame.index)
        return pd.DataFrame(e.z[rows]), table.frame, _counts(e)[rows]
    return pd.DataFrame(e.z), on_fitted_rows(e, value, what), _counts(e)


def _two_tables(z1: Any, z2: Any) -> Paired:
    a, b = tables.as_table(z1, "z1", "z"), tables.as_table(z2, "z2", "z")
    for part, whole in (a, b), (b, a):
        if whole.indexed and _is_part_of(part, whole.frame.index):
            return part.frame, whole.frame.loc[part.frame.index], np.ones(len(part.frame))
    return a.frame, tables.Aligner(a, "z1").align(b, "z2"), np.ones(len(a.frame))


def _memberships(frame: pd.DataFrame, what: str) -> Any:
    """A sparse matrix, since labels can have as many classes as rows."""
    from scipy import sparse

    if any(columns.missing(column).any() for _, column in frame.items()):
        raise DataError(f"{what} has missing values.")
    if frame.shape[1] > 1:
        return sparse.csr_array(tables.as_memberships(frame, what))
    codes = columns.categorical(frame.iloc[:, 0]).codes
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def fari(z1: Any, z2: Any) -> Agreement:
    """The Frobenius (adjusted) Rand index of two soft or hard partitions.

    Each is a matrix of memberships, a vector of labels or a fit. For hard partitions these are
    the Rand and adjusted Rand indices (Andrews, Browne and Hvingelby 2022). Rows are matched as in
    ``augment``, and those that a fit dropped are left out. A fit's ``freq_weights`` repeat rows.

    Examples
    --------
    >>> round(fari(["a", "a", "b", "b"], [2, 2, 1, 1]).fari, 6)
    1.0
    """
    fit1, fit2 = (getattr(z, "_estimate", None) for z in (z1, z2))
    if fit1 and fit2:
        first, second, counts = _two_fits(fit1, fit2)
    elif fit1:
        first, second, counts = _fit_and_table(fit1, z2, "z2")
    elif fit2:
        second, first, counts = _fit_and_table(fit2, z1, "z1")
    else:
        first, second, counts = _two_tables(z1, z2)
    if (n := float(counts.sum())) < 2:
        raise DataError("At least two rows are needed.")
    a, b = _memberships(first, "z1"), _memberships(second, "z2")

    # Every sum over the n-by-n bonding matrices A = a a' and B = b b' has a small form.
    def inner(x: Any, y: Any) -> float:
        return float((x.T @ y.multiply(counts[:, None])).power(2).sum())

    def sums(z: Any) -> tuple[float, float, float]:
        """Of A: the sum of its entries, that over its squared norm, and its centred trace."""
        total = float(((z.T @ counts) ** 2).sum())
        return total, total / inner(z, z), float((z.power(2).T @ counts).sum()) - total / n

    (sum_a, scale_a, trace_a), (sum_b, scale_b, trace_b) = sums(a), sums(b)

    def index(product: float) -> float:
        agreements = 2 * scale_a * scale_b * product - scale_a * sum_a - scale_b * sum_b
        return 1 + agreements / (n * (n - 1))

    observed = index(inner(a, b))
    expected = index(sum_a * sum_b / n**2 + trace_a * trace_b / (n - 1))
    return Agreement(observed, (observed - expected) / (1 - expected) if expected < 1 else 1.0)
