"""The compiled pieces that a fit may need: how each is made ready, and what it costs to compile."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...gpcm.factors import factor_model
from ...gpcm.models import CONSTRAINTS, is_diagonal
from ...numerics.backend import numba
from ..acceleration import new_progress
from ..problem import Rules, plain_problem
from ..roles import Roles
from . import parts
from .logit import update_logit
from .logit_pass import logit_pass
from .loop import fit_queue
from .passes import row_pass
from .role_pass import pass_with_roles
from .tickets import iterate, new_tickets, post, serve
from .workspace import Job, Solver, Work, allocate, new_queue

# The kinds of problem. The arrays of each have types of their own, so some pieces differ.
PLAIN, WITH_ROLES, EXTENDED = range(3)
_lock = threading.RLock()


class Piece(NamedTuple):
    """One of PIECES, for one kind of problem."""

    name: str
    kind: int

    @classmethod
    @cache
    def of(cls, name: str, kind: int) -> "Piece":
        """The piece that serves a kind. Some are the same for several."""
        alike = name in ("leap", "logit", "diagonal", "oriented")
        return cls(name, PLAIN if alike else kind)


@cache
def covariance_step(model_name: str) -> str:
    """The name of a model's piece."""
    if factor_model(model_name):
        return "factors"
    return "diagonal" if is_diagonal(model_name) else "oriented"


def kind_of(extended: bool, with_roles: bool) -> int:
    """Which kernels a problem needs."""
    return EXTENDED if extended else WITH_ROLES if with_roles else PLAIN


def _examples(kind: int) -> tuple[Work, Solver]:
    problem = plain_problem(np.array([[0.0], [1.0], [3.0]]), 1)
    if kind != PLAIN:
        problem = replace(problem, roles=Roles(np.ones(3)), extended=kind == EXTENDED)
    return allocate(problem, 1, np.zeros(1, dtype=np.int64))


def _job(work: Work, solver: Solver) -> Job:
    return Job(work, solver, new_queue([], new_progress(None, False, 0), solver.trail, 0), Rules())


def _entry(work: Work, solver: Solver) -> int:
    """They must refuse any other types, since the parts would misread them."""
    tickets = new_tickets(1)
    entries: dict[Any, tuple[Any, ...]] = {
        post: (_job(work, solver), tickets[0], tickets[0]),
        iterate: (tickets[0], 0),
        serve: (tickets, 0),
    }
    for entry, examples in entries.items():
        entry.disable_compile(False)
        entry.compile(tuple(map(numba.typeof, examples)))
        entry.disable_compile()
    return 0


def _covariances(step: Any) -> Callable[[Work, Solver], int]:
    return lambda _, s: step.address(s.covariances, CONSTRAINTS["E"], s.floor, 0.0, 0)


def _leap(work: Work, s: Solver) -> int:
    known = s.trail, s.covariances, s.floor, s.floor, 0.0, new_progress(None, False, 0)
    return parts.leap_step.address(work.components, *known)


def _factors(_: Work, solver: Solver) -> int:
    assert solver.extras is not None
    return parts.factor_step.address(solver.covariances, solver.extras.factors)


# By name: the seconds that it took to compile on one core, and what does so and gives its address.
PIECES: dict[str, tuple[float, Callable[[Work, Solver], int]]] = {
    "loop": (6.1, lambda w, s: fit_queue.address(_job(w, s), 0)),
    "entry": (1.1, _entry),
    "rows": (4.0, lambda w, _: (pass_with_roles if w.roles else row_pass).address(w, 0, 0, 0)),
    "leap": (1.6, _leap),
    "logit": (0.8, lambda w, _: logit_pass.address(w.logit, w.sums, w.scratch[0], 0, 0)),
    "gate": (1.7, lambda w, s: update_logit.address(w, Rules(), s.newton, s.extras)),
    "diagonal": (1.3, _covariances(parts.diagonal_step)),
    "oriented": (3.4, _covariances(parts.oriented_step)),
    "factors": (4.0, _factors),
    "held": (0.3, _covariances(parts.held_step)),
}


@cache
def address(name: str, kind: int) -> int:
    """Load a piece, or compile it."""
    if (own := Piece.of(name, kind)).kind != kind:
        return address(*own)
    with _lock:
        return PIECES[name][1](*_examples(kind))
