"""Operations close to the processor: on exponent bits, on tiles of vectors and on subnormals."""

import numpy as np
from llvmlite import binding, ir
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
from otdist.solvers.jit.polling import STEPS_A_POLL, poll
from otdist.solvers.jit.simd import (
    INT32,
    LANES,
    Vector,
    address,
    item_size,
    shuffle,
)

_FLUSH_TO_ZERO = 0x8000  # in x86's MXCSR register
_IS_X86 = binding.get_process_triple().startswith("x86_64")


def _float_format(vector: Vector) -> tuple[ir.VectorType, int, int]:
    """The integer vector of the same size, the bits of the mantissa, and the exponent's bias."""
    limits = np.finfo(vector.dtype.name)
    return ir.VectorType(ir.IntType(limits.bits), LANES), limits.nmant, limits.maxexp - 1


@intrinsic
def two_to_the(typing: TypingContext, vector: Vector) -> Definition:
    """2ⁿ for whole numbers n among the normal exponents, and 0 for the one below them."""
    integers, mantissa, bias = _float_format(vector)

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        (power,) = values
        # The sum holds n + bias in its lowest bits.
        biased = builder.fadd(power, power.type([2.0**mantissa + bias] * LANES))
        bits = builder.shl(builder.bitcast(biased, integers), integers([mantissa] * LANES))
        return builder.bitcast(bits, power.type)

    return vector(vector), generate


@intrinsic
def exponent(typing: TypingContext, vector: Vector) -> Definition:
    """⌊log₂ x⌋ for positive x."""
    integers, mantissa, bias = _float_format(vector)

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        (x,) = values
        biased = builder.lshr(builder.bitcast(x, integers), integers([mantissa] * LANES))
        raised = builder.or_(biased, integers([(mantissa + bias) << mantissa] * LANES))
        offset = x.type([2.0**mantissa + bias] * LANES)
        return builder.fsub(builder.bitcast(raised, x.type), offset)

    return vector(vector), generate


@intrinsic
def transpose_tile(
    typing: TypingContext,
    source: types.Array,
    start: types.Integer,
    stride: types.Integer,
    target: types.Array,
    to: types.Integer,
    target_stride: types.Integer,
) -> Definition:
    """Transpose LANES x LANES items. Rows begin at `start` and `to`, and lie a stride apart."""
    # Shuffles are quick only within 128 bits, so pieces of that size are paired as they load.
    size = item_size(source)
    piece = 16 // size

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        def pointer(side: int, row: int, column: int, count: int) -> Value:
            array, first, step = values[3 * side : 3 * side + 3]
            index = builder.add(builder.mul(step, step.type(row)), step.type(column))
            return address(context, builder, source, array, builder.add(first, index), count)

        def paired(row: int, column: int) -> Value:
            upper, lower = (pointer(0, row + down, column, piece) for down in (0, piece))
            halves = builder.load(upper, align=size), builder.load(lower, align=size)
            return shuffle(builder, *halves, range(2 * piece))

        for top in range(0, LANES, 2 * piece):
            for left in range(0, LANES, piece):
                rows = [paired(top + row, left) for row in range(piece)]
                for row, turned in enumerate(_transpose_pieces(builder, rows)):
                    builder.store(turned, pointer(1, left + row, top, 2 * piece), align=size)

    return types.none(source, types.intp, types.intp, source, types.intp, types.intp), generate


def _transpose_pieces(builder: Builder, rows: list[Value]) -> list[Value]:
    """Transpose two squares that lie side by side, by interleaving their rows in rounds."""
    piece, half = len(rows), len(rows) // 2
    low = [
        square + column + operand
        for square in (0, piece)
        for column in range(half)
        for operand in (0, 2 * piece)
    ]
    for _ in range(piece.bit_length() - 1):
        rows = [
            shuffle(builder, rows[row], rows[row + half], (index + shift for index in low))
            for row in range(half)
            for shift in (0, half)
        ]
    return rows


def _access_control(builder: Builder, instruction: str, word: Value) -> Value:
    """Read or write MXCSR through a word in memory, and return what that holds afterwards."""
    slot = cgutils.alloca_once_value(builder, word)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{instruction}")
    builder.call(function, [builder.bitcast(slot, cgutils.voidptr_t)])
    return builder.load(slot)


@intrinsic
def flush_subnormals(typing: TypingContext) -> Definition:
    """Round this thread's subnormal results to 0, as x86 takes up to 100 times longer over them.

    Returns the former state, for `restore_subnormals`.
    """

    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        if not _IS_X86:
            return INT32(0)
        state = _access_control(builder, "stmxcsr", INT32(0))
        _access_control(builder, "ldmxcsr", builder.or_(state, INT32(_FLUSH_TO_ZERO)))
        return state

    return types.int32(), generate


@intrinsic
def restore_subnormals(typing: TypingContext, state: types.Integer) -> Definition:
    def generate(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        if _IS_X86:
            _access_control(builder, "ldmxcsr", values[0])

    return types.none(types.int32), generate


@jit_inline
def poll_while_flushing(effort: int, state: int) -> int:
    """Check for an interruption if enough `effort` was spent, and return the effort since a check.

    Python's code must not run, nor an interruption leave this thread, with subnormals flushed.
    """
    if effort < STEPS_A_POLL:
        return effort
    restore_subnormals(state)
    poll()
    flush_subnormals()
    return 0
