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
from ..numerics import Array
from ..results.estimate import Estimate, Matrices
from ..results.simulation import Simulator
from ..selection.resampling import check_failures
from ..spec.control import MoEControl
from ..spec.subsets import on_rows, with_responses
from .refit import at_maximum, continue_from
from .table import Inference, coefficients, inference_of, keys, require_coefficients
from .wald import wald_covariance, warn_of_gaps


class Resampling(NamedTuple):
    """What every replicate starts from. Without a simulator, rows are resampled."""

    estimate: Estimate
    simulator: Simulator | None
    seed: int


def matched(parameters: Parameters, z: Array, original: Array) -> Parameters:
    """Parameters with the components reordered so that z agrees best with the original's."""
    G = len(parameters.gamma)
    order = linear_sum_assignment(original[:, :G].T @ z[:, :G], maximize=True)[1]
    with_noise = np.append(order, np.arange(G, len(parameters.tau)))
    beta = parameters.beta[with_noise[: len(parameters.beta)]]
    tau = parameters.tau[with_noise]
    return Parameters(tau, beta - beta[:1], parameters.gamma[order], parameters.sigma[order])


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
    if simulator:
        spec = with_responses(e.spec, simulator.draw(rng)[0])
    else:
        whole = replace(e.spec, gating=e.gating, expert=e.expert)
        part = on_rows(whole, rng.integers(e.n, size=e.n))
        if not part or (part.gating.names, part.expert.names) != (e.gating.names, e.expert.names):
            return None  # it lacks a level
        spec = part

    new = Matrices(spec.gating.matrix, spec.expert.matrix, spec.sample.responses.values)
    start = memberships(e.logs(new), e.hard)[0]
    cell = continue_from(spec, e.cell, start, threads)
    if cell.parameters is None or cell.status != stopping.CONVERGED:
        return None
    z = memberships(e.logs(new, cell.parameters), e.hard)[0]
    return supported_coefficients(e, matched(cell.parameters, z, start))


def bootstrap_inference(
    estimate: Estimate, kind: str, n_boot: int, level: float, seed: int, control: MoEControl
) -> Inference:
    """See ``moe_bootstrap``. ``control`` says how the replicates are run."""
    require_coefficients(estimate)
    e = at_maximum(estimate)
    resampling = Resampling(e, Simulator(e, e.rows) if kind == "parametric" else None, seed)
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
