"""Making compiled targets ready. Where several must be compiled, other processes share the work.

A helper imports this module alone, so it must not lead to pandas or patsy.
"""

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..em.compiled import linking
from ..em.compiled.linking import Target
from ..em.compiled.run import iterate
from ..em.threads import Threads
from ..numerics.backend import event
from ..starts.hierarchical import build_tree

TREE = Target("tree", linking.PLAIN)
_SECONDS = {TREE.name: 2.3} | {name: seconds for name, (seconds, *_) in linking.TARGETS.items()}
_HELPER_SECONDS = 2.0  # to start, and to import what numba compiles with
_MOST_HELPERS = 3
_HELPER = """
import gc, os, sys, types
gc.disable()
sys.path[:] = {paths!r}
package = sys.modules["moeclust"] = types.ModuleType("moeclust")
package.__path__ = [{folder!r}]
from moeclust.fitting.compiling import Target, make_ready
make_ready({targets!r}, cores=1, silent=True)
os._exit(0)  # freeing what it has made would take a second
"""


def _load(target: Target) -> None:
    if target == TREE:
        build_tree(np.array([[0.0], [1.0], [3.0]]), None, "VARS", None, Threads())
    else:
        linking.address(*target)


def _seconds(targets: list[Target]) -> float:
    return sum(_SECONDS[one.name] for one in targets)


def shared_out(targets: list[Target], cores: int) -> list[list[Target]]:
    """Each process's targets, about equal in time. This one keeps the first target.

    Those of one name go together, since they share an index in the cache.
    """
    first, *others = (
        [p for p in targets if p.name == name] for name in dict.fromkeys(p.name for p in targets)
    )
    shares = [first, *([] for _ in range(min(cores - 1, _MOST_HELPERS)))]
    busy = [_seconds(first)] + [_HELPER_SECONDS] * (len(shares) - 1)
    for group in sorted(others, key=_seconds, reverse=True):
        k = busy.index(min(busy))
        shares[k] += group
        busy[k] += _seconds(group)
    return [share for share in shares if share]


def cache_folder() -> str:
    """Where numba keeps the loop; "" if it can write nowhere."""
    return getattr(getattr(iterate, "stats", None), "cache_path", None) or ""


def _can_be_helped() -> bool:
    """A helper hands its work over through the cache."""
    return bool(cache_folder() and sys.executable and not getattr(sys, "frozen", False))


class _Compilation(event.Listener):
    """numba tells its listeners of a compilation only when its cache cannot serve."""

    announced = False  # once in a process will do

    def __init__(self, targets: list[Target], cores: int, silent: bool) -> None:
        self.own, self.helpers = list(targets), list[tuple[Any, list[Target]]]()
        self._cores, self._silent, self._begun = cores, silent, False

    def on_start(self, _: Any) -> None:
        if self._begun or not self.own:
            return
        self._begun = True
        if not (self._silent or _Compilation.announced):
            _Compilation.announced = True
            print(
                "moeclust is compiling each kernel at its first use; this takes a moment.",
                file=sys.stderr,
            )
        for share in shared_out(self.own, self._cores if _can_be_helped() else 1)[1:]:
            folder, paths = str(Path(__file__).parents[1]), [*map(str, sys.path)]
            script = _HELPER.format(paths=paths, folder=folder, targets=share)
            quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):
                self.helpers.append(
                    (subprocess.Popen([sys.executable, "-c", script], **quiet), share)
                )
                self.own[:] = [target for target in self.own if target not in share]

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
        if not gc.get_freeze_count():  # this ages them all at once, and untraced
            gc.freeze()
            gc.unfreeze()
        if enabled:
            gc.enable()


def make_ready(targets: list[Target], cores: int, silent: bool) -> None:
    """Load some targets, or compile them. What a helper fails to deliver is compiled here."""
    compilation = _Compilation(targets, cores, silent)
    try:
        with event.install_listener("numba:compile", compilation), _no_gc():
            while compilation.own:
                _load(compilation.own[0])
                del compilation.own[0]
            for helper, share in compilation.helpers:
                with suppress(subprocess.TimeoutExpired):
                    helper.wait(20 * _seconds(share))
                for target in share:
                    _load(target)
    finally:
        for helper, _ in compilation.helpers:
            helper.kill()
            helper.wait()
