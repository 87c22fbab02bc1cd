"""Drawing from a fitted model."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..numerics import Array
from ..spec.spelling import seed_of, whole
from ..spec.volume import uniform_sampler
from .estimate import Estimate, Matrices
from .newdata import NewRows


class Simulator:
    """Draws responses and components at fixed covariates."""

    def __init__(self, estimate: Estimate, rows: Matrices) -> None:
        self._parameters, self._expert = estimate.parameters, rows.expert
        self._thresholds = estimate.priors(rows.gating).cumsum(axis=1)[:, :-1]
        self._p, region = len(estimate.responses.names), estimate.spec.sample.region
        self._steps = estimate.spec.sample.steps
        if self._steps is not None:
            self._origin = np.array([v[c.argmax()] for v, c in estimate.responses.value_counts])
        method = estimate.spec.control.noise_meth
        self._noise = region and uniform_sampler(estimate.responses.values, region, method)

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The responses, and the column of z that each row came from."""
        n, G = len(self._expert), len(self._parameters.gamma)
        component = (rng.random((n, 1)) >= self._thresholds).sum(axis=1)
        y = rng.standard_normal((n, self._p))
        for g, (gamma, sigma) in enumerate(zip(*self._parameters[2:], strict=True)):
            own = component == g
            y[own] = self._expert[own] @ gamma + y[own] @ np.linalg.cholesky(sigma).T
        if self._noise:
            y[component == G] = self._noise(rng, int((component == G).sum()))
        if self._steps is not None:  # recorded as the data were
            on, steps = self._steps > 0, self._steps[self._steps > 0]
            y[:, on] = np.round((y - self._origin)[:, on] / steps) * steps + self._origin[on]
        return y, component


def simulate(estimate: Estimate, newdata: Any, random_state: Any) -> pd.DataFrame:
    """See ``MoEClust.simulate``."""
    if isinstance(newdata, numbers.Integral):
        newdata = pd.DataFrame(index=range(whole("newdata", newdata)))
    if "classification" in estimate.responses.names:
        raise DataError(
            "A response is called 'classification', as the drawn classes are. Rename it."
        )
    new = NewRows(estimate, newdata, [estimate.gating, estimate.expert])
    simulator = Simulator(
        estimate, Matrices(new.matrix(estimate.gating), new.matrix(estimate.expert), None)
    )
    y, component = simulator.draw(np.random.default_rng(seed_of(random_state)))
    classes = new.classes(np.eye(estimate.gate.K)[component])
    return new.frame(y, estimate.responses.names).assign(classification=classes.array)
