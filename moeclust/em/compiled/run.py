"""Python's way into the compiled loop."""

from ...numerics.jit import call, entry
from ...numerics.lending import lend
from .. import stopping
from ..threads import Threads, started
from .shared_passes import DISMISSED
from .workspace import LOOP, Job


@entry
def iterate(job: Job, thread: int) -> int:
    """Run a job until its trace is full, or help with its passes."""
    return call(LOOP, job.work.routines, (lend(job), thread))


def run(job: Job, threads: Threads) -> list[float]:
    """Run a job to its end, and return its log-likelihoods. Between calls, Ctrl-C is heard."""
    work, trace = job.work, []
    work.board[DISMISSED] = 0
    try:
        helpers = started(iterate, [(job, k) for k in range(1, len(work.scratch))])
        while job.progress["status"].item() == stopping.RUNNING:
            trace += job.trace[: iterate(job, 0)].tolist()
            threads.check()
    finally:
        work.board[DISMISSED] = 1
    for helper in helpers:
        helper.join()
    return trace
