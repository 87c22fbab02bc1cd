"""What both kinds of pass do with a cache-sized block of rows, stored rows-last."""

import math
from typing import Any

from ...numerics import Array
from ...numerics.jit import inlined, kernel, spliced
from ...numerics.lanes import WIDTH, exp, if_greater, load, repeat, store


@kernel
def copy_block(source: Array, first: int, size: int, out: Array) -> None:
    """``out = source[:, first:first + size]``."""
    for j in range(len(source)):
        for i in range(0, size, WIDTH):
            store(out, j, i, load(source, j, first + i))


@spliced
def columns_from(source: Array, first: int, size: int, room: Array) -> Array:
    """``source[:, first:]`` for reading. Only past the first block must it be copied."""
    if first:
        copy_block(source, first, size, room)
    return room[: len(source)] if first else source


@kernel
def chunk_bounds(length: int, chunk: int, chunks: int) -> tuple[int, int]:
    """Where a chunk begins and ends."""
    per_chunk = WIDTH * math.ceil(length / (WIDTH * chunks))
    return chunk * per_chunk, min((chunk + 1) * per_chunk, length)


@inlined
def linear(beta: Array, k: int, x: Array, i: int) -> Any:
    """Class k's linear predictor, for the lanes from row i on."""
    value = beta[k, 0] * load(x, 0, i)
    for a in range(1, len(x)):
        value += beta[k, a] * load(x, a, i)
    return value


@kernel
def exponentials(logs: Array, K: int, size: int) -> None:
    """Turn the first K rows from logs into each one's ratio to the largest. It needs two more.

    The largest's own ratio is 1, so its turn at ``exp`` goes to the last row.
    """
    top_row, mass_row = spare_rows(K)
    for i in range(0, size, WIDTH):
        top = last = load(logs, K - 1, i)
        for k in range(K - 1):
            top = if_greater(load(logs, k, i), top, load(logs, k, i), top)
        mass, of_last = repeat(0.0), repeat(1.0)
        for k in range(K - 1):
            own = load(logs, k, i)
            value = exp(if_greater(top, own, own, last) - top)
            ratio, of_last = if_greater(top, own, value, 1.0), if_greater(top, own, of_last, value)
            store(logs, k, i, ratio)
            mass += ratio
        store(logs, K - 1, i, of_last)
        store(logs, top_row, i, top)
        store(logs, mass_row, i, mass + of_last)


@inlined
def spare_rows(K: int) -> tuple[int, int]:
    """Where ``exponentials`` leaves the largest log, and the sum of the ratios."""
    return K, K + 1


@kernel
def store_block(block: Array, first: int, size: int, out: Array) -> None:
    """The reverse of ``copy_block``."""
    for k in range(len(block)):
        for i in range(0, size, WIDTH):
            store(out, k, first + i, load(block, k, i))
