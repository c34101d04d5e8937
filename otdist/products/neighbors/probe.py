"""A plane without a solve, for the squared cost on an even grid.

A few steps of Sinkhorn's iteration guess the potentials of two near images, and a c-transform
makes the guess feasible. So however poor the guess is, its plane is a lower bound.

The iteration runs on flat arrays in which empty cells part the rows and the planes.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.bounds import SearchBounds
from otdist.solvers.jit.decorators import (
    Compiled,
    jit_entry,
    jit_fast,
    jit_inline,
    jit_inner,
    uint64,
)
from otdist.solvers.jit.simd import LANES, at_most, fill, fma, load, singles, store

_STEPS = 12
_REG = 0.7  # in squared steps of the grid
_REACH = 3  # the iteration moves mass by at most so many cells
_LONGEST_AXIS = 256  # the time of the last c-transform grows with an axis's length
_MOST_OBLONG = 100
_LEAST_TAP = 1e-6
_LEAST_SCALING, _MOST_SCALING = np.float32(2.0**-50), np.float32(2.0**50)
_LONGEST_LEAP = 2**27  # in a float's bits: a factor of 2¹⁶
_BITS_TO_POTENTIAL = np.float32(_REG * math.log(2) / 2**23)
_BITS_OF_ONE = 127 << 23
_LARGEST_GUESS = np.float32(64 * _REG)  # above any potential that those scalings stand for
_ROUNDING = 1e-6  # of a few float32 sums

float32: Compiled = np.float32
int32: Compiled = np.int32


class Probe(NamedTuple):
    shape: tuple[int, int, int]
    strides: tuple[int, int, int]
    margin: int  # before the first cell, and after the last
    unit: float  # of cost
    costs: np.ndarray  # (axis, offset + length − 1), in that unit
    taps: np.ndarray  # (axis, distance)
    work: np.ndarray  # (6, cells)


def new_probe(bounds: SearchBounds) -> Probe | None:
    """None if the distance offers no such bound, or if the grid makes it useless."""
    axes = bounds.plain_squared_on
    if axes is None:
        return None
    long = [axis for axis, length in enumerate(axes.shape) if length > 1]
    lengths, spacing = ([each[axis] for axis in long] for each in (axes.shape, axes.spacing))
    if axes.is_line or max(lengths) > _LONGEST_AXIS or max(spacing) > _MOST_OBLONG * min(spacing):
        return None
    return _probe_on([int(length) for length in lengths], spacing)


def _probe_on(lengths: list[int], spacing: list[float]) -> Probe:
    planes, rows, columns = shape = [1] * (3 - len(lengths)) + lengths
    unit = min(spacing) * max(spacing)
    weights = np.array([0.0] * (3 - len(spacing)) + spacing)[:, None] ** 2 / unit
    offsets = np.arange(2 * max(shape) + LANES) - np.array(shape)[:, None] + 1
    taps = np.exp(-weights * np.arange(_REACH + 1) ** 2 / _REG)
    row = -(-(columns + _REACH) // LANES) * LANES
    strides = (rows + _REACH * (planes > 1)) * row, row, 1
    margin = LANES * (_REACH * (strides[0] * (planes > 1) + row) // LANES + 3)
    return Probe(
        (planes, rows, columns),
        strides,
        margin,
        unit,
        (weights * offsets**2).astype(np.float32),
        np.where(taps < _LEAST_TAP, 0, taps).astype(np.float32),
        np.zeros((6, planes * strides[0] + 2 * margin), np.float32),
    )


def guess_potentials(
    probe: Probe, queries: np.ndarray, pixels: np.ndarray, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Feasible potentials f and g for each pair. f holds only where the query has mass."""
    f, g = np.empty((2, *queries.shape))
    _guess_each(probe, queries, pixels.astype(np.float32, copy=False), factors, f, g)
    return f, g


@jit_entry
def _guess_each(
    probe: Probe,
    queries: np.ndarray,
    pixels: np.ndarray,
    factors: np.ndarray,
    f: np.ndarray,
    g: np.ndarray,
) -> None:
    for pair in range(len(queries)):
        less_f, cells_g = _guess(probe, queries[pair], pixels[pair], factors[pair])
        _read_out(probe, queries[pair], less_f, cells_g, f[pair], g[pair])


@jit_inline
def _guess(
    probe: Probe, query: np.ndarray, pixels: np.ndarray, factor: float
) -> tuple[np.ndarray, np.ndarray]:
    """−f and g, by cell."""
    work = probe.work
    fill(work, 0, work.size, 0.0)
    a, b, u, v, first, second = work[0], work[1], work[2], work[3], work[4], work[5]
    start, stop = _lay_out(probe, query, pixels, factor)
    for cell in range(uint64(start), uint64(stop)):
        u[cell], v[cell] = a[cell] > 0, b[cell] > 0
    for step in range(_STEPS):
        _rescale(a, _blurred(probe, v, first, second, start, stop), u, start, stop, step > 0)
        _rescale(b, _blurred(probe, u, first, second, start, stop), v, start, stop, True)
    for cell in range(uint64(len(v))):
        less_g = (_BITS_OF_ONE - float32(v[cell]).view(np.int32)) * _BITS_TO_POTENTIAL
        v[cell] = less_g if b[cell] > 0 else np.inf
    f = _nearby_transform(probe, v, first, second, start, stop)
    for cell in range(uint64(len(u))):
        u[cell] = -min(f[cell], _LARGEST_GUESS) if a[cell] > 0 else np.inf
    return u, _c_transform(probe, u, first, second)


@jit_inline
def _row_start(probe: Probe, row: int) -> int:
    """`row` counts through all planes."""
    plane, row = divmod(row, probe.shape[1])
    return probe.margin + plane * probe.strides[0] + row * probe.strides[1]


@jit_fast
def _lay_out(probe: Probe, query: np.ndarray, pixels: np.ndarray, factor: float) -> tuple[int, int]:
    """Both images, scaled to mass 1. Returns the range of the rows that have any."""
    total, width, start, stop = 0.0, probe.shape[2], probe.work.shape[1], 0
    for pixel in range(uint64(len(query))):
        total += query[pixel]
    for row in range(probe.shape[0] * probe.shape[1]):
        first, held = _row_start(probe, row), float32(0)
        for column in range(uint64(width)):
            cell, pixel = uint64(first) + column, uint64(row * width) + column
            probe.work[0, cell] = query[pixel] * (1 / total)
            probe.work[1, cell] = pixels[pixel] * (factor / total)
            held += probe.work[0, cell] + probe.work[1, cell]
        if held:
            start, stop = min(start, first), first + probe.strides[1]
    return start, stop


@jit_inline
def _blurred(
    probe: Probe, values: np.ndarray, first: np.ndarray, second: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """Under the Gibbs kernel, from `start` to `stop`. Each pass covers what the next one reads."""
    if probe.shape[0] > 1:
        reach = _REACH * probe.strides[1]
        _blur_along(probe.taps[0], probe.strides[0], values, second, start - reach, stop + reach)
        values = second
    _blur_along(probe.taps[1], probe.strides[1], values, first, start, stop)
    _blur_along(probe.taps[2], probe.strides[2], first, second, start, stop)
    return second


@jit_inner
def _blur_along(
    taps: np.ndarray, stride: int, values: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    near, middle, far = singles(taps[1]), singles(taps[2]), singles(taps[3])
    for at in range(start, stop, LANES):
        total = fma(near, load(values, at - stride) + load(values, at + stride), load(values, at))
        total = fma(middle, load(values, at - 2 * stride) + load(values, at + 2 * stride), total)
        total = fma(far, load(values, at - 3 * stride) + load(values, at + 3 * stride), total)
        store(out, at, total)


@jit_fast
def _rescale(
    masses: np.ndarray, blurred: np.ndarray, scaling: np.ndarray, start: int, stop: int, leap: bool
) -> None:
    """A leap goes 1.75 times as far, cheaply, as a float's bits are nearly its logarithm."""
    longest = int32(_LONGEST_LEAP * leap)
    for cell in range(uint64(start), uint64(stop)):
        fitting = masses[cell] / max(blurred[cell], _LEAST_SCALING * _LEAST_SCALING)
        bits = float32(min(max(fitting, _LEAST_SCALING), _MOST_SCALING)).view(np.int32)
        change = int32(bits - float32(scaling[cell]).view(np.int32))
        change = min(max(change, int32(-longest)), longest)
        beyond = int32(bits + change - int32(change >> 2)).view(np.float32)
        scaling[cell] = beyond if masses[cell] > 0 else float32(0)


@jit_inline
def _nearby_transform(
    probe: Probe, heights: np.ndarray, first: np.ndarray, second: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """Like `_c_transform` over the cells within reach alone, and so a guess."""
    fill(first, 0, len(first), np.inf)
    if probe.shape[0] > 1:
        reach = _REACH * probe.strides[1]
        _lower_along(probe, 0, heights, second, start - reach, stop + reach)
        heights = second
    _lower_along(probe, 1, heights, first, start, stop)
    _lower_along(probe, 2, first, second, start, stop)
    return second


@jit_inline
def _lower_along(
    probe: Probe, axis: int, heights: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    stride, costs = probe.strides[axis], probe.costs[axis, probe.shape[axis] - 1 :]
    for at in range(start, stop, LANES):
        least = load(heights, at)
        for gap in range(1, _REACH + 1):
            lower = at_most(load(heights, at - gap * stride), load(heights, at + gap * stride))
            least = at_most(lower + costs[gap], least)
        store(out, at, least)


@jit_inner
def _c_transform(
    probe: Probe, heights: np.ndarray, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """For each cell, the least over all cells of their height and the cost from there."""
    (planes, rows, columns), (plane, row, _) = probe.shape, probe.strides
    fill(first, 0, len(first), np.inf)
    fill(second, 0, len(second), np.inf)
    for number in range(planes * rows):
        start = _row_start(probe, number)
        lit = False
        for x in range(columns):
            if heights[start + x] < np.inf:
                _lower(first, start, probe.costs[2], columns - 1 - x, heights[start + x], columns)
                lit = True
        for y in range(rows * lit):
            offset = y - number % rows
            cost = probe.costs[1, offset + rows - 1]
            _lower(second, start + offset * row, first, start, cost, columns)
    if planes == 1:
        return second
    fill(first, 0, len(first), np.inf)
    for origin in range(planes):
        for z in range(planes):
            cost, source = probe.costs[0, z - origin + planes - 1], probe.margin + origin * plane
            _lower(first, probe.margin + z * plane, second, source, cost, plane)
    return first


@jit_inline
def _lower(
    least: np.ndarray, start: int, others: np.ndarray, source: int, added: float, count: int
) -> None:
    """In whole vectors, for which the empty cells after a row leave room."""
    for at in range(0, count, LANES):
        store(
            least, start + at, at_most(load(others, source + at) + added, load(least, start + at))
        )


@jit_inner
def _read_out(
    probe: Probe,
    query: np.ndarray,
    less_f: np.ndarray,
    cells_g: np.ndarray,
    f: np.ndarray,
    g: np.ndarray,
) -> None:
    """In the cost's units, and lowered by what float32 may have added."""
    width, largest = probe.shape[2], float(_LARGEST_GUESS)
    for axis in range(3):
        largest += probe.costs[axis, 0]
    for row in range(probe.shape[0] * probe.shape[1]):
        first = _row_start(probe, row)
        for column in range(uint64(width)):
            cell, pixel = uint64(first) + column, uint64(row * width) + column
            g[pixel] = (cells_g[cell] - 2 * _ROUNDING * largest) * probe.unit
            f[pixel] = -less_f[cell] * probe.unit
    for pixel in range(uint64(len(query))):
        # A mass too small for float32 took no part, and this is feasible beside any g of ours.
        if not f[pixel] > -np.inf:
            f[pixel] = -2 * largest * probe.unit if query[pixel] else 0.0
