"""A design in a file: its formula, what its transforms learned, and how its columns are made."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...errors import FormulaError
from ...numerics import Array
from ...spec.data import columns, limits
from ...spec.formulas.coding import Coding, Product
from ...spec.formulas.design import Design
from ...spec.formulas.factors import Factor
from ...spec.formulas.formula import Formula, Term, Unavailable
from ...spec.formulas.splines import Basis
from ...spec.sample import Sample
from ..fitted.without_rows import AbsentDesign
from .texts import with_safe_text
from .values import Field, numbers, plain
from .vetting import Unfit, vet

_SPLINE = {"knots": "_all_knots", "constraints": "_constraints"}
# By a transform's class: what it learns, under its name in the file. The last five are patsy's.
_LEARNED: dict[str, dict[str, str]] = {
    **{name: {"value": "_value"} for name in ("Mean", "Median", "StandardDeviation", "Quantile")},
    "Scale": {"center": "shift", "scale": "size"},
    "Poly": {name: name for name in ("raw", "centre", "constant", "steps")},
    "AsNumeric": {"levels": "_levels"},
    "Cut": {name: f"_{name}" for name in ("breaks", "labels", "ordered", "right", "closed")},
    "BSpline": {"basis": "_basis", "first": "_first"},
    "NaturalSpline": {"basis": "_basis", "first": "_first", "straight": "_straight"},
    "Center": {"sum": "_sum", "count": "_count"},
    "Standardize": {"count": "current_n", "mean": "current_mean", "squares": "current_M2"},
    "CR": _SPLINE,
    "CC": _SPLINE,
    "TE": {"constraints": "_constraints"},
}
_KINDS = {"f": "float", "i": "int", "b": "bool"}


def column_names(sample: Sample) -> list[str]:
    """Every column that a fit hands out."""
    return [*map(str, sample.responses.names), *sample.covariates]


def plain_column(column: pd.Series) -> dict[str, Any]:
    """A covariate's kind, without its values."""
    if not columns.is_categorical(column):
        return {"kind": _KINDS[column.dtype.kind]}
    levels = plain(column.cat.categories.tolist())
    return {"kind": "category", "levels": levels, "ordered": bool(column.cat.ordered)}


def _levels(field: Field) -> pd.Index:
    levels = pd.Index([level.value() for level in field], tupleize_cols=False)
    if not levels.is_unique or levels.hasnans or levels.empty:
        field.refuse("must be distinct levels")
    return levels


def read_column(field: Field, values: Field | None, n: int) -> pd.Series:
    """A covariate; without ``values``, an empty one."""
    values = values or Field([])
    if (kind := field["kind"].text("category", *_KINDS.values())) == "category":
        levels, ordered = _levels(field["levels"]), field["ordered"].flag()
        return pd.Series(
            pd.Categorical.from_codes(values.codes(n, 0, len(levels)), levels, ordered)
        )
    values.array(n)
    return pd.Series(np.array(values.value(), dtype=np.int64 if kind == "int" else kind))


def _plain_transform(transform: Any) -> dict[str, Any]:
    kind, state = type(transform).__name__, {}
    for name, attribute in _LEARNED[kind].items():
        value = getattr(transform, attribute)
        if isinstance(value, Basis):
            state[name] = {"inner": numbers(value.inner), "ends": numbers(value.ends)}
            state[name]["degree"] = value.degree
        else:
            state[name] = plain(value)
    return {"kind": kind, **state}


def _recall(transform: Any, field: Field) -> None:
    for name, attribute in _LEARNED[field["kind"].text(type(transform).__name__)].items():
        own = field[name]
        if name == "basis":
            inner, ends = own["inner"].array(None), own["ends"].array(2)
            if not ends[0] <= inner.min(initial=ends[0]) <= inner.max(initial=ends[0]) <= ends[1]:
                own.refuse("has knots beyond its ends")
            setattr(transform, attribute, Basis(inner, ends, own["degree"].whole()))
        else:
            setattr(transform, attribute, own.value())


def _treatment(levels: int) -> Array:
    return np.eye(levels)[:, 1:]


def _plain_contrasts(matrix: Array | None) -> Any:
    usual = matrix is not None and np.array_equal(matrix, _treatment(len(matrix)))
    return "treatment" if usual else numbers(matrix)


def plain_design(design: Design, network: str, sample: Sample) -> dict[str, Any]:
    """Refuse a formula that a file may not hold."""
    f = design.formula
    for code in f.factors:
        try:
            vet(code, f)
        except Unfit as cause:
            lost = any(isinstance(value, Unavailable) for value in f.constants.values())
            raise FormulaError(
                f"The {network} term {f.label(code)!r} cannot be saved: it uses {cause}"
                f"{' that its pickle lost' * lost}. A file runs no code, so its formulas can use "
                "only moeclust's functions and NumPy's elementwise ones. Make the term a column of "
                "network_data, or pickle the fit."
            ) from None
    try:
        with_safe_text(f, column_names(sample))
    except Unfit as cause:
        raise FormulaError(f"The {network} formula cannot be saved: it uses {cause}.") from None
    coding = design.coding if design.has_covariates else Coding({}, design.names, [Product((), {})])
    used = " ".join(f.factors)
    return {
        "formula": f.text,
        "names": design.names,
        "terms": f.terms,
        "shared": f.shared,
        "columns": f.variables,
        "spelling": f.spelling,
        "constants": {mark: plain(value) for mark, value in f.constants.items() if mark in used},
        "all_levels": {mark: plain(levels) for mark, levels in f.all_levels.items()},
        "baselines": f.baselines,
        "python_arithmetic": f.python_arithmetic,
        "factors": {
            code: {
                "levels": None if factor.levels is None else plain(factor.levels.tolist()),
                "width": factor.width,
                "transforms": [*map(_plain_transform, factor.expression.transforms)],
            }
            for code, factor in coding.factors.items()
        },
        "products": [
            {"term": term, "parts": [[k, _plain_contrasts(m)] for k, m in parts.items()]}
            for term, parts in coding.products
        ],
        "all_names": coding.names,
        "kept": numbers(design.kept),
        "shared_names": design.shared_names,
    }


def _terms(field: Field) -> tuple[Term, ...]:
    return tuple(tuple(code.text() for code in term) for term in field)


def _formula(field: Field, names: list[str]) -> Formula:
    formula = Formula(
        text=field["formula"].text(),
        terms=_terms(field["terms"]),
        variables={mark: name.text() for mark, name in field["columns"].items()},
        spelling={mark: word.text() for mark, word in field["spelling"].items()},
        constants={mark: value.value() for mark, value in field["constants"].items()},
        all_levels={mark: _levels(own).tolist() for mark, own in field["all_levels"].items()},
        python_arithmetic=field["python_arithmetic"].flag(),
        shared=_terms(field["shared"]),
        baselines={k: v.whole(0, limits.DESIGN_COLUMNS) for k, v in field["baselines"].items()},
    )
    marks = [*formula.variables, *formula.constants]
    if len({*marks}) < len(marks) or not all(re.fullmatch(r"_moe\d+_", mark) for mark in marks):
        field.refuse("has a placeholder that is not one")
    if not formula.terms or not {*formula.shared} <= {*formula.terms}:
        field["terms"].refuse("must hold the intercept or a term, and every shared term")
    try:
        for code in formula.factors:
            vet(code, formula)
        return with_safe_text(formula, names)
    except Unfit as cause:
        field["terms"].refuse(f"uses {cause}, and nothing in a file may run as code")


def _factor(code: str, formula: Formula, field: Field) -> Factor:
    factor = Factor(code, formula)
    factor.width = field["width"].whole(1, limits.DESIGN_COLUMNS)
    if field["levels"]:
        factor.levels = _levels(field["levels"])
        field["width"].whole(len(factor.levels), len(factor.levels))
    factor.expression.prepare()
    transforms, learned = factor.expression.transforms, [*field["transforms"]]
    if len(transforms) != len(learned):
        field["transforms"].refuse(f"must be {len(transforms)}")
    for transform, own in zip(transforms, learned, strict=True):
        _recall(transform, own)
    return factor


def _product(field: Field, formula: Formula, factors: dict[str, Factor]) -> Product:
    term, parts = tuple(code.text() for code in field["term"]), dict[str, Array | None]()
    if term not in formula.terms:
        field["term"].refuse("is not one of the terms")
    for name, contrasts in field["parts"]:
        factor = factors[name.text(*term or [""])]
        parts[factor.code] = None
        if factor.levels is not None:
            usual = contrasts.value() == "treatment"
            parts[factor.code] = (
                _treatment(factor.width) if usual else contrasts.array(factor.width, None)
            )
    return Product(term, parts)


def read_design(field: Field, sample: Sample, n: int | None) -> Design:
    """On n rows, or on none. Its transforms are those of the file, and learn nothing."""
    formula, covariates = _formula(field, column_names(sample)), sample.covariates
    if lacking := {*formula.columns} - {*covariates}:
        field["columns"].refuse(f"names {min(lacking)!r:.40}, which is not a covariate")
    factors = {code: _factor(code, formula, field["factors"][code]) for code in formula.factors}
    if len(products := [*field["products"]]) > limits.DESIGN_COLUMNS:
        field["products"].refuse("are too many")
    names = [name.text() for name in field["all_names"]]
    coding = Coding(factors, names, [_product(own, formula, factors) for own in products])
    if not len(names) == len({*names}) == coding.width <= limits.DESIGN_COLUMNS:
        field["all_names"].refuse(f"must name each of {coding.width} columns")
    kept = field["kept"].codes(None, 0, len(names)).tolist()
    shared = [name.text() for name in field["shared_names"]]
    design: Design = AbsentDesign(formula, covariates, coding, kept, shared)
    if not kept or kept != sorted({*kept}) or design.names != field["names"].value():
        field["names"].refuse("must be those of the columns that are kept")
    if n is not None:
        for factor in factors.values():
            factor.value = factor.on(covariates, n)
        matrix = coding.matrix({code: factor.value for code, factor in factors.items()}, n)
        design = Design(formula, covariates, matrix[:, kept], design.names, kept, shared)
        design.coding = coding
    return design
