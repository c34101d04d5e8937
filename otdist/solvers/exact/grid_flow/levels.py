"""The pyramid of ever coarser grids. Each level halves one axis of the one below it.

All levels share one numbering of nodes. A gap follows each line and each plane, so a node's
neighbours are always `node ± stride`, with no test for the border.
"""

import math
from typing import Any, NamedTuple, TypeVar

import numpy as np

from otdist.solvers.exact.grid_flow.lattice import Triple
from otdist.solvers.jit.branchless import branchless_select
from otdist.solvers.jit.decorators import jit_inline, jit_inner

Node: Any = np.uint32  # unsigned, so that Numba emits no code for negative indices
Value = TypeVar("Value")


class GridLevel(NamedTuple):
    first: int  # its first node
    end: int  # past its last gap
    size: Triple
    stride: Triple  # 0 along an axis of one node, which is then its own neighbour
    weight: Triple


class GridPyramid(NamedTuple):
    table: np.ndarray  # a row for each level, finest first: first node, sizes, weights
    supply: np.ndarray  # by node: the mass that must leave it, as a whole number
    low_half: np.ndarray  # by coarse node: the two finer nodes that it stands for,
    high_half: np.ndarray  # which are the same node at the end of an odd axis


def node_capacity(size: Triple) -> int:
    """Count the nodes that the levels of any box within `size` can need.

    With its gaps, a level has at most 3/4 of the nodes of the one below it.
    """
    return 5 * math.prod(length + (length > 1) for length in size) + 1


def new_pyramid(size: Triple) -> GridPyramid:
    nodes = node_capacity(size)
    levels = 1 + sum(length.bit_length() for length in size)
    return GridPyramid(
        np.empty((levels, 7), np.int64),
        np.empty(nodes, np.int64),
        np.empty(nodes, Node),
        np.empty(nodes, Node),
    )


@jit_inline
def make_level(first: int, size: Triple, weight: Triple) -> GridLevel:
    line = size[2] + (size[2] > 1)
    plane = line * (size[1] + (size[1] > 1))
    stride = plane * (size[0] > 1), line * (size[1] > 1), int(size[2] > 1)
    return GridLevel(first, first + plane * (size[0] + (size[0] > 1)), size, stride, weight)


@jit_inline
def margin(level: GridLevel) -> int:
    """How far before its first node a level looks for neighbours."""
    return max(level.stride[0], level.stride[1], level.stride[2])


@jit_inline
def node_count(level: GridLevel) -> int:
    return level.size[0] * level.size[1] * level.size[2]


@jit_inline
def line_start(level: GridLevel, z: int, y: int) -> int:
    return level.first + z * level.stride[0] + y * level.stride[1]


@jit_inline
def along_edge(level: GridLevel, node: Node, neighbor: Node, by_axis: tuple[Value, ...]) -> Value:
    """The entry of `by_axis` for the axis along which the two nodes lie."""
    gap = abs(np.int64(neighbor) - np.int64(node))
    in_plane = branchless_select(gap == level.stride[1], by_axis[1], by_axis[2])
    return branchless_select(gap == level.stride[0], by_axis[0], in_plane)


@jit_inline
def level_at(pyramid: GridPyramid, height: int) -> GridLevel:
    row = pyramid.table[height]
    return make_level(row[0], (row[1], row[2], row[3]), (row[4], row[5], row[6]))


@jit_inline
def axis_to_halve(level: GridLevel) -> int:
    """The axis with the shortest edges, which keeps the cells near to cubes."""
    chosen, best = -1, (0, 0)
    for axis in range(3):
        rank = (level.weight[axis], -level.size[axis])
        if level.size[axis] > 1 and (chosen < 0 or rank < best):
            chosen, best = axis, rank
    return chosen


@jit_inner
def build_pyramid(pyramid: GridPyramid, finest: GridLevel) -> int:
    """Sum the finest level's supplies up to a single node. Returns that level's height."""
    level, height = finest, 0
    while True:
        row = pyramid.table[height]
        row[0] = level.first
        for axis in range(3):
            row[1 + axis], row[4 + axis] = level.size[axis], level.weight[axis]
        if node_count(level) == 1:
            return height
        level = _coarsen(pyramid, level)
        height += 1


@jit_inline
def _coarsen(pyramid: GridPyramid, fine: GridLevel) -> GridLevel:
    axis = axis_to_halve(fine)
    down, across, along = int(axis == 0), int(axis == 1), int(axis == 2)
    size, weight = fine.size, fine.weight
    coarse = make_level(
        fine.end,
        ((size[0] + down) >> down, (size[1] + across) >> across, (size[2] + along) >> along),
        (weight[0] << down, weight[1] << across, weight[2] << along),
    )
    supply, last = pyramid.supply, size[2] - 1
    for z in range(coarse.size[0]):
        for y in range(coarse.size[1]):
            start = line_start(coarse, z, y)
            low_line = line_start(fine, z << down, y << across)
            high_line = line_start(
                fine, min((z << down) + down, size[0] - 1), min((y << across) + across, size[1] - 1)
            )
            for x in range(coarse.size[2]):
                node, low = Node(start + x), Node(low_line + (x << along))
                high = Node(high_line + min((x << along) + along, last))
                pyramid.low_half[node], pyramid.high_half[node] = low, high
                supply[node] = supply[low] + supply[high] * (high != low)
    return coarse
