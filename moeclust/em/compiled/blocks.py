"""What both kinds of pass do with a cache-sized block of rows, stored rows-last."""

import math
from typing import Any

from ...numerics import Array
from ...numerics.jit import inlined, kernel
from ...numerics.lanes import WIDTH, exp, if_greater, load, repeat, store


@kernel
def copy_block(source: Array, first: int, size: int, out: Array) -> None:
    """``out = source[:, first:first + size]``."""
    for j in range(len(source)):
        for i in range(0, size, WIDTH):
            store(out, j, i, load(source, j, first + i))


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
def softmax(logs: Array, K: int, size: int) -> None:
    """Turn the first K rows from logs into probabilities. ``logs`` needs two rows more."""
    top, mass = spare_rows(K)
    for i in range(0, size, WIDTH):
        largest = load(logs, 0, i)
        for k in range(1, K):
            largest = if_greater(load(logs, k, i), largest, load(logs, k, i), largest)
        store(logs, top, i, largest)
        store(logs, mass, i, repeat(0.0))
    for k in range(K):
        for i in range(0, size, WIDTH):
            value = exp(load(logs, k, i) - load(logs, top, i))
            store(logs, k, i, value)
            store(logs, mass, i, load(logs, mass, i) + value)
    for i in range(0, size, WIDTH):
        share = 1.0 / load(logs, mass, i)
        for k in range(K):
            store(logs, k, i, load(logs, k, i) * share)


@inlined
def spare_rows(K: int) -> tuple[int, int]:
    """Where ``softmax`` leaves the largest log, and one over the largest probability."""
    return K, K + 1


@kernel
def store_block(block: Array, first: int, size: int, out: Array) -> None:
    """The reverse of ``copy_block``."""
    for k in range(len(block)):
        for i in range(0, size, WIDTH):
            store(out, k, first + i, load(block, k, i))
