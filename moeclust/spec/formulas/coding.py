"""A formula's factors become the columns of a matrix, in patsy's order and under its names."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from ...errors import FormulaError
from ...numerics import Array
from ..data import limits
from .factors import Factor
from .formula import Formula, Term


class Product(NamedTuple):
    """Some of a term's columns: each product of a column of every part, the first the fastest."""

    term: Term
    parts: dict[str, Array | None]  # by factor: its contrasts, levels by columns; None for numbers


def by_patsy(formula: Formula, factors: dict[str, Factor]) -> tuple[list[str], list[Product]]:
    """The names and the columns of any terms."""
    terms = [patsy.Term([factors[code] for code in term]) for term in formula.terms]
    values, keep_all = {k: f.value for k, f in factors.items()}, patsy.NAAction(NA_types=[])
    try:
        (info,) = patsy.design_matrix_builders(
            [terms], lambda: iter([values]), patsy.EvalEnvironment([]), keep_all
        )
    except (patsy.PatsyError, TypeError, AttributeError) as error:
        reason = getattr(error, "message", error)
        raise FormulaError(f"The contrasts in {formula.text!r} fail: {reason}.") from None
    products = []
    for term, subterms in info.term_codings.items():
        for subterm in subterms:
            matrices = {f.code: coded.matrix for f, coded in subterm.contrast_matrices.items()}
            parts = {f.code: matrices.get(f.code) for f in subterm.factors}
            products.append(Product(tuple(f.code for f in term.factors), parts))
    return [re.sub(r"\0\d+\0", "", name) for name in info.column_names], products


class Coding:
    """A formula's factors and columns. It cannot be pickled, so it is built on demand."""

    def __init__(
        self, factors: dict[str, Factor], names: list[str], products: list[Product]
    ) -> None:
        self.factors, self.names, self.products = factors, names, products
        self.spans: dict[Term, slice] = {}
        self.width = 0
        for term, parts in products:
            first = self.spans[term].start if term in self.spans else self.width
            self.width += math.prod(
                factors[code].width if matrix is None else matrix.shape[1]
                for code, matrix in parts.items()
            )
            self.spans[term] = slice(first, self.width)

    def blocks(
        self, values: Mapping[str, Any], n: int, only: Collection[str] | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """The places and the values of the products' columns, less contrasts that are 0 here.

        With ``only``, just the products that have one of those factors.
        """
        first = 0
        for _, parts in self.products:
            wanted = only is None or any(code in only for code in parts)
            block, places, width = np.ones((n * wanted, 1)), np.array([first]), 1
            for code, matrix in parts.items():
                count = self.factors[code].width if matrix is None else matrix.shape[1]
                if wanted:
                    used, own = np.arange(count), values[code]
                    if matrix is not None:
                        used = np.flatnonzero(matrix[pd.unique(own.codes)].any(axis=0))
                        own = matrix[:, used][own.codes]
                    places = (width * used[:, None] + places).ravel()
                    block = (own[:, :, None] * block[:, None, :]).reshape(n, len(places))
                width *= count
            first += width
            if wanted:
                yield places, block

    def matrix(self, values: Mapping[str, Any], n: int) -> Array:
        """All columns, aliased ones too, from the factors' values on n rows."""
        result = np.zeros((n, self.width))
        for places, block in self.blocks(values, n):
            result[:, places] = block
        return result


def coding_of(formula: Formula, data: Mapping[str, pd.Series], n: int) -> Coding:
    """Evaluate the factors on n rows, from which they learn, and lay the columns out."""
    factors = {code: Factor(code, formula).learned(data, n) for code in formula.factors}
    terms = [[factors[code] for code in term] for term in formula.terms]
    what, remedy = f"design columns in {formula.text!r}", "Use fewer levels or interactions."
    fewest = sum(math.prod(f.width - (f.levels is not None) for f in term) for term in terms)
    # With or without its margins, a term spans every combination of its factors' levels.
    fewest = max(fewest, *(math.prod(f.width for f in term) for term in terms))
    limits.check_limit(fewest, limits.DESIGN_COLUMNS, what, remedy)
    names, products = by_patsy(formula, factors)
    limits.check_limit(len(names), limits.DESIGN_COLUMNS, what, remedy)
    return Coding(factors, _numbered(names), products)


def _numbered(names: list[str]) -> list[str]:
    """A name that has been used before gets a number."""
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        result.append(f"{name}.{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return result
