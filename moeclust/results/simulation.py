"""Drawing from a fitted model: whole rows, or the gaps in given ones."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from ..em.gaps import completed, conditionals, gap_patterns
from ..em.roles import Roles
from ..em.tails import distances
from ..errors import DataError
from ..numerics import Array
from ..spec.spelling import seed_of, whole
from .digest import digest_of
from .estimate import Estimate
from .matrices import Matrices
from .newdata import NewRows


def _components(z: Array, roles: Roles, rng: np.random.Generator) -> Array:
    """A column of z for each row, the same for all of a group."""
    thresholds = roles.firsts(z).cumsum(axis=1)[:, :-1]
    return roles.by_row((rng.random((len(thresholds), 1)) >= thresholds).sum(axis=1))


def _root_scales(shape: Array | float, rate: Array, rng: np.random.Generator) -> Array:
    """A column of the roots of Gamma(shape / 2, rate / 2) draws: what turns a normal into a t."""
    return np.sqrt(np.maximum(rng.gamma(shape / 2, 2 / rate), 1e-200))[:, None]


class _Recorder:
    """Rounds draws as the fit took its data to be rounded."""

    def __init__(self, e: Estimate) -> None:
        self._steps, self._origin = e.spec.sample.steps, digest_of(e).grid_origin

    def __call__(self, y: Array) -> Array:
        if self._steps is not None:
            on, steps = self._steps > 0, self._steps[self._steps > 0]
            y[:, on] = np.round((y - self._origin)[:, on] / steps) * steps + self._origin[on]
        return y


class Simulator:
    """Draws responses and components at fixed covariates."""

    def __init__(self, estimate: Estimate, rows: Matrices) -> None:
        self._parameters, self._rows = estimate.parameters, rows
        self._priors, self._p = estimate.priors(rows.gating), len(estimate.responses.names)
        self._noise, self._recorded = digest_of(estimate).noise(), _Recorder(estimate)

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The responses, and the column of z that each row came from."""
        expert, G = self._rows.expert, len(self._parameters.gamma)
        component = _components(self._priors, self._rows.roles, rng)
        y = rng.standard_normal((len(expert), self._p))
        for g, (gamma, sigma) in enumerate(zip(*self._parameters[2:4], strict=True)):
            own = component == g
            if (nu := self._parameters.nu) is not None:
                y[own] /= _root_scales(nu[g], np.full(own.sum(), nu[g]), rng)
            y[own] = expert[own] @ gamma + y[own] @ np.linalg.cholesky(sigma).T
        if self._noise:
            y[component == G] = self._noise.draw(rng, int((component == G).sum()))
        return self._recorded(y), component


def simulate(estimate: Estimate, newdata: Any, random_state: Any) -> pd.DataFrame:
    """See ``MoEClust.simulate``."""
    if isinstance(newdata, numbers.Integral):
        newdata = pd.DataFrame(index=range(whole("newdata", newdata)))
    if "classification" in estimate.responses.names:
        raise DataError(
            "A response is called 'classification', as the drawn classes are. Rename it."
        )
    new = NewRows(estimate, newdata, [estimate.gating, estimate.expert])
    gating = new.matrix(estimate.gating)
    rows = Matrices(gating, new.matrix(estimate.expert), None, new.roles(gating))
    y, component = Simulator(estimate, rows).draw(np.random.default_rng(seed_of(random_state)))
    classes = new.classes(np.eye(estimate.gate.K)[component])
    return new.frame(y, estimate.responses.names).assign(classification=classes.array)


class _Imputer:
    """Fills the gaps of some rows. The noise is uniform on its box."""

    def __init__(self, e: Estimate, rows: Matrices) -> None:
        assert rows.y is not None
        self._e, self._rows, self._y = e, rows, rows.y
        self._z, self._patterns = e.posterior(rows, e.logs(rows)), gap_patterns(rows.y)
        self._given = [conditionals(sigma, self._patterns) for sigma in e.parameters.sigma]
        self._noise, self._recorded = digest_of(e).noise(upright=True), _Recorder(e)

    def _mean(self, g: int) -> Array:
        mean = self._rows.expert @ self._e.parameters.gamma[g]
        return mean + completed(self._y - mean, self._patterns, self._given[g])

    def _widths(self, g: int, rng: np.random.Generator) -> Array:
        """Under a t expert, a row that is far out in what it has is less sure in what it lacks."""
        gamma, sigma, nu = self._e.parameters[2:5]
        if nu is None:
            return np.ones((len(self._y), 1))
        own = distances(self._y - self._rows.expert @ gamma[g], sigma[g], None, self._patterns)
        return 1 / _root_scales(nu[g] + own.seen, nu[g] + own.squared, rng)

    def means(self) -> Array:
        G, centre = self._e.G, self._noise.centre if self._noise else 0.0
        noise = self._z[:, G:].sum(axis=1, keepdims=True) * centre
        return sum((self._z[:, [g]] * self._mean(g) for g in range(G)), noise)

    def draw(self, rng: np.random.Generator) -> Array:
        component, y = _components(self._z, self._rows.roles, rng), np.empty(self._y.shape)
        for g, given in enumerate(self._given):
            mean, widths = self._mean(g), self._widths(g, rng)
            for (_, rows), (_, root) in zip(self._patterns, given, strict=True):
                own = rows[component[rows] == g]
                normals = rng.standard_normal((len(own), root.shape[1]))
                y[own] = mean[own] + widths[own] * normals @ root.T
        if self._noise:
            y[component == self._e.G] = self._noise.draw(rng, int((component == self._e.G).sum()))
        return self._recorded(y)


def impute(estimate: Estimate, newdata: Any, draws: int, random_state: Any) -> Any:
    """See ``MoEClust.impute``."""
    draws, rng = whole("draws", draws, 0), np.random.default_rng(seed_of(random_state))
    new = NewRows(estimate, newdata, [estimate.gating, estimate.expert])
    gating, expert = new.matrix(estimate.gating), new.matrix(estimate.expert)
    if (given := new.all_responses(expert)) is None:
        given = np.full((len(new.index), len(estimate.responses.names)), np.nan)
    imputer = _Imputer(estimate, Matrices(gating, expert, given[new.complete], new.roles(gating)))

    def frame(values: Array) -> pd.DataFrame:
        return new.frame(values, estimate.responses.names).where(np.isnan(given), given)

    return [frame(imputer.draw(rng)) for _ in range(draws)] if draws else frame(imputer.means())
