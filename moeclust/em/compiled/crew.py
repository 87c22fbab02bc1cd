"""Sharing one fit's passes among threads.

The leader runs the EM loop and posts each pass on a board. It and any helpers take chunks
from the board until none is left. Every chunk has sums of its own, which are added in a fixed
order, so the result does not depend on who took which.
"""

from ...numerics import Array, atomics
from ...numerics.jit import kernel
from ..gate import Gate
from .passes import logit_pass, row_pass
from .workspace import Work

TASK, NEXT, DONE, DISMISSED = range(4)  # places on the board
FROM_START, SOFT, HARD, GRADIENT, HESSIAN, ASSIST = range(6)  # tasks


@kernel
def _add_chunks(sums: Array) -> None:
    for chunk in range(1, sums.shape[0]):
        for j in range(sums.shape[1]):
            for k in range(sums.shape[2]):
                sums[0, j, k] += sums[chunk, j, k]


@kernel
def share(work: Work, gate: Gate, task: int, thread: int) -> None:
    """As the leader, see a pass through. With the task ASSIST, help until dismissed."""
    board, sums, chunks = work.board, work.sums, len(work.sums.cross)
    if task != ASSIST:
        board[TASK], board[DONE] = task, 0
        atomics.write(board, NEXT, 0)
    while True:
        if atomics.read(board, NEXT) < chunks:
            chunk = atomics.add(board, NEXT, 1)
            if chunk >= chunks:
                continue
            posted, scratch = board[TASK], work.blocks[thread]
            if atomics.read(work.stop, 0):
                pass
            elif posted >= GRADIENT:
                logit_pass(work.logit, sums, scratch, chunk, posted == HESSIAN)
            else:
                start, hard = posted == FROM_START, posted == HARD
                row_pass(work.rows, work.model, work.logit, sums, gate, scratch, chunk, start, hard)
            atomics.add(board, DONE, 1)
        elif task == ASSIST and atomics.read(board, DISMISSED):
            return
        elif task != ASSIST and atomics.read(board, DONE) == chunks:
            break
        else:
            atomics.give_way()
    if task >= GRADIENT:
        _add_chunks(sums.expected)
        _add_chunks(sums.log_norm)
        if task == HESSIAN:
            _add_chunks(sums.outer)
    else:
        _add_chunks(sums.cross)
        _add_chunks(sums.totals)
        _add_chunks(sums.observed)
