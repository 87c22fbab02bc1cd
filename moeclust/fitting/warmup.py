"""Which compiled targets a call needs. They are made ready at one time, with a word to the user."""

import threading
from collections.abc import Iterable
from dataclasses import replace

from ..em.compiled.linking import (
    EXTENDED,
    PLAIN,
    TARGETS,
    WITH_ROLES,
    Target,
    covariance_step,
    kind_of,
)
from ..errors import FitError
from ..numerics.backend import OBSTACLE, numba
from ..spec.model import ModelSpec
from .compiling import TREE, cache_folder, make_ready
from .cores import configured_jobs, thread_count
from .handover import engine_of

_lock = threading.Lock()
_ready: set[Target] = set()


def targets_for(spec: ModelSpec, model_names: Iterable[str], starts: bool = True) -> list[Target]:
    """Those for some covariance models, and with ``starts`` for the first partitions too."""
    if spec.sample.transform:
        spec = replace(spec, sample=replace(spec.sample, transform=None))
    control = spec.control
    kind = kind_of(spec.extended, spec.sample.has_roles)
    names = ["loop", "entry", "rows", "leap", *map(covariance_step, filter(None, model_names))]
    names += ["gate", "logit"] * spec.gating.has_covariates + ["held"] * bool(control.penalty)
    if control.penalty:  # its path begins under a diagonal model
        names.append("diagonal")
    one_column = len(spec.sample.responses.names) == 1 and not spec.expert.has_covariates
    by_tree = control.init_z in ("hc", "best") or (
        control.init_z in (None, "mclust") and not one_column
    )
    by_tree &= not (control.init_z == "best" and spec.sample.responses.discrete.any())
    names *= engine_of(spec) == "compiled"
    return [Target.of(name, kind) for name in dict.fromkeys(names)] + [TREE] * (by_tree and starts)


def warm_up(targets: Iterable[Target], n_jobs: int | None, verbose: bool | None) -> None:
    """Load targets, or compile them, in the calling thread."""
    if OBSTACLE:
        return
    with _lock:
        if not (lacking := [target for target in dict.fromkeys(targets) if target not in _ready]):
            return
        try:
            make_ready(lacking, thread_count(n_jobs or configured_jobs()), verbose is False)
        except Exception as error:
            raise FitError(
                f"numba {numba.__version__} could not compile the kernels: {error!r:.200}. "
                "Install another version of numba, or a newer moeclust."
            ) from error
        _ready.update(lacking)


def warm_up_for(
    spec: ModelSpec, model_name: str, verbose: bool | None, starts: bool = False
) -> None:
    """``warm_up`` for more fits of one model."""
    warm_up(targets_for(spec, [model_name], starts), spec.control.n_jobs, verbose)


def warm_up_all() -> str:
    """Every target of the compiled engine. Returns where they are kept."""
    if OBSTACLE:
        raise FitError(f"Nothing can be compiled: {OBSTACLE}.")
    if not cache_folder():
        raise FitError("There is no folder to keep the kernels in. Name one in NUMBA_CACHE_DIR.")
    every = [(name, kind) for kind in (PLAIN, WITH_ROLES, EXTENDED) for name in TARGETS]
    possible = [
        (name, kind) for name, kind in every if kind == EXTENDED or name not in ("factors", "held")
    ]
    warm_up([*(Target.of(*one) for one in possible), TREE], None, None)
    return cache_folder()
