"""Running many small fits, whose Python takes about as long as their arithmetic.

Threads that each ran both would spend much of their time handing the GIL to one another. So the
calling thread alone runs Python: it posts each fit as soon as that is ready, and helpers that stay
in compiled code take them up. When it has no more to post, it takes some too.
"""

from collections.abc import Callable
from threading import Thread

from ..em.compiled.run import Run
from ..em.compiled.tickets import CLAIMS, CLOSED, JOB, PENDING, new_tickets, serve
from ..em.threads import Threads, started
from ..numerics import Array

_MOST_POSTED = 64  # at a time, since each holds its own memory
_PATIENCE = 20_000  # some milliseconds, after which an idle helper leaves until it is needed

Errand = tuple[Run, Callable[[], None]]  # the function is called when the run has ended


def _help(tickets: Array, _kept: list[Errand]) -> None:
    serve(tickets, _PATIENCE)


class Relay:
    """Use it in a ``with`` block, by the end of which every errand is done."""

    def __init__(self, helpers: int, threads: Threads, tick: Callable[[], None]) -> None:
        self.threads, self._most_helpers, self._tick = threads, helpers, tick
        self._helpers: list[Thread] = []
        self._tickets, self._posted = new_tickets(_MOST_POSTED), list[Errand]()

    def __enter__(self) -> "Relay":
        return self

    def __exit__(self, error: object, *_: object) -> None:
        try:
            while self._posted and not error:
                self._catch_up()
        finally:
            if self._posted and self._helpers:  # the caller has failed, or has been interrupted
                self.threads.cancel()
                self._close()

    def hand_over(self, errand: Errand) -> None:
        """Have a run made, now or later."""
        while len(self._posted) == _MOST_POSTED:
            self._catch_up()
        self._post(errand)

    def _post(self, errand: Errand) -> None:
        k = len(self._posted)
        self._posted.append(errand)
        errand[0].post(self._tickets[k])
        self._helpers = [helper for helper in self._helpers if helper.is_alive()]
        behind = k and not self._tickets[k - 1, CLAIMS]
        if behind and len(self._helpers) < self._most_helpers:
            self._helpers += started(_help, [(self._tickets, self._posted)])

    def _close(self) -> None:
        self._tickets[len(self._posted) :, JOB] = CLOSED

    def _catch_up(self) -> None:
        """See each posted run through one call, and post again those that need more."""
        tickets, count, unfinished = self._tickets, len(self._posted), []
        self._close()
        for k in range(count - len(self._helpers)):  # the last ones run while the first are read
            serve(tickets[k : k + 1], 0)
        for k, (run, finish) in enumerate(self._posted):
            later = k + 1
            while (written := serve(tickets[k : k + 1], 0)) == PENDING:
                if later < count:  # a helper has this one, so take another meanwhile
                    serve(tickets[later : later + 1], 0)
                    later += 1
            self.threads.check()
            if run.has_ended(written):
                finish()
                self._tick()
            else:
                unfinished.append((run, finish))
        for helper in self._helpers:
            helper.join()
        self._tickets, self._posted = new_tickets(_MOST_POSTED), []
        for errand in unfinished:
            self._post(errand)
