"""exp, log and max of single numbers, written so that the compiler vectorises a loop over them.

The C library's versions take one value at a time, and would be most of every solver's cost. These
serve arrays of any length. `powers.py` has their counterparts for explicit vectors, which need
arrays that are padded to whole vectors.
"""

import math

import numpy as np
from llvmlite import ir
from numba import types

from otdist.solvers.jit.decorators import (
    Builder,
    Context,
    Definition,
    Signature,
    TypingContext,
    Value,
    Values,
    intrinsic,
    jit_fast,
    jit_inner,
)

# The logarithm of zero. It is finite, so that the difference of two of them is no NaN.
LOG_ZERO = -1e300

_LOG2_E = 1 / math.log(2)
_LN2_HIGH, _LN2_LOW = math.log(2), 2.3190468138462996e-17
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_MANTISSA = 2**52 - 1
_ONE, _ROOT_HALF, _TWO_TO_52 = np.array([1.0, 0.5**0.5, 2.0**52]).view(np.int64).tolist()
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13))
_ATANH_SERIES = tuple(2 / power for power in range(1, 21, 2))


def _llvm_function(name: str, arguments: int, flags: tuple[str, ...] = ()) -> Definition:
    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * arguments)
        function = builder.module.declare_intrinsic(name, [ir.DoubleType()], kind)
        return builder.call(function, values, fastmath=flags)

    return types.float64(*[types.float64] * arguments), emit


def _reinterpretation(source: types.Type, target: types.Type) -> Definition:
    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        return builder.bitcast(values[0], context.get_value_type(target))

    return target(source), emit


@intrinsic
def _multiply_add(typing: TypingContext, x: types.Type, y: types.Type, z: types.Type) -> Definition:
    return _llvm_function("llvm.fmuladd", 3)


@intrinsic
def larger(typing: TypingContext, x: types.Type, y: types.Type) -> Definition:
    """Return max(x, y) for two numbers that are not NaN."""
    return _llvm_function("llvm.maxnum", 2, ("nnan", "nsz"))


@intrinsic
def bits_of(typing: TypingContext, x: types.Type) -> Definition:
    return _reinterpretation(types.float64, types.int64)


@intrinsic
def _from_bits(typing: TypingContext, bits: types.Type) -> Definition:
    return _reinterpretation(types.int64, types.float64)


@jit_inner
def _cubic(x: float, square: float, terms: tuple[float, ...]) -> float:
    low, high = _multiply_add(terms[1], x, terms[0]), _multiply_add(terms[3], x, terms[2])
    return _multiply_add(high, square, low)


@jit_inner
def _polynomial(x: float, terms: tuple[float, ...], from_eighth: float) -> float:
    """Use Estrin's order, in which the products need not wait for each other as Horner's do."""
    square = x * x
    fourth = square * square
    from_fourth = _multiply_add(from_eighth, fourth, _cubic(x, square, terms[4:8]))
    return _multiply_add(from_fourth, fourth, _cubic(x, square, terms[0:4]))


@jit_inner
def exp(x: float) -> float:
    """Return eˣ. Below −708 that would be subnormal, so it is 0. Above 709 it stays at e⁷⁰⁹."""
    held = -larger(-x, -709.0)
    rounded = _multiply_add(held, _LOG2_E, _ROUNDER)
    twos = rounded - _ROUNDER
    rest = _multiply_add(twos, -_LN2_LOW, _multiply_add(twos, -_LN2_HIGH, held))
    square = rest * rest
    tail = _multiply_add(_EXP_SERIES[12], square * square, _cubic(rest, square, _EXP_SERIES[8:12]))
    series = _polynomial(rest, _EXP_SERIES, tail)
    return 0.0 if x < -708.0 else _from_bits(bits_of(series) + (bits_of(rounded) << 52))


@jit_inner
def log(x: float) -> float:
    """Return the natural logarithm of a positive number that is not subnormal."""
    shifted = bits_of(x) + (_ONE - _ROOT_HALF)
    exponent = (shifted >> 52) & 0x7FF
    twos = _from_bits(exponent | _TWO_TO_52) - (2.0**52 + 1023)
    mantissa = _from_bits((shifted & _MANTISSA) + _ROOT_HALF)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    tail = _multiply_add(_ATANH_SERIES[9], square, _ATANH_SERIES[8])
    series = _polynomial(square, _ATANH_SERIES, tail)
    return _multiply_add(twos, _LN2_HIGH, series * ratio)


@jit_fast
def largest(values: np.ndarray) -> float:
    top = LOG_ZERO
    for i in range(len(values)):
        top = larger(top, values[i])
    return top


@jit_fast
def magnitude(values: np.ndarray) -> float:
    """The ℓ∞ norm."""
    top = 0.0
    for i in range(len(values)):
        top = larger(top, abs(values[i]))
    return top


@jit_fast
def total(values: np.ndarray) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@jit_fast
def dot(x: np.ndarray, y: np.ndarray) -> float:
    result = 0.0
    for i in range(len(x)):
        result += x[i] * y[i]
    return result


@jit_inner
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@jit_inner
def fill(target: np.ndarray, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@jit_fast
def mix(a: float, x: np.ndarray, b: float, y: np.ndarray, out: np.ndarray) -> None:
    """out = a·x + b·y."""
    for i in range(len(out)):
        out[i] = a * x[i] + b * y[i]


@jit_fast
def add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]
