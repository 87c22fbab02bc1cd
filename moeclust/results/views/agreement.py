"""How clear the rows' memberships are, and how they agree with each other and with a truth."""

from typing import Any

import numpy as np
import pandas as pd

from ...em.density import e_step
from ...errors import OptionError, listed, warn
from ...numerics import Array
from ...spec.data import columns, limits
from ..fitted.estimate import Estimate
from ..new_rows.matching import on_fitted_rows


def clarity(e: Estimate) -> Array:
    """One less the normalised entropy of each row's memberships."""
    entropy = -(e.z * np.log(np.where(e.z > 0, e.z, 1.0))).sum(axis=1)
    return 1 - entropy / np.log(max(e.gate.K, 2))


def assignments(e: Estimate) -> tuple[Array, Array, Array]:
    """Of the units that count: their memberships, before any hardening; their classes as
    indicators; and each class's weight in each assignment, (K, K).
    """
    e = e.counted
    z = e_step(e.unit_logs(e.rows))[0]
    assigned = np.eye(e.gate.K)[z.argmax(axis=1)]
    return z, assigned, e.roles.weighted(z).T @ assigned


def classification_table(e: Estimate) -> pd.DataFrame:
    """See ``MoEClust.classification_table``."""
    joint, names = assignments(e)[2], pd.Index(e.clusters)
    table = pd.DataFrame(joint, names.rename("class"), names.rename("assigned"))
    return table.div(table.sum(axis=1), axis=0)


def by_class(e: Estimate, rows: Array) -> Array:
    """Some rows in the order of their classes, the most certain first."""
    return rows[np.lexsort((e.uncertainty[rows], e.component[rows]))]


def shared_chances(e: Estimate, rows: Array) -> Array:
    """z z' for some rows. Those of one group are sure to share a component."""
    chances = e.z[rows] @ e.z[rows].T
    if (groups := e.roles.groups) is not None:
        chances[groups[rows, None] == groups[rows]] = 1.0
    return chances


def similarity(e: Estimate, reorder: bool) -> pd.DataFrame:
    """See ``MoEClust.similarity``."""
    remedy = "For some of the rows, take z = fit.z.loc[rows] and z @ z.T."
    limits.check_limit(e.n, limits.SIMILAR_ROWS, "rows in the similarity matrix", remedy)
    rows = by_class(e, np.arange(e.n)) if reorder else np.arange(e.n)
    return pd.DataFrame(shared_chances(e, rows), e.responses.index[rows], e.responses.index[rows])


def misclassified(e: Estimate, truth: Any) -> Array:
    """Which rows disagree with a truth, once classes are paired off to agree most."""
    from scipy.optimize import linear_sum_assignment

    frame = on_fitted_rows(e, truth, "truth")
    known = ~columns.missing(frame.iloc[:, 0]) if frame.shape[1] == 1 else np.zeros(0, dtype=bool)
    if not known.any():
        raise OptionError("truth must be one column, with a class for at least some fitted rows.")
    codes = columns.categorical(frame.iloc[known, 0]).codes.astype(int)
    counts = np.ones(e.n) if e.roles.counts is None else e.roles.by_row(e.roles.counts)
    agreement = np.zeros((e.gate.K, codes.max() + 1))
    np.add.at(agreement, (e.component[known], codes), counts[known])
    ours, theirs = linear_sum_assignment(agreement, maximize=True)
    paired, wrong = np.full(e.gate.K, -1), np.zeros(e.n, dtype=bool)
    paired[ours] = theirs
    wrong[known] = paired[e.component[known]] != codes
    return wrong


def misclassified_labels(e: Estimate, truth: Any) -> pd.Index:
    """See ``MoEClust.misclassified``."""
    wrong, index = misclassified(e, truth), e.responses.index
    if (ambiguous := wrong & index.duplicated(keep=False)).any():
        warn(
            f"The fit's index has duplicate labels, so {listed(index[ambiguous].unique(), 3)} name "
            "other rows too. Fit to rows with a unique index, as from reset_index(drop=True)."
        )
    return index[wrong]
