"""What multiplies a row's means: a binomial response's trials, and a count's ``offset()``."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, FormulaError, OptionError, did_you_mean, listed
from ..families import AUTO, FAMILIES
from ..numerics import Array
from .data import columns
from .data.sources import Sources
from .data.tables import as_table
from .formulas.coding import coding_of
from .formulas.design import Design
from .formulas.factors import Factor
from .formulas.formula import Formula
from .kinds import Kind
from .response_columns import by_response

_LARGEST_OFFSET = 100.0


def _trials_source(value: Any, sources: Sources) -> str | int:
    """A number, or the name of a column among the sources."""
    if isinstance(value, int):
        return value
    if isinstance(value, str):
        if value not in sources.offered:
            hint = did_you_mean(value, sources.offered) or " Put it there, or give its values."
            raise DataError(f"trials={value!r} is not a column of network_data.{hint}")
        name = value
    else:
        column = sources.rows.align(as_table(value, "trials", "trials"), "trials").iloc[:, 0]
        name = "trials" if value.name is None else str(value.name)
        # A Series that was computed from a column has inherited its name.
        while not sources.columns.setdefault(name, column).array.equals(column.array):
            name = "trials" + "_" * (1 + len(name) - len("trials")) * name.startswith("trials")
    sources.reserved.add(name)
    return name


def asked_kinds(
    families: list[str], trials: Any, names: Sequence[Hashable], sources: Sources
) -> list[Kind]:
    """Each response's family and trials, as the options have them."""
    takers = [name for name, family in FAMILIES.items() if family.exposed_by == "trials"]
    if isinstance(trials, Mapping):
        each = by_response("trials", trials, names)
    else:
        each = [
            trials if own in takers or not {*takers} & {*families} else None for own in families
        ]
    kinds = []
    for name, family, own in zip(names, families, each, strict=True):
        if own is not None and family == AUTO and isinstance(trials, Mapping):
            family = takers[0]
        if own is not None and family not in takers:
            raise OptionError(
                f"trials is given, but the family of {name!r} is {family!r}. Give it "
                f"family={takers[0]!r}. For a count's exposure, put offset() in the expert formula."
            )
        kinds.append(Kind(family, trials=None if own is None else _trials_source(own, sources)))
    return kinds


def split_offset(formula: Formula, network: str = "expert") -> tuple[Formula, Formula | None]:
    """A formula without its offsets, and one of just those."""
    if not (terms := [t for t in formula.terms if re.search(r"\boffset\(", " ".join(t))]):
        return formula, None
    if network != "expert":
        raise FormulaError(f"offset() belongs in the expert formula, not in {network}.")
    for term in (term for term in terms if len(term) > 1 or not term[0].startswith("offset(")):
        raise FormulaError(f"offset() must be a term by itself, not part of {formula.words(term)}.")
    if not (others := [term for term in formula.terms if term not in terms]):
        raise FormulaError(f"The expert formula {formula.text!r} needs terms, or an intercept.")
    text = "~" + " + ".join(map(formula.words, terms))
    rest = formula.with_terms(others)
    offset = replace(formula, text=text, terms=tuple(terms), shared=())
    return rest if rest.factors else Formula(), offset


def _check_finite(factor: Factor, data: Mapping[str, pd.Series], rows: pd.Index) -> None:
    if not (finite := factor.defined(data, len(rows))).all():
        raise DataError(
            f"{factor.label} is not finite in rows {listed(rows[~finite], 5)}. An exposure must be "
            "above 0: correct those, or leave them out."
        )


def offset_design(
    formula: Formula, kinds: Sequence[Kind], data: Mapping[str, pd.Series], rows: pd.Index
) -> Design:
    """Its columns add up to the offset."""
    if not any(kind.type.exposed_by == "offset" for kind in kinds):
        raise FormulaError(
            f"{formula.text[1:]} is the exposure of counts, and no response has a family for "
            'counts, such as family="poisson". Subtract the offset from a continuous response.'
        )
    for code in formula.factors:
        _check_finite(Factor(code, formula), data, rows)
    coding = coding_of(formula, data, len(rows))
    matrix = coding.matrix({code: f.value for code, f in coding.factors.items()}, len(rows))
    design = Design(formula, data, matrix, coding.names, [*range(coding.width)])
    design.coding = coding
    return design


def _trials(name: str, column: pd.Series, rows: pd.Index) -> Array:
    if not columns.is_numeric(column):
        raise DataError(f"The trials {name!r} must be numbers, not {listed(column, 3)}.")
    if (bad := ((trials := column.to_numpy(dtype=float)) < 0) | (trials % 1 > 0)).any():
        raise DataError(
            f"The trials {name!r} are negative or not whole in rows {listed(rows[bad], 5)}. "
            "Correct those, or set them to NaN to leave those rows out."
        )
    return trials


def _offsets(offset: Design, data: Mapping[str, pd.Series], rows: pd.Index, new: bool) -> Array:
    for factor in offset.coding.factors.values() if new else ():
        _check_finite(factor, data, rows)
    logs = (offset.all_columns(data, len(rows)) if new else offset.matrix).sum(axis=1)
    if (vast := np.abs(logs) > _LARGEST_OFFSET).any():
        raise DataError(
            f"{offset.formula.text[1:]} is {logs[vast][0]:.4g} or the like in rows "
            f"{listed(rows[vast], 5)}. An offset is a logarithm, as in offset(log(exposure))."
        )
    return logs


def exposure_of(
    kinds: Sequence[Kind],
    offset: Design | None,
    data: Mapping[str, pd.Series],
    rows: pd.Index,
    new: bool = False,
) -> Array | None:
    """(n, p) for the fitted rows or ``new`` ones; None if it is 1 throughout."""
    if offset is None and all(kind.trials is None for kind in kinds):
        return None
    exposure = np.ones((len(rows), len(kinds)), order="F")
    if offset is not None and len(rows):
        counts = [kind.type.exposed_by == "offset" for kind in kinds]
        exposure[:, counts] = np.exp(_offsets(offset, data, rows, new))[:, None]
    for j, trials in enumerate(kind.trials for kind in kinds):
        if trials is not None and len(rows):
            exposure[:, j] = (
                _trials(trials, data[trials], rows) if isinstance(trials, str) else trials
            )
    return exposure
