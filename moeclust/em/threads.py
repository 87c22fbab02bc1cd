"""What a running fit knows of the threads around it."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import dataclass, field
from threading import Thread
from typing import Any, TypeVar

import numpy as np

from ..numerics import Array

T = TypeVar("T")


class Cancelled(Exception):
    """Unwinds a worker thread whose result is no longer wanted."""


@dataclass(frozen=True)
class Threads:
    """How many threads one fit may use, and a flag by which another thread can stop it."""

    count: int = 1
    stop: Array = field(default_factory=lambda: np.zeros(1, dtype=np.int64))

    def check(self) -> None:
        """Raise ``Cancelled`` if the flag is set."""
        if self.stop[0]:
            raise Cancelled

    def cancel(self) -> None:
        """Make every fit that shares the flag return soon."""
        self.stop[0] = 1


def started(function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> list[Thread]:
    """A thread for each call, or as many as the system allows. The caller must manage with none."""
    threads = []
    for own in arguments:
        thread = Thread(target=function, args=own, daemon=True)
        try:
            thread.start()
        except RuntimeError:
            break
        threads.append(thread)
    return threads


def interruptibly(function: Callable[[], T]) -> T:
    """Call a library that cannot hear Ctrl-C. If that comes, its thread is left to run out."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    if not (threads := started(run, [()])):
        return function()
    while threads[0].is_alive():
        threads[0].join(0.1)
    return future.result()
