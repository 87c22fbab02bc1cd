"""Bootstrap replicates of a fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from ..em import stopping
from ..em.density import Parameters, memberships
from ..em.threads import Threads
from ..fitting.parallel import Pool
from ..fitting.warmup import warm_up_for
from ..numerics import Array
from ..results.estimate import Estimate
from ..results.matrices import Matrices
from ..results.simulation import Simulator
from ..selection.resampling import check_failures
from ..spec.control import MoEControl
from ..spec.refusals import refuse
from ..spec.subsets import resampled, with_draws, written_out
from .refit import at_maximum, continue_from
from .table import Inference, coefficients, inference_of, keys, require_coefficients
from .wald import wald_covariance, warn_of_gaps


class Resampling(NamedTuple):
    """What every replicate starts from. Without a simulator, rows or groups are resampled."""

    estimate: Estimate
    simulator: Simulator | None
    seed: int


def matched(parameters: Parameters, z: Array, original: Array, known: int = 0) -> Parameters:
    """Parameters with all but the ``known`` classes reordered to agree best with the original."""
    G = len(parameters.gamma)
    agreement = original[:, known:G].T @ z[:, known:G]
    order = np.append(np.arange(known), known + linear_sum_assignment(agreement, maximize=True)[1])
    with_noise = np.append(order, np.arange(G, len(parameters.tau)))
    beta = parameters.beta[with_noise[: len(parameters.beta)]]
    tau = parameters.tau[with_noise]
    of_components = (None if part is None else part[order] for part in parameters[4:])
    gamma, sigma = parameters.gamma[order], parameters.sigma[order]
    return Parameters(tau, beta - beta[:1], gamma, sigma, *of_components)


def supported_coefficients(e: Estimate, parameters: Parameters) -> Array:
    """The table's estimates, with NaN for a term that a component had no rows for."""
    unsupported = np.count_nonzero(parameters.gamma, axis=2, keepdims=True) == 0
    unsupported[:, 0] &= not e.expert.has_intercept  # a mean may really be 0
    gamma = np.where(unsupported, np.nan, parameters.gamma)
    return coefficients(e.gate, parameters._replace(gamma=gamma))


def replicate(resampling: Resampling, number: int, threads: Threads) -> Array | None:
    """The coefficients on one new sample, or None if it cannot be fitted."""
    e, simulator, seed = resampling
    rng = np.random.default_rng((seed, number))
    whole = replace(e.spec, gating=e.gating, expert=e.expert)
    spec = with_draws(whole, *simulator.draw(rng)) if simulator else resampled(whole, rng)
    if spec is None:
        return None
    spec = spec.counted
    if (spec.gating.names, spec.expert.names) != (e.gating.names, e.expert.names):
        return None  # it lacks a level

    roles = spec.sample.roles
    new = Matrices(spec.gating.matrix, spec.expert.matrix, spec.sample.responses.values, roles)
    start = memberships(e.unit_logs(new), e.hard)[0]
    cell = continue_from(spec, e.cell, start, threads)
    if cell.parameters is None or cell.status != stopping.CONVERGED:
        return None
    z = roles.weighted(memberships(e.unit_logs(new, cell.parameters), e.hard)[0])
    known = len(spec.sample.class_names)
    return supported_coefficients(e, matched(cell.parameters, z, start, known))


def for_drawing(e: Estimate) -> Estimate:
    """A fit on the rows whose responses a simulation replaces, each occurrence by itself."""
    if e.roles.sampled:
        refuse("sampling", "simulated")
    return replace(e, spec=written_out(e.spec))


def bootstrap_inference(
    estimate: Estimate, kind: str, n_boot: int, level: float, seed: int, control: MoEControl
) -> Inference:
    """See ``moe_bootstrap``. ``control`` says how the replicates are run."""
    require_coefficients(estimate)
    e = at_maximum(estimate)
    source = for_drawing(e) if kind == "parametric" else e.counted
    resampling = Resampling(
        source, Simulator(source, source.rows) if kind == "parametric" else None, seed
    )
    warm_up_for(source.spec, control.verbose)
    with Pool(control.n_jobs, control.verbose, "replicate") as pool:
        results = pool.map(replicate, resampling, range(n_boot))
    draws = pd.DataFrame(
        [values for values in results if values is not None], columns=range(len(keys(e)))
    )
    check_failures(n_boot - len(draws), n_boot)

    # Where the fit has no estimate, or most replicates have none, their spread means nothing.
    unknown = np.array(draws.isna().mean() > 0.5) | np.isnan(
        supported_coefficients(e, e.parameters)
    )
    if e.separated:
        unknown |= np.isnan(wald_covariance(e).diagonal())
    draws.loc[:, unknown] = np.nan
    cov, limits = draws.cov().to_numpy(), draws.quantile([(1 - level) / 2, (1 + level) / 2])
    warn_of_gaps(e, cov)
    return inference_of(e, cov, kind, level, limits.to_numpy(), n_boot, n_boot - len(draws))
