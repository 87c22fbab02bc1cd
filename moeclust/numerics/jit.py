"""The two ways in which a function is compiled.

An ``entry`` is called from Python, releases the GIL and is cached on disk. A ``kernel`` is
called only from compiled code and is cached as part of the entries that use it. Neither can
allocate: reference counting is switched off, because it costs more than the arithmetic of a
small model. The caller passes every array in.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

# "numpy" makes a division by zero give inf or NaN, which the collapse test then catches.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Compile a function for use by other compiled functions."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def entry(function: F) -> F:
    """Compile a function for use from Python, and keep the machine code on disk."""
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # numba found no folder that it may write to
        return numba.njit(nogil=True, **_OPTIONS)(function)
    # numba watches only the entry's own file, and would serve stale code after an edit to a
    # kernel in another.
    index = getattr(compiled._cache, "_cache_file", None)
    if index is not None:
        index._source_stamp = _source_digest()
    return compiled


@cache
def _source_digest() -> str:
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for layer in ("numerics", "gpcm", "em", "starts"):
        for path in sorted((package / layer).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
