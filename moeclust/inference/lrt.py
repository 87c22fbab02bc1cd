"""The bootstrap likelihood ratio test of the number of components, and its result."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..em.cell import Cell
from ..em.threads import Threads
from ..errors import ConvergenceWarning, OptionError, warn
from ..fitting.cores import with_one_blas_thread
from ..fitting.parallel import Pool, Serial
from ..numerics import Array
from ..results.fitted.estimate import Estimate
from ..results.new_rows.simulation import Simulator
from ..results.text.display import Block, Result
from ..results.text.endings import why_failed
from ..selection.choice import choose, fit_cells
from ..selection.glance import best_by, glance
from ..selection.resampling import check_failures
from ..spec.checks import replicates
from ..spec.control import changed
from ..spec.model import ModelSpec, models_at
from ..spec.spelling import seed_of
from .replicates import for_drawing


class BootstrapLRT(Result):
    """Likelihood ratio tests of G against G + 1 components, in sequence.

    Attributes
    ----------
    G : int
        The first number of components that was not rejected, or the largest that was tried.
    model_name : str
    level : float
    n_boot : int
    """

    G: int
    model_name: str
    level: float
    n_boot: int
    _tests: list[dict[str, Any]]
    _boot: dict[int, Array]

    @property
    def table(self) -> pd.DataFrame:
        """For each null G: the statistic ``lrts``, its ``p_value``, and how many ``failed``."""
        return pd.DataFrame(self._tests, columns=["G", "against", "lrts", "p_value", "failed"])

    @property
    def boot(self) -> pd.DataFrame:
        """The replicates' statistics, one column for each null G; NaN where one failed."""
        return pd.DataFrame(self._boot, copy=True)

    def _blocks(self) -> list[Block]:
        model = f"model {self.model_name}, " * bool(self.model_name)
        title = f"Bootstrap likelihood ratio tests: {model}{self.n_boot} replicates"
        untested = self.G not in self._boot
        verdict = (
            f"G is at least {self.G}; the tests went no further" if untested else f"G = {self.G}"
        )
        return [title, self.table, f"At level {self.level:g}, {verdict}."]


class _Null(NamedTuple):
    """A fitted model to draw from, for the test of its G."""

    spec: ModelSpec
    simulator: Simulator
    G: int
    model_name: str
    seed: int


def _statistic(smaller: Cell, larger: Cell) -> float:
    """The larger model contains the smaller, so a lower local maximum counts as no gain."""
    return float(np.maximum(2 * (larger.loglik - smaller.loglik), 0.0))


def _null_statistic(null: _Null, number: int, threads: Threads) -> float:
    rng = np.random.default_rng((null.seed, null.G, number))
    spec = null.simulator.specification(null.spec, rng)
    return _statistic(*fit_cells(spec, [null.G, null.G + 1], [null.model_name], Serial(threads)))


def check_starts(spec: ModelSpec) -> None:
    """Refuse starts that a replicate cannot have."""
    if spec.control.z_list is not None or spec.control.noise_init is not None:
        raise OptionError(
            "z_list and noise_init belong to the observed rows, not to simulated ones."
        )


def _tested(
    smaller: Estimate, larger: Cell, n_boot: int, seed: int, pool: Pool
) -> tuple[dict[str, Any], Array]:
    """One test's line, and its replicates' statistics."""
    source, G = for_drawing(smaller), smaller.G
    null = _Null(source.spec, Simulator(source, source.rows), G, larger.model_name, seed)
    boot = np.array(pool.map(_null_statistic, null, range(n_boot)))
    lrts, failed = _statistic(smaller.cell, larger), int(np.isnan(boot).sum())
    check_failures(failed, n_boot)
    p_value = float(1 + (boot >= lrts).sum()) / (1 + n_boot - failed)
    return {"G": G, "against": G + 1, "lrts": lrts, "p_value": p_value, "failed": failed}, boot


@with_one_blas_thread
def glance_with_tests(e: Estimate, n_boot: int, random_state: Any) -> pd.DataFrame:
    """``glance`` by G, with the test of each G's best against its own model at G - 1."""
    n_boot, seed = replicates("n_boot", n_boot), seed_of(random_state)
    spec = replace(e.spec, control=changed(e.spec.control, random_state=seed))
    check_starts(spec)
    tests = []
    with Pool(spec.control.n_jobs, spec.control.verbose, "replicate") as pool:
        for larger in (best.cell for best in best_by(e, "G")):
            G, name, line = larger.G - 1, larger.model_name, dict[str, Any]()
            if spec.sample.least_size <= G:
                known = (c for c in e.cells if c.G == G and c.model_name in models_at(G, [name]))
                smaller = next(known, None) or fit_cells(spec, [G], [name], pool)[0]
                if smaller.failed:
                    warn(f"G = {G + 1} has no test, as {smaller.words} failed.", ConvergenceWarning)
                else:
                    line, _ = _tested(choose(spec, [smaller]), larger, n_boot, seed, pool)
            tests.append(line)
    table = glance(e, "G")
    for name in ("lrts", "p_value"):
        values = [line.get(name, np.nan) for line in tests]
        table.insert(table.columns.get_loc("converged"), name, values)
    return table


def sequence_of_tests(
    spec: ModelSpec, name: str, last: int, n_boot: int, level: float
) -> BootstrapLRT:
    """Test each G up to ``last`` under the covariance model ``name``, until one is kept."""
    seed, first = seed_of(spec.control.random_state), spec.sample.least_size
    spec = replace(spec, control=changed(spec.control, random_state=seed))
    tests: list[dict[str, Any]] = []
    boot: dict[int, Array] = {}
    with Pool(spec.control.n_jobs, spec.control.verbose, "replicate") as pool:
        accepted = choose(spec, fit_cells(spec, [first], [name], pool))
        for G in range(first, last + 1):
            larger = fit_cells(spec, [G, G + 1], [name], pool)[1]  # just as in a replicate
            if larger.failed:
                reason = why_failed(larger, accepted.responses)
                warn(f"The tests end here: G = {G + 1} failed ({reason}).", ConvergenceWarning)
                break
            line, boot[G] = _tested(accepted, larger, n_boot, seed, pool)
            tests.append(line)
            if line["p_value"] > level:
                break
            accepted = choose(spec, [larger])
    return BootstrapLRT(
        G=accepted.G, model_name=name, level=level, n_boot=n_boot, _tests=tests, _boot=boot
    )
