"""A pair's ever coarser grids, made of only those places on each axis at which the images differ.

Node 0 is the reservoir. The levels' nodes follow, finest first and each in C order.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.grid_flow.lattice import Triple
from otdist.solvers.exact.grid_flow.levels import GridPyramid, Node
from otdist.solvers.exact.grid_flow.network.axes import WholeAxes
from otdist.solvers.jit.decorators import int64, jit_inline, jit_inner, uint64

RESERVOIR = Node(0)


class EdgeListLevel(NamedTuple):
    first: int  # its first node
    size: Triple
    halvings: Triple  # along each axis, since the finest level


@jit_inline
def node_count(level: EdgeListLevel) -> int:
    return level.size[0] * level.size[1] * level.size[2]


@jit_inline
def level_at(pyramid: GridPyramid, height: int) -> EdgeListLevel:
    row = pyramid.table[height]
    return EdgeListLevel(row[0], (row[1], row[2], row[3]), (row[4], row[5], row[6]))


@jit_inline
def first_pixel(axes: WholeAxes, kept: np.ndarray, z: int, y: int) -> int:
    """Return the first pixel of the image's line on which a line of the finest level lies."""
    return (kept[0, z] * axes.size[1] + kept[1, y]) * axes.size[2]


@jit_inner
def keep_differing(a: np.ndarray, b: np.ndarray, axes: WholeAxes, kept: np.ndarray) -> Triple:
    """List in `kept` the places on each axis at which the images differ, and count them.

    The other places can be left out, because an optimal flow never needs to turn there.
    """
    planes, rows, columns = axes.size
    for axis in range(3):
        for place in range(axes.size[axis]):
            kept[axis, place] = 0
    across = kept[2]
    for z in range(planes):
        for y in range(rows):
            line, found = (z * rows + y) * columns, 0
            for x in range(columns):
                differs = int64(a[uint64(line + x)] != b[uint64(line + x)])
                across[uint64(x)] |= differs
                found |= differs
            kept[0, z] |= found
            kept[1, y] |= found
    return _list_marked(kept[0], planes), _list_marked(kept[1], rows), _list_marked(across, columns)


@jit_inner
def _list_marked(marks: np.ndarray, size: int) -> int:
    """Replace the marks by a list of the marked places, or of the last place if none is marked."""
    count = 0
    for place in range(size):
        marked, marks[uint64(count)] = marks[place], place
        count += marked
    return max(count, 1)


@jit_inner
def build_pyramid(
    a: np.ndarray,
    b: np.ndarray,
    scale: float,
    axes: WholeAxes,
    kept: np.ndarray,
    size: Triple,
    pyramid: GridPyramid,
) -> int:
    """Sum the supplies, (a − b) × scale, up to a single node. Returns that level's height."""
    level, height = EdgeListLevel(1, size, (0, 0, 0)), 0
    for z in range(size[0]):
        for y in range(size[1]):
            start, line = 1 + (z * size[1] + y) * size[2], first_pixel(axes, kept, z, y)
            for x in range(size[2]):
                pixel = uint64(line + kept[2, uint64(x)])
                pyramid.supply[uint64(start + x)] = int((a[pixel] - b[pixel]) * scale)
    while True:
        row = pyramid.table[height]
        row[0] = level.first
        for axis in range(3):
            row[1 + axis], row[4 + axis] = level.size[axis], level.halvings[axis]
        if node_count(level) == 1:
            return height
        level = _coarsen(pyramid, level, _axis_to_halve(axes, kept, size, level))
        height += 1


@jit_inline
def _axis_to_halve(axes: WholeAxes, kept: np.ndarray, finest: Triple, level: EdgeListLevel) -> int:
    """The axis with the shortest edges on average, which keeps the cells near to cubes."""
    chosen, best = -1, (0, 0)
    for axis in range(3):
        if level.size[axis] > 1:
            positions, last = axes.positions[axis], finest[axis] - 1
            step = (positions[kept[axis, last]] - positions[kept[axis, 0]]) // last
            rank = (step << level.halvings[axis], -level.size[axis])
            if chosen < 0 or rank < best:
                chosen, best = axis, rank
    return chosen


@jit_inline
def _coarsen(pyramid: GridPyramid, fine: EdgeListLevel, axis: int) -> EdgeListLevel:
    (planes, rows, columns), halvings = fine.size, fine.halvings
    down, across, along = int(axis == 0), int(axis == 1), int(axis == 2)
    coarse = EdgeListLevel(
        fine.first + node_count(fine),
        ((planes + down) >> down, (rows + across) >> across, (columns + along) >> along),
        (halvings[0] + down, halvings[1] + across, halvings[2] + along),
    )
    supply, node = pyramid.supply, Node(coarse.first)
    for z in range(coarse.size[0]):
        for y in range(coarse.size[1]):
            low_line = fine.first + ((z << down) * rows + (y << across)) * columns
            high_z, high_y = (
                min((z << down) + down, planes - 1),
                min((y << across) + across, rows - 1),
            )
            high_line = fine.first + (high_z * rows + high_y) * columns
            for x in range(coarse.size[2]):
                low = Node(low_line + (x << along))
                high = Node(high_line + min((x << along) + along, columns - 1))
                pyramid.low_half[node], pyramid.high_half[node] = low, high
                supply[node] = supply[low] + supply[high] * (high != low)
                node = Node(node + 1)
    return coarse
