"""Bootstrap replicates of a fit."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from ..em.density import memberships
from ..em.threads import Threads
from ..errors import FitError
from ..families.protocol import Parameters
from ..fitting.again import continue_from
from ..fitting.parallel import Pool
from ..fitting.warmup import warm_up_for
from ..numerics import Array
from ..results.fitted.estimate import Estimate
from ..results.fitted.matrices import matrices_of
from ..results.fitted.renumbering import renumbered
from ..results.new_rows.simulation import Simulator
from ..selection.resampling import check_failures
from ..spec.control import MoEControl
from ..spec.identification import NOTHING, of_gaps
from ..spec.model import ModelSpec
from ..spec.refusals import refuse
from ..spec.subsets import resampled, reweighted, written_out
from .coefficients import coefficients, keys, require_coefficients
from .probabilities import probability_table, probability_values
from .refit import at_maximum
from .survey import Survey
from .table import Inference, inference_of, reach_of, spread_table, spread_values
from .wald import Wald, wald_of, warn_of_dependence, warn_of_gaps


class Resampling(NamedTuple):
    """What every replicate starts from. Without a simulator, its units are resampled."""

    estimate: Estimate
    simulator: Simulator | None
    seed: int
    order: Array  # of the labels
    survey: Survey | None


def matched(parameters: Parameters, z: Array, original: Array, known: int = 0) -> Parameters:
    """Parameters with all but the ``known`` classes reordered to agree best with the original."""
    G = len(parameters.gamma)
    agreement = original[:, known:G].T @ z[:, known:G]
    order = np.append(np.arange(known), known + linear_sum_assignment(agreement, maximize=True)[1])
    return renumbered(parameters, np.append(order, np.arange(G, len(parameters.tau))))


def supported_coefficients(e: Estimate, parameters: Parameters, spec: ModelSpec) -> Array:
    """The table's estimates, with NaN for a term that a component or a response had no rows for."""
    unsupported = np.count_nonzero(parameters.gamma, axis=2, keepdims=True) == 0
    unsupported[:, 0] &= not e.expert.has_intercept  # a mean may really be 0
    y, free = e.responses, NOTHING._replace(by_response=of_gaps(spec.expert, spec.sample))
    unsupported = unsupported | free.coefficients(spec.expert, len(y.names))[:, y.owners]
    gamma = np.where(unsupported, np.nan, parameters.gamma)
    return coefficients(e.gate, parameters._replace(gamma=gamma))


def replicate(resampling: Resampling, number: int, threads: Threads) -> Array | None:
    """The coefficients, spreads and probabilities of a new sample; None if its fit fails."""
    e, simulator, seed, order, survey = resampling
    rng = np.random.default_rng((seed, number))
    whole = replace(e.spec, gating=e.gating, expert=e.expert)
    spec: ModelSpec | None
    if survey:
        spec = reweighted(whole, survey.resampled_weights(rng))
    else:
        spec = simulator.specification(whole, rng) if simulator else resampled(whole, rng)
    if spec is None:
        return None
    spec = spec.counted
    if (spec.gating.names, spec.expert.names) != (e.gating.names, e.expert.names):
        return None  # it lacks a level

    roles, new = spec.sample.roles, matrices_of(spec.sample, spec.gating, spec.expert)
    start = memberships(e.unit_logs(new), e.hard)[0]
    cell = continue_from(spec, e.cell, start, threads)
    if cell.parameters is None or not cell.converged:
        return None
    z = roles.weighted(memberships(e.unit_logs(new, cell.parameters), e.hard)[0])
    known = len(spec.sample.class_names)
    alike = matched(cell.parameters, z, start, known)
    found, probabilities = renumbered(alike, order), probability_values(e, alike).reshape(e.G, -1)
    parts = (
        supported_coefficients(e, found, spec),
        spread_values(e, found),
        probabilities[order[: e.G]],
    )
    return np.concatenate(parts, axis=None)


def for_drawing(e: Estimate) -> Estimate:
    """A fit on the rows whose responses a simulation replaces, each occurrence by itself."""
    if e.roles.sampled:
        refuse("sampling", "simulated")
    return replace(e, spec=written_out(e.spec))


def bootstrap_inference(
    estimate: Estimate,
    kind: str,
    n_boot: int,
    level: float,
    seed: int,
    control: MoEControl,
    survey: Survey | None,
) -> Inference:
    """See ``moe_bootstrap``. ``control`` says how the replicates are run."""
    require_coefficients(estimate)
    if survey and kind == "parametric":
        refuse("survey", "parametric")
    e = at_maximum(estimate)
    source = for_drawing(e.as_fitted) if kind == "parametric" else e.as_fitted.counted
    simulator = Simulator(source, source.rows) if kind == "parametric" else None
    example = simulator and simulator.specification(source.spec, np.random.default_rng(0))
    warm_up_for(example or source.spec, e.cell.model_name, control.verbose)
    with Pool(control.n_jobs, control.verbose, "replicate") as pool:
        resampling = Resampling(source, simulator, seed, e.order, survey)
        results = pool.map(replicate, resampling, range(n_boot))
    found = [values for values in results if values is not None]
    failed, ends = n_boot - len(found), [(1 - level) / 2, (1 + level) / 2]
    check_failures(failed, n_boot)
    cuts = np.cumsum([len(keys(e)), len(spread_values(e, e.parameters))])
    of_networks, *others = np.hsplit(np.array(found), cuts)
    # Percentiles would not allow for a design's few degrees of freedom.
    reach = reach_of(level, survey.df if survey else None)
    variances, probabilities = (
        table(
            e,
            own.std(0, ddof=1),
            reach,
            None if survey else np.quantile(own, ends, 0).reshape(2, -1),
        )
        for table, own in zip((spread_table, probability_table), others, strict=True)
    )

    # Where the fit has no estimate, or most replicates have none, their spread means nothing.
    draws = pd.DataFrame(of_networks)
    unknown = np.isnan(of_networks).mean(axis=0) > 0.5
    unknown |= np.isnan(supported_coefficients(e, e.parameters, e.spec))
    if e.separated or (e.responses.discrete.any() and not e.hard):
        unknown |= np.isnan(Wald(e, sandwich=False).covariance().diagonal())
    draws.loc[:, unknown] = np.nan
    cov, limits = draws.cov().to_numpy(), None if survey else draws.quantile(ends).to_numpy()
    warn_of_gaps(e, cov)
    if simulator and e.roles.groups is not None and not e.hard:
        with suppress(FitError):  # a model too large for the information cannot be checked
            warn_of_dependence(wald_of(estimate))
    return inference_of(
        estimate, e, cov, variances, probabilities, kind, level, survey, limits, n_boot, failed
    )
