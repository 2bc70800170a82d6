"""A number type for kernels that holds one value for each of several problems.

Arithmetic on it is emitted as LLVM vector instructions, so a kernel reads like scalar code and cannot fail
to vectorise. LLVM splits the vectors to fit the processor. Lanes never mix, so a problem's result does not
depend on its neighbours. There are LANES of them, or as many as a matrix was given by `in_lanes`.
Everything here but `workspace`, `in_lanes` and `padded` works only inside compiled code.
"""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_jitable, register_model

from pdesolve.core.arrays import Array

LANES = 16
Lanes: TypeAlias = Any
_CACHE_LINE = 64


class _Primitive(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(name=f"{type(self).__name__}{width}")
        self.width = width


class _Lanes(_Primitive):
    """A number for each lane."""


class _Mask(_Primitive):
    """A truth for each lane."""


class _Vectors(_Primitive):
    """Memory as a sequence of _Lanes."""


def _doubles(width: int) -> Any:
    return ir.VectorType(ir.DoubleType(), width)


def _integers(bits: int, width: int) -> Any:
    return ir.VectorType(ir.IntType(bits), width)


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _doubles(kind.width)))
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, _integers(1, kind.width)))
register_model(_Vectors)(lambda manager, kind: models.PrimitiveModel(manager, kind, _doubles(kind.width).as_pointer()))

# An intrinsic's callers do not pass its first argument, which its own type would have them do.
intrinsic: Callable[[Any], Any] = extending.intrinsic
# A function of lanes, compiled into the kernels that call it. Counting references to an array that it is handed
# would cost more than its arithmetic, so that is turned off, and it cannot allocate.
lane_function = register_jitable(forceinline=True, _nrt=False, error_model="numpy", fastmath={"contract"})


def workspace(rows: int, length: int, width: int = LANES) -> Array:
    """Zeroed memory for `rows` rows of `length` vectors, from the start of a cache line."""
    size = rows * (length | 1) * width  # An odd length keeps the rows out of each other's cache sets.
    memory = np.zeros(size + _CACHE_LINE // 8)
    start = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[start : start + size].reshape(rows, -1)


def in_lanes(matrix: Array, width: int) -> Any:
    """The same memory, with the width of its vectors in its type. A kernel is compiled for each width that it meets."""
    return matrix.view(_vector_type(width))


@cache
def _vector_type(width: int) -> Any:
    return np.dtype([("lanes", float, width)])


def padded(columns: Any) -> Any:
    """The indices `columns`, with the last repeated to fill whole vectors."""
    return np.concatenate([columns, np.full(-len(columns) % LANES, columns[-1])])


def _width(kinds: Any) -> int:
    (width,) = {kind.width for kind in kinds if isinstance(kind, _Primitive)}
    return width


def _matrix_width(matrix: Any) -> int | None:
    """The lanes in each vector of a C-ordered matrix. None for any other type."""
    if not (isinstance(matrix, types.Array) and matrix.ndim == 2 and matrix.layout == "C"):
        return None
    if isinstance(matrix.dtype, types.Record):
        return matrix.dtype.size // 8
    return LANES if matrix.dtype == types.float64 else None


def _spread(context: Any, builder: Any, called: Any, values: Any) -> list[Any]:
    """The arguments of a call, with each plain number copied to every lane."""
    spread, width = [], _width([called.return_type, *called.args])
    for kind, value in zip(called.args, values, strict=True):
        if not isinstance(kind, _Primitive):
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_doubles(width)(ir.Undefined), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, _integers(32, width)(None))
        spread.append(value)
    return spread


def _define(function: Any, operands: list[tuple[Any, ...]], result: Any, emit: Callable[..., Any]) -> None:
    """Teach numba `function` for each list of operand types. `emit` takes the builder and the operands."""

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, given: Any, keywords: Any) -> Any:
            if any(len(given) == len(kinds) and all(map(isinstance, given, kinds)) for kinds in operands):
                return signature(result(_width(given)) if result else types.none, *given)
            return None

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        operands = _spread(context, builder, called, values)
        if isinstance(called.args[0], _Vectors):
            index = context.cast(builder, values[1], called.args[1], types.intp)
            return emit(builder, builder.gep(values[0], [index]), *operands[2:]) or context.get_dummy_value()
        return emit(builder, *operands)

    for kinds in operands:
        lower_builtin(function, *kinds)(lower)


def _llvm(builder: Any, name: str, value: Any) -> Any:
    kind, name = ir.FunctionType(value.type, [value.type]), f"llvm.{name}.v{value.type.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


def _store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, address, align=8)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


_PAIRS: list[tuple[Any, ...]] = [(_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)]
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), _PAIRS, _Lanes, _arithmetic(_instruction))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _PAIRS, _Mask, _comparison(_symbol))
_define(operator.and_, [(_Mask, _Mask)], _Mask, lambda builder, left, right: builder.and_(left, right))
_define(operator.or_, [(_Mask, _Mask)], _Mask, lambda builder, left, right: builder.or_(left, right))
_define(operator.neg, [(_Lanes,)], _Lanes, lambda builder, value: builder.fneg(value))
_define(abs, [(_Lanes,)], _Lanes, lambda builder, value: _llvm(builder, "fabs", value))
_define(operator.getitem, [(_Vectors, types.Integer)], _Lanes, lambda builder, at: builder.load(at, align=8))
_define(operator.setitem, [(_Vectors, types.Integer, kind) for kind in (_Lanes, types.Number)], None, _store)


def _operation(kinds: tuple[Any, ...], emit: Callable[..., Any], result: Any = None) -> Any:
    """An intrinsic's signature and code. Its result is lanes as wide as its operands, unless another is given."""

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        return emit(builder, *_spread(context, builder, called, values))

    return (result or _Lanes(_width(kinds)))(*kinds), lower


@intrinsic
def vectors(typing: Any, array: Any, row: Any) -> Any:
    """A row of a C-ordered matrix as a sequence of vectors. The kernel's caller must own the matrix."""
    if not (width := _matrix_width(array)):
        return None

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        matrix = context.make_array(array)(context, builder, values[0])
        start = builder.mul(values[1], builder.extract_value(matrix.shape, 1))
        return builder.bitcast(builder.gep(matrix.data, [start]), _doubles(width).as_pointer())

    return _Vectors(width)(array, types.intp), lower


@intrinsic
def vector_count(typing: Any, array: Any) -> Any:
    """How many vectors each row of a matrix holds."""

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        columns = builder.extract_value(context.make_array(array)(context, builder, values[0]).shape, 1)
        return columns if isinstance(array.dtype, types.Record) else builder.sdiv(columns, columns.type(LANES))

    return types.intp(array), lower


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """The number in each of LANES lanes."""
    return _operation((number,), lambda builder, value: value, _Lanes(LANES))


@intrinsic
def spread_like(typing: Any, other: Any, number: Any) -> Any:
    """The number in each of as many lanes as `other` has."""
    return _operation((other, number), lambda builder, _, value: value)


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    return _operation((mask, chosen, other), lambda builder, *values: builder.select(*values))


@intrinsic
def anywhere(typing: Any, mask: Any) -> Any:
    bits = ir.IntType(mask.width)
    return _operation((mask,), lambda b, flags: b.icmp_unsigned("!=", b.bitcast(flags, bits), bits(0)), types.boolean)


@intrinsic
def everywhere(typing: Any, mask: Any) -> Any:
    bits = ir.IntType(mask.width)
    return _operation((mask,), lambda b, flags: b.icmp_signed("==", b.bitcast(flags, bits), bits(-1)), types.boolean)


@intrinsic
def maximum(typing: Any, value: Any, least: Any) -> Any:
    """The larger of the two. A NaN in `value` is kept."""
    return _operation((value, least), lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), y, x))


@intrinsic
def minimum(typing: Any, value: Any, most: Any) -> Any:
    """The smaller of the two. A NaN in `value` is kept."""
    return _operation((value, most), lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), y, x))


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return _operation((value,), lambda builder, x: _llvm(builder, "sqrt", x))


@intrinsic
def floor(typing: Any, value: Any) -> Any:
    return _operation((value,), lambda builder, x: _llvm(builder, "floor", x))


def _entries(builder: Any, start: Any, indices: Any) -> list[tuple[Any, Any]]:
    """Each lane, with the address of its own entry in a sequence of vectors."""
    width = indices.type.count
    whole = builder.fptosi(indices, _integers(32, width))
    numbers = builder.bitcast(start, ir.ArrayType(ir.DoubleType(), width).as_pointer())
    lanes = map(ir.IntType(32), range(width))
    return [(lane, builder.gep(numbers, [builder.extract_element(whole, lane), lane])) for lane in lanes]


@intrinsic
def gather(typing: Any, column: Any, index: Any) -> Any:
    """Each lane's own entry of `column`. The indices are whole numbers, and must be in range."""

    def emit(builder: Any, start: Any, indices: Any) -> Any:
        gathered = indices.type(ir.Undefined)
        for lane, address in _entries(builder, start, indices):
            gathered = builder.insert_element(gathered, builder.load(address), lane)
        return gathered

    return _operation((column, index), emit)


@intrinsic
def scatter(typing: Any, column: Any, index: Any, value: Any) -> Any:
    """Set each lane's own entry of `column`, the one that `gather` reads."""

    def emit(builder: Any, start: Any, indices: Any, values: Any) -> Any:
        for lane, address in _entries(builder, start, indices):
            builder.store(builder.extract_element(values, lane), address)
        return values

    return _operation((column, index, value), emit)


@intrinsic
def transpose(typing: Any, source: Any, source_step: Any, target: Any, target_step: Any) -> Any:
    """Copy a square of LANES vectors, which lie a step apart, with its rows and columns exchanged."""

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        def address(which: int, row: int) -> Any:
            return builder.gep(values[which], [builder.mul(values[which + 1], values[which + 1].type(row))])

        rows, half = [builder.load(address(0, row), align=8) for row in range(LANES)], LANES // 2
        order = _integers(32, LANES)
        halves = [order([first + k // 2 + LANES * (k % 2) for k in range(LANES)]) for first in (0, half)]
        for _ in range(LANES.bit_length() - 1):  # Each perfect shuffle moves one bit from the row to the column.
            rows = [builder.shuffle_vector(rows[k], rows[k + half], mask) for k in range(half) for mask in halves]
        for row, vector in enumerate(rows):
            _store(builder, address(2, row), vector)
        return context.get_dummy_value()

    return types.none(source, types.intp, target, types.intp), lower


@intrinsic
def shift_bits(typing: Any, value: Any, places: Any) -> Any:
    """The bit pattern moved left by a literal number of places, or right if that is negative."""
    if not isinstance(places, types.IntegerLiteral):
        return None

    def emit(builder: Any, number: Any, unused: Any) -> Any:
        move = builder.shl if places.literal_value > 0 else builder.lshr
        bits = _integers(64, value.width)
        moved = move(builder.bitcast(number, bits), bits([abs(places.literal_value)] * value.width))
        return builder.bitcast(moved, number.type)

    return _operation((value, places), emit)


@intrinsic
def combine_bits(typing: Any, value: Any, other: Any) -> Any:
    """The bitwise or of two bit patterns."""

    def emit(builder: Any, *numbers: Any) -> Any:
        bits = (builder.bitcast(number, _integers(64, value.width)) for number in numbers)
        return builder.bitcast(builder.or_(*bits), numbers[0].type)

    return _operation((value, other), emit)


def polynomial(coefficients: Callable[[], Any]) -> Any:
    """A function of lanes from its coefficients, lowest first, which are asked for only when compiling."""

    def emit(builder: Any, x: Any) -> Any:
        add, multiply = _arithmetic("fadd"), _arithmetic("fmul")
        terms = [x.type([float(term)] * x.type.count) for term in coefficients()]
        square, halves = multiply(builder, x, x), []
        for half in (terms[0::2], terms[1::2]):  # Two Horner chains, since one would wait on itself.
            total = half[-1]
            for term in half[-2::-1]:
                total = add(builder, multiply(builder, total, square), term)
            halves.append(total)
        return add(builder, multiply(builder, halves[1], x), halves[0])

    return intrinsic(lambda typing, value: _operation((value,), emit))
