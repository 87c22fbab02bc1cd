"""Counters that several threads can share from compiled code."""

import ctypes
import sys
from typing import Any

from .backend import binding, cgutils, extending, ir, types

intrinsic = extending.intrinsic
_COUNTERS = types.int64[::1]

if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield
binding.add_symbol("moeclust_yield", ctypes.cast(_yield, ctypes.c_void_p).value)


def _address(context: Any, builder: Any, args: Any) -> Any:
    return builder.gep(context.make_array(_COUNTERS)(context, builder, args[0]).data, [args[1]])


@intrinsic
def read(typing: Any, counters: Any, index: Any) -> Any:
    """The counter's present value."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_address(context, builder, args), "seq_cst", 8)

    return types.int64(_COUNTERS, types.intp), build


def _update(operation: str) -> Any:
    def typer(typing: Any, counters: Any, index: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _address(context, builder, args)
            return builder.atomic_rmw(operation, address, args[2], "seq_cst")

        return types.int64(_COUNTERS, types.intp, types.int64), build

    return intrinsic(typer)


# Both take (counters, index, value) and return what the counter held before.
add = _update("add")
write = _update("xchg")


@intrinsic
def give_way(typing: Any) -> Any:
    """Let another thread have this core, if one is waiting for it."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "moeclust_yield"), [])

    return types.void(), build
