"""The covariance M-step of the factor models, for both engines.

It takes a few steps of factor-analysis EM on the scatters W. Plain EM crawls when a uniqueness is
small, so each step first moves the uniquenesses one by one to their maximum (Zhao, Yu and Jiang
2008), and ends by estimating the factors' covariance and taking it into L (Liu, Rubin and Wu 1998).
"""

from typing import NamedTuple

import numpy as np

from ..numerics import Array, linalg
from ..numerics.backend import math
from ..numerics.jit import entry, kernel
from .factors import FactorModel
from .mstep import Covariances, collapsed_response

LEAST_UNIQUENESS = 1e-5  # of a response's variance, as the collapse test measures that
_STEPS, _COLD_STEPS = 3, 25


class Factors(NamedTuple):
    """The parameters, which warm-start the next call, and room for the steps. V is Psi^-1 L."""

    model: FactorModel
    loadings: Array  # (G, k, p) each L'
    psi: Array  # (G, p); 0 before the first call
    least: Array  # (p,) the floor of psi
    floor: Array  # (p,) a response has collapsed if its variance, given the others, is below this
    spread: Array  # (G, k, k) M = (I + L'V)^-1, the factors' covariance given a row
    seen: Array  # (G, k, p) T = V'W
    outer: Array  # (G, k, k) U = V'WV
    moments: Array  # (G, k, k) the factors' expected cross-products
    with_rows: Array  # (G, k, p) those of the factors and the residuals
    small: Array  # (k, k) spare
    vectors: Array  # (G, k) spare


def new_factors(
    model: FactorModel,
    G: int,
    least: Array,
    floor: Array,
    loadings: Array | None,
    psi: Array | None,
) -> Factors:
    """Room for the step. It goes on from ``loadings`` and ``psi``, if they obey the model."""
    k, p = model.k, len(least)
    own, seen, with_rows = np.zeros((3, G, k, p))
    spread, outer, moments = np.zeros((3, G, k, k))
    own_psi = np.zeros((G, p))
    if loadings is not None and psi is not None and loadings.shape[2] == k:
        alike = (loadings == loadings[0]).all(), (psi == psi[0]).all(), (psi == psi[:, :1]).all()
        if FactorModel(*alike, k).is_nested_in(model):
            own[:], own_psi[:] = loadings.transpose(0, 2, 1), psi
    # Up to k uniquenesses may rest on their floor. One more, and Sigma is singular but for it.
    floor = np.maximum(floor, (k + 2) * least)
    least = np.full(p, least.min()) if model.isotropic else least
    room = spread, seen, outer, moments, with_rows, np.zeros((k, k)), np.zeros((G, k))
    return Factors(model, own, own_psi, least, floor, *room)


@kernel
def _summarise(f: Factors, g: int, scatter: Array) -> None:
    """M, T and U of one component."""
    L, psi, T, (k, p) = f.loadings[g], f.psi[g], f.seen[g], f.loadings.shape[1:]
    linalg.clear(T)
    for a in range(k):
        for j in range(p):
            weight = L[a, j] / psi[j]
            for i in range(p):
                T[a, i] += weight * scatter[j, i]
        for b in range(a + 1):
            inner, outer = 1.0 * (a == b), 0.0
            for j in range(p):
                weight = L[a, j] / psi[j]
                inner, outer = inner + weight * L[b, j], outer + weight * T[b, j]
            f.small[a, b] = inner
            f.outer[g, a, b] = f.outer[g, b, a] = outer
    linalg.cholesky(f.small, k, 0.0)
    linalg.invert_factor(f.small, k)
    linalg.precision_from(f.small, f.spread[g])


@kernel
def _probe(f: Factors, g: int, j: int, scatter: Array) -> tuple[float, float]:
    """Entry jj of P and of P W P, where P is Sigma's inverse. Leaves M L_j in ``vectors``."""
    L, m, psi, k = f.loadings[g], f.vectors[g], f.psi[g, j], f.model.k
    for a in range(k):
        m[a] = 0.0
        for b in range(k):
            m[a] += f.spread[g, a, b] * L[b, j]
    explained, left = 0.0, scatter[j, j]
    for a in range(k):
        explained, left = explained + m[a] * L[a, j], left - 2.0 * m[a] * f.seen[g, a, j]
        for b in range(k):
            left += m[a] * f.outer[g, a, b] * m[b]
    return (1.0 - explained / psi) / psi, left / (psi * psi)


@kernel
def _set_uniqueness(f: Factors, g: int, j: int, scatter: Array, value: float) -> None:
    """After ``_probe``, change one uniqueness, and M, T and U with it."""
    L, m, T, (k, p) = f.loadings[g], f.vectors[g], f.seen[g], f.loadings.shape[1:]
    change, explained = 1.0 / value - 1.0 / f.psi[g, j], 0.0
    for a in range(k):
        explained += m[a] * L[a, j]
    for a in range(k):
        for b in range(k):
            f.spread[g, a, b] -= change * m[a] * m[b] / (1.0 + change * explained)
            both = L[a, j] * T[b, j] + T[a, j] * L[b, j]
            f.outer[g, a, b] += change * (both + change * scatter[j, j] * L[a, j] * L[b, j])
    for a in range(k):
        weight = change * L[a, j]
        for i in range(p):
            T[a, i] += weight * scatter[j, i]
    f.psi[g, j] = value


@kernel
def _sweep_uniquenesses(f: Factors, c: Covariances, first: int, last: int) -> None:
    """A scoring step on each uniqueness of the components that share it; for one, it is exact."""
    for j in range(len(f.least)):
        slope = information = gain = 0.0
        for g in range(first, last):
            precision, observed = _probe(f, g, j, c.scatter[g])
            slope += observed - c.weight[g] * precision
            information += c.weight[g] * precision * precision
        psi = f.psi[first, j]  # halved at most, so that the loadings can follow
        value = max(psi + slope / information, 0.5 * psi, f.least[j])
        if last - first > 1:
            for g in range(first, last):
                precision, observed = _probe(f, g, j, c.scatter[g])
                ratio = (value - psi) * precision
                gain += (value - psi) * observed / (1.0 + ratio) - c.weight[g] * math.log1p(ratio)
        if gain >= 0.0:
            for g in range(first, last):
                _set_uniqueness(f, g, j, c.scatter[g], value)


@kernel
def _expect(f: Factors, g: int, weight: float) -> None:
    """The E-step: n M + M U M, and M T."""
    M, (k, p) = f.spread[g], f.loadings.shape[1:]
    linalg.in_axes(f.outer[g], M, f.moments[g], f.vectors[g])
    linalg.clear(f.with_rows[g])
    for a in range(k):
        for b in range(k):
            f.moments[g, a, b] += weight * M[a, b]
            for j in range(p):
                f.with_rows[g, a, j] += M[a, b] * f.seen[g, b, j]


@kernel
def _fit_loadings(f: Factors, first: int, last: int) -> None:
    """Regress each response on the factors, in the components that share the loadings."""
    (k, p), row = f.loadings.shape[1:], f.vectors[0]
    for j in range(p):
        linalg.clear(f.small)
        for a in range(k):
            row[a] = 0.0
            for g in range(first, last):
                weight = 1.0 / f.psi[g, j]
                row[a] += weight * f.with_rows[g, a, j]
                for b in range(a + 1):
                    f.small[a, b] += weight * f.moments[g, a, b]
        linalg.cholesky(f.small, k, 0.0)
        linalg.solve_factored(f.small, row)
        for g in range(first, last):
            for a in range(k):
                f.loadings[g, a, j] = row[a]


@kernel
def _fit_uniquenesses(f: Factors, c: Covariances, first: int, last: int, cold: bool) -> None:
    """The variances that those regressions leave; or if ``cold``, a small share of the whole."""
    (k, p), pooled, psi = f.loadings.shape[1:], 0.0, f.psi[first]
    for j in range(p):
        left = weight = 0.0
        for g in range(first, last):
            left, weight, L = left + c.scatter[g, j, j], weight + c.weight[g], f.loadings[g]
            for a in range(0 if cold else k):
                left -= 2.0 * L[a, j] * f.with_rows[g, a, j]
                for b in range(k):
                    left += L[a, j] * f.moments[g, a, b] * L[b, j]
        psi[j] = left / weight * (1e-3 if cold else 1.0)
        pooled = min(pooled, psi[j]) if cold and j else pooled + psi[j] / p
    for g in range(first, last):
        for j in range(p):
            f.psi[g, j] = max(pooled if f.model.isotropic else psi[j], f.least[j])


@kernel
def _absorb_covariance(f: Factors, c: Covariances, first: int, last: int) -> None:
    """L becomes L C, where C C' is the covariance that the factors turned out to have."""
    (k, p), weight = f.loadings.shape[1:], 0.0
    linalg.clear(f.small)
    for g in range(first, last):
        weight += c.weight[g]
        for a in range(k):
            for b in range(a + 1):
                f.small[a, b] += f.moments[g, a, b]
    linalg.cholesky(f.small, k, 0.0)
    scale = 1.0 / math.sqrt(weight)
    for g in range(first, last):
        for b in range(k):
            for j in range(p):
                value = f.loadings[g, b, j] / f.small[b, b]
                for a in range(b + 1, k):
                    value += f.loadings[g, a, j] * f.small[a, b]
                f.loadings[g, b, j] = scale * value


@kernel
def solve_factors(c: Covariances, f: Factors) -> int:
    """As ``update_covariances``, but it only improves on the last call.

    A cold start holds Psi small at first, which leads the loadings to the principal components.
    """
    (G, k, p), cold = f.loadings.shape, f.psi[0, 0] == 0.0
    with_loadings, with_psi = G if f.model.common_loadings else 1, G if f.model.common_psi else 1
    if cold:
        for g in range(0, G, with_psi):
            _fit_uniquenesses(f, c, g, g + with_psi, cold)
        for g in range(G):
            for a in range(k):
                for j in range(p):  # any loadings will do that have no pattern
                    f.loadings[g, a, j] = math.sqrt(f.least[j]) * math.cos(((j + 1) * (a + 2)) ** 2)
    for step in range(-_COLD_STEPS if cold else 0, _STEPS):
        for g in range(G):
            _summarise(f, g, c.scatter[g])
        if step >= 0 and not f.model.isotropic:
            for g in range(0, G, with_psi):
                _sweep_uniquenesses(f, c, g, g + with_psi)
        for g in range(G):
            _expect(f, g, c.weight[g])
        for g in range(0, G, with_loadings):
            _fit_loadings(f, g, g + with_loadings)
        cold = step < -1
        if not cold:
            for g in range(0, G, with_psi):
                _fit_uniquenesses(f, c, g, g + with_psi, cold)
        for g in range(0, G, with_loadings):
            _absorb_covariance(f, c, g, g + with_loadings)
    for g in range(G):
        linalg.clear(c.sigma[g])
        for j in range(p):
            c.sigma[g, j, j] = f.psi[g, j]
            for a in range(k):
                for i in range(p):
                    c.sigma[g, j, i] += f.loadings[g, a, j] * f.loadings[g, a, i]
    return collapsed_response(c, f.floor)


@entry
def update_factors(c: Covariances, f: Factors) -> int:
    """``solve_factors``, for calling from Python."""
    return solve_factors(c, f)
