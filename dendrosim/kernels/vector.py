"""A vector of float32 for numba, with one lane per sample of a tile.

Each operation is plain LLVM vector code, which LLVM splits into whatever registers the processor
has: AVX-512, AVX2, SSE or NEON. Arithmetic and comparison use the ordinary operators, and a
scalar stands for a vector filled with it. Arrays are treated as flat memory, without bounds checks.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 64
"""Samples per tile. Fewer cost more instructions per synapse, and more overflow the registers."""
STRIP = 32
"""A part of a tile's lanes, for formulas with more terms than whole vectors fit in registers."""
PARTIAL = 4
"""Width to which sums over samples are folded, until the batch's end sums them up."""
BLOCK = 16
"""Side of the squares in which a batch is transposed: the floats in a cache line."""

Vector = Any

# Kernels call an intrinsic without its first argument, which type checkers cannot know.
intrinsic: Callable[..., Any] = extending.intrinsic

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FLOATS = ir.VectorType(_FLOAT, LANES)
_MAY_FUSE = ("contract",)
_ALIGNMENT = 64


class _Lanes(types.Type):
    def __init__(self, name: str, llvm_type: ir.Type) -> None:
        self.llvm_type = llvm_type
        super().__init__(name)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, lanes.llvm_type)


_VECTOR, _STRIP = _Lanes("Vector", _FLOATS), _Lanes("Strip", ir.VectorType(_FLOAT, STRIP))
_MASK = _Lanes("Mask", ir.VectorType(ir.IntType(1), LANES))


def aligned(*shape: int, dtype: Any = np.float32) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(math.prod(shape))
    memory = np.zeros(size + _ALIGNMENT // 4, dtype)
    start = -memory.ctypes.data % _ALIGNMENT // memory.itemsize
    return memory[start : start + size].reshape(shape)


def round_up(count: int, multiple: int = LANES) -> int:
    return -(-count // multiple) * multiple


def _pick(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    indices = ir.Constant(ir.VectorType(_INT, len(lanes)), list(lanes))
    return builder.shuffle_vector(first, second, indices)


def _kind_of(*kinds: Any) -> _Lanes:
    """Of an operation's result: a strip if an operand is one."""
    return _STRIP if _STRIP in kinds else _VECTOR


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: _Lanes = _VECTOR) -> Any:
    if isinstance(kind, _Lanes):
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    one_lane = builder.insert_element(wanted.llvm_type(ir.Undefined), scalar, _INT(0))
    return _pick(builder, one_lane, one_lane, [0] * wanted.llvm_type.count)


def _lanewise(operation: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        wanted = _kind_of(signature.return_type, *signature.args)
        return operation(builder, *(_as_vector(context, builder, *pair, wanted) for pair in pairs))

    return generate


def _define(symbols: Sequence[Any], operation: Callable[..., Any], compares: bool = False) -> None:
    def typer(left: Any, right: Any) -> _Lanes | None:
        own = _VECTOR if compares else _kind_of(left, right)
        numeric = all(kind == own or isinstance(kind, types.Number) for kind in (left, right))
        return (_MASK if compares else own) if numeric and own in (left, right) else None

    for symbol in symbols:
        type_callable(symbol)(lambda _: typer)
        for operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(symbol, *operands)(_lanewise(operation))


_define([operator.add, operator.iadd], lambda b, x, y: b.fadd(x, y, flags=_MAY_FUSE))
_define([operator.sub, operator.isub], lambda b, x, y: b.fsub(x, y, flags=_MAY_FUSE))
_define([operator.mul, operator.imul], lambda b, x, y: b.fmul(x, y, flags=_MAY_FUSE))
_define([operator.truediv], lambda b, x, y: b.fdiv(x, y))
_define([operator.lt], lambda b, x, y: b.fcmp_ordered("<", x, y), compares=True)
_define([operator.gt], lambda b, x, y: b.fcmp_ordered(">", x, y), compares=True)
_define([operator.eq], lambda b, x, y: b.fcmp_ordered("==", x, y), compares=True)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@intrinsic
def filled(_: Any, value: Any) -> Any:
    return _VECTOR(value), _lanewise(lambda builder, vector: vector)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return _VECTOR(mask, chosen, otherwise), _lanewise(lambda b, m, x, y: b.select(m, x, y))


@intrinsic
def at_least(_: Any, value: Any, bound: Any) -> Any:
    """The larger of the two. A NaN in `value` stays, so that divergence shows."""
    larger = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered(">", y, x), y, x))
    return _kind_of(value, bound)(value, bound), larger


@intrinsic
def at_most(_: Any, value: Any, bound: Any) -> Any:
    """The smaller of the two. A NaN in `value` stays."""
    smaller = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered("<", y, x), y, x))
    return _kind_of(value, bound)(value, bound), smaller


@intrinsic
def clipped(_: Any, value: Any, bound: Any) -> Any:
    """From 0 to `bound`. A NaN becomes 0, so that the result can be an index."""

    def clip(builder: Any, x: Any, top: Any) -> Any:
        above = builder.select(builder.fcmp_ordered(">", x, x.type(0)), x, x.type(0))
        return builder.select(builder.fcmp_ordered("<", above, top), above, top)

    return _kind_of(value)(value, bound), _lanewise(clip)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _VECTOR(value), _lanewise(lambda b, x: _call(b, f"llvm.sqrt.v{LANES}f32", _FLOATS, x))


@intrinsic
def absolute(_: Any, value: Any) -> Any:
    return _VECTOR(value), _lanewise(lambda b, x: _call(b, f"llvm.fabs.v{LANES}f32", _FLOATS, x))


@intrinsic
def low_bits_as_exponent(_: Any, value: Any) -> Any:
    """The float whose exponent field is the lowest bits of `value`."""

    def shift(builder: Any, vector: Any) -> Any:
        ints = ir.VectorType(_INT, vector.type.count)
        return builder.bitcast(builder.shl(builder.bitcast(vector, ints), ints(23)), vector.type)

    return _kind_of(value)(value), _lanewise(shift)


@intrinsic
def exponent_field(_: Any, value: Any) -> Any:
    """``floor(log2(value)) + 127`` of a positive float."""

    def shift(builder: Any, vector: Any) -> Any:
        ints = ir.VectorType(_INT, LANES)
        return builder.sitofp(builder.lshr(builder.bitcast(vector, ints), ints(23)), _FLOATS)

    return _VECTOR(value), _lanewise(shift)


@intrinsic
def lane_bits(_: Any, mask: Any) -> Any:
    """An integer with bit i set where lane i is true."""

    def pack(builder: Any, lanes: Any) -> Any:
        return builder.zext(builder.bitcast(lanes, ir.IntType(LANES)), ir.IntType(64))

    return types.uint64(mask), _lanewise(pack)


def _fold(builder: Any, vector: Any, width: int) -> Any:
    while (half := vector.type.count // 2) >= width:
        low, high = (_pick(builder, vector, vector, range(at, at + half)) for at in (0, half))
        vector = builder.fadd(low, high, flags=_MAY_FUSE)
    return vector


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    total = _lanewise(lambda b, vector: b.extract_element(_fold(b, vector, 1), _INT(0)))
    return types.float32(value), total


def _access(operation: Callable[..., Any], width: int, stride: int) -> Callable[..., Any]:
    """Code for ``f(array, index, ...)`` that acts on `width` floats from ``index * stride`` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        index = context.cast(builder, values[1], signature.args[1], types.intp)
        pointer = _pointer(builder, data, builder.mul(index, index.type(stride)), width)
        rest = zip(values[2:], signature.args[2:], strict=True)
        return operation(builder, pointer, *(_as_vector(context, builder, *r) for r in rest))

    return generate


def _pointer(builder: Any, data: Any, offset: Any, width: int) -> Any:
    address = builder.gep(data, [offset], inbounds=True)
    return builder.bitcast(address, ir.VectorType(_FLOAT, width).as_pointer())


def _load(builder: Any, pointer: Any) -> Any:
    return builder.load(pointer, align=4)


def _store(builder: Any, pointer: Any, vector: Any) -> None:
    builder.store(vector, pointer, align=4)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Row `row` of the array, seen as rows of LANES floats."""
    return _VECTOR(array, row), _access(_load, LANES, LANES)


@intrinsic
def load_at(_: Any, array: Any, offset: Any) -> Any:
    """As `load`, given ``row * LANES``. That saves an instruction in the innermost loops."""
    return _VECTOR(array, offset), _access(_load, LANES, 1)


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    return types.void(array, row, value), _access(_store, LANES, LANES)


@intrinsic
def load_strip(_: Any, array: Any, offset: Any) -> Any:
    """STRIP floats from `offset` on. Strips have arithmetic, `at_least`, `at_most` and `exp2`."""
    return _STRIP(array, offset), _access(_load, STRIP, 1)


@intrinsic
def store_strip(_: Any, array: Any, offset: Any, value: Any) -> Any:
    return types.void(array, offset, _STRIP), _access(_store, STRIP, 1)


@intrinsic
def look_up_fours(_: Any, table: Any, first: Any, position: Any) -> Any:
    """For each lane of a strip: how far `position` is past a whole number n, and the four floats
    of row ``first + n``. Loading rows and transposing them is faster than four gathers.
    """
    results = types.UniTuple(_STRIP, 5)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[0]).data
        start = builder.gep(data, [builder.mul(values[1], values[1].type(4))])
        whole = builder.fptosi(values[2], ir.VectorType(_INT, STRIP))
        spilled = cgutils.alloca_once_value(builder, builder.mul(whole, whole.type(4)))
        offsets = builder.bitcast(spilled, _INT.as_pointer())

        def row(lane: int) -> Any:
            # Were it not atomic, LLVM would pick each offset out of a register, which is slower.
            offset = builder.load_atomic(builder.gep(offsets, [_INT(lane)]), "monotonic", 4)
            return _load(builder, _pointer(builder, start, builder.zext(offset, ir.IntType(64)), 4))

        columns = _transposed_fours(builder, list(map(row, range(STRIP))))
        past = builder.fsub(values[2], builder.sitofp(whole, values[2].type))
        return context.make_tuple(builder, results, [past, *columns])

    return results(table, types.intp, _STRIP), generate


def _transposed_fours(builder: Any, rows: Sequence[Any]) -> list[Any]:
    """Four vectors, from a row of four floats for each lane.

    The rows are put in place as they are loaded, which leaves only the shuffles within groups of
    four that every processor does fastest.
    """
    width = len(rows)

    def joined(parts: Sequence[Any]) -> Any:
        if (half := len(parts) // 2) == 0:
            return parts[0]
        return _pick(builder, joined(parts[:half]), joined(parts[half:]), range(8 * half))

    def within_fours(first: Any, second: Any, pattern: Sequence[int]) -> Any:
        lanes = [at + p % 4 + width * (p // 4) for at in range(0, width, 4) for p in pattern]
        return _pick(builder, first, second, lanes)

    a, b, c, d = (joined(rows[at::4]) for at in range(4))
    return [
        within_fours(within_fours(a, b, pairs), within_fours(c, d, pairs), halves)
        for pairs in ([0, 4, 1, 5], [2, 6, 3, 7])
        for halves in ([0, 1, 4, 5], [2, 3, 6, 7])
    ]


@intrinsic
def add_partial(_: Any, sums: Any, row: Any, value: Any) -> Any:
    """Add the lanes of `value` into a row of PARTIAL running sums."""

    def add(builder: Any, pointer: Any, vector: Any) -> None:
        folded = _fold(builder, vector, PARTIAL)
        _store(builder, pointer, builder.fadd(_load(builder, pointer), folded, flags=_MAY_FUSE))

    return types.void(sums, row, value), _access(add, PARTIAL, PARTIAL)


@intrinsic
def take_totals(_: Any, sums: Any, row: Any) -> Any:
    """The totals of LANES rows of partial sums, from ``row * LANES`` on. It zeroes those rows."""

    def take(builder: Any, pointer: Any) -> Any:
        places = [builder.gep(pointer, [_INT(index)]) for index in range(PARTIAL)]
        vectors = [_load(builder, place) for place in places]
        for place in places:
            _store(builder, place, _FLOATS(0))
        while len(vectors) > 1:  # Add neighbouring lanes, which packs two vectors into one.
            vectors = [
                builder.fadd(*(_pick(builder, *pair, range(odd, 2 * LANES, 2)) for odd in (0, 1)))
                for pair in zip(vectors[::2], vectors[1::2], strict=True)
            ]
        return vectors[0]

    return _VECTOR(sums, row), _access(take, LANES, LANES * PARTIAL)


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring one line into the second-level cache."""

    def request(builder: Any, pointer: Any) -> None:
        address = builder.bitcast(pointer, cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(2), _INT(1))

    return types.void(array, offset), _access(request, 1, 1)


@intrinsic
def transpose_block(_: Any, x: Any, starts: Any, channel: Any, tile: Any, lane: Any) -> Any:
    """``tile[channel + j, lane + i] = x.flat[starts[i] + channel + j]`` for i, j below BLOCK.

    `starts` is a tuple.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source, target = (
            context.make_array(signature.args[at])(context, builder, values[at]).data
            for at in (0, 3)
        )
        row_starts = cgutils.unpack_tuple(builder, values[1])
        number = values[2].type

        for first in range(0, BLOCK, 4):
            column = builder.add(values[2], number(first))
            places = (_pointer(builder, source, builder.add(at, column), 4) for at in row_starts)
            corner = builder.add(builder.mul(column, number(LANES)), values[4])
            rows = [_load(builder, place) for place in places]
            for index, vector in enumerate(_transposed_fours(builder, rows)):
                offset = builder.add(corner, number(index * LANES))
                _store(builder, _pointer(builder, target, offset, BLOCK), vector)

    return types.void(x, starts, types.intp, tile, types.intp), generate


@intrinsic
def block_of(_: Any, array: Any, first: Any) -> Any:
    """BLOCK consecutive integers of an array, as a tuple that can stay in registers."""
    block = types.UniTuple(types.intp, BLOCK)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        start = builder.gep(data, [values[1]])
        items = [builder.load(builder.gep(start, [_INT(at)])) for at in range(BLOCK)]
        return context.make_tuple(builder, block, items)

    return block(array, types.intp), generate
