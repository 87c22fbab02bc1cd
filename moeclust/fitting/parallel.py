"""Running many tasks at once, with a progress bar, so that Ctrl-C still works."""

import itertools
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
import joblib

from ..em.threads import Cancelled, Threads, started
from .cores import BLAS, configured_jobs, thread_count

Task = Callable[[Any, Any, Threads], Any]
_QUIET_SECONDS = 2.0


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()


class Sized:
    """Data for remote tasks. joblib sends an argument that reports a large size only once."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def __sizeof__(self) -> int:
        return 2**20


class _Pickled(Sized):
    def __init__(self, content: Any) -> None:
        super().__init__(content)
        self._packed = cloudpickle.dumps(Sized(content))

    def __reduce__(self) -> tuple[Any, ...]:
        return cloudpickle.loads, (self._packed,)


def _remotely(task: Task, shared: Sized, item: Any) -> Any:
    return task(shared.content, item, Threads())


class Pool:
    """The workers and the progress bar of one call. Use it in a ``with`` block."""

    def __init__(self, n_jobs: int | None, verbose: bool | None, unit: str) -> None:
        self._n_jobs = n_jobs or configured_jobs()
        self.workers = thread_count(self._n_jobs)
        # Threads, unless joblib.parallel_config names another backend such as Dask.
        self._backend = joblib.parallel.get_active_backend("threads")[0]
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
            from tqdm.auto import tqdm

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
        """
        self._total += len(items)
        BLAS.renew()
        if not (local or getattr(self._backend, "uses_threads", False)):
            results = self._on_backend(task, shared, items)
        else:
            workers = min(max(1, self.workers // threads_each), len(items))
            results = self._on_threads(task, shared, items, workers, brief, Threads(threads_each))
        self._done += len(items)
        return results

    def _on_backend(self, task: Task, shared: Any, items: Sequence[Any]) -> list[Any]:
        # "multiprocessing" returns all results at once, and cannot pickle a local function.
        streams = getattr(self._backend, "supports_return_generator", False)
        data, results = Sized(shared) if streams else _Pickled(shared), []
        run = joblib.Parallel(self._n_jobs or -1, return_as="generator" if streams else "list")
        for result in run(joblib.delayed(_remotely)(task, data, item) for item in items):
            results.append(result)
            self._tick(self._done + len(results))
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

    workers = 1

    def __init__(self, threads: Threads) -> None:
        self._threads = threads

    def map(self, task: Task, shared: Any, items: Sequence[Any], **_: Any) -> list[Any]:
        """The tasks' results, one after another."""
        return [task(shared, item, self._threads) for item in items]
