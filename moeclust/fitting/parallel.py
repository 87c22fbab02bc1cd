"""Running many tasks at once, with a progress bar, so that Ctrl-C still works."""

import itertools
import sys
import threading
import time
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import joblib

from ..em.threads import Cancelled, Threads, started
from .cores import BLAS, configured_jobs, thread_count
from .remote import RemoteRunner, Task

_QUIET_SECONDS = 2.0


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()


class Pool:
    """The workers and the progress bar of one call. Use it in a ``with`` block."""

    def __init__(self, n_jobs: int | None, verbose: bool | None, unit: str) -> None:
        self._n_jobs = n_jobs or configured_jobs()
        self.workers = thread_count(self._n_jobs)
        # Threads, unless joblib.parallel_config names another backend such as Dask.
        backend = joblib.parallel.get_active_backend("threads")[0]
        self.remote = not getattr(backend, "uses_threads", False)
        self._remote_runner = RemoteRunner(backend, self._n_jobs)
        self._show, self._unit = verbose is not False and _someone_is_watching(), unit
        self._started, self._done, self._total = time.monotonic(), 0, 0
        self._bar: Any = None

    def __enter__(self) -> "Pool":
        BLAS.hold()
        return self

    def __exit__(self, *exception: object) -> None:
        BLAS.release()
        if self._bar is not None:
            self._bar.close()

    def _tick(self, done: int) -> None:
        if self._bar is None and self._show and time.monotonic() - self._started > _QUIET_SECONDS:
            # In a notebook without ipywidgets, tqdm.auto would warn before it fell back on text.
            widgets = "ipykernel" in sys.modules and find_spec("ipywidgets")
            tqdm = import_module("tqdm.auto" if widgets else "tqdm").tqdm
            self._bar = tqdm(
                total=self._total, initial=done, unit=self._unit, leave=False, miniters=0
            )
        if self._bar is not None:
            self._bar.total = self._total
            self._bar.update(done - self._bar.n)

    def map(
        self,
        task: Task,
        shared: Any,
        items: Sequence[Any],
        *,
        brief: bool = False,
        threads_each: int = 1,
        local: bool = False,
    ) -> list[Any]:
        """``[task(shared, item, threads) for item in items]``, in parallel.

        The calling thread works too if the tasks are ``brief``; otherwise it only waits, which
        leaves it free to hear Ctrl-C. ``local`` tasks never go to another backend.
        Those that do are not sent ``shared`` again if it is the same object as last time.
        """
        self._total = self._done + len(items)
        BLAS.renew()
        if self.remote and not local:
            results = self._remote_runner.map(
                task, shared, items, lambda k: self._tick(self._done + k)
            )
        else:
            workers = min(max(1, self.workers // threads_each), len(items))
            results = self._on_threads(task, shared, items, workers, brief, Threads(threads_each))
        self._done += len(items)
        return results

    def _on_threads(
        self,
        task: Task,
        shared: Any,
        items: Sequence[Any],
        workers: int,
        brief: bool,
        threads: Threads,
    ) -> list[Any]:
        results: dict[int, Any] = {}
        errors: list[BaseException] = []
        queue, finished = itertools.count(), threading.Event()

        def work(leading: bool) -> None:
            """Take tasks until none is left."""
            try:
                while (k := next(queue)) < len(items):
                    threads.check()
                    results[k] = task(shared, items[k], threads)
                    if leading:
                        self._tick(self._done + len(results))
            except Cancelled:
                return
            except BaseException as error:
                errors.append(error)
                threads.cancel()
            if errors or len(results) == len(items):
                finished.set()

        try:
            helpers = started(work, [(False,)] * (workers - brief))
            if brief or not helpers:
                work(True)
            while not finished.wait(0.1):
                self._tick(self._done + len(results))
        finally:
            threads.cancel()
        if errors:
            raise errors[0]
        return [results[k] for k in range(len(items))]


class Serial:
    """Stands in for a pool inside a task, where the cores are already busy."""

    workers, remote = 1, False

    def __init__(self, threads: Threads) -> None:
        self._threads = threads

    def map(self, task: Task, shared: Any, items: Sequence[Any], **_: Any) -> list[Any]:
        """The tasks' results, one after another."""
        return [task(shared, item, self._threads) for item in items]
