"""`Lanes`: eight numbers that kernels treat as one, with the usual operators.

They are LLVM vectors, which LLVM maps to whatever SIMD registers the CPU has. Unlike auto-vectorised loops they
have no scalar remainder, which matters in small clusters, and they sum in the same order on every CPU.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 8  # The random streams depend on it.
Lanes: TypeAlias = Any


def padded(count: int) -> int:
    """The length that lets a kernel load whole lanes from any of the first `count` positions."""
    return (count // WIDTH + 2) * WIDTH


def aligned_zeros(*shape: int) -> NDArray[np.float64]:
    """Zeros that start on a cache line, so that no load straddles two."""
    buffer = np.zeros(math.prod(shape) + 8)
    offset = -buffer.ctypes.data % 64 // 8
    return buffer[offset : offset + math.prod(shape)].reshape(shape)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, element: Any) -> None:
        self.dtype = dtype
        self.vector = ir.VectorType(element, WIDTH)
        super().__init__(name=f"Lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, lanes.vector)


_REALS = _LanesType(types.float64, ir.DoubleType())
_WORDS = _LanesType(types.uint64, ir.IntType(64))
_MASK = _LanesType(types.boolean, ir.IntType(1))
_BY_DTYPE = {lanes.dtype: lanes for lanes in (_REALS, _WORDS)}
_INDEX = ir.IntType(32)


def _shuffle(builder: Any, vector: Any, positions: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(positions)), positions))


def _spread(context: Any, builder: Any, value: Any, given: Any, lanes: _LanesType) -> Any:
    """The value as lanes: a number fills all of them."""
    if isinstance(given, _LanesType):
        return value
    number = context.cast(builder, value, given, lanes.dtype)
    first = builder.insert_element(ir.Constant(lanes.vector, ir.Undefined), number, _INDEX(0))
    return _shuffle(builder, first, [0] * WIDTH)


def _define(symbols: list[Any], emitters: dict[_LanesType, Any], result: _LanesType | None = None) -> None:
    """Teach Numba a binary operator between lanes, or between lanes and a number."""

    def type_of(left: Any, right: Any) -> Any:
        lanes = left if left in emitters else right
        if lanes in emitters and all(side == lanes or isinstance(side, types.Number) for side in (left, right)):
            return result or lanes
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = next(side for side in signature.args if side in emitters)
        sides = zip(values, signature.args, strict=True)
        return emitters[lanes](builder, *(_spread(context, builder, *side, lanes) for side in sides))

    for symbol in symbols:
        type_callable(symbol)(lambda context: type_of)
        for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(symbol, *pair)(lower)


def _fusing(instruction: str) -> Callable[..., Any]:
    # `contract` allows fused multiply-add and nothing else: infinities and NaN keep their meaning.
    return lambda builder, left, right: getattr(builder, instruction)(left, right, flags=("contract",))


def _comparing(relation: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(relation, left, right)


_define([operator.add, operator.iadd], {_REALS: _fusing("fadd"), _WORDS: ir.IRBuilder.add})
_define([operator.sub, operator.isub], {_REALS: _fusing("fsub"), _WORDS: ir.IRBuilder.sub})
_define([operator.mul, operator.imul], {_REALS: _fusing("fmul"), _WORDS: ir.IRBuilder.mul})
_define([operator.truediv], {_REALS: ir.IRBuilder.fdiv})
_define([operator.lshift], {_WORDS: ir.IRBuilder.shl})
_define([operator.rshift], {_WORDS: ir.IRBuilder.lshr})
_define([operator.xor], {_WORDS: ir.IRBuilder.xor})
_define([operator.or_], {_WORDS: ir.IRBuilder.or_})
_define([operator.and_], {_WORDS: ir.IRBuilder.and_, _MASK: ir.IRBuilder.and_})
_define([operator.lt], {_REALS: _comparing("<")}, _MASK)
_define([operator.le], {_REALS: _comparing("<=")}, _MASK)
_define([operator.gt], {_REALS: _comparing(">")}, _MASK)


@type_callable(operator.neg)
def _type_negation(context: Any) -> Any:
    return lambda value: _REALS if value == _REALS else None


@lower_builtin(operator.neg, _LanesType)
def _lower_negation(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.fneg(values[0])


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], numba_intrinsic(definition))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type, index_type = signature.args[:2]
    if isinstance(index_type, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True))
    else:
        parts = [(values[1], index_type)]
    indices = [context.cast(builder, value, given, types.intp) for value, given in parts]
    array = context.make_array(array_type)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices, wraparound=False)
    return builder.bitcast(pointer, _BY_DTYPE[array_type.dtype].vector.as_pointer())


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`load(a, i)` is a[i : i + WIDTH], and `load(a, (j, i))` is a[j, i : i + WIDTH]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_BY_DTYPE[array.dtype](array, index), emit) if array.layout == "C" else None


@_intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write where `load` reads."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, lanes), emit) if array.layout == "C" else None


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Have the CPU start to fetch what `load` would read. An index beyond the array does no harm."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        prototype = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])  # to read, into the second level, data
        return context.get_dummy_value()

    return types.none(array, index), emit


@_intrinsic
def gather(_: Any, array: Any, indices: Any, begin: Any) -> Any:
    """`array[indices[begin : begin + WIDTH]]`, for reals."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = context.make_array(array)(context, builder, values[0]).data
        places = builder.gep(context.make_array(indices)(context, builder, values[1]).data, [values[2]])
        result = ir.Constant(_REALS.vector, ir.Undefined)
        for lane in map(_INDEX, range(WIDTH)):
            number = builder.load(builder.gep(numbers, [builder.load(builder.gep(places, [lane]))]))
            result = builder.insert_element(result, number, lane)
        return result

    return (_REALS(array, indices, begin), emit) if array.layout == indices.layout == "C" else None


@_intrinsic
def splat(_: Any, number: Any) -> Any:
    """The same real number in every lane."""
    return _REALS(number), lambda context, builder, _, values: _spread(context, builder, values[0], number, _REALS)


@_intrinsic
def positions(_: Any) -> Any:
    """0, 1, …, WIDTH − 1."""
    return _REALS(), lambda *_: ir.Constant(_REALS.vector, [float(lane) for lane in range(WIDTH)])


@_intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """As numpy.where, for reals."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_spread(context, builder, *side, _REALS) for side in sides))

    return _REALS(mask, chosen, other), emit


@_intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum over the lanes, taken pairwise."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while (half := vector.type.count // 2) > 0:
            low, high = list(range(half)), list(range(half, 2 * half))
            vector = builder.fadd(_shuffle(builder, vector, low), _shuffle(builder, vector, high))
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(lanes), emit


@_intrinsic
def largest(_: Any, lanes: Any) -> Any:
    """The greatest of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while (half := vector.type.count // 2) > 0:
            low, high = (_shuffle(builder, vector, list(range(first, first + half))) for first in (0, half))
            vector = builder.select(builder.fcmp_ordered(">", low, high), low, high)
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(lanes), emit


@_intrinsic
def sqrt(_: Any, lanes: Any) -> Any:
    """The square root of each lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        prototype = ir.FunctionType(_REALS.vector, [_REALS.vector])
        function = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.sqrt.v{WIDTH}f64")
        return builder.call(function, values)

    return _REALS(lanes), emit


@_intrinsic
def reinterpret(_: Any, lanes: Any) -> Any:
    """The bits of reals as words, or those of words as reals."""
    other = _WORDS if lanes == _REALS else _REALS
    return other(lanes), lambda context, builder, _, values: builder.bitcast(values[0], other.vector)


@_intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Σ coefficients[i]·xⁱ, as two Horner chains in x² that the CPU runs side by side."""
    times, plus = _fusing("fmul"), _fusing("fadd")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = cgutils.unpack_tuple(builder, values[1])
        terms = [_spread(context, builder, number, types.float64, _REALS) for number in numbers]
        square = times(builder, values[0], values[0])
        while len(terms) > 2:
            highest = terms.pop()
            terms[-2] = plus(builder, terms[-2], times(builder, highest, square))
        return plus(builder, terms[0], times(builder, terms[1], values[0]))

    return _REALS(x, coefficients), emit
