"""numba and llvmlite, or the reason why they cannot compile here.

Without them the package still imports, and fits by the core loop.
"""

import math as _math
from typing import Any

import numpy


class _Absent:
    """Stands in for a module, class or decorator, so that kernels can still be defined."""

    def __init__(self, *args: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return self

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self

    __getitem__ = __call__

    def __mro_entries__(self, bases: Any) -> tuple[type]:
        return (_Absent,)


try:
    import numba
    from llvmlite import binding, ir
    from numba import extending, types
    from numba.core import cgutils, event
    from numba.core.typing import templates

    OBSTACLE = "NUMBA_DISABLE_JIT is set. Unset it" if numba.config.DISABLE_JIT else ""
except Exception as error:  # most often a NumPy that is newer than this numba
    OBSTACLE = f"numba cannot be imported ({error}). Install a numba that suits your NumPy"
if OBSTACLE:
    numba = binding = ir = extending = types = cgutils = event = templates = _Absent()

# For kernels. Compiled, ln 0 is -inf; run by Python it must be too, and not an error.
math: Any = numpy if OBSTACLE else _math

__all__ = [
    "OBSTACLE",
    "binding",
    "cgutils",
    "event",
    "extending",
    "ir",
    "math",
    "numba",
    "templates",
    "types",
]
