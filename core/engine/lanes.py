"""Compiled code treats eight doubles, the lanes, as one number.

Numba vectorises only simple innermost loops, and keeps no sums in registers across a loop over neighbours.
These types map straight onto LLVM's vectors instead, so a kernel reads like scalar code and still becomes
AVX-512, AVX2 or NEON. They exist only inside compiled functions:

- `Lanes`: eight doubles, with + − * / and <;
- `Triple`: three `Lanes`, that is eight 3-vectors, with + − * /;
- `Words`: eight unsigned 64-bit integers, with + * & | ^ << >>;
- `Mask`: eight truth values, with &.

A plain number or a `Lanes` is broadcast to meet its partner. Loads and stores check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from spinkkr.core.arrays import FloatArray
from spinkkr.core.compiling import compiled

WIDTH = 8

# Names for annotations; the numba types are below.
Lanes = Any
Triple = Any
Words = Any
Mask = Any

# Kernels allocate nothing, and without reference counts their array arguments cost nothing to pass on.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
inlined: Callable[..., Any] = compiled(keep=False, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
kernel: Callable[..., Any] = compiled(**_OPTIONS)

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)


class _Packed(types.Type):
    def __init__(self, name: str, llvm_type: Any) -> None:
        super().__init__(name)
        self.llvm_type = llvm_type


@register_model(_Packed)
class _PackedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, packed: _Packed) -> None:
        super().__init__(manager, packed, packed.llvm_type)


_lanes = _Packed("Lanes", _DOUBLES)
_triple = _Packed("Triple", ir.ArrayType(_DOUBLES, 3))
_words = _Packed("Words", _INTEGERS)
_mask = _Packed("Mask", ir.VectorType(ir.IntType(1), WIDTH))


def aligned_zeros(*shape: int) -> FloatArray:
    """Return zeros of shape (*shape, WIDTH), with each run of lanes in one cache line."""
    size = int(np.prod(shape)) * WIDTH
    buffer = np.zeros(size + WIDTH)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + size].reshape(*shape, WIDTH)


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: _Packed) -> Any:
    """Return `value` as one LLVM vector, repeated if it is a plain number."""
    if isinstance(given, _Packed):
        return value
    scalar = context.cast(builder, value, given, types.uint64 if wanted == _words else types.float64)
    vector = builder.insert_element(wanted.llvm_type(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, _INDICES(None))


def _by_component(context: Any, builder: Any, signature: Any, values: Any, emit: Any) -> Any:
    """Return `emit` of the broadcast arguments, once for each component if the result is a `Triple`."""
    element = _words if _words in signature.args else _lanes

    def component(axis: int) -> Any:
        return emit(
            *(
                builder.extract_value(value, axis)
                if given == _triple
                else _spread(context, builder, value, given, element)
                for value, given in zip(values, signature.args, strict=True)
            )
        )

    if signature.return_type == _triple:
        return cgutils.pack_array(builder, [component(axis) for axis in range(3)])
    return component(0)


def _widest(*given: Any) -> _Packed | None:
    if not all(isinstance(item, _Packed | types.Number) for item in given):
        return None
    return next((packed for packed in (_triple, _lanes, _words, _mask) if packed in given), None)


def _define_operator(function: Any, for_doubles: str | None, for_integers: str | None) -> None:
    type_callable(function)(lambda context: lambda left, right: _widest(left, right))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def emit(left: Any, right: Any) -> Any:
            if left.type == _DOUBLES:
                return getattr(builder, str(for_doubles))(left, right, flags=["contract"])
            return getattr(builder, str(for_integers))(left, right)

        return _by_component(context, builder, signature, values, emit)

    for pair in (_Packed, _Packed), (_Packed, types.Number), (types.Number, _Packed):
        lower_builtin(function, *pair)(lower)


for _functions, _instructions in {
    (operator.add, operator.iadd): ("fadd", "add"),
    (operator.sub, operator.isub): ("fsub", "sub"),
    (operator.mul, operator.imul): ("fmul", "mul"),
    (operator.truediv,): ("fdiv", None),
    (operator.and_,): (None, "and_"),
    (operator.or_,): (None, "or_"),
    (operator.xor,): (None, "xor"),
    (operator.lshift,): (None, "shl"),
    (operator.rshift,): (None, "lshr"),
}.items():
    for _function in _functions:
        _define_operator(_function, *_instructions)


def _elementwise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Return the code generator that applies `emit(builder, *vectors)` to broadcast arguments."""
    return lambda context, builder, signature, values: _by_component(
        context, builder, signature, values, lambda *vectors: emit(builder, *vectors)
    )


def _call_llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [vector])

    return _elementwise(emit)


type_callable(operator.lt)(lambda context: lambda a, b: _mask if _widest(a, b) == _lanes else None)
for _pair in (_Packed, _Packed), (_Packed, types.Number), (types.Number, _Packed):
    lower_builtin(operator.lt, *_pair)(_elementwise(lambda builder, a, b: builder.fcmp_ordered("<", a, b)))


@intrinsic
def lanes(typing: Any, number: Any) -> Any:
    """Return `number` in every lane."""
    return _lanes(number), _elementwise(lambda builder, vector: vector)


@intrinsic
def words(typing: Any, number: Any) -> Any:
    """Return the integer `number` in every lane."""
    return _words(number), lambda context, builder, _, values: _spread(
        context, builder, values[0], number, _words
    )


@intrinsic
def triple(typing: Any, x: Any, y: Any, z: Any) -> Any:
    """Return vectors from their components, each `Lanes` or a number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return cgutils.pack_array(builder, [_spread(context, builder, *pair, _lanes) for pair in pairs])

    return _triple(x, y, z), generate


@intrinsic
def components(typing: Any, vectors: Any) -> Any:
    """Return the tuple (x, y, z) of a `Triple`."""
    return types.UniTuple(_lanes, 3)(_triple), lambda context, builder, _, values: values[0]


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen` in the lanes in which `mask` is true, and `otherwise` in the rest."""
    result = _widest(chosen, otherwise) or _lanes
    return result(_mask, chosen, otherwise), _elementwise(lambda builder, *vectors: builder.select(*vectors))


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    """Return the square root in each lane."""
    return _lanes(_lanes), _call_llvm("sqrt")


@intrinsic
def bits_of(typing: Any, x: Any) -> Any:
    """Return the bit patterns of doubles."""
    return _words(_lanes), _elementwise(lambda builder, vector: builder.bitcast(vector, _INTEGERS))


@intrinsic
def from_bits(typing: Any, bits: Any) -> Any:
    """Return the doubles that have these bit patterns."""
    return _lanes(_words), _elementwise(lambda builder, vector: builder.bitcast(vector, _DOUBLES))


def _address(context: Any, builder: Any, signature: Any, values: Any, vector_type: Any, count: int) -> Any:
    """Return pointers to the `count` vectors of item `values[1]` in the flat array `values[0]`."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    first = builder.mul(index, index.type(count))
    vectors = builder.bitcast(data, vector_type.as_pointer())
    return [builder.gep(vectors, [builder.add(first, index.type(part))]) for part in range(count)]


def _holds(array: Any, dtype: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == dtype


def _loader(result: _Packed) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _address(context, builder, signature, values, _DOUBLES, 3 if result == _triple else 1)
        parts = [builder.load(pointer, align=8) for pointer in pointers]
        return cgutils.pack_array(builder, parts) if result == _triple else parts[0]

    return generate


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return row `index` of a contiguous array seen as (rows, WIDTH)."""
    return (_lanes(array, index), _loader(_lanes)) if _holds(array, types.float64) else None


@intrinsic
def load_triple(typing: Any, array: Any, index: Any) -> Any:
    """Return row `index` of a contiguous array seen as (rows, 3, WIDTH)."""
    return (_triple(array, index), _loader(_triple)) if _holds(array, types.float64) else None


@intrinsic
def load_words(typing: Any, array: Any, index: Any) -> Any:
    """Return row `index` of a contiguous int32 array seen as (rows, WIDTH); negative numbers wrap at 2³²."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (pointer,) = _address(context, builder, signature, values, _INDICES, 1)
        return builder.zext(builder.load(pointer, align=4), _INTEGERS)

    return (_words(array, index), generate) if _holds(array, types.int32) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write `value` to row `index` of `array`, as the inverse of `load` or `load_triple`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = (
            [builder.extract_value(values[2], axis) for axis in range(3)] if value == _triple else values[2:]
        )
        pointers = _address(context, builder, signature, values, _DOUBLES, len(parts))
        for part, pointer in zip(parts, pointers, strict=True):
            builder.store(part, pointer, align=8)
        return context.get_dummy_value()

    fits = _holds(array, types.float64) and value in (_lanes, _triple)
    return (types.none(array, index, value), generate) if fits else None


@intrinsic
def store_where(typing: Any, mask: Any, array: Any, index: Any, value: Any) -> Any:
    """Store a `Triple` in the lanes of `mask` only. Another thread may be writing to the others."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _address(
            context, builder, signature.replace(args=signature.args[1:]), values[1:], _DOUBLES, 3
        )
        alignment = ir.IntType(32)(8)
        kind = ir.FunctionType(ir.VoidType(), [_DOUBLES, pointers[0].type, alignment.type, _mask.llvm_type])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.store.v{WIDTH}f64.p0")
        for axis, pointer in enumerate(pointers):
            builder.call(function, [builder.extract_value(values[3], axis), pointer, alignment, values[0]])
        return context.get_dummy_value()

    return (types.none(_mask, array, index, _triple), generate) if _holds(array, types.float64) else None


@intrinsic
def permute(typing: Any, value: Any, sources: Any) -> Any:
    """Return lanes in another order: lane l of the result is lane `sources[l]` of `value`."""

    def emit(builder: Any, vector: Any, indices: Any) -> Any:
        result = _DOUBLES(ir.Undefined)
        for lane in map(ir.IntType(32), range(WIDTH)):
            picked = builder.extract_element(vector, builder.extract_element(indices, lane))
            result = builder.insert_element(result, picked, lane)
        return result

    return value(value, _words), _elementwise(emit)


@inlined
def as_numbers(integers: Words) -> Lanes:
    """Return integers below 2⁵² as doubles."""
    return from_bits(integers | 0x4330000000000000) - 2.0**52


@inlined
def dot(a: Triple, b: Triple) -> Lanes:
    """Return a·b in each lane."""
    x, y, z = components(a * b)
    return x + y + z


@inlined
def cross(a: Triple, b: Triple) -> Triple:
    """Return a × b in each lane."""
    ax, ay, az = components(a)
    bx, by, bz = components(b)
    return triple(ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)


@inlined
def normalized(a: Triple) -> Triple:
    """Return the vectors scaled to length 1. A zero vector stays zero."""
    return a * (1.0 / sqrt(dot(a, a) + 1e-300))
