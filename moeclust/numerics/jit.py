"""The ways in which a function is compiled.

An ``entry`` is called from Python, releases the GIL and is cached on disk. A ``kernel`` is
called only from compiled code and is cached as part of the entries that use it. A ``Routine`` is
compiled and cached by itself, and compiled code reaches it by its address. None may allocate: the
caller passes every array in. Where numba cannot compile, entries and kernels run as plain Python.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from . import tuning
from .backend import OBSTACLE, cgutils, extending, ir, numba, types
from .cache import TolerantCache, source_digest
from .lending import as_passed

F = TypeVar("F", bound=Callable[..., Any])

# A division by zero then gives inf or NaN, which the collapse test catches.
_ARITHMETIC = {"error_model": "numpy"}
_OPTIONS = tuning.OPTIONS | _ARITHMETIC
_KERNEL = _OPTIONS | tuning.offered(no_cpython_wrapper=True)


def _compiled(function: F, **options: Any) -> F:
    return function if OBSTACLE else numba.njit(**options)(function)


def kernel(function: F) -> F:
    """Compile a function for use by other compiled functions."""
    return _compiled(function, **_KERNEL)


def inlined(function: F) -> F:
    """A kernel so short that calling it would cost more than running it."""
    return _compiled(function, **_KERNEL, **tuning.offered(forceinline=True))


def spliced(function: F) -> F:
    """A kernel that is compiled as part of its caller.

    numba optimises each kernel anew with all that it calls. For one that calls a pass over the
    rows that takes half a second, so giving such a step a name would otherwise cost as much.
    """
    return _compiled(function, inline="always", **_OPTIONS)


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
    return np.errstate(all="ignore")(function) if OBSTACLE else _cached(function, _OPTIONS)


# By place in the table of addresses: examples of the arguments, for the code now being compiled.
DECLARED: dict[int, tuple[Any, ...]] = {}


def _declared_types(place: int) -> list[Any]:
    return [as_passed(numba.typeof(value)) for value in DECLARED[place]]


class Routine:
    """A large step that not every fit needs. It returns an integer.

    So it is compiled only when wanted, and perhaps on another core.
    """

    def __init__(self, function: Callable[..., int]) -> None:
        self._function = function
        self._kept: list[Any] = []  # an address is good while its code is kept
        options = _KERNEL | tuning.offered(no_cfunc_wrapper=False)
        self.compiled: Any = None if OBSTACLE else _cached(function, options)

    def address(self, place: int) -> int:
        """Compile it for the arguments that are declared for a place in the table of addresses."""
        signature = types.int64(*_declared_types(place))
        try:
            found = types.CompileResultWAP(self.compiled.get_compile_result(signature))
        except AttributeError:  # the documented way, which is slower to compile and to load
            found = numba.cfunc(signature, **tuning.NO_ALLOCATION, **_ARITHMETIC)(self._function)
        self._kept.append(found)
        return found.address


@extending.intrinsic(prefer_literal=True)
def call(typing: Any, place: Any, addresses: Any, arguments: Any) -> Any:
    """Call the ``Routine`` at a constant place of a table. Only its own types compile."""
    if not isinstance(place, types.IntegerLiteral):
        return None
    given, declared = [*map(types.unliteral, arguments)], _declared_types(place.literal_value)
    if given != declared:
        raise numba.TypingError(f"The routine at {place} takes {declared}, and is given {given}.")

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        table = context.make_array(addresses)(context, builder, args[1]).data
        address = builder.load(cgutils.gep(builder, table, place.literal_value))
        values = cgutils.unpack_tuple(builder, args[2])
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(address, kind.as_pointer()), values)

    return types.int64(place, addresses, arguments), build
