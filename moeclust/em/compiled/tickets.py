"""Python's ways into the compiled loop.

A job is posted on a ticket, a few numbers through which any thread can then run it. So a helper
can go from job to job without the GIL, while Python makes the next ones ready.
"""

import numpy as np

from ...numerics import Array, atomics
from ...numerics.jit import call, entry
from ...numerics.lending import lend
from .workspace import Job

# A ticket has the addresses of the job and of ``loop.fit_queue``, how many threads have asked for
# it, and what the loop returned.
JOB, LOOP, CLAIMS, WRITTEN = range(4)
UNPOSTED, CLOSED, PENDING = 0, -1, -1


def new_tickets(count: int) -> Array:
    """Tickets on which nothing is posted."""
    return np.array([[UNPOSTED, 0, 0, PENDING]], dtype=np.int64).repeat(count, axis=0)


@entry
def post(job: Job, parcel: Array, ticket: Array) -> None:
    """Put a job on a ticket that names its loop. Keep the job and the parcel until it has run."""
    atomics.write(ticket, JOB, lend(job, parcel))


@entry
def iterate(ticket: Array, thread: int) -> int:
    """Run a job, or help with its passes."""
    return call(ticket[LOOP], (ticket[JOB], thread))


@entry
def serve(tickets: Array, patience: int) -> int:
    """Run, in order, the jobs that no other thread has taken. Returns the last one's WRITTEN.

    It leaves at a closed ticket, or after giving way ``patience`` times for one to be posted.
    """
    for k in range(len(tickets)):
        ticket = tickets[k]
        for _ in range(patience):
            if atomics.read(ticket, JOB) != UNPOSTED:
                break
            atomics.give_way()
        job = atomics.read(ticket, JOB)
        if job in (UNPOSTED, CLOSED):
            return PENDING
        if atomics.add(ticket, CLAIMS, 1) == 0:
            atomics.write(ticket, WRITTEN, call(ticket[LOOP], (job, 0)))
    written = atomics.read(tickets[len(tickets) - 1], WRITTEN)
    if written == PENDING:
        atomics.give_way()
    return written
