"""The kernel exp(−C/reg) along one axis, applied to plain numbers.

The variant of a sweep is the axis whose kernel is multiplied by its cost in pixels, or PLAIN.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.sinkhorn.dispatch import implements
from otdist.solvers.entropic.sinkhorn.layout import AxisPass, sweep
from otdist.solvers.jit.decorators import constants, jit_inline
from otdist.solvers.jit.simd import (
    LANES,
    doubles,
    fma,
    load,
    load_repeated,
    store,
)

(PLAIN,) = constants(-1)

_SMALLEST = 1e-300  # a smaller entry of the kernel is dropped
_BLOCK = 4  # outputs that share each load


class Filter(NamedTuple):
    """For cityblock. The kernel is λ^|i − j|, so one running sum in each direction applies it."""

    decay: tuple[float, ...]  # λ for each axis
    dropped: float  # no entry above this counts as 0
    nothing: float = 0.0


class Band(NamedTuple):
    """For sqeuclidean: a product with a banded matrix, whose entries depend on i − j alone."""

    table: np.ndarray  # flat (3, 2, 2·centre + 1): each axis's entries, then those times the cost
    centre: int
    radius: tuple[int, ...]
    dropped: float
    nothing: float = 0.0


def new_filter(rates: np.ndarray) -> Filter:
    """`rates` holds, for each axis, the cost of moving by one pixel over reg."""
    decay = np.exp(-rates)
    small = decay < _SMALLEST
    return Filter(tuple(np.where(small, 0.0, decay).tolist()), _SMALLEST * bool(small.any()))


def new_band(rates: np.ndarray, shape: tuple[int, ...]) -> Band:
    centre = max(shape) + _BLOCK
    squares = np.arange(-centre, centre + 1.0) ** 2
    entries = np.exp(-np.outer(rates, squares))
    entries[entries < _SMALLEST] = 0.0
    radius = np.count_nonzero(entries, axis=1) // 2
    table = np.stack([entries, entries * squares], axis=1).ravel()
    return Band(table, centre, tuple(radius.tolist()), _SMALLEST * bool(any(radius + 1 < shape)))


@implements(sweep, Filter)
def _filter(
    kernel: Filter, leg: AxisPass, source: np.ndarray, target: np.ndarray, variant: int
) -> None:
    decay = kernel.decay[leg.axis]
    for slab in range(leg.slabs):
        for column in range(0, leg.width, LANES):
            start = slab * leg.inputs * leg.width + column
            to = slab * leg.outputs * leg.width + column
            if variant == leg.axis:
                _filter_with_cost(decay, leg, source, start, target, to)
            else:
                _filter_line(decay, leg, source, start, target, to)


@jit_inline
def _filter_line(
    decay: float, leg: AxisPass, source: np.ndarray, start: int, target: np.ndarray, to: int
) -> None:
    first, stop = leg.offset, leg.offset + leg.outputs
    total = doubles(0.0)
    for at in range(min(first, 0), stop):
        item = load(source, start + at * leg.width) if 0 <= at < leg.inputs else doubles(0.0)
        total = fma(total, decay, item)
        if at >= first:
            store(target, to + (at - first) * leg.width, total)
    total = doubles(0.0)
    for at in range(max(stop, leg.inputs) - 1, first - 1, -1):
        if at < stop:
            slot = to + (at - first) * leg.width
            store(target, slot, fma(total, decay, load(target, slot)))
        item = load(source, start + at * leg.width) if 0 <= at < leg.inputs else doubles(0.0)
        total = fma(total, decay, item)


@jit_inline
def _filter_with_cost(
    decay: float, leg: AxisPass, source: np.ndarray, start: int, target: np.ndarray, to: int
) -> None:
    """The kernel |i − j|·λ^|i − j| is a running sum of the running sums."""
    low, high = min(leg.offset, 0), max(leg.offset + leg.outputs, leg.inputs)
    for backward in range(2):
        total = moment = doubles(0.0)
        for done in range(high - low):
            at = high - 1 - done if backward else low + done
            item = load(source, start + at * leg.width) if 0 <= at < leg.inputs else doubles(0.0)
            moment, total = (moment + total) * decay, fma(total, decay, item)
            if 0 <= at - leg.offset < leg.outputs:
                slot = to + (at - leg.offset) * leg.width
                store(target, slot, moment + load(target, slot) if backward else moment)


@implements(sweep, Band)
def _multiply(
    kernel: Band, leg: AxisPass, source: np.ndarray, target: np.ndarray, variant: int
) -> None:
    table, radius, width = kernel.table, kernel.radius[leg.axis], leg.width
    centre = (2 * leg.axis + (variant == leg.axis)) * (2 * kernel.centre + 1) + kernel.centre
    for slab in range(leg.slabs):
        for row in range(0, leg.outputs, _BLOCK):
            at = row + leg.offset
            low, high = max(at - radius, 0), min(at + _BLOCK + radius, leg.inputs)
            for column in range(0, width, LANES):
                start = slab * leg.inputs * width + column
                first = second = third = fourth = doubles(0.0)
                for near in range(low, high):
                    item, entry = load(source, start + near * width), centre + near - at
                    first = fma(item, load_repeated(table, entry), first)
                    second = fma(item, load_repeated(table, entry - 1), second)
                    third = fma(item, load_repeated(table, entry - 2), third)
                    fourth = fma(item, load_repeated(table, entry - 3), fourth)
                to = (slab * leg.outputs + row) * width + column
                store(target, to, first)
                if row + 1 < leg.outputs:
                    store(target, to + width, second)
                if row + 2 < leg.outputs:
                    store(target, to + 2 * width, third)
                if row + 3 < leg.outputs:
                    store(target, to + 3 * width, fourth)
