"""The kernel exp(−C/reg) along one axis, applied to plain numbers.

A sweep's `variant` is PLAIN for the kernel itself. If it is the number of an axis, that axis's
kernel is multiplied by its cost in pixels, which gives that axis's part of a plan's cost.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.entropic.kernels.dispatch import implements
from otdist.solvers.entropic.kernels.layout import AxisPass, line_item, sweep
from otdist.solvers.jit.decorators import constants, jit_inline
from otdist.solvers.jit.simd import (
    LANES,
    Simd,
    doubles,
    fma,
    load,
    load_repeated,
    store,
)

(PLAIN,) = constants(-1)

SMALLEST_ENTRY = 1e-300  # a smaller entry of the kernel is dropped
_BLOCK = 8  # outputs that share each load
BAND_MARGIN = _BLOCK  # a band's table reaches this far beyond the longest axis


_FourRows = tuple[Simd, Simd, Simd, Simd]


class RecursiveFilter(NamedTuple):
    """For cityblock. The kernel is λ^|i − j|, so one running sum in each direction applies it."""

    decay: tuple[float, ...]  # λ for each axis
    dropped: float  # no entry above this counts as 0
    nothing: float = 0.0


class GaussianBand(NamedTuple):
    """For sqeuclidean: a product with a banded matrix, whose entries depend on i − j alone."""

    table: np.ndarray  # flat (3, 2, 2·centre + 1): each axis's entries, then those times the cost
    centre: int
    radius: tuple[int, ...]
    dropped: float
    nothing: float = 0.0


def new_filter(rates: np.ndarray) -> RecursiveFilter:
    """`rates` holds, for each axis, the cost of moving by one pixel over reg."""
    decay = np.exp(-rates)
    small = decay < SMALLEST_ENTRY
    return RecursiveFilter(
        tuple(np.where(small, 0.0, decay).tolist()), SMALLEST_ENTRY * bool(small.any())
    )


def new_band(rates: np.ndarray, shape: tuple[int, ...]) -> GaussianBand:
    centre = max(shape) + BAND_MARGIN
    squares = np.arange(-centre, centre + 1.0) ** 2
    entries = np.exp(-np.outer(rates, squares))
    entries[entries < SMALLEST_ENTRY] = 0.0
    radius = np.count_nonzero(entries, axis=1) // 2
    table = np.stack([entries, entries * squares], axis=1).ravel()
    return GaussianBand(
        table, centre, tuple(radius.tolist()), SMALLEST_ENTRY * bool(any(radius + 1 < shape))
    )


@implements(sweep, RecursiveFilter)
def _filter(
    kernel: RecursiveFilter,
    axis_pass: AxisPass,
    source: np.ndarray,
    target: np.ndarray,
    variant: int,
) -> None:
    decay = kernel.decay[axis_pass.axis]
    for slab in range(axis_pass.slabs):
        for column in range(0, axis_pass.width, LANES):
            start = slab * axis_pass.inputs * axis_pass.width + column
            to = slab * axis_pass.outputs * axis_pass.width + column
            if variant == axis_pass.axis:
                _filter_with_cost(decay, axis_pass, source, start, target, to)
            else:
                _filter_line(decay, axis_pass, source, start, target, to)


@jit_inline
def _filter_line(
    decay: float, axis_pass: AxisPass, source: np.ndarray, start: int, target: np.ndarray, to: int
) -> None:
    _, _, inputs, outputs, width, first = axis_pass
    stop, total = first + outputs, doubles(0.0)
    for at in range(min(first, 0), stop):
        total = fma(total, decay, line_item(axis_pass, source, start, at, 0.0))
        if at >= first:
            store(target, to + (at - first) * width, total)
    total = doubles(0.0)
    for at in range(max(stop, inputs) - 1, first - 1, -1):
        if at < stop:
            slot = to + (at - first) * width
            store(target, slot, fma(total, decay, load(target, slot)))
        total = fma(total, decay, line_item(axis_pass, source, start, at, 0.0))


@jit_inline
def _filter_with_cost(
    decay: float, axis_pass: AxisPass, source: np.ndarray, start: int, target: np.ndarray, to: int
) -> None:
    """The kernel |i − j|·λ^|i − j| is a running sum of the running sums."""
    low, high = (
        min(axis_pass.offset, 0),
        max(axis_pass.offset + axis_pass.outputs, axis_pass.inputs),
    )
    for backward in range(2):
        total = moment = doubles(0.0)
        for done in range(high - low):
            at = high - 1 - done if backward else low + done
            item = line_item(axis_pass, source, start, at, 0.0)
            moment, total = (moment + total) * decay, fma(total, decay, item)
            if 0 <= at - axis_pass.offset < axis_pass.outputs:
                slot = to + (at - axis_pass.offset) * axis_pass.width
                store(target, slot, moment + load(target, slot) if backward else moment)


@implements(sweep, GaussianBand)
def _multiply(
    kernel: GaussianBand, axis_pass: AxisPass, source: np.ndarray, target: np.ndarray, variant: int
) -> None:
    table, radius, width = kernel.table, kernel.radius[axis_pass.axis], axis_pass.width
    zero = doubles(0.0)
    centre = (2 * axis_pass.axis + (variant == axis_pass.axis)) * (
        2 * kernel.centre + 1
    ) + kernel.centre
    for slab in range(axis_pass.slabs):
        for row in range(0, axis_pass.outputs, _BLOCK):
            at = row + axis_pass.offset
            low, high = max(at - radius, 0), min(at + _BLOCK + radius, axis_pass.inputs)
            for column in range(0, width, LANES):
                start = slab * axis_pass.inputs * width + column
                upper = lower = zero, zero, zero, zero
                for near in range(low, high):
                    item, entry = load(source, start + near * width), centre + near - at
                    upper = _add_products(upper, item, table, entry)
                    lower = _add_products(lower, item, table, entry - 4)
                to = (slab * axis_pass.outputs + row) * width + column
                _store_rows(upper, target, to, width, axis_pass.outputs - row)
                _store_rows(lower, target, to + 4 * width, width, axis_pass.outputs - row - 4)


@jit_inline
def _add_products(sums: _FourRows, item: Simd, table: np.ndarray, entry: int) -> _FourRows:
    """Add one input to the sums of four neighbouring outputs."""
    return (
        fma(item, load_repeated(table, entry), sums[0]),
        fma(item, load_repeated(table, entry - 1), sums[1]),
        fma(item, load_repeated(table, entry - 2), sums[2]),
        fma(item, load_repeated(table, entry - 3), sums[3]),
    )


@jit_inline
def _store_rows(sums: _FourRows, target: np.ndarray, to: int, width: int, wanted: int) -> None:
    """Store the sums of four outputs, or of the first `wanted` if the axis ends before that."""
    for row, total in enumerate(sums):
        if row < wanted:
            store(target, to + row * width, total)
