"""A job on its way through the compiled loop, and what comes of it."""

import numpy as np

from ...families.gaussian.density import Spread
from ...families.protocol import Parameters
from ...numerics import Array
from ...numerics.lending import PARCEL_WORDS
from .. import stopping
from ..problem import Outcome
from ..threads import Threads, started
from .crew import DISMISSED
from .tickets import LOOP, iterate, new_tickets, post
from .workspace import Job


class Run:
    """A queue of models, each of which goes on from ``history``. It may take several calls."""

    def __init__(self, job: Job, loop: int, history: list[float] | None) -> None:
        self.job, self._loop, self._history = job, loop, history
        self._parcel = np.empty(PARCEL_WORDS, dtype=np.int64)
        self._traces: list[Array] = []

    def post(self, ticket: Array) -> None:
        """Let it be run through a ticket."""
        ticket[LOOP] = self._loop
        post(self.job, self._parcel, ticket)

    def has_ended(self, written: int) -> bool:
        """Take in the log-likelihoods that a call has written."""
        queue = self.job.queue
        self._traces.append(queue.trace[:written].copy())
        return queue.progress["status"].item(-1) != stopping.RUNNING

    def complete(self, threads: Threads) -> "Run":
        """Run it to its end here, with any helpers that share its passes."""
        (ticket,), work = new_tickets(1), self.job.work

        def assist(thread: int) -> None:
            iterate(ticket, thread)
            assert self.job  # which keeps it for as long as the helper reads it

        self.post(ticket)
        work.board[DISMISSED] = 0
        try:
            helpers = started(assist, [(k,) for k in range(1, len(work.scratch))])
            while not self.has_ended(iterate(ticket, 0)):
                threads.check()
            threads.check()
        finally:
            work.board[DISMISSED] = 1
        for helper in helpers:
            helper.join()
        return self

    def outcomes(self, stack: Parameters) -> list[Outcome]:
        """``stack`` has each model's last parameters, and those of the round before."""
        queue, history = self.job.queue, self._history
        traces = self._traces[0] if len(self._traces) == 1 else np.concatenate(self._traces)
        lasts, befores = (
            map(
                Parameters,
                *(part[:, k] for part in stack[:3]),
                map(Spread, stack.spread.sigma[:, k]),
            )
            for k in (0, 1)
        )
        ends = queue.progress.tolist(), queue.doubts.tolist(), queue.sizes.tolist(), lasts, befores
        outcomes, end = [], 0
        for progress, doubt, sizes, last, before in zip(*ends, strict=True):
            (status, culprit, rounds, kept), positive = progress[:4], progress[-1]
            begin, end = end, end + kept - len(history or ())
            trace = np.append(history, traces[begin:end]) if history else traces[begin:end]
            previous = before if rounds > 1 else None
            outcomes.append(
                Outcome(status, culprit, trace, -doubt, positive, sizes, last, previous)
            )
        return outcomes
