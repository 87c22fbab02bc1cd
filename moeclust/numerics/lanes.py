"""Sixteen numbers that compiled code treats as one.

``load(a, row, i)`` is ``a[row, i:i + 16]``. The result adds, multiplies and divides like a
float, and LLVM maps it onto whatever vector registers the machine has. Writing the row loops
this way, and not leaving them to the auto-vectoriser, gives a vector ``exp`` and ``log``, short
compile times, and sums whose order never varies. Bounds are checked only under NUMBA_BOUNDSCHECK=1:
arrays made by ``padded`` always hold a whole number of lanes.
"""

import ctypes
import math
import operator
from functools import partial
from typing import Any

import numpy as np

from . import Array
from .backend import OBSTACLE, binding, cgutils, extending, ir, types

intrinsic = extending.intrinsic
WIDTH = 16
_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_FUSE = ("contract",)  # a * b + c may become one instruction; nothing is reordered


def whole_lanes(n: int) -> int:
    """Round n up to a multiple of the lane width."""
    return -(-n // WIDTH) * WIDTH


def aligned_zeros(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % 64 // 8
    return memory[skip : skip + size].reshape(shape)


def padded(columns: Array) -> Array:
    """An (n, k) matrix as (k, N): rows last, with zeros up to a whole number of lanes."""
    n, k = columns.shape
    out = aligned_zeros(k, whole_lanes(n))
    out[:, :n] = columns.T
    return out


class _Vector(types.Type):
    """A number of floats, as numba sees them."""

    def __init__(self, name: str, floats: Any) -> None:
        self.count = floats.count
        super().__init__(name)


@extending.register_model(_Vector)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.DoubleType(), vector.count))


def _has_wide_registers() -> bool:
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:
        return False


# Four running sums of WIDTH lanes fit the registers only under AVX-512. Elsewhere they are halved.
_SUMS = ir.VectorType(ir.DoubleType(), WIDTH if _has_wide_registers() else WIDTH // 2)
_lanes, _sum = _Vector("Lanes", _FLOATS), _Vector("Sum", _SUMS)


def _floats(value: float) -> Any:
    return ir.Constant(_FLOATS, [value] * WIDTH)


def _bits(value: int) -> Any:
    return ir.Constant(_BITS, [value] * WIDTH)


def _shuffle(builder: Any, vector: Any, positions: Any) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(positions)), list(positions))
    return builder.shuffle_vector(vector, vector, mask)


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _FLOATS:
        return value
    first = builder.insert_element(_floats(0.0), value, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * WIDTH)


def _define_operator(function: Any, instruction: str) -> None:
    operands = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]

    @extending.type_callable(function)
    def _type(context: Any) -> Any:
        return lambda a, b: _lanes if (a, b) in operands else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (_spread(builder, value) for value in args)
        return getattr(builder, instruction)(a, b, flags=_FUSE)

    for pair in operands:
        extending.lower_builtin(function, *pair)(lower)


for _name, _op in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _op)
    _define_operator(getattr(operator, "i" + _name), _op)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    if context.enable_boundscheck:
        rows, columns = cgutils.unpack_tuple(builder, array.shape)
        last = builder.add(args[2], args[2].type(WIDTH - 1))
        for index, length in (args[1], rows), (args[2], columns), (last, columns):
            cgutils.do_boundscheck(context, builder, index, length)
    first = cgutils.get_item_pointer(context, builder, signature.args[0], array, args[1:3])
    return builder.bitcast(first, _FLOATS.as_pointer())


_MATRIX = types.float64[:, ::1]


@intrinsic
def load(typing: Any, a: Any, row: Any, i: Any) -> Any:
    """``a[row, i:i + WIDTH]``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _lanes(_MATRIX, types.intp, types.intp), build


@intrinsic
def store(typing: Any, a: Any, row: Any, i: Any, value: Any) -> Any:
    """``a[row, i:i + WIDTH] = value``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _address(context, builder, signature, args), align=8)

    return types.void(_MATRIX, types.intp, types.intp, _lanes), build


@intrinsic
def repeat(typing: Any, value: Any) -> Any:
    """One number in every lane."""
    return _lanes(types.float64), lambda context, builder, _, args: _spread(builder, args[0])


@intrinsic
def positions(typing: Any) -> Any:
    """0, 1, ..., WIDTH - 1."""
    return _lanes(), lambda *_: ir.Constant(_FLOATS, [float(i) for i in range(WIDTH)])


@intrinsic
def if_greater(typing: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """``np.where(a > b, yes, no)``, for lanes or floats."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, yes, no = (_spread(builder, value) for value in args)
        return builder.select(builder.fcmp_ordered(">", a, b), yes, no)

    return _lanes(*(t if t == _lanes else types.float64 for t in (a, b, yes, no))), build


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes, taken by halves."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        while (half := value.type.count // 2) > 0:
            low = _shuffle(builder, value, range(half))
            value = builder.fadd(low, _shuffle(builder, value, range(half, 2 * half)))
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float64(lanes), build


@intrinsic
def empty_sum(typing: Any) -> Any:
    """A running sum for ``add_product``, to be read by ``total``."""
    return _sum(), lambda *_: ir.Constant(_SUMS, [0.0] * _SUMS.count)


@intrinsic
def add_product(typing: Any, running: Any, a: Any, b: Any) -> Any:
    """A running sum plus ``a * b``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        for first in range(0, WIDTH, _SUMS.count):
            a, b = (_shuffle(builder, v, range(first, first + _SUMS.count)) for v in args[1:])
            value = _multiply_add(builder, a, b, value)
        return value

    return _sum(_sum, _lanes, _lanes), build


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Horner's scheme for the even terms, and beside it for the odd: a shorter chain."""
    square, halves = builder.fmul(x, x), []
    for terms in (coefficients[::2], coefficients[1::2]):
        value = _floats(terms[-1])
        for term in terms[-2::-1]:
            value = _multiply_add(builder, value, square, _floats(term))
        halves.append(value)
    return _multiply_add(builder, halves[1], x, halves[0])


# ln 2 in two parts, the first short enough that its integer multiples are exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds a float to an integer, which then sits in the low bits of the sum.
_ROUNDER, _ROUNDER_BITS = 1.5 * 2.0**52, 0x4338000000000000


@intrinsic
def exp(typing: Any, lanes: Any) -> Any:
    """e**x for x <= 0, as 2**k e**r with a Taylor series in r; 0 below -700 and for NaN."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x = args[0]
        rounded = _multiply_add(builder, x, _floats(1 / math.log(2)), _floats(_ROUNDER))
        k = builder.fsub(rounded, _floats(_ROUNDER))
        r = _multiply_add(builder, k, _floats(-_LN2_HIGH), x)
        r = _multiply_add(builder, k, _floats(-_LN2_LOW), r)
        series = _polynomial(builder, r, [1 / math.factorial(j) for j in range(13)])
        exponent = builder.shl(builder.bitcast(rounded, _BITS), _bits(52))
        scaled = builder.bitcast(builder.add(builder.bitcast(series, _BITS), exponent), _FLOATS)
        return builder.select(builder.fcmp_ordered(">", x, _floats(-700.0)), scaled, _floats(0.0))

    return _lanes(_lanes), build


@intrinsic
def log(typing: Any, lanes: Any) -> Any:
    """ln x for finite x above 1e-300, as k ln 2 + 2 atanh((m - 1)/(m + 1)) where x = 2**k m."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], _BITS)
        root_half = int(np.float64(math.sqrt(0.5)).view(np.int64))
        k = builder.ashr(builder.sub(bits, _bits(root_half)), _bits(52))
        m = builder.bitcast(builder.sub(bits, builder.shl(k, _bits(52))), _FLOATS)
        s = builder.fdiv(builder.fsub(m, _floats(1.0)), builder.fadd(m, _floats(1.0)))
        series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * j + 1) for j in range(10)])
        power = builder.bitcast(builder.add(k, _bits(_ROUNDER_BITS)), _FLOATS)
        power = builder.fsub(power, _floats(_ROUNDER))
        return _multiply_add(builder, power, _floats(math.log(2)), builder.fmul(s, series))

    return _lanes(_lanes), build


if OBSTACLE:  # without a compiler, the tree's kernel runs on these
    repeat, total, exp, log = partial(np.full, WIDTH), np.sum, np.exp, np.log
    load = lambda a, row, i: a[row, i : i + WIDTH].copy()  # noqa: E731
    store = lambda a, row, i, value: np.copyto(a[row, i : i + WIDTH], value)  # noqa: E731
    if_greater = lambda a, b, yes, no: np.where(a > b, yes, no)  # noqa: E731
