"""The proof's own c-transform: the greatest potentials that the other side's leave feasible.

It accounts for every possible move. No solver uses it to search for arcs, so a fault in a solver's
search cannot hide itself here.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.costs import (
    EUCLIDEAN,
    PLAIN_AXES,
    SPHERE,
    SQUARES,
    SUM,
    TABLE,
    GroundCost,
    Point,
    axes_of,
    gap,
    gaps,
    has_many_axes,
    load_points,
    locate,
    measure,
    measure_on_many_axes,
    squared_length,
)
from otdist.solvers.jit.decorators import jit_entry, jit_inline, jit_inner, uint64
from otdist.solvers.jit.polling import new_effort, poll_interrupt
from otdist.solvers.jit.simd import (
    LANES,
    Simd,
    absolute,
    any_lane,
    at_most,
    doubles,
    least_lane,
    load,
    store,
)

_ROUNDED_UP = 1 + 1e-14
_LONG_LINE = 128  # on a shorter one, trying every move is as quick as an envelope


class TransformScratch(NamedTuple):
    points: np.ndarray  # (axes, pixels)
    values: np.ndarray  # (2, pixels)
    line: np.ndarray
    effort: np.ndarray


def new_scratch(pixels: int, axes: int = PLAIN_AXES) -> TransformScratch:
    room = pixels + 2 * LANES
    points = np.zeros((axes, room))
    return TransformScratch(points, np.empty((2, room)), np.empty(room), new_effort())


def transform_rows(
    costs: GroundCost, duals: np.ndarray, width: int, *, of_targets: bool
) -> np.ndarray:
    """Take the c-transform of each row of `duals`, which holds -inf at pixels without a potential.

    The result has `width` columns, one for each pixel of the other side.
    """
    out, given = np.empty((len(duals), width)), duals.shape[1]
    listed = np.empty(given, np.uint32), np.empty(given)
    scratch = new_scratch(max(given, width), axes_of(costs))
    everywhere = np.arange(width, dtype=np.uint32)
    _transform_rows(costs, scratch, duals, *listed, of_targets, everywhere, out)
    return out


@jit_entry
def _transform_rows(
    costs: GroundCost,
    scratch: TransformScratch,
    rows: np.ndarray,
    pixels: np.ndarray,
    duals: np.ndarray,
    of_targets: bool,
    others: np.ndarray,
    out: np.ndarray,
) -> None:
    for row in range(len(rows)):
        count = 0
        for pixel in range(rows.shape[1]):
            if rows[row, pixel] > -math.inf:
                pixels[count], duals[count] = pixel, rows[row, pixel]
                count += 1
        c_transform(costs, scratch, pixels[:count], duals[:count], of_targets, others, out[row])


@jit_inner
def c_transform(
    costs: GroundCost,
    scratch: TransformScratch,
    pixels: np.ndarray,
    duals: np.ndarray,
    of_targets: bool,
    others: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each of `others`, write the least cost to one of `pixels`, less that pixel's dual."""
    kind, (planes, rows, columns) = costs.norm.kind, costs.shape
    longest = _LONG_LINE if kind == SQUARES else max(costs.shape)
    trials = min(planes, longest) + min(rows, longest) + min(columns, longest)
    by_axes = planes * rows * columns * (trials + 4 * LANES)
    if kind == TABLE:
        _look_up(costs, scratch, pixels, duals, of_targets, others, out)
    elif has_many_axes(costs):
        _on_many_axes(costs, scratch, pixels, duals, others, out)
    elif kind in (SUM, SQUARES) and not costs.listed and by_axes < len(pixels) * len(others):
        _axis_by_axis(costs, scratch, pixels, duals, others, out)
    else:
        _point_by_point(costs, scratch, pixels, duals, others, out)


@jit_inner
def _look_up(
    costs: GroundCost,
    scratch: TransformScratch,
    pixels: np.ndarray,
    duals: np.ndarray,
    of_targets: bool,
    others: np.ndarray,
    out: np.ndarray,
) -> None:
    """Take the transform over a table of costs, which is read row by row in both directions."""
    table, row_keys, column_keys = costs.table
    for other in range(len(others)):
        out[other] = math.inf
    for source in range(len(others) if of_targets else len(pixels)):
        if of_targets:
            key, least = row_keys[others[source]], math.inf
            for target in range(len(pixels)):
                least = min(least, table[key + column_keys[pixels[target]]] - duals[target])
            out[source] = least
        else:
            key, dual = row_keys[pixels[source]], duals[source]
            for target in range(len(others)):
                out[target] = min(out[target], table[key + column_keys[others[target]]] - dual)
        poll_interrupt(scratch.effort, max(len(pixels), len(others)) // 4)


@jit_inner
def _point_by_point(
    costs: GroundCost,
    scratch: TransformScratch,
    pixels: np.ndarray,
    duals: np.ndarray,
    others: np.ndarray,
    out: np.ndarray,
) -> None:
    points, padded, count = scratch.points, scratch.line, len(pixels)
    for place in range(count + LANES):
        point = locate(costs, pixels[place]) if place < count else (0.0, 0.0, 0.0)
        points[0, place], points[1, place], points[2, place] = point
        padded[place] = duals[place] if place < count else -math.inf
    norm, best_place = costs.norm, 0
    has_root, per_unit = norm.kind in (EUCLIDEAN, SPHERE), _ROUNDED_UP / costs.unit
    for other in range(len(others)):
        point = locate(costs, others[other])
        # The last pixel's best move is a good first guess, which spares most of the roots.
        least = _costs_less_duals(costs, scratch, point, best_place)
        bar = least_lane(least)
        for place in range(0, count, LANES):
            if has_root:  # such a cost is at least the straight distance
                reach = (load(padded, place) + bar) * per_unit
                z, y, x = gaps(norm, point, load_points(points, place))
                if not any_lane(squared_length(z, y, x) < reach * absolute(reach)):
                    continue
            least = at_most(_costs_less_duals(costs, scratch, point, place), least)
            if has_root and any_lane(least < bar):
                bar, best_place = least_lane(least), place
        out[other] = least_lane(least)
        poll_interrupt(scratch.effort, count // LANES)


@jit_inner
def _on_many_axes(
    costs: GroundCost,
    scratch: TransformScratch,
    pixels: np.ndarray,
    duals: np.ndarray,
    others: np.ndarray,
    out: np.ndarray,
) -> None:
    """Try every move between points that have more than three coordinates."""
    positions, points, padded, count = costs.positions, scratch.points, scratch.line, len(pixels)
    for place in range(count + LANES):
        padded[place] = duals[place] if place < count else -math.inf
    for axis in range(len(positions)):
        for place in range(count):
            points[axis, place] = positions[axis, pixels[place]]
    for other in range(len(others)):
        least = doubles(math.inf)
        for place in range(0, count, LANES):
            cost = measure_on_many_axes(costs.norm, positions, others[other], points, place)
            least = at_most(cost * costs.unit - load(padded, place), least)
        out[other] = least_lane(least)
        poll_interrupt(scratch.effort, count * len(positions) // LANES)


@jit_inline
def _costs_less_duals(
    costs: GroundCost, scratch: TransformScratch, point: Point, place: int
) -> Simd:
    """Return a vector of costs less duals, which is infinite where a dual is not a number."""
    cost = measure(costs.norm, point, load_points(scratch.points, place)) * costs.unit
    return at_most(cost - load(scratch.line, place), math.inf)


@jit_inner
def _axis_by_axis(
    costs: GroundCost,
    scratch: TransformScratch,
    pixels: np.ndarray,
    duals: np.ndarray,
    others: np.ndarray,
    out: np.ndarray,
) -> None:
    """Take the transform one axis at a time, for a cost that is a sum over the axes.

    Each pass transforms the last axis, and then makes it the first.
    """
    size = costs.shape[0] * costs.shape[1] * costs.shape[2]
    heights, turned = scratch.values[0], scratch.values[1]
    for pixel in range(size):
        heights[pixel] = math.inf
    for place in range(len(pixels)):
        heights[pixels[place]] = -duals[place]
    for axis in range(2, -1, -1):
        length = costs.shape[axis]
        if length == 1:
            continue
        lines = size // length
        for line in range(lines):
            _transform_line(costs, scratch, axis, heights[line * length : (line + 1) * length])
            for x in range(length):
                turned[uint64(x * lines + line)] = scratch.line[x]
        heights, turned = turned, heights
    for other in range(len(others)):
        out[other] = heights[others[other]]


@jit_inner
def _transform_line(
    costs: GroundCost, scratch: TransformScratch, axis: int, heights: np.ndarray
) -> None:
    length, period, positions = len(heights), costs.norm.periods[axis], scratch.points[0]
    if costs.norm.kind == SQUARES and length > _LONG_LINE:
        poll_interrupt(scratch.effort, length)
        _lower_envelope(
            costs.positions[axis], period, costs.unit, heights, scratch.points, scratch.line
        )
        return
    for x in range(length + LANES):
        positions[x] = costs.positions[axis, x] if x < length else 0.0
        scratch.line[x] = math.inf
    for origin in range(length):
        height, position = heights[origin], positions[origin]
        if height == math.inf:
            continue
        for x in range(0, length, LANES):
            step = absolute(gap(position, load(positions, x), period))
            cost = (step * step if costs.norm.kind == SQUARES else step) * costs.unit
            store(scratch.line, x, at_most(cost + height, load(scratch.line, x)))
        poll_interrupt(scratch.effort, length // LANES)


@jit_inner
def _lower_envelope(
    positions: np.ndarray,
    period: float,
    unit: float,
    heights: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Take the transform of the squared cost along a line, as a lower envelope of parabolas.

    Each position gets the least of a height plus `unit` times the squared gap to it. This takes
    linear time. `scratch` has three rows that are as long as `heights`.
    """
    length = len(heights)
    sign = 1.0 if positions[length - 1] > positions[0] else -1.0
    centres, bottoms, starts, count = scratch[0], scratch[1], scratch[2], 0
    for place in range(length):
        out[place] = math.inf
        centre, height, start = sign * positions[place], heights[place], -math.inf
        if height == math.inf:
            continue
        while count:
            top = uint64(count - 1)
            rise, run = height - bottoms[top], centre - centres[top]
            start = centres[top] + (run + rise / (unit * run)) / 2
            if count == 1 or start > starts[top]:
                break
            count -= 1
        top = uint64(count)
        centres[top], bottoms[top], starts[top] = centre, height, start
        count += 1
    laps = int(period < math.inf)
    for lap in range(-laps, laps + 1 if count else -laps):
        offset, top = lap * period if lap else 0.0, uint64(0)
        for place in range(length):
            position = sign * positions[place]
            while top + uint64(1) < uint64(count) and starts[top + uint64(1)] < position + offset:
                top += uint64(1)
            gap = position - centres[top] + offset
            out[place] = min(out[place], bottoms[top] + gap * gap * unit)
