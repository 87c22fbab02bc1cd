"""How many threads a call may use, and keeping BLAS from adding its own."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, wraps
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

F = TypeVar("F", bound=Callable[..., Any])


@cache
def _cores() -> int:
    return int(joblib.cpu_count())


def _allowance() -> int:
    """The cores that are ours by default. Process pools and schedulers set these variables."""
    limits = []
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        with suppress(KeyError, ValueError):
            limits.append(int(os.environ[name].split(",")[0]))
    if limits := [limit for limit in limits if limit > 0]:
        return min(*limits, _cores())
    in_a_worker = joblib.parallel.get_active_backend()[0].nesting_level
    return 1 if in_a_worker else _cores()


def configured_jobs() -> int | None:
    """The ``n_jobs`` of ``joblib.parallel_config``. Under a hint, joblib would answer 1."""
    return joblib.parallel.get_active_backend(prefer=None, require=None)[1]


def thread_count(n_jobs: int | None) -> int:
    """The threads that ``n_jobs`` stands for."""
    if n_jobs is None:
        return _allowance()
    return n_jobs if n_jobs > 0 else max(1, _cores() + 1 + n_jobs)


class _BlasLimit:
    """Holds BLAS to one thread for as long as any pool is open, in whichever user thread."""

    def __init__(self) -> None:
        self._lock, self._pools, self._undo = threading.RLock(), 0, ExitStack()
        self._modules = 0
        self._libraries: Any = None

    def hold(self) -> None:
        """A pool has opened."""
        with self._lock:
            self._pools += 1
            self.renew(always=self._pools == 1)

    def renew(self, always: bool = False) -> None:
        """Take in any BLAS that an import has loaded since, such as SciPy's own."""
        with self._lock:
            if imported := len(sys.modules) != self._modules:  # looking takes milliseconds
                self._modules = len(sys.modules)
                self._libraries = ThreadpoolController().select(user_api="blas")
            if self._pools and (always or imported):
                self._undo.callback(self._libraries.limit(limits=1).restore_original_limits)
                self._let_go()

    def release(self) -> None:
        """A pool has closed."""
        with self._lock:
            self._pools -= 1
            if not self._pools:
                self._undo.close()
                self._let_go()

    def _let_go(self) -> None:
        """threadpoolctl heeds only the thread that last set a limit, until that leaves a block."""
        with self._libraries.limit(limits=None):
            pass


BLAS = _BlasLimit()


def with_one_blas_thread(function: F) -> F:
    """For work on many small matrices, which crawls if BLAS's threads must share their cores."""

    @wraps(function)
    def wrapper(*args: Any, **keywords: Any) -> Any:
        BLAS.hold()
        try:
            return function(*args, **keywords)
        finally:
            BLAS.release()

    return wrapper  # type: ignore[return-value]
