"""Sharing one fit's passes among threads.

The leader runs the EM loop and posts each pass on a board. It and any helpers take chunks
from the board until none is left. Every chunk has sums of its own, which are added in a fixed
order, so the result does not depend on who took which.
"""

from typing import Any

import numpy as np

from ...numerics import Array, atomics
from ...numerics.jit import call, kernel, spliced
from .workspace import LOGIT_PASS, ROW_PASS, Sums, Work

POSTED, STEP, NEXT, DONE, DISMISSED = range(5)  # places on the board
# The kinds of pass. As Python's ints, each would have numba compile ``run_pass`` once more.
FROM_START, SOFT, HARD, DISTANCES, GRADIENT, HESSIAN = np.arange(6, dtype=np.int64)
_LEADER = np.int64(0)
DENSITIES, MEMBERSHIPS, SUMS = range(3)  # the steps of a pass over rows that lie in groups


@kernel
def run_pass(work: Work, kind: np.int64) -> None:
    """As the leader, see a pass through."""
    board, steps = work.board, SUMS + 1 if work.data.grouped and kind < DISTANCES else 1
    for step in range(steps):
        board[POSTED], board[STEP], board[DONE] = kind, step, 0
        atomics.write(board, NEXT, 0)
        _take_chunks(work, _LEADER)
        while atomics.read(board, DONE) < len(work.sums.cross):
            atomics.give_way()
    _add_up(work.sums, kind)


@spliced
def assist(work: Work, thread: int) -> None:
    """Help with the leader's passes until dismissed."""
    while not atomics.read(work.board, DISMISSED):
        _take_chunks(work, thread)
        atomics.give_way()


@kernel
def _take_chunks(work: Work, thread: Any) -> None:
    board, chunks = work.board, len(work.sums.cross)
    while atomics.read(board, NEXT) < chunks:
        chunk = atomics.add(board, NEXT, 1)
        if chunk >= chunks:
            return
        kind = board[POSTED]
        if not atomics.read(work.stop, 0):
            if kind >= GRADIENT:
                own = work.logit, work.sums, work.scratch[thread], chunk, kind
                call(LOGIT_PASS, work.routines, own)
            else:
                call(ROW_PASS, work.routines, (work, thread, chunk, kind))
        atomics.add(board, DONE, 1)


@kernel
def _add_up(sums: Sums, kind: np.int64) -> None:
    whole = sums.tallies[0]
    for chunk in range(1, len(sums.tallies)):
        part = sums.tallies[chunk]
        if kind == HESSIAN:
            _add_to_first(sums.outer, chunk)
        elif kind >= GRADIENT:
            whole.log_norm += part.log_norm
            _add_to_first(sums.expected, chunk)
        elif kind != DISTANCES:
            whole.top += part.top
            whole.uncertainty += part.uncertainty
            whole.positive += part.positive
            _add_to_first(sums.cross, chunk)
            _add_to_first(sums.sizes, chunk)
            _add_to_first(sums.observed, chunk)


@kernel
def _add_to_first(sums: Array, chunk: int) -> None:
    for j in range(sums.shape[1]):
        for k in range(sums.shape[2]):
            sums[0, j, k] += sums[chunk, j, k]
