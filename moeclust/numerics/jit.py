"""The ways in which a function is compiled.

An ``entry`` is called from Python, releases the GIL and is cached on disk. A ``kernel`` is
called only from compiled code and is cached as part of the entries that use it. Neither may
allocate: the caller passes every array in.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from . import tuning
from .backend import OBSTACLE, extending, numba
from .cache import TolerantCache, source_digest

F = TypeVar("F", bound=Callable[..., Any])

# A division by zero then gives inf or NaN, which the collapse test catches.
_ARITHMETIC = {"error_model": "numpy"}
_OPTIONS = tuning.OPTIONS | _ARITHMETIC
_KERNEL = _OPTIONS | tuning.offered(no_cpython_wrapper=True)


def kernel(function: F) -> F:
    """Compile a function for use by other compiled functions."""
    return numba.njit(**_KERNEL)(function)


def inlined(function: F) -> F:
    """A kernel so short that calling it would cost more than running it."""
    return numba.njit(**_KERNEL, **tuning.offered(forceinline=True))(function)


def spliced(function: F) -> F:
    """A kernel that is compiled as part of its one caller.

    numba optimises each kernel anew with all that it calls. For one that calls a pass over the
    rows that takes half a second, so giving such a step a name would otherwise cost as much.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


def on_both_sides(function: F) -> F:
    """A function that Python runs as it is, and that kernels can call too."""
    extending.register_jitable(**tuning.NO_ALLOCATION, **_ARITHMETIC)(function)
    return function


def entry(function: F) -> F:
    """Compile a function for use from Python, and keep the machine code on disk."""
    if OBSTACLE:
        return function
    function.__qualname__ += f"_{source_digest()}"  # numba names the files after it
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):  # numba found no folder that it may write to
        return numba.njit(nogil=True, **_OPTIONS)(function)
    if hasattr(compiled, "_cache"):
        compiled._cache = TolerantCache(compiled._cache, function.__name__)
    return compiled
