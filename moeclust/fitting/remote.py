"""Tasks in other processes, through joblib. A worker keeps the data that it was last sent."""

import uuid
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
import joblib

from ..em.threads import Threads

Task = Callable[[Any, Any, Threads], Any]
_MOST_KEPT = 2
_kept: dict[str, Any] = {}  # in a worker, by token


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


def _remotely(task: Task, token: str, sent: Sized | None, k: int, item: Any) -> tuple[Any, ...]:
    """A task's number and result; or its number alone, if this worker lacks the data."""
    if (data := sent or _kept.get(token)) is None:
        return (k,)
    _kept[token] = data
    for old in list(_kept)[:-_MOST_KEPT]:
        _kept.pop(old, None)
    return k, task(data.content, item.content if isinstance(item, Sized) else item, Threads())


class RemoteRunner:
    """Takes one pool's tasks to a backend."""

    def __init__(self, backend: Any, n_jobs: int | None) -> None:
        # "multiprocessing" returns all results at once, and cannot pickle a local function.
        self._streams, self._n_jobs = getattr(backend, "supports_return_generator", False), n_jobs
        self._sent: Sized | None = None
        self._token = ""

    def map(
        self, task: Task, shared: Any, items: Sequence[Any], tick: Callable[[int], None]
    ) -> list[Any]:
        """Every result. A task that meets a worker without the data goes again, with them."""
        known = self._streams and self._sent is not None and self._sent.content is shared
        if not known:
            self._sent = Sized(shared) if self._streams else _Pickled(shared)
            self._token = uuid.uuid4().hex
        results: dict[int, Any] = {}
        items = items if self._streams else [*map(_Pickled, items)]
        for data in [None] * known + [self._sent]:
            if not (waiting := [k for k in range(len(items)) if k not in results]):
                break
            calls = (
                joblib.delayed(_remotely)(task, self._token, data, k, items[k]) for k in waiting
            )
            kind = "generator" if self._streams else "list"
            for k, *result in joblib.Parallel(self._n_jobs or -1, return_as=kind)(calls):
                results.update((k, value) for value in result)
                tick(len(results))
        return [results[k] for k in range(len(items))]
