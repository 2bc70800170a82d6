"""A number type for kernels that holds one value for each of LANES problems.

Arithmetic on it is emitted as LLVM vector instructions, so a kernel reads like scalar code and cannot fail
to vectorise. LLVM splits the vectors to fit the processor. Lanes never mix, so a problem's result does not
depend on its neighbours. Everything here but `workspace` and `padded` works only inside compiled code.
"""

import operator
from collections.abc import Callable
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

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)


class _Primitive(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name=name)


_lanes, _mask, _vectors = _Primitive("lanes"), _Primitive("lane_mask"), _Primitive("lane_vectors")
_STORED_AS = {_lanes: _DOUBLES, _mask: ir.VectorType(ir.IntType(1), LANES), _vectors: _DOUBLES.as_pointer()}
register_model(_Primitive)(lambda manager, kind: models.PrimitiveModel(manager, kind, _STORED_AS[kind]))

# An intrinsic's callers do not pass its first argument, which its own type would have them do.
intrinsic: Callable[[Any], Any] = extending.intrinsic
# A function of lanes, compiled into the kernels that call it. Counting references to an array that it is handed
# would cost more than its arithmetic, so that is turned off, and it cannot allocate.
lane_function = register_jitable(forceinline=True, _nrt=False, error_model="numpy", fastmath={"contract"})


def workspace(rows: int, length: int) -> Array:
    """Zeroed memory for `rows` rows of `length` vectors, each vector starting a cache line."""
    size = rows * (length | 1) * LANES  # An odd length keeps the rows out of each other's cache sets.
    memory = np.zeros(size + _CACHE_LINE // 8)
    start = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[start : start + size].reshape(rows, -1)


def padded(columns: Any) -> Any:
    """The indices `columns`, with the last repeated to fill whole vectors."""
    return np.concatenate([columns, np.full(-len(columns) % LANES, columns[-1])])


def _spread(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The values, with each plain number copied to every lane."""
    spread = []
    for kind, value in zip(kinds, values, strict=True):
        if not isinstance(kind, _Primitive):
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_DOUBLES(ir.Undefined), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        spread.append(value)
    return spread


def _define(function: Any, operands: list[tuple[Any, ...]], result: Any, emit: Callable[..., Any]) -> None:
    """Teach numba `function` for each list of operand types. `emit` takes the builder and the operands."""

    def matches(given: Any, wanted: Any) -> bool:
        return isinstance(given, wanted) if isinstance(wanted, type) else given == wanted

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, given: Any, keywords: Any) -> Any:
            fits = any(len(given) == len(kinds) and all(map(matches, given, kinds)) for kinds in operands)
            return signature(result, *given) if fits else None

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        if called.args[0] == _vectors:
            index = context.cast(builder, values[1], called.args[1], types.intp)
            stored = _spread(context, builder, called.args[2:], values[2:])
            return emit(builder, builder.gep(values[0], [index]), *stored) or context.get_dummy_value()
        return emit(builder, *_spread(context, builder, called.args, values))

    for kinds in operands:
        lower_builtin(function, *kinds)(lower)


def _llvm(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), [value])


def _store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, address, align=8)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


_PAIRS: list[tuple[Any, ...]] = [(_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)]
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), _PAIRS, _lanes, _arithmetic(_instruction))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _PAIRS, _mask, _comparison(_symbol))
_define(operator.and_, [(_mask, _mask)], _mask, lambda builder, left, right: builder.and_(left, right))
_define(operator.or_, [(_mask, _mask)], _mask, lambda builder, left, right: builder.or_(left, right))
_define(operator.neg, [(_lanes,)], _lanes, lambda builder, value: builder.fneg(value))
_define(abs, [(_lanes,)], _lanes, lambda builder, value: _llvm(builder, "fabs", value))
_define(operator.getitem, [(_vectors, types.Integer)], _lanes, lambda builder, at: builder.load(at, align=8))
_define(operator.setitem, [(_vectors, types.Integer, kind) for kind in (_lanes, types.Number)], types.none, _store)


def _operation(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        return emit(builder, *_spread(context, builder, called.args, values))

    return result(*kinds), lower


@intrinsic
def vectors(typing: Any, array: Any, row: Any) -> Any:
    """A row of a C-ordered matrix as a sequence of vectors. The kernel's caller must own the matrix."""
    if array != types.float64[:, ::1]:
        return None

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        matrix = context.make_array(array)(context, builder, values[0])
        start = builder.mul(values[1], builder.extract_value(matrix.shape, 1))
        return builder.bitcast(builder.gep(matrix.data, [start]), _DOUBLES.as_pointer())

    return _vectors(array, types.intp), lower


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """The number in every lane."""
    return _operation(_lanes, (number,), lambda builder, value: value)


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    return _operation(_lanes, (mask, chosen, other), lambda builder, *values: builder.select(*values))


@intrinsic
def anywhere(typing: Any, mask: Any) -> Any:
    bits = ir.IntType(LANES)
    return _operation(types.boolean, (mask,), lambda b, flags: b.icmp_unsigned("!=", b.bitcast(flags, bits), bits(0)))


@intrinsic
def maximum(typing: Any, value: Any, least: Any) -> Any:
    """The larger of the two. A NaN in `value` is kept."""
    return _operation(_lanes, (value, least), lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), y, x))


@intrinsic
def minimum(typing: Any, value: Any, most: Any) -> Any:
    """The smaller of the two. A NaN in `value` is kept."""
    return _operation(_lanes, (value, most), lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), y, x))


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return _operation(_lanes, (value,), lambda builder, x: _llvm(builder, "sqrt", x))


@intrinsic
def floor(typing: Any, value: Any) -> Any:
    return _operation(_lanes, (value,), lambda builder, x: _llvm(builder, "floor", x))


@intrinsic
def gather(typing: Any, column: Any, index: Any) -> Any:
    """Each lane's own entry of `column`. The indices are whole numbers, and must be in range."""

    def emit(builder: Any, start: Any, indices: Any) -> Any:
        whole = builder.fptosi(indices, ir.VectorType(ir.IntType(32), LANES))
        numbers = builder.bitcast(start, ir.ArrayType(ir.DoubleType(), LANES).as_pointer())
        gathered = _DOUBLES(ir.Undefined)
        for lane in map(ir.IntType(32), range(LANES)):
            address = builder.gep(numbers, [builder.extract_element(whole, lane), lane])
            gathered = builder.insert_element(gathered, builder.load(address), lane)
        return gathered

    return _operation(_lanes, (column, index), emit)


@intrinsic
def transpose(typing: Any, source: Any, source_step: Any, target: Any, target_step: Any) -> Any:
    """Copy a square of LANES vectors, which lie a step apart, with its rows and columns exchanged."""

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        def address(which: int, row: int) -> Any:
            return builder.gep(values[which], [builder.mul(values[which + 1], values[which + 1].type(row))])

        rows, half = [builder.load(address(0, row), align=8) for row in range(LANES)], LANES // 2
        order = ir.VectorType(ir.IntType(32), LANES)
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
        moved = move(builder.bitcast(number, _INTEGERS), _INTEGERS([abs(places.literal_value)] * LANES))
        return builder.bitcast(moved, _DOUBLES)

    return _operation(_lanes, (value, places), emit)


@intrinsic
def combine_bits(typing: Any, value: Any, other: Any) -> Any:
    """The bitwise or of two bit patterns."""

    def emit(builder: Any, *numbers: Any) -> Any:
        return builder.bitcast(builder.or_(*(builder.bitcast(number, _INTEGERS) for number in numbers)), _DOUBLES)

    return _operation(_lanes, (value, other), emit)


def polynomial(coefficients: Callable[[], Any]) -> Any:
    """A function of lanes from its coefficients, lowest first, which are asked for only when compiling."""

    def emit(builder: Any, x: Any) -> Any:
        add, multiply = _arithmetic("fadd"), _arithmetic("fmul")
        terms = [_DOUBLES([float(term)] * LANES) for term in coefficients()]
        square, halves = multiply(builder, x, x), []
        for half in (terms[0::2], terms[1::2]):  # Two Horner chains, since one would wait on itself.
            total = half[-1]
            for term in half[-2::-1]:
                total = add(builder, multiply(builder, total, square), term)
            halves.append(total)
        return add(builder, multiply(builder, halves[1], x), halves[0])

    return intrinsic(lambda typing, value: _operation(_lanes, (value,), emit))
