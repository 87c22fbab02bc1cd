"""Compiling the kernels, all at one time and with a word to the user."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ..em.cell import CellFitter, Method
from ..em.problem import Rules, plain_problem
from ..em.roles import Roles
from ..em.threads import Threads
from ..errors import FitError
from ..numerics.backend import OBSTACLE, event, numba
from ..spec.model import ModelSpec
from ..starts.hierarchical import build_tree
from ..starts.plan import Start, first_memberships

_lock = threading.Lock()
_PLAIN, _ROLES, _EXTENDED = range(3)  # each set of kernels can do what those before can
_ready: set[int] = set()


class _Notice(event.Listener):
    """numba tells its listeners of a compilation only when its cache cannot serve."""

    def __init__(self, silent: bool) -> None:
        self._silent = silent

    def on_start(self, _: Any) -> None:
        if not self._silent:
            print("moeclust is compiling its kernels, once; this takes a moment.", file=sys.stderr)
        self._silent = True

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def _no_gc() -> Iterator[None]:
    """Compiling makes millions of objects, and would spend a tenth of its time tracing them."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _tiny_fit(kernels: int) -> None:
    y = np.array([[0.0], [1.0], [3.0]])
    problem, z = plain_problem(y, 1), first_memberships(Start(1), len(y), None, False)
    if kernels != _PLAIN:
        problem = replace(problem, roles=Roles(np.ones(len(y))), extended=kernels == _EXTENDED)
    method = Method("compiled", "EM", Rules(), plain_first=False)
    CellFitter(problem, method, Threads()).fit("E", z)
    build_tree(y, None, "VARS", None, Threads())


def warm_up_for(spec: ModelSpec, verbose: bool | None) -> None:
    """``warm_up`` of the kernels that a specification needs."""
    warm_up(verbose, _EXTENDED if spec.extended else _ROLES if spec.sample.has_roles else _PLAIN)


def warm_up(verbose: bool | None, kernels: int = _PLAIN) -> None:
    """Load a set of kernels, or compile it, by a tiny fit in the calling thread."""
    if OBSTACLE:
        raise FitError(f"Fitting needs compiled kernels, and {OBSTACLE}.")
    with _lock:
        if kernels in _ready:
            return
        try:
            with event.install_listener("numba:compile", _Notice(verbose is False)), _no_gc():
                _tiny_fit(kernels)
        except Exception as error:
            raise FitError(
                f"numba {numba.__version__} could not compile the kernels: {error!r:.200}. "
                "Install another version of numba, or a newer moeclust."
            ) from error
        _ready.add(kernels)
