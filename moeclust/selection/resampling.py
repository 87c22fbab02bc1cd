"""What fresh fits to parts of the data have in common."""

from dataclasses import replace

from ..em.cell import Cell
from ..errors import ConvergenceWarning, FitError, MoEWarning, warn
from ..numerics import Array
from ..results.fitted.estimate import Estimate
from ..results.fitted.matrices import matrices_of
from ..spec.control import MoEControl, changed
from ..spec.family import with_default_start
from ..spec.formulas.design import DesignOnRows
from ..spec.model import ModelSpec
from ..spec.subsets import written_out


def afresh(e: Estimate, control: MoEControl, seed: int) -> ModelSpec:
    """A fit's specification on the rows that count, with repeatable starts of its own."""
    if control.z_list is not None:
        warn(
            "z_list was made from all the rows, so the fresh fits use the default start instead.",
            MoEWarning,
        )
        control = changed(control, z_list=None, init_z=None)
    if control.random_state is None and control.init_z in ("random", "soft_random"):
        control = changed(control, random_state=seed)
    spec, control = written_out(e.spec), with_default_start(control, e.responses)
    return replace(spec, sample=replace(spec.sample, given_starts=None), control=control)


def log_joint_on(whole: ModelSpec, part: ModelSpec, cell: Cell, units: Array) -> Array:
    """ln of prior times density of some units, under a cell that was fitted to part of them."""
    assert isinstance(part.gating, DesignOnRows) and isinstance(part.expert, DesignOnRows)
    rows = matrices_of(whole.sample, whole.gating, whole.expert).of_units(units)
    gating, expert = rows.gating[:, part.gating.columns], rows.expert[:, part.expert.columns]
    return Estimate(whole, (cell,), cell).unit_logs(rows._replace(gating=gating, expert=expert))


def check_failures(failed: int, n_boot: int) -> None:
    """Refuse a bootstrap that has nothing to show, and warn of one that lost much."""
    if n_boot - failed < 2:
        raise FitError(f"{failed} of {n_boot} replicates could not be fitted. Try a simpler model.")
    if failed > n_boot / 10:
        warn(
            f"{failed} of {n_boot} replicates failed, and the rest may not be typical.",
            ConvergenceWarning,
        )
