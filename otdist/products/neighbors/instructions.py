"""Two steps for which the compiler finds no good instructions. LLVM maps them to any processor."""

import functools

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from otdist.solvers.jit.decorators import (
    Builder,
    Context,
    Definition,
    Signature,
    TypingContext,
    Value,
    Values,
    intrinsic,
    jit_inline,
)
from otdist.solvers.jit.simd import INT32, address, shuffle

PRODUCTS = 16  # that `dot_of_bytes` takes at once

_LINE_BYTES = 64
_MOST_BYTES = 1024  # the processor sees for itself that a longer read goes on


@jit_inline
def prefetch(pixels: np.ndarray) -> None:
    """Start to fetch the pixels from memory before they are needed."""
    for offset in range(0, min(pixels.nbytes, _MOST_BYTES), _LINE_BYTES):
        _prefetch_line(pixels, offset)


@intrinsic
def _prefetch_line(typing: TypingContext, array: types.Array, offset: types.Integer) -> Definition:
    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> None:
        start = context.make_array(array)(context, builder, values[0]).data
        line = builder.gep(builder.bitcast(start, cgutils.voidptr_t), [values[1]])
        to_read, keep_near, as_data = map(cgutils.int32_t, (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [line.type, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [line.type], kind)
        builder.call(function, [line, to_read, keep_near, as_data])

    return types.none(array, types.intp), emit


@intrinsic
def dot_of_bytes(
    typing: TypingContext,
    slopes: types.Array,
    pixels: types.Array,
    start: types.Integer,
    stop: types.Integer,
) -> Definition:
    """Of int16 `slopes` and uint8 `pixels`, over a multiple of `PRODUCTS` places.

    The sum of any eighth of the products must fit 32 bits.
    """

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        if pixels.dtype != types.uint8:  # a branch that is compiled, and never taken
            return ir.IntType(64)(0)
        wide, half = ir.VectorType(INT32, PRODUCTS), PRODUCTS // 2
        sums = cgutils.alloca_once_value(builder, ir.VectorType(INT32, half)(None))
        begin, end = values[2:]
        with cgutils.for_range_slice(builder, begin, end, begin.type(PRODUCTS)) as (place, _):
            first, second = (
                builder.load(address(context, builder, kind, array, place, PRODUCTS), align=1)
                for kind, array in zip((slopes, pixels), values, strict=False)
            )
            products = builder.mul(builder.sext(first, wide), builder.zext(second, wide))
            even, odd = (
                shuffle(builder, products, products, range(at, PRODUCTS, 2)) for at in (0, 1)
            )
            builder.store(builder.add(builder.load(sums), builder.add(even, odd)), sums)
        lanes = builder.sext(builder.load(sums), ir.VectorType(ir.IntType(64), half))
        return functools.reduce(
            builder.add, (builder.extract_element(lanes, INT32(lane)) for lane in range(half))
        )

    return types.int64(slopes, pixels, types.intp, types.intp), emit
