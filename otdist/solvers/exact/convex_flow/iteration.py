"""A primal-dual iteration in single precision, which brings an estimate near the optimum.

As a function of the rise in pressure along an edge, the best flow is a staircase. The iteration
looks only at the tread on which the rise lies, and at the risers around it. It holds the flow
relative to that tread, and the pressure relative to its value at the level's start, because
single precision has too few digits for the whole values.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.convex_flow.grid import VERTICAL
from otdist.solvers.exact.convex_flow.levels import (
    PRESSURE,
    Level,
    count_up_to,
    flow_per_unit,
    running_sum,
    surplus,
)
from otdist.solvers.exact.convex_flow.multigrid import (
    GAP,
    RESIDUALS,
    WEIGHTS,
    add_correction,
    set_weights,
)
from otdist.solvers.jit.decorators import int64, jit_inline, jit_inner, uint64
from otdist.solvers.jit.polling import poll_interrupt
from otdist.solvers.jit.simd import (
    LANES,
    Simd,
    absolute,
    add_lanes,
    any_lane,
    at_least,
    at_most,
    fill,
    first_lane,
    fma,
    load,
    singles,
    store,
)

# Each of these planes is followed by its twin for the horizontal edges.
_FLOW = 0  # less the tread's
_LEADING_FLOW = 2  # the same, carried as far again in the direction of its last change
_STEP = 4
_TREAD_FLOW = 6
_TREAD_START = 8  # the change in the rise, since the level's start, at which the tread begins
_TREAD_WIDTH = 10
_RISER_BELOW = 12  # which is negative
_RISER_ABOVE = 14
# These planes are for pixels.
_CHANGE = 16  # of the pressure
_SURPLUS = 17
_UNSENT = 18  # the surplus that the treads' flows leave
_PLANES = 19

_RELAXATION = 1.6
_OVERHANG = 0.25  # how far past its tread a rise may go, in widths, before the tread is replaced
_ENDLESS = 1e30  # the width of the tread of an edge that would leave the frame
_FARTHEST_PIXEL = 1e9
_ATTEMPTS = 3
_HARMLESS_RESIDUAL, _DIVERGED_RESIDUAL = 0.3, 3.0


class Planes(NamedTuple):
    values: np.ndarray
    pyramids: np.ndarray
    start: int  # the place of the first pixel, after a margin of zeros that is longer than a row


class Steps(NamedTuple):
    """How boldly flows and pressures move."""

    flow: float
    floor: float  # the mass that an edge among empty pixels is given, to set its step
    coarse_weight: float


class Budget(NamedTuple):
    blocks: int
    iterations: int  # in a block
    residual: float  # the mean at which to stop


def new_planes(height: int, width: int) -> Planes:
    start = (width // GAP + 1) * GAP
    return Planes(
        _aligned_planes(_PLANES, 2 * start + height * width + GAP),
        _aligned_planes(3, start + _pyramid_size.py_func(height * width)),  # type: ignore[attr-defined]
        start,
    )


def _aligned_planes(count: int, size: int) -> np.ndarray:
    """Planes of an odd number of whole cache lines, so that they do not evict each other."""
    line = 16
    size = ((size // line + 1) | 1) * line
    memory = np.zeros(count * size + line, np.float32)
    first = -memory.ctypes.data // memory.itemsize % line
    return memory[first : first + count * size].reshape(count, size)


@jit_inline
def _pyramid_size(pixels: int) -> int:
    return pixels * 4 // 3 + 16 * GAP


@jit_inner
def improve(
    level: Level,
    estimate: np.ndarray,
    planes: Planes,
    steps: Steps,
    budget: Budget,
    effort: np.ndarray,
) -> None:
    """Iterate, more carefully each time that it diverges. At worst the estimate stays as it is."""
    for _ in range(_ATTEMPTS):
        _begin(level, estimate, planes, steps)
        if _converges(level, estimate[PRESSURE], planes, budget, effort):
            _write_back(level, planes, estimate)
            return
        steps = Steps(1.3 * steps.flow, 3 * steps.floor, 0.6 * steps.coarse_weight)


@jit_inner
def _begin(level: Level, estimate: np.ndarray, planes: Planes, steps: Steps) -> None:
    values, pyramids, start = planes
    height, width = level.shape
    end = start + height * width
    for plane in range(_PLANES):  # those that are not cleared whole are written whole below
        first = start if plane == _CHANGE else end
        fill(values[plane], first, first + (end + width + GAP - first) // LANES * LANES, 0.0)
    for pyramid in range(len(pyramids)):
        fill(pyramids[pyramid], 0, (start + _pyramid_size(end - start)) // LANES * LANES, 0.0)
    for i in range(height):
        surpluses = values[_SURPLUS, start + i * width :]
        for j in range(width):
            surpluses[j] = surplus(level, i, j)
    for axis in range(2):
        _begin_edges(level, axis, estimate, planes, steps)
    down, right = values[_STEP], values[_STEP + 1]
    for pixel in range(start, end, LANES):
        total = load(down, pixel) + load(down, pixel - width)
        total += load(right, pixel) + load(right, pixel - 1)
        store(pyramids[WEIGHTS], pixel, total * total)
    set_weights(pyramids, start, height, width, _RELAXATION, steps.coarse_weight)


@jit_inner
def _begin_edges(
    level: Level, axis: int, estimate: np.ndarray, planes: Planes, steps: Steps
) -> None:
    """Put each edge along an axis on its tread, and choose its step."""
    height, width = level.shape
    values, pressures, flows = planes.values[axis:], estimate[PRESSURE], estimate[axis]
    for i in range(height):
        for j in range(width):
            pixel, place = uint64(i * width + j), uint64(planes.start + i * width + j)
            if i == height - 1 if axis == VERTICAL else j == width - 1:
                _close_edge(values, place)
                continue
            values[_FLOW, place], values[_TREAD_FLOW, place] = flows[pixel], 0.0
            pixels_moved = _move_to_tread(level, axis, i, j, pressures, 0.0, values, place)
            risers = values[_RISER_ABOVE, place] - values[_RISER_BELOW, place]
            mass = 0.5 * (risers + abs(flows[pixel]) / (pixels_moved + 1)) + steps.floor
            values[_STEP, place] = steps.flow * mass / values[_TREAD_WIDTH, place]


@jit_inline
def _close_edge(values: np.ndarray, place: int) -> None:
    for plane in range(0, _CHANGE, 2):
        values[plane, place] = 0.0
    values[_TREAD_WIDTH, place] = _ENDLESS


@jit_inline
def _move_to_tread(
    level: Level,
    axis: int,
    i: int,
    j: int,
    pressures: np.ndarray,
    change: float,
    values: np.ndarray,
    place: int,
) -> float:
    """Find the tread of the edge from pixel (i, j). Returns how many pixels its mass moves."""
    width, positions = level.shape[1], level.positions[axis]
    edge, line, stride, sign = (i, j, width, 1) if axis == VERTICAL else (j, i, 1, -1)
    first_rise = pressures[uint64(i * width + j + stride)] - pressures[uint64(i * width + j)]
    gap = level.gaps[uint64(axis), uint64(edge)] / level.grid.typical_slope
    middle = 0.5 * (positions[uint64(edge)] + positions[uint64(edge + 1)])
    reached = middle + sign * (first_rise + change) / gap
    count, before, after = _pixels_around(
        positions, level.shape[axis], level.grid.even[axis], reached
    )
    scale, tread = sign * flow_per_unit(level), running_sum(level, axis, line, count)
    back = scale * (running_sum(level, axis, line, count - 1) - tread)
    ahead = scale * (running_sum(level, axis, line, count + 1) - tread)
    tread_flow = np.float32(scale * (tread - running_sum(level, axis, line, edge + 1)))
    values[_FLOW, place] += values[_TREAD_FLOW, place] - tread_flow
    values[_TREAD_FLOW, place] = tread_flow
    values[_RISER_BELOW, place], values[_RISER_ABOVE, place] = min(back, ahead), max(back, ahead)
    start = before - middle if axis == VERTICAL else middle - after
    values[_TREAD_START, place] = gap * start - first_rise
    values[_TREAD_WIDTH, place] = gap * (after - before)
    return abs(count - edge - 1)


@jit_inline
def _pixels_around(
    positions: np.ndarray, length: int, is_even: bool, position: float
) -> tuple[int, float, float]:
    """The number of pixels up to a position, and where the last of them and the next one lie.

    The line is continued evenly past both of its ends.
    """
    if is_even:
        before = np.floor(min(max(position, -_FARTHEST_PIXEL), _FARTHEST_PIXEL))
        return int64(before) + 1, before, before + 1
    last = positions[length - 1]
    if 0 <= position < last:
        count = count_up_to(positions, length, position)
        return count, positions[count - 1], positions[count]
    step = last / (length - 1)
    pixel = np.floor(min(max(position / step, -_FARTHEST_PIXEL), _FARTHEST_PIXEL))
    return int64(pixel) + 1, pixel * step, (pixel + 1) * step


@jit_inner
def _converges(
    level: Level, pressures: np.ndarray, planes: Planes, budget: Budget, effort: np.ndarray
) -> bool:
    """Run blocks of iterations, and say whether the residual stayed in bounds."""
    values, pyramids, start = planes
    height, width = level.shape
    end, limit = start + height * width, _DIVERGED_RESIDUAL
    for block in range(budget.blocks):
        for axis in range(2 if block else 0):
            _follow_treads(level, axis, pressures, planes)
        _put_unsent(values, start, end, width)
        for _ in range(budget.iterations):
            _step_flows(values, values[_CHANGE], start, end, width)
            _step_flows(values[1:], values[_CHANGE], start, end, int64(1))
            _put_residuals(values, pyramids[RESIDUALS], start, end, width)
            add_correction(pyramids, start, height, width, values[_CHANGE])
            poll_interrupt(effort, end - start)
        residual = _mean_residual(values, start, end, width)
        if not residual < limit:
            return False
        if residual < budget.residual:
            break
        if block == 0:
            limit = min(max(2 * residual, _HARMLESS_RESIDUAL), limit)
    return True


@jit_inner
def _follow_treads(level: Level, axis: int, pressures: np.ndarray, planes: Planes) -> None:
    """Give a new tread to each edge whose rise has left its own. Few have, after the first block."""
    height, width = level.shape
    values, changes, start = planes.values[axis:], planes.values[_CHANGE], planes.start
    stride, end = width if axis == VERTICAL else 1, start + height * width
    starts, widths = values[_TREAD_START], values[_TREAD_WIDTH]
    for first in range(start, end, LANES):
        along = load(changes, first + stride) - load(changes, first) - load(starts, first)
        tread = load(widths, first)
        if not any_lane(absolute(fma(tread, -0.5, along)) > tread * (0.5 + _OVERHANG)):
            continue
        for place in range(first, min(first + LANES, end)):
            at = uint64(place)
            change = changes[uint64(place + stride)] - changes[at]
            if abs(change - starts[at] - 0.5 * widths[at]) > widths[at] * (0.5 + _OVERHANG):
                i = int64(np.uint32(place - start) // np.uint32(width))
                j = place - start - i * width
                if i < height - 1 if axis == VERTICAL else j < width - 1:
                    _move_to_tread(level, axis, i, j, pressures, np.float64(change), values, at)


@jit_inner
def _step_flows(values: np.ndarray, changes: np.ndarray, start: int, end: int, stride: int) -> None:
    """Move each flow along one axis by a proximal step of its cost."""
    flows, leading_flows, steps = values[_FLOW], values[_LEADING_FLOW], values[_STEP]
    starts, widths = values[_TREAD_START], values[_TREAD_WIDTH]
    risers_below, risers_above = values[_RISER_BELOW], values[_RISER_ABOVE]
    for edge in range(start, end, LANES):
        flow, step = load(flows, edge), load(steps, edge)
        below, above = load(risers_below, edge), load(risers_above, edge)
        along = load(changes, edge + stride) - load(changes, edge) - load(starts, edge)
        tread = step * load(widths, edge)
        past_start = fma(step, along, flow)
        past_end = past_start - tread
        near = at_least(at_most(past_start, 0.0), below) + at_most(at_least(past_end, 0.0), above)
        far = at_most(past_start + tread - below, 0.0) + at_least(past_end - tread - above, 0.0)
        stepped = near + far
        store(leading_flows, edge, stepped + (stepped - flow))
        store(flows, edge, fma(stepped - flow, _RELAXATION, flow))


@jit_inline
def _outflows(down: np.ndarray, right: np.ndarray, pixel: int, width: int) -> Simd:
    vertical = load(down, pixel) - load(down, pixel - width)
    return vertical + (load(right, pixel) - load(right, pixel - 1))


@jit_inline
def _put_unsent(values: np.ndarray, start: int, end: int, width: int) -> None:
    down, right = values[_TREAD_FLOW], values[_TREAD_FLOW + 1]
    for pixel in range(start, end, LANES):
        unsent = load(values[_SURPLUS], pixel) - _outflows(down, right, pixel, width)
        store(values[_UNSENT], pixel, unsent)


@jit_inline
def _put_residuals(
    values: np.ndarray, residuals: np.ndarray, start: int, end: int, width: int
) -> None:
    down, right, unsent = values[_LEADING_FLOW], values[_LEADING_FLOW + 1], values[_UNSENT]
    for pixel in range(start, end, LANES):
        store(residuals, pixel, _outflows(down, right, pixel, width) - load(unsent, pixel))


@jit_inline
def _mean_residual(values: np.ndarray, start: int, end: int, width: int) -> float:
    down, right, unsent, total = values[_FLOW], values[_FLOW + 1], values[_UNSENT], singles(0.0)
    for pixel in range(start, end, LANES):
        total += absolute(_outflows(down, right, pixel, width) - load(unsent, pixel))
    return first_lane(add_lanes(total)) / (end - start)


@jit_inner
def _write_back(level: Level, planes: Planes, estimate: np.ndarray) -> None:
    values, start, pixels = planes.values, planes.start, level.shape[0] * level.shape[1]
    for axis in range(2):
        flows, treads = values[_FLOW + axis, start:], values[_TREAD_FLOW + axis, start:]
        for pixel in range(pixels):
            estimate[axis, pixel] = np.float64(flows[pixel]) + treads[pixel]
    changes = values[_CHANGE, start:]
    for pixel in range(pixels):
        estimate[PRESSURE, pixel] += changes[pixel]
