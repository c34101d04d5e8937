"""How a flow and its heights are carried from blocks of pixels to smaller blocks.

Both stay feasible. Flows are arrays of shape (3, nodes), as in `EdgeFlow`, and all axes are open.
"""

import numpy as np

from otdist.solvers.exact.grid_flow.lattice import Triple
from otdist.solvers.jit.decorators import jit_entry, jit_inline, jit_inner, uint64


@jit_entry
def stretch(heights: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """Interpolate along the middle one of three axes, at these fractional places."""
    for outer in range(len(out)):
        for place in range(len(places)):
            low = int(places[place])
            share, high = places[place] - low, min(low + 1, heights.shape[1] - 1)
            below, above, line = heights[outer, low], heights[outer, high], out[outer, place]
            for inner in range(len(line)):
                line[inner] = below[inner] + int((above[inner] - below[inner]) * share)


@jit_entry
def split_flow(coarse: np.ndarray, supply: np.ndarray, halved: int, fine: np.ndarray) -> None:
    """Across the halved axis, two edges share one's flow. Along it, the supplies decide the rest.

    `supply` has the finer grid's shape.
    """
    size = planes, rows, columns = supply.shape
    down, across, along = int(halved == 0), int(halved == 1), int(halved == 2)
    coarse_rows, coarse_columns = (rows + across) >> across, (columns + along) >> along
    for z in range(planes):
        for y in range(rows):
            first = (z * rows + y) * columns
            coarse_first = ((z >> down) * coarse_rows + (y >> across)) * coarse_columns
            for axis in range(0 if planes > 1 else 1, 3):
                if axis != halved:
                    ours, theirs = fine[axis][first : first + columns], coarse[axis][coarse_first:]
                    for x in range(columns):
                        ours[x] = theirs[uint64(x >> along)] / 2
                    _undo_lone_halving(ours, (z, y, columns - 1)[halved], size[halved], along)
            _balance_line(fine, supply[z, y], size, halved, z, y)


@jit_inline
def _undo_lone_halving(line: np.ndarray, place: int, length: int, along: int) -> None:
    """The last block of an odd axis has only one half."""
    if place == length - 1 and length % 2:
        for x in range(place * along, len(line)):
            line[x] *= 2


@jit_inner
def _balance_line(
    flow: np.ndarray, supply: np.ndarray, size: Triple, halved: int, z: int, y: int
) -> None:
    """Send along the halved axis what the other edges leave at each node of a line."""
    columns, strides = size[2], (size[1] * size[2], size[2], 1)
    first = z * strides[0] + y * strides[1]
    out = flow[halved][first : first + columns]
    for x in range(columns):
        out[x] = supply[x]
    for axis in range(0 if size[0] > 1 else 1, 3):
        if axis != halved:
            for x in range(columns):
                out[x] -= flow[axis, uint64(first + x)]
        if axis < 2 and (z, y)[axis]:
            for x in range(columns):
                out[x] += flow[axis, uint64(first + x - strides[axis])]
    for x in range(1, columns):
        out[x] += flow[2, uint64(first + x - 1)]
    # Only rounding is left at the end of the axis.
    if (z, y, columns - 1)[halved] == size[halved] - 1:
        for x in range((columns - 1) * (halved == 2), columns):
            out[x] = 0.0


@jit_entry
def relax(flow: np.ndarray, size: Triple, lengths: np.ndarray) -> None:
    """Round each square of four edges in turn, send what makes them cheapest.

    Where a range of amounts does, its middle is taken. That spreads the flow, so that a finer
    level's details can ride on it for free.
    """
    planes, rows, columns = size
    for z in range(planes):
        for y in range(rows):
            first = (z * rows + y) * columns
            if y + 1 < rows:
                _relax_line(flow[1], flow[2], first, columns, lengths[1, y], lengths[2], columns)
            if z + 1 < planes:
                plane, deep = rows * columns, lengths[0, z]
                _relax_line(flow[0], flow[2], first, plane, deep, lengths[2], columns)
                for node in range(first, first + columns * (y + 1 < rows)):
                    _relax_square(flow[0], flow[1], node, plane, columns, deep, lengths[1, y])


@jit_inner
def _relax_line(
    across: np.ndarray,
    along: np.ndarray,
    first: int,
    stride: int,
    length: float,
    lengths: np.ndarray,
    columns: int,
) -> None:
    """Relax every other square first, so that no square waits for the one before it."""
    for start in range(2):
        for x in range(start, columns - 1, 2):
            _relax_square(across, along, first + x, stride, 1, length, lengths[uint64(x)])


@jit_inline
def _relax_square(
    one: np.ndarray,
    other: np.ndarray,
    node: int,
    stride: int,
    other_stride: int,
    length: float,
    other_length: float,
) -> None:
    corner, ahead, beside = uint64(node), uint64(node + stride), uint64(node + other_stride)
    # Within each range of amounts, two opposite edges cost the least.
    low, high = min(-one[corner], one[beside]), max(-one[corner], one[beside])
    other_low, other_high = min(-other[ahead], other[corner]), max(-other[ahead], other[corner])
    amount = (max(low, other_low) + min(high, other_high)) / 2
    if length > other_length:
        amount = min(max(amount, low), high)
    elif length < other_length:
        amount = min(max(amount, other_low), other_high)
    one[corner] += amount
    other[ahead] += amount
    one[beside] -= amount
    other[corner] -= amount
