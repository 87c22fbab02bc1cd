"""``moe_bootstrap`` and ``moe_bootstrap_lrt``."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .em.cell import Cell
from .em.threads import Threads
from .errors import ConvergenceWarning, FitError, OptionError, warn
from .fitter import Fitter, Request
from .inference.refit import at_maximum
from .inference.replicates import Resampling, replicate, with_responses
from .inference.table import Inference, coefficients, inference_of, keys
from .inference.wald import wald_covariance, warn_of_gaps
from .numerics import Array
from .parallel import Pool, Serial
from .results.comparison import MoECompare, estimate_of
from .results.estimate import Estimate, choose, why_failed
from .results.fit import MoEClust
from .results.lrt import BootstrapLRT
from .results.simulation import Simulator
from .spec.control import MoEControl, noise_options, with_options
from .spec.model import ModelSpec, covariance_models, largest_size, specify
from .spec.spelling import choice, r_keywords, real, seed_of, whole


def _simulator(e: Estimate) -> Simulator:
    return Simulator(e, e.gating.matrix, e.expert.matrix)


def _check_failures(failed: int, n_boot: int) -> None:
    if n_boot - failed < 2:
        raise FitError(f"{failed} of {n_boot} replicates could not be fitted. Try a simpler model.")
    if failed > n_boot / 10:
        warn(
            f"{failed} of {n_boot} replicates failed, and the rest may not be typical.",
            ConvergenceWarning,
        )


@r_keywords
def moe_bootstrap(
    fit: MoEClust | MoECompare,
    n_boot: int = 999,
    kind: str = "nonparametric",
    *,
    level: float = 0.95,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> Inference:
    """The table of ``fit.inference()``, with bootstrap errors and percentile intervals.

    Each replicate starts from the fit's parameters, and its components are matched to the fit's.

    Parameters
    ----------
    fit : MoEClust or MoECompare
    n_boot : int
        The number of replicates. Those that fail are counted in ``.failed`` and left out.
    kind : {"nonparametric", "parametric"}
        Resample the rows, or draw new responses from the fit at the same covariates.
    level : float
        The intervals' confidence level.
    random_state : int or Generator, optional
        Makes the result repeat exactly, whatever ``n_jobs`` is.
    n_jobs, verbose
        As in ``moe_control``; by default the fit's.

    Examples
    --------
    >>> fit = moe_clust(load_ais()["Fe"], G=1)
    >>> table = moe_bootstrap(fit, n_boot=200, random_state=1).table
    >>> table[["estimate", "std_error"]].round().values.tolist()
    [[77.0, 3.0]]
    """
    n_boot, level = whole("n_boot", n_boot, 2), real("level", level, 0, 1)
    kind = choice("kind", kind, ("nonparametric", "parametric"))
    given = {k: v for k, v in (("n_jobs", n_jobs), ("verbose", verbose)) if v is not None}
    control = with_options(estimate_of(fit).spec.control, given)
    count, e = len(keys(estimate_of(fit))), at_maximum(estimate_of(fit))
    resampling = Resampling(
        e, _simulator(e) if kind == "parametric" else None, seed_of(random_state)
    )
    with Pool(control.n_jobs, control.verbose, "replicate") as pool:
        results = pool.map(replicate, resampling, range(n_boot))
    draws = pd.DataFrame([values for values in results if values is not None], columns=range(count))
    _check_failures(n_boot - len(draws), n_boot)

    # Where the fit has no estimate, or most replicates have none, their spread means nothing.
    unknown = np.array(draws.isna().mean() > 0.5) | (coefficients(e.gate, e.parameters) == 0)
    if e.separated:
        unknown |= np.isnan(wald_covariance(e).diagonal())
    draws.loc[:, unknown] = np.nan
    cov, limits = draws.cov().to_numpy(), draws.quantile([(1 - level) / 2, (1 + level) / 2])
    warn_of_gaps(e, cov)
    return inference_of(e, cov, kind, level, limits.to_numpy(), n_boot, n_boot - len(draws))


class _Null(NamedTuple):
    """A fitted model to draw from, for the test of its G."""

    spec: ModelSpec
    simulator: Simulator
    G: int
    model_name: str
    seed: int


def _cells(spec: ModelSpec, sizes: list[int], model_name: str, pool: Pool | Serial) -> list[Cell]:
    return Fitter(spec.sample, spec.control, pool).fit([Request(spec, sizes, [model_name])])[0]


def _statistic(smaller: Cell, larger: Cell) -> float:
    """The larger model contains the smaller, so a lower local maximum counts as no gain."""
    return float(np.maximum(2 * (larger.loglik - smaller.loglik), 0.0))


def _null_statistic(null: _Null, number: int, threads: Threads) -> float:
    rng = np.random.default_rng((null.seed, null.G, number))
    spec = with_responses(null.spec, null.simulator.draw(rng)[0])
    return _statistic(*_cells(spec, [null.G, null.G + 1], null.model_name, Serial(threads)))


def _tested_model(
    data: Any, model_name: Any, networks: tuple[Any, Any, Any], control: Any, options: Any
) -> tuple[ModelSpec, str]:
    if isinstance(data, MoEClust | MoECompare):
        e = estimate_of(data)
        if networks[2] is not None or networks[:2] != ("~1", "~1"):
            raise OptionError("A fit brings its own networks. To change them, pass the responses.")
        spec = replace(e.spec, control=with_options(control or e.spec.control, options))
        if noise_options(spec.control) != noise_options(e.spec.control):
            raise OptionError("A fit brings its own noise. To change it, pass the responses.")
        model_name = model_name or e.cell.model_name
    else:
        spec = specify(data, *networks, with_options(control, options, ("model_name", "max_g")))
    if not isinstance(model_name, str):
        raise OptionError("model_name must be one covariance model, such as 'V' or 'VVV'.")
    if spec.control.z_list is not None or spec.control.noise_init is not None:
        raise OptionError(
            "z_list and noise_init belong to the observed rows, not to simulated ones."
        )
    return spec, covariance_models(model_name, spec.sample)[0]


@r_keywords
def moe_bootstrap_lrt(
    data: Any,
    model_name: str | None = None,
    gating: str | None = "~1",
    expert: str | None = "~1",
    n_boot: int = 999,
    level: float = 0.05,
    max_g: int | None = None,
    control: MoEControl | None = None,
    network_data: Any = None,
    **options: Any,
) -> BootstrapLRT:
    """Test G against G + 1 components from G = 1 up, until a test does not reject.

    The null distribution of each likelihood ratio comes from data drawn from the G-component
    fit, at the same covariates.

    Parameters
    ----------
    data : DataFrame, Series, array, list or fit
        The responses; or a fit, whose responses, networks, options and model are then used.
    model_name : str
        The covariance model.
    gating, expert, control, network_data, **options
        As in ``moe_clust``. With ``random_state`` the result repeats exactly.
    n_boot : int
        The replicates for each test.
    level : float
        A test rejects if its p-value is at most this.
    max_g : int, optional
        The largest null G to test; by default 8.

    Examples
    --------
    >>> moe_bootstrap_lrt(load_ais()["Fe"], "V", n_boot=39, max_g=1, random_state=1).G
    2
    """
    n_boot, level = whole("n_boot", n_boot, 2), real("level", level, 0, 1)
    spec, name = _tested_model(data, model_name, (gating, expert, network_data), control, options)
    last = 8 if max_g is None else whole("max_g", max_g)
    last = min(last, largest_size(spec.sample, spec.control) - 1)
    spec.check_size(last + 1)
    seed = seed_of(spec.control.random_state)
    spec = replace(spec, control=replace(spec.control, random_state=seed))
    tests: list[dict[str, Any]] = []
    boot: dict[int, Array] = {}
    with Pool(spec.control.n_jobs, spec.control.verbose, "replicate") as pool:
        accepted = choose(spec, _cells(spec, [1], name, pool))
        for G in range(1, last + 1):
            (larger,) = _cells(spec, [G + 1], name, pool)
            if larger.failed:
                reason = why_failed(larger, accepted.responses)
                warn(f"The tests end here: G = {G + 1} failed ({reason}).", ConvergenceWarning)
                break
            null = _Null(spec, _simulator(accepted), G, name, seed)
            boot[G] = np.array(pool.map(_null_statistic, null, range(n_boot)))
            lrts, failed = _statistic(accepted.cell, larger), int(np.isnan(boot[G]).sum())
            _check_failures(failed, n_boot)
            p_value = float(1 + (boot[G] >= lrts).sum()) / (1 + n_boot - failed)
            tests.append(
                {"G": G, "against": G + 1, "lrts": lrts, "p_value": p_value, "failed": failed}
            )
            if p_value > level:
                break
            accepted = choose(spec, [larger])
    return BootstrapLRT(
        G=accepted.G, model_name=name, level=level, n_boot=n_boot, _tests=tests, _boot=boot
    )
