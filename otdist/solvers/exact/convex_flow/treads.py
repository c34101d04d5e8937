"""The staircase that gives an edge's best flow as a function of the rise in pressure along it.

Each pixel of the edge's line makes a riser, as high as its mass. Between two risers lies a tread,
on which the flow carries whole pixels.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.convex_flow.grid import VERTICAL
from otdist.solvers.exact.convex_flow.levels import Level, count_up_to, flow_per_unit
from otdist.solvers.jit.decorators import int64, jit_inline, uint64

_FARTHEST_PIXEL = 1e9


class TreadLines(NamedTuple):
    """A level as the edges along one axis see it, so that no loop has to ask which axis it is."""

    positions: np.ndarray
    gaps: np.ndarray
    sums: np.ndarray
    length: int
    is_even: bool
    along: int  # the stride of `sums` along a line
    across: int
    sign: float  # 1 where a positive flow adds to an edge's amount, and otherwise -1
    flow_per_unit: float  # with that sign
    pressure_per_unit: float


class Tread(NamedTuple):
    flow: float  # rounded to single precision
    start: float  # the rise at which it begins
    width: float
    below: float  # the height of the riser before it, negated
    above: float
    pixels_moved: int


@jit_inline
def lines_along(level: Level, axis: int) -> TreadLines:
    stride = level.shape[1] + 1
    along, across, sign = (stride, 1, 1.0) if axis == VERTICAL else (1, stride, -1.0)
    return TreadLines(
        level.positions[axis],
        level.gaps[axis],
        level.sums[axis],
        level.shape[axis],
        level.grid.even[axis],
        along,
        across,
        sign,
        sign * flow_per_unit(level),
        1 / level.grid.typical_slope,
    )


@jit_inline
def find_tread(lines: TreadLines, edge: int, line: int, rise: float) -> Tread:
    gap = lines.gaps[uint64(edge)] * lines.pressure_per_unit
    middle = 0.5 * (lines.positions[uint64(edge)] + lines.positions[uint64(edge + 1)])
    count, before, after = _pixels_around(lines, middle + lines.sign * rise / gap)
    amount = _running_sum(lines, line, count)
    back = lines.flow_per_unit * (_running_sum(lines, line, count - 1) - amount)
    ahead = lines.flow_per_unit * (_running_sum(lines, line, count + 1) - amount)
    at_rest = lines.sums[uint64(line * lines.across + (edge + 1) * lines.along)]
    return Tread(
        float(np.float32(lines.flow_per_unit * (amount - at_rest))),
        gap * (before - middle if lines.sign > 0 else middle - after),
        gap * (after - before),
        min(back, ahead),
        max(back, ahead),
        abs(count - edge - 1),
    )


@jit_inline
def _running_sum(lines: TreadLines, line: int, pixels: int) -> int:
    return lines.sums[uint64(line * lines.across + min(max(pixels, 0), lines.length) * lines.along)]


@jit_inline
def _pixels_around(lines: TreadLines, position: float) -> tuple[int, float, float]:
    """The number of pixels up to a position, and where the last of them and the next one lie.

    The line is continued evenly past both of its ends.
    """
    step = 1.0
    if not lines.is_even:
        last = lines.positions[lines.length - 1]
        if 0 <= position < last:
            count = count_up_to(lines.positions, lines.length, position)
            return count, lines.positions[count - 1], lines.positions[count]
        step = last / (lines.length - 1)
        position /= step
    pixel = np.floor(min(max(position, -_FARTHEST_PIXEL), _FARTHEST_PIXEL))
    return int64(pixel) + 1, pixel * step, (pixel + 1) * step
