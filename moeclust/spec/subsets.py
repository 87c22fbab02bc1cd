"""A specification on some of its rows, or with other responses, as resampling needs it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..numerics import Array
from ..starts.plan import NoiseStart
from .formulas.design import Design, full_rank_columns
from .model import ModelSpec
from .sample import Responses


class DesignOnRows(Design):
    """Some rows of a design, less the columns that they cannot support."""

    def __init__(self, whole: Design, rows: Array) -> None:
        matrix = whole.matrix[rows]
        self.columns = (
            full_rank_columns(matrix, whole.has_intercept) if whole.has_covariates else [0]
        )
        names, kept = [whole.names[j] for j in self.columns], [whole.kept[j] for j in self.columns]
        super().__init__(whole.formula, whole.data, matrix[:, self.columns], names, kept)
        self._whole, self._rows = whole, rows

    def numeric_covariates(self) -> list[Array]:
        """The whole design's, on these rows."""
        return [values[self._rows] for values in self._whole.numeric_covariates()]

    def categorical_covariates(self) -> list[tuple[Array, Array]]:
        """The whole design's, on these rows."""
        factors = self._whole.categorical_covariates()
        return [(codes[self._rows], involved[self.columns]) for codes, involved in factors]


def with_responses(spec: ModelSpec, y: Array) -> ModelSpec:
    """The specification for other responses. The noise's volume and any rounding stay."""
    responses = Responses(y, spec.sample.responses.names, pd.RangeIndex(len(y)))
    return replace(spec, sample=replace(spec.sample, responses=responses))


def on_rows(spec: ModelSpec, rows: Array) -> ModelSpec | None:
    """The specification on some rows, which may repeat; None if a response is constant there."""
    y, start = spec.sample.responses.values[rows], spec.sample.noise_start
    if not np.ptp(y, axis=0).all():
        return None
    if start is not None:
        kept = None if start.rows is None else np.flatnonzero(np.isin(rows, start.rows))
        start = NoiseStart(start.share[rows], kept)
    sample = replace(with_responses(spec, y).sample, noise_start=start, given_starts=None)
    gating, expert = DesignOnRows(spec.gating, rows), DesignOnRows(spec.expert, rows)
    return ModelSpec(sample, gating, expert, spec.control)
