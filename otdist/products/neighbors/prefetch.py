"""Asking the processor for an image's pixels before they are needed."""

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from otdist.solvers.jit import (
    Builder,
    Context,
    Definition,
    Signature,
    TypingContext,
    Values,
    intrinsic,
    jit_inline,
)

_LINE_BYTES = 64
_MOST_BYTES = 1024  # the processor sees for itself that a longer read goes on


@jit_inline
def prefetch(pixels: np.ndarray) -> None:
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
