"""The ways in which a function is compiled.

An ``entry`` is called from Python, releases the GIL and is cached on disk. A ``kernel`` is
called only from compiled code and is cached as part of the entries that use it. A ``Part`` is
compiled and cached by itself, and compiled code reaches it by its address. None may allocate: the
caller passes every array in.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from . import tuning
from .backend import OBSTACLE, cgutils, extending, ir, numba, types
from .cache import TolerantCache, source_digest
from .lending import as_passed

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
    """A kernel that is compiled as part of its caller.

    numba optimises each kernel anew with all that it calls. For one that calls a pass over the
    rows that takes half a second, so giving such a step a name would otherwise cost as much.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


def on_both_sides(function: F) -> F:
    """A function that Python runs as it is, and that kernels can call too."""
    extending.register_jitable(**_OPTIONS)(function)
    return function


def _cached(function: Any, options: dict[str, Any]) -> Any:
    function.__qualname__ += f"_{source_digest()}"  # numba names the files after it
    try:
        compiled = numba.njit(cache=True, nogil=True, **options)(function)
    except (RuntimeError, OSError):  # numba found no folder that it may write to
        compiled = numba.njit(nogil=True, **options)(function)
    if hasattr(compiled, "_cache"):
        compiled._cache = TolerantCache(compiled._cache, function)
    return compiled


def entry(function: F) -> F:
    """Compile a function for use from Python, and keep the machine code on disk."""
    return function if OBSTACLE else _cached(function, _OPTIONS)


class Part:
    """A large step that not every fit needs. It returns an integer.

    So it is compiled only when wanted, and perhaps on another core.
    """

    def __init__(self, function: Callable[..., int]) -> None:
        self._function = function
        self._kept: list[Any] = []  # an address is good while its code is kept
        options = _KERNEL | tuning.offered(no_cfunc_wrapper=False)
        self.compiled: Any = None if OBSTACLE else _cached(function, options)

    def address(self, *examples: Any) -> int:
        """Compile it for arguments of these types, which ``call`` must then pass, tuples lent."""
        signature = types.int64(*(as_passed(numba.typeof(value)) for value in examples))
        try:
            found = types.CompileResultWAP(self.compiled.get_compile_result(signature))
        except AttributeError:  # the documented way, which is slower to compile and to load
            found = numba.cfunc(signature, **tuning.NO_ALLOCATION, **_ARITHMETIC)(self._function)
        self._kept.append(found)
        return found.address


@extending.intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a ``Part`` with a tuple of arguments. Nothing checks their types."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.int64(types.int64, arguments), build
