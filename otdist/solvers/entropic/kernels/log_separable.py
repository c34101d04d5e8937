"""The kernels of `separable.py`, applied to base-2 logarithms, which cannot overflow.

A sweep takes one power and one logarithm for each pixel. Between the two, a number is held as a
mantissa and a whole exponent, and a term is scaled by writing the exponent's bits.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels.dispatch import implements
from otdist.solvers.entropic.kernels.elementary import LOG_ZERO
from otdist.solvers.entropic.kernels.layout import AxisPass, line_item, sweep, vectors
from otdist.solvers.entropic.kernels.machine import two_to_the
from otdist.solvers.entropic.kernels.powers import exp2, log2, split_power
from otdist.solvers.jit.decorators import jit_inline
from otdist.solvers.jit.simd import (
    LANES,
    Simd,
    any_lane,
    at_least,
    at_most,
    doubles,
    fma,
    load,
    load_repeated,
    rounded,
    store,
    where,
)

# A term this many bits below the largest counts as exactly 0, so that a sum does not depend on
# how far the other lanes widen its window. Windows reach further, to cover rounded exponents.
_NEGLIGIBLE = -50.0
_IN_WINDOW = _NEGLIGIBLE - 3


class LogRecursiveFilter(NamedTuple):
    rates: tuple[float, ...]  # −log₂ λ for each axis
    scales: np.ndarray  # one line of vectors each
    items: np.ndarray
    sums: np.ndarray
    nothing: float = LOG_ZERO


class LogGaussianBand(NamedTuple):
    table: np.ndarray  # flat (3, 3, 2·centre + 1): exponents, mantissas, mantissas times the cost
    centre: int
    mantissas: np.ndarray  # one line of vectors each
    exponents: np.ndarray
    windows: np.ndarray  # for each output, the range of inputs that count
    nothing: float = LOG_ZERO


def new_log_filter(rates: np.ndarray, shape: tuple[int, ...]) -> LogRecursiveFilter:
    lines = (vectors(max(shape) * LANES, np.float64) for _ in range(3))
    return LogRecursiveFilter(tuple((rates / math.log(2)).tolist()), *lines)  # type: ignore[arg-type]


def new_log_band(rates: np.ndarray, shape: tuple[int, ...]) -> LogGaussianBand:
    centre = max(shape)
    squares = np.arange(-centre, centre + 1.0) ** 2
    logs = -np.outer(rates / math.log(2), squares)
    whole = np.rint(logs)
    mantissas = np.exp2(logs - whole)
    table = np.stack([whole, mantissas, mantissas * squares], axis=1).ravel()
    first, second = vectors(centre * LANES, np.float64), vectors(centre * LANES, np.float64)
    return LogGaussianBand(table, centre, first, second, np.zeros((centre, 2), np.int64))


@implements(sweep, LogRecursiveFilter)
def _filter(
    kernel: LogRecursiveFilter,
    axis_pass: AxisPass,
    source: np.ndarray,
    target: np.ndarray,
    variant: int,
) -> None:
    rate = kernel.rates[axis_pass.axis]
    low = min(axis_pass.offset, 0)
    count = max(axis_pass.offset + axis_pass.outputs, axis_pass.inputs) - low
    for slab in range(axis_pass.slabs):
        for column in range(0, axis_pass.width, LANES):
            start = slab * axis_pass.inputs * axis_pass.width + column
            for index in range(count):
                item = line_item(axis_pass, source, start, low + index, LOG_ZERO)
                store(kernel.items, index * LANES, item)
            _scale_to_envelope(kernel, rate, count)
            _running_sums(kernel, rate, count, variant == axis_pass.axis)
            for row in range(axis_pass.outputs):
                slot = (row + axis_pass.offset - low) * LANES
                result = load(kernel.scales, slot) + log2(load(kernel.sums, slot))
                store(target, (slab * axis_pass.outputs + row) * axis_pass.width + column, result)


@jit_inline
def _scale_to_envelope(kernel: LogRecursiveFilter, rate: float, count: int) -> None:
    """Find the exponent of each position's largest term, and make `items` plain numbers over it."""
    largest = doubles(LOG_ZERO)
    for slot in range(0, count * LANES, LANES):
        largest = at_least(load(kernel.items, slot), largest - rate)
        store(kernel.scales, slot, largest)
    for slot in range((count - 1) * LANES, -1, -LANES):
        largest = at_least(load(kernel.scales, slot), largest - rate)
        scale = rounded(largest)
        store(kernel.scales, slot, scale)
        store(kernel.items, slot, exp2(load(kernel.items, slot) - scale))


@jit_inline
def _running_sums(kernel: LogRecursiveFilter, rate: float, count: int, with_cost: bool) -> None:
    mantissa, whole = split_power(doubles(-rate))
    for backward in range(2):
        total = moment = doubles(0.0)
        former = doubles(LOG_ZERO)
        for done in range(count):
            slot = (count - 1 - done if backward else done) * LANES
            scale, item = load(kernel.scales, slot), load(kernel.items, slot)
            decay = mantissa * two_to_the(at_most(at_least(former - scale + whole, -1023.0), 2.0))
            carried = total * decay
            total, former = carried + item, scale
            if with_cost:
                part = moment = fma(moment, decay, carried)
            else:
                part = carried if backward else total
            store(kernel.sums, slot, part + load(kernel.sums, slot) if backward else part)


@implements(sweep, LogGaussianBand)
def _multiply(
    kernel: LogGaussianBand,
    axis_pass: AxisPass,
    source: np.ndarray,
    target: np.ndarray,
    variant: int,
) -> None:
    """The inputs that count move along with the output, as the cost is convex. So the outputs are
    taken by bisection, and each searches only between the windows of two that are done.
    """
    length = 2 * kernel.centre + 1
    entries = 3 * axis_pass.axis * length + kernel.centre - axis_pass.offset
    to_mantissas = 2 * length if variant == axis_pass.axis else length
    widest = 1
    while 2 * widest <= axis_pass.outputs:
        widest *= 2
    for slab in range(axis_pass.slabs):
        for column in range(0, axis_pass.width, LANES):
            for at in range(axis_pass.inputs):
                item = load(source, (slab * axis_pass.inputs + at) * axis_pass.width + column)
                mantissa, whole = split_power(item)
                store(kernel.mantissas, at * LANES, mantissa)
                store(kernel.exponents, at * LANES, whole)
            gap = widest
            while gap > 0:
                for row in range(gap - 1, axis_pass.outputs, 2 * gap):
                    low = kernel.windows[row - gap, 0] if row >= gap else 0
                    high = (
                        kernel.windows[row + gap, 1]
                        if row + gap < axis_pass.outputs
                        else axis_pass.inputs
                    )
                    scale, low, high = _narrow(kernel, entries - row, low, high)
                    kernel.windows[row, 0], kernel.windows[row, 1] = low, high
                    total = _sum_terms(kernel, entries - row, to_mantissas, low, high, scale)
                    to = (slab * axis_pass.outputs + row) * axis_pass.width + column
                    store(target, to, scale + log2(total))
                gap //= 2


@jit_inline
def _term_exponent(kernel: LogGaussianBand, entries: int, at: int) -> Simd:
    return load(kernel.exponents, at * LANES) + load_repeated(kernel.table, entries + at)


@jit_inline
def _narrow(kernel: LogGaussianBand, entries: int, low: int, high: int) -> tuple[Simd, int, int]:
    """The exponent of an output's largest term, and the range of the terms that count."""
    scale = doubles(LOG_ZERO)
    for at in range(low, high):
        scale = at_least(_term_exponent(kernel, entries, at), scale)
    least = at_least(scale + _IN_WINDOW, LOG_ZERO / 2)  # an empty line widens no window
    while low < high and not any_lane(least <= _term_exponent(kernel, entries, low)):
        low += 1
    while low < high and not any_lane(least <= _term_exponent(kernel, entries, high - 1)):
        high -= 1
    return scale, low, high


@jit_inline
def _sum_terms(
    kernel: LogGaussianBand, entries: int, to_mantissas: int, low: int, high: int, scale: Simd
) -> Simd:
    total = doubles(0.0)
    for at in range(low, high):
        power = _term_exponent(kernel, entries, at) - scale
        entry = load_repeated(kernel.table, entries + to_mantissas + at)
        mantissa = load(kernel.mantissas, at * LANES) * entry
        total = fma(mantissa, where(power > _NEGLIGIBLE, two_to_the(power), 0.0), total)
    return total
