"""Signs that a cell's components are not clusters. Each function gives words, or "" for none.

They take an estimate on the rows that count. A known class is a cluster whatever it looks like.
"""

from itertools import combinations

import numpy as np

from ..em.cell import Cell
from ..em.density import memberships
from ..numerics import Array
from ..numerics.logit import log_sum_exp
from ..results.fitted.estimate import Estimate
from ..spec.model import ModelSpec
from ..starts.hierarchical import fixed_sample

_TWINS = 0.01  # Bhattacharyya's distance between normals a quarter of a deviation apart
_TIGHT = 0.01  # of a response's variance: a tenth of its deviation
_ROWS = 5000  # enough to show that a component has rows


def freedom(spec: ModelSpec, cell: Cell) -> int:
    """k: the rows that a component can fit exactly, by its own coefficients and its spread."""
    own = ~spec.expert.shared
    q = int(cell.support.gamma[:, own].sum(axis=1).max() if cell.support else own.sum())
    return q + spec.family.freedom(cell.model_name, len(spec.sample.responses.names))


def _known(e: Estimate) -> int:
    return len(e.spec.sample.class_names)


def thin(e: Estimate) -> str:
    """A component with no more rows than it can fit exactly, and one."""
    sizes = np.array(e.cell.sizes) / e.roles.design_effect
    g, least = _known(e) + int(sizes[_known(e) :].argmin()), freedom(e.spec, e.cell) + 1
    if sizes[g] <= least + 0.01:  # certain memberships add up to whole rows, but for rounding
        return f"{e.clusters[g]} rests on {sizes[g]:.1f} rows, and needs more than {least}"
    if e.roles.groups is not None:
        counts = np.ones(e.roles.units(e.n)) if e.roles.counts is None else e.roles.counts
        groups = counts @ e.roles.firsts(e.z)[:, _known(e) : e.G]
        # A coefficient of what is constant within each group can fit one whole group exactly.
        own = e.spec.constant_in_groups & ~e.expert.shared
        kept = e.cell.support.gamma[:, own].sum(axis=1).max() if e.cell.support else own.sum()
        if random := e.spec.sample.random:  # a group then shows each of those terms only once
            own_cov = e.spec.control.random_cov != "equal"
            kept = max(kept, 1) + len(random.names) * own_cov
        if groups.min() < (least := max(int(kept), 1) + 1) + 0.01:
            g = _known(e) + int(groups.argmin())
            return (
                f"{e.clusters[g]} rests on {groups.min():.1f} groups, and needs more than {least}"
            )
    return ""


def _memberships(e: Estimate, rows: Array) -> Array:
    if e.roles.groups is not None:  # they depend on the other rows
        return e.z[rows]
    return memberships(e.logs(e.rows.taken(rows)), e.hard)[0]


def _heaps(e: Estimate, j: int) -> tuple[Array, Array]:
    """The values of response j that several rows have, and each component's weight on each."""
    (values, counts), y = e.responses.value_counts[j], e.responses.values[:, j]
    limits = () if e.spec.sample.limits is None else e.spec.sample.limits[:, j]
    tied = values[(counts > 1) & ~np.isin(values, limits)]
    rows, heaps = np.flatnonzero(np.isin(y, tied)), np.zeros((len(tied), e.gate.K))
    np.add.at(
        heaps, np.searchsorted(tied, y[rows]), e.row_weights[rows, None] * _memberships(e, rows)
    )
    return tied, heaps


def spike(e: Estimate) -> str:
    """A narrow component that is mostly one value, a few values, or a chance alignment."""
    steps, sizes = e.spec.sample.steps, np.array(e.cell.sizes)
    if not len(continuous := e.responses.continuous):
        return ""
    variances = e.dispersion.diagonal(axis1=1, axis2=2)
    narrow = variances < _TIGHT * e.responses.variances[continuous]
    narrow[: _known(e)] = False
    narrowest = variances < _TIGHT * (sizes @ variances) / sizes.sum()
    for k in np.flatnonzero(narrow.any(axis=0)):
        j = int(continuous[k])
        if (steps is not None and steps[j]) or e.responses.value_counts[j][1].max() < 2:
            continue
        tied, heaps = _heaps(e, j)
        for g in np.flatnonzero(narrow[:, k]) if len(tied) else ():
            own, size = heaps[:, g], sizes[g]
            distinct = size**2 / (own @ own + size - own.sum())  # copies add nothing to it
            few = narrowest[g, k] and distinct <= 2 * (freedom(e.spec, e.cell) + 1)
            if own.max() > max(size / 2, 2.5) or (few and own.max() > 1):
                return (
                    f"{e.clusters[g]} is a spike: {own.max():.0f} of its {size:.0f} rows have "
                    f"{e.responses.names[j]!r} = {tied[own.argmax()]:.6g}"
                )
    return _within_a_step(e) or _flat(e)


def _within_a_step(e: Estimate) -> str:
    """A transform widens some steps beyond the mean rounding that the fit allows for."""
    scale, steps = e.spec.sample.transform, e.spec.sample.steps
    if scale is None or steps is None:
        return ""
    power, variances = e.spec.powers_of(e.cell), e.dispersion.diagonal(axis1=1, axis2=2)
    for k, j in enumerate(e.responses.continuous):
        values, counts = e.responses.value_counts[j]
        slopes = np.exp((power[j] - 1) * scale.of([j]).log_slopes(values[counts > 1]))
        narrow = variances[:, k] < (steps[j] * slopes[:, None]) ** 2 / 6  # twice the rounding's
        if scale.chosen[j] and narrow[:, _known(e) :].any():
            tied, heaps = _heaps(e, j)
            spikes = narrow & (heaps[:, : e.G] > np.array(e.cell.sizes) / 2)
            for at, g in np.argwhere(spikes & (np.arange(e.G) >= _known(e))):
                value = f"{e.responses.names[j]!r} = {tied[at]:.6g}"
                return f"{e.clusters[g]} is a spike: most of its rows have {value}"
    return ""


def _flat(e: Estimate) -> str:
    """A very narrow component that gains no more than rows lying near a plane by chance would.

    A plane can be laid through any k rows. So the other rows' gain in log-likelihood must pay for
    the choice of those k among n.
    """
    sizes, sigma = np.array(e.cell.sizes), e.dispersion
    if (sigma == sigma[0]).all():
        return ""
    whiten = np.linalg.inv(np.linalg.cholesky(np.tensordot(sizes / sizes.sum(), sigma, 1)))
    widths = np.linalg.eigvalsh(whiten @ sigma @ whiten.T)[:, 0]
    if not len(narrow := _known(e) + np.flatnonzero(widths[_known(e) :] < _TIGHT)):
        return ""
    k, n = freedom(e.spec, e.cell), max(e.responses.occurrences, 1.0)
    price = np.log(np.maximum(n - np.arange(k), 1) / np.arange(1, k + 1)).sum()
    logs, priors = e.unit_logs(e.rows), e.unit_logs(e.rows._replace(y=None))
    for g in narrow:
        with np.errstate(invalid="ignore"):  # a separated gate leaves some rows to g alone
            others = log_sum_exp(np.delete(logs, g, 1)) - log_sum_exp(np.delete(priors, g, 1))
        gains = (log_sum_exp(logs) - others)[:, 0]
        best = np.argsort(-gains)[:k]
        chosen = np.diff(np.minimum(e.unit_weights[best].cumsum(), k), prepend=0)
        if e.roles.groups is not None:  # whole groups do not lie on a plane by chance
            chosen[:] = 0
        with np.errstate(invalid="ignore"):
            gain = (e.unit_weights @ gains - chosen @ gains[best]) / e.roles.design_effect
        if gain < price:
            return (
                f"{e.clusters[g]} is a spike: its {sizes[g]:.0f} rows lie in a band "
                f"{np.sqrt(widths[g]):.2g} times as wide as the others', as some would by chance"
            )
    return ""


def _normal_distances(e: Estimate, g: Array, h: Array) -> Array:
    """Bhattacharyya's, between pairs of components."""
    gamma, sigma, rows = e.parameters.gamma, e.dispersion, fixed_sample(e.n, _ROWS)
    x = e.expert.matrix[rows] * np.sqrt(e.row_weights[rows] / e.row_weights[rows].mean())[:, None]
    gaps, between = np.linalg.qr(x, mode="r") @ (gamma[g] - gamma[h]), (sigma[g] + sigma[h]) / 2
    apart = np.linalg.solve(between, gaps.transpose(0, 2, 1) @ gaps).trace(0, 1, 2) / len(x)
    log_dets = np.linalg.slogdet(sigma)[1]
    return apart / 8 + (np.linalg.slogdet(between)[1] - (log_dets[g] + log_dets[h]) / 2) / 2


def _sampled_distances(e: Estimate, g: Array, h: Array) -> Array:
    """The same for any family, from the ratio of the two densities at the pair's own rows."""
    rows, roles = e.roles.on_units(units := fixed_sample(e.roles.units(e.n), _ROWS))
    logs = roles.summed(e.log_densities(e.rows.taken(rows)))
    z = e.unit_weights[units, None] * roles.firsts(_memberships(e, rows)) + 1e-100
    z /= z.sum(axis=0)
    overlap = 1 / np.cosh((logs[:, g] - logs[:, h]).clip(-500, 500) / 2)
    return -np.log((overlap * (z[:, g] + z[:, h]) / 2).sum(axis=0))


def twins(e: Estimate) -> str:
    """Two components with nearly the same distribution."""
    g, h = np.array([pair for pair in combinations(range(e.G), 2) if pair[1] >= _known(e)]).T
    is_normal = not (
        e.responses.discrete.any() or e.spec.sample.random or e.spec.sample.limits is not None
    )
    distance = (_normal_distances if is_normal else _sampled_distances)(e, g, h)
    if distance[k := distance.argmin()] > _TWINS:
        return ""
    return f"{e.clusters[g[k]]} and {e.clusters[h[k]]} are nearly the same distribution"


def empty(e: Estimate) -> str:
    """A component that is no row's most probable."""
    used = _memberships(e, fixed_sample(e.n, _ROWS)).argmax(axis=1)
    if e.n > _ROWS and len({*used.tolist(), e.G}) <= e.G:
        used = e.component
    unused = [e.clusters[g] for g in np.flatnonzero(np.bincount(used, minlength=e.G)[: e.G] == 0)]
    return f"no row is assigned to {' or '.join(unused)}" if unused else ""
