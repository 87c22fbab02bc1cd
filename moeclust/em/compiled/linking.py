"""The build targets: each routine that is compiled by itself, and what it costs to compile."""

import threading
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...gpcm.factors import factor_model
from ...gpcm.models import CONSTRAINTS, is_diagonal
from ...gpcm.mstep import Sweeps
from ...numerics import jit
from ...numerics.backend import numba
from ..acceleration import new_progress
from ..problem import Rules, plain_problem
from ..roles import Roles
from . import routines
from .logit import update_logit
from .logit_pass import logit_pass
from .loop import fit
from .passes import row_pass
from .role_pass import pass_with_roles
from .run import iterate
from .workspace import (
    COVARIANCE_STEP,
    FACTOR_STEP,
    GATE_STEP,
    LEAP_STEP,
    LOGIT_PASS,
    LOOP,
    ROW_PASS,
    Job,
    allocate,
)

# The kinds of problem. The arrays of each have types of their own, so some targets differ.
PLAIN, WITH_ROLES, EXTENDED = range(3)
_lock = threading.RLock()


class Target(NamedTuple):
    """One of TARGETS, for one kind of problem."""

    name: str
    kind: int

    @classmethod
    @cache
    def of(cls, name: str, kind: int) -> "Target":
        """The target that serves a kind. Some are the same for several."""
        alike = name in ("leap", "logit", "diagonal", "oriented")
        return cls(name, PLAIN if alike else kind)


@cache
def covariance_step(model_name: str) -> str:
    """The name of a model's target."""
    if factor_model(model_name):
        return "factors"
    return "diagonal" if is_diagonal(model_name) else "oriented"


def kind_of(extended: bool, with_roles: bool) -> int:
    """Which kernels a problem needs."""
    return EXTENDED if extended else WITH_ROLES if with_roles else PLAIN


def _arguments(kind: int) -> dict[int, tuple[Any, ...]]:
    """Examples of what the routine at each place takes. Its callers are held to their types."""
    problem = plain_problem(np.array([[0.0], [1.0], [3.0]]), 1)
    if kind != PLAIN:
        problem = replace(problem, roles=Roles(np.ones(3)), extended=kind == EXTENDED)
    (w, s), progress = (
        allocate(problem, 1, np.zeros(1, dtype=np.int64)),
        new_progress(None, False, 0, False),
    )
    return {
        LOOP: (Job(w, s, CONSTRAINTS["E"], Rules(), progress, np.zeros(1)), 0),
        ROW_PASS: (w, 0, 0, 0),
        LOGIT_PASS: (w.logit, w.sums, w.scratch[0], 0, 0),
        GATE_STEP: (w, Rules(), s.newton, s.extras),
        COVARIANCE_STEP: (s.covariances, CONSTRAINTS["E"], s.floor, Sweeps()),
        FACTOR_STEP: (s.covariances, s.extras and s.extras.factors),
        LEAP_STEP: (w.components, s.trail, s.covariances, s.floor, s.floor, 0.0, progress),
    }


# By name: the seconds that it takes to compile on one core, its place, and the routine.
TARGETS: dict[str, tuple[float, int, Any]] = {
    "loop": (6.1, LOOP, fit),
    "entry": (1.1, LOOP, iterate),
    "rows": (4.0, ROW_PASS, row_pass),
    "leap": (1.6, LEAP_STEP, routines.leap_step),
    "logit": (0.8, LOGIT_PASS, logit_pass),
    "gate": (1.7, GATE_STEP, update_logit),
    "diagonal": (1.3, COVARIANCE_STEP, routines.diagonal_step),
    "oriented": (3.4, COVARIANCE_STEP, routines.oriented_step),
    "factors": (4.0, FACTOR_STEP, routines.factor_step),
    "held": (0.3, COVARIANCE_STEP, routines.held_step),
}


@cache
def address(name: str, kind: int) -> int:
    """Load a target, or compile it. Python calls the entry itself, so that has no address."""
    if (own := Target.of(name, kind)).kind != kind:
        return address(*own)
    _, place, routine = TARGETS[name]
    with _lock:
        jit.DECLARED.update(_arguments(kind))
        if name != "entry":
            return (pass_with_roles if name == "rows" and kind != PLAIN else routine).address(place)
        routine.disable_compile(False)
        routine.compile(tuple(map(numba.typeof, jit.DECLARED[place])))
        routine.disable_compile()  # it must refuse other types, which the loop would misread
        return 0
