"""A vector of eight numbers for jitted code, with the arithmetic of a scalar.

Whole numbers can only be added, subtracted, masked and compared.

Our loops are too short for the compiler to vectorise them well by itself. These are LLVM's
generic vectors, which it maps onto whatever the processor has. Arithmetic is strict IEEE, and no
operation lets one lane see another, unless its name speaks of lanes.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel.manager import DataModelManager
from numba.extending import lower_builtin, models, register_model, type_callable

from otdist.solvers.jit.decorators import (
    Builder,
    Compiled,
    Context,
    Definition,
    Emitter,
    Signature,
    TypingContext,
    Value,
    Values,
    intrinsic,
)

LANES = 8

INT32 = ir.IntType(32)

# For annotations in jitted code: the value of a `Vector`, which computes as an array does.
Simd: TypeAlias = np.ndarray


class Vector(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


def item_size(array: types.Array) -> int:
    return np.dtype(array.dtype.name).itemsize


def shuffle(builder: Builder, first: Value, second: Value, order: Iterable[int]) -> Value:
    indices = list(order)
    return builder.shuffle_vector(first, second, ir.VectorType(INT32, len(indices))(indices))


def address(
    context: Context, builder: Builder, kind: types.Array, array: Value, index: Value, count: int
) -> Value:
    """A pointer to `count` items of a flat array, checked under NUMBA_BOUNDSCHECK."""
    fields = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for end in index, builder.add(index, index.type(count - 1)):
            cgutils.do_boundscheck(context, builder, end, fields.nitems)
    items = ir.VectorType(context.get_value_type(kind.dtype), count)
    return builder.bitcast(builder.gep(fields.data, [index]), items.as_pointer())


def _repeat(builder: Builder, scalar: Value) -> Value:
    vector = builder.insert_element(ir.VectorType(scalar.type, LANES)(None), scalar, INT32(0))
    return shuffle(builder, vector, vector, [0] * LANES)


def _llvm_call(builder: Builder, name: str, *operands: Value) -> Value:
    kind = operands[0].type
    suffix = f"v{LANES}f{32 if kind.element == ir.FloatType() else 64}"
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(kind, [kind] * len(operands)), f"llvm.{name}.{suffix}"
    )
    return builder.call(function, operands)


def _common(kinds: Sequence[types.Type]) -> Any:
    """The vector type of these operands, among which a scalar stands for eight equal lanes."""
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _as_vectors(
    context: Context, builder: Builder, kinds: Sequence[types.Type], values: Values
) -> list[Value]:
    vector = _common(kinds)
    return [
        value
        if kind == vector
        else _repeat(builder, context.cast(builder, value, kind, vector.dtype))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _lanewise(emit: Callable[..., Value]) -> Emitter:
    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        return emit(builder, *_as_vectors(context, builder, signature.args, values))

    return generate


def _define_operator(
    function: Compiled, emit: Callable[..., Value], result: Vector | None = None
) -> None:
    @type_callable(function)
    def infer(context: TypingContext) -> Compiled:
        return lambda left, right: _common([left, right]) and (result or _common([left, right]))

    for operands in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        lower_builtin(function, *operands)(_lanewise(emit))


def _is_whole(vector: Value) -> bool:
    return isinstance(vector.type.element, ir.IntType)


def _add(builder: Builder, left: Value, right: Value) -> Value:
    return builder.add(left, right) if _is_whole(left) else builder.fadd(left, right)


def _subtract(builder: Builder, left: Value, right: Value) -> Value:
    return builder.sub(left, right) if _is_whole(left) else builder.fsub(left, right)


def _compare(builder: Builder, symbol: str, left: Value, right: Value) -> Value:
    return (builder.icmp_signed if _is_whole(left) else builder.fcmp_ordered)(symbol, left, right)


for _function, _emit in [
    (operator.add, _add),
    (operator.iadd, _add),
    (operator.sub, _subtract),
    (operator.mul, ir.IRBuilder.fmul),
    (operator.truediv, ir.IRBuilder.fdiv),
    (operator.and_, ir.IRBuilder.and_),
    (operator.or_, ir.IRBuilder.or_),
]:
    _define_operator(_function, _emit)

for _function, _symbol in [
    (operator.lt, "<"),
    (operator.le, "<="),
    (operator.eq, "=="),
    (operator.gt, ">"),
    (operator.ge, ">="),
]:
    _define_operator(
        _function,
        lambda builder, left, right, symbol=_symbol: _compare(builder, symbol, left, right),
        Vector(types.boolean),
    )


@type_callable(operator.invert)
def _infer_not(context: TypingContext) -> Compiled:
    return lambda mask: mask if mask == Vector(types.boolean) else None


lower_builtin(operator.invert, Vector)(_lanewise(ir.IRBuilder.not_))


@intrinsic
def load(typing: TypingContext, array: types.Array, index: types.Integer) -> Definition:
    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        pointer = address(context, builder, array, values[0], values[1], LANES)
        return builder.load(pointer, align=item_size(array))

    return Vector(array.dtype)(array, types.intp), generate


@intrinsic
def store(
    typing: TypingContext, array: types.Array, index: types.Integer, vector: Vector
) -> Definition:
    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        pointer = address(context, builder, array, values[0], values[1], LANES)
        builder.store(values[2], pointer, align=item_size(array))

    return types.none(array, types.intp, Vector(array.dtype)), generate


@intrinsic
def load_repeated(typing: TypingContext, array: types.Array, index: types.Integer) -> Definition:
    """One item of an array, in every lane."""

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        pointer = address(context, builder, array, values[0], values[1], 1)
        item = builder.bitcast(pointer, context.get_value_type(array.dtype).as_pointer())
        return _repeat(builder, builder.load(item))

    return Vector(array.dtype)(array, types.intp), generate


@intrinsic
def fill(
    typing: TypingContext,
    array: types.Array,
    start: types.Integer,
    stop: types.Integer,
    value: types.Type,
) -> Definition:
    """Set a range of whole vectors."""

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        items, first, last, scalar = values
        with cgutils.for_range_slice(builder, first, last, first.type(LANES)) as (index, _):
            pointer = address(context, builder, array, items, index, LANES)
            builder.store(_repeat(builder, scalar), pointer, align=item_size(array))

    return types.none(array, types.intp, types.intp, array.dtype), generate


def _converter(dtype: types.Type, instruction: Callable[..., Value]) -> Compiled:
    def convert(typing: TypingContext, value: types.Type) -> Definition:
        def generate(
            context: Context, builder: Builder, signature: Signature, values: Values
        ) -> Value:
            if isinstance(value, Vector):
                return instruction(builder, values[0], context.get_value_type(Vector(dtype)))
            return _repeat(builder, context.cast(builder, values[0], value, dtype))

        return Vector(dtype)(value), generate

    return intrinsic(convert)


# From a scalar, or from a vector of the other precision.
doubles = _converter(types.float64, ir.IRBuilder.fpext)
singles = _converter(types.float32, ir.IRBuilder.fptrunc)

# Between doubles and their bits as whole numbers. A scalar keeps its value.
wholes = _converter(types.int64, ir.IRBuilder.bitcast)
from_bits = _converter(types.float64, ir.IRBuilder.bitcast)


@intrinsic
def fma(
    typing: TypingContext, left: types.Type, right: types.Type, addend: types.Type
) -> Definition:
    """left * right + addend, in one instruction where the processor has it."""
    signature = _common([left, right, addend])(left, right, addend)
    return signature, _lanewise(lambda builder, *terms: _llvm_call(builder, "fmuladd", *terms))


@intrinsic
def absolute(typing: TypingContext, vector: Vector) -> Definition:
    return vector(vector), _lanewise(lambda builder, x: _llvm_call(builder, "fabs", x))


@intrinsic
def square_root(typing: TypingContext, vector: Vector) -> Definition:
    return vector(vector), _lanewise(lambda builder, x: _llvm_call(builder, "sqrt", x))


@intrinsic
def rounded(typing: TypingContext, vector: Vector) -> Definition:
    return vector(vector), _lanewise(lambda builder, x: _llvm_call(builder, "rint", x))


def _limiter(symbol: str) -> Compiled:
    def emit(builder: Builder, x: Value, limit: Value) -> Value:
        return builder.select(_compare(builder, symbol, x, limit), x, limit)

    def limited(typing: TypingContext, vector: Vector, limit: types.Type) -> Definition:
        return vector(vector, limit), _lanewise(emit)

    return intrinsic(limited)


# Both turn NaN into the limit, their second argument.
at_least = _limiter(">")
at_most = _limiter("<")


@intrinsic
def where(typing: TypingContext, mask: Vector, chosen: types.Type, other: types.Type) -> Definition:
    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        options = _as_vectors(context, builder, signature.args[1:], values[1:])
        return builder.select(values[0], *options)

    return _common([chosen, other])(mask, chosen, other), generate


@intrinsic
def any_lane(typing: TypingContext, mask: Vector) -> Definition:
    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        bits = builder.bitcast(values[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), generate


@intrinsic
def add_lanes(typing: TypingContext, vector: Vector) -> Definition:
    """The sum of all lanes, in every lane."""

    def emit(builder: Builder, x: Value) -> Value:
        for distance in 4, 2, 1:
            x = builder.fadd(x, shuffle(builder, x, x, (lane ^ distance for lane in range(LANES))))
        return x

    return vector(vector), _lanewise(emit)


@intrinsic
def first_lane(typing: TypingContext, vector: Vector) -> Definition:
    return vector.dtype(vector), _lanewise(lambda builder, x: builder.extract_element(x, INT32(0)))


@intrinsic
def least_lane(typing: TypingContext, vector: Vector) -> Definition:
    def emit(builder: Builder, x: Value) -> Value:
        for distance in 4, 2, 1:
            other = shuffle(builder, x, x, (lane ^ distance for lane in range(LANES)))
            x = builder.select(_compare(builder, "<", x, other), x, other)
        return builder.extract_element(x, INT32(0))

    return vector.dtype(vector), _lanewise(emit)


@intrinsic
def polynomial(typing: TypingContext, vector: Vector, coefficients: types.UniTuple) -> Definition:
    """By Horner's rule, from a tuple that starts with the constant term."""

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        scalars = cgutils.unpack_tuple(builder, values[1])
        x, *terms = _as_vectors(context, builder, [vector, *coefficients], [values[0], *scalars])
        total = terms.pop()
        while terms:
            total = _llvm_call(builder, "fmuladd", total, x, terms.pop())
        return total

    return vector(vector, coefficients), generate
