"""Running many small fits, whose Python takes about as long as their arithmetic.

Threads that each ran both would spend much of their time handing the GIL to one another. So the
calling thread alone runs Python: it posts each fit as soon as that is ready, and helpers that stay
in compiled code take them up. When it has no more to post, it takes some too.
"""

from collections import deque
from collections.abc import Callable
from itertools import islice
from threading import Thread
from typing import NamedTuple

from ..em.compiled.run import Run
from ..em.compiled.tickets import CLAIMS, CLOSED, JOB, PENDING, new_tickets, serve
from ..em.threads import Threads, started
from ..numerics import Array

_MOST_POSTED = 64  # at a time, since each holds its own memory
_TICKETS = 1024  # then they are renewed, and so are the helpers
_PATIENCE = 30_000  # about 20 ms, after which an idle helper leaves until it is needed


class Errand(NamedTuple):
    """A run, and what is to be done when it has ended."""

    run: Run
    finish: Callable[[], None]


def _help(tickets: Array, _kept: deque[Errand]) -> None:
    """It holds the errands, so that their memory outlasts a caller who has failed."""
    serve(tickets, _PATIENCE)


class Relay:
    """By the end of each ``with`` block, every errand is done. Helpers stay until ``close``."""

    def __init__(self, helpers: int, threads: Threads, tick: Callable[[], None]) -> None:
        self.threads, self._most_helpers, self._tick = threads, helpers, tick
        self._renew()

    def _renew(self) -> None:
        self._tickets, self._used = new_tickets(_TICKETS), 0
        self._helpers: list[Thread] = []
        self._posted: deque[Errand] = deque()  # they have the last of the used tickets

    def __enter__(self) -> "Relay":
        return self

    def __exit__(self, error: object, *_: object) -> None:
        try:
            while self._posted and not error:
                self._catch_up()
        finally:
            if self._posted:  # the caller has failed, or has been interrupted
                if self._helpers:
                    self.threads.cancel()
                    self.threads = Threads()
                self.close()

    def close(self) -> None:
        """Let the helpers go."""
        self._tickets[self._used :, JOB] = CLOSED
        self._renew()

    def hand_over(self, errand: Errand) -> None:
        """Have a run made, now or later."""
        while len(self._posted) == _MOST_POSTED:
            self._catch_up()
        self._post(errand)

    def _post(self, errand: Errand) -> None:
        if not self._posted and self._used + _MOST_POSTED > _TICKETS:
            self.close()
        ticket, self._used = self._used, self._used + 1
        self._posted.append(errand)
        errand.run.post(self._tickets[ticket])
        if len(self._posted) > 1 and not self._tickets[ticket - 1, CLAIMS]:  # there is a backlog
            self._helpers = [helper for helper in self._helpers if helper.is_alive()]
            if len(self._helpers) < self._most_helpers:
                self._helpers += started(_help, [(self._tickets, self._posted)])

    def _catch_up(self) -> None:
        """See each posted run through one call, and post again those that need more."""
        tickets = self._tickets[self._used - len(self._posted) : self._used, None]
        spare, unfinished = iter(tickets), []
        # The helpers are left the last few, to run while the results of the first are read.
        for ticket in islice(spare, max(len(tickets) - 2 * len(self._helpers), 0)):
            serve(ticket, 0)
        for ticket in tickets:
            while (written := serve(ticket, 0)) == PENDING:  # a helper is at it, so take another
                serve(next(spare, ticket), 0)
            self.threads.check()
            errand = self._posted.popleft()
            if errand.run.has_ended(written):
                errand.finish()
                self._tick()
            else:
                unfinished.append(errand)
        for errand in unfinished:
            self._post(errand)
