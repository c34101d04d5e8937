"""Ever finer cells over the sources and over the targets. A cell stands at its centre of mass.

Each level cuts every cell in two across its longest side, until all are single pixels. So cells
that are close in number are close in space. A long strip is first cut into its few rows.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.bipartite.tree import Node
from otdist.solvers.exact.costs import PLAIN_AXES, Point
from otdist.solvers.jit.decorators import int64, jit_inline, jit_inner, uint64

NO_STRIP = -1


class Cloud(NamedTuple):
    """The nodes of the pair in hand."""

    points: np.ndarray  # (axes, nodes), with at least three axes
    units: np.ndarray
    order: np.ndarray  # in which each cell is one stretch
    on_sphere: bool
    across_strip: int  # the short axis of a strip, or `NO_STRIP`


class Cells(NamedTuple):
    start: np.ndarray  # of each one's stretch, and the end of the last
    points: np.ndarray  # (axes, cells)
    units: np.ndarray
    parted: np.ndarray  # the level on which it was cut from the cell before it


class CellLevel(NamedTuple):
    """Its cells are the nodes of a tree: first the sources, and then the targets."""

    cells: Cells
    sources: int
    nodes: int


def new_cells(count: int, axes: int) -> Cells:
    start, parted = np.zeros((2, count + 1), Node)
    return Cells(start, np.zeros((axes, count)), np.zeros(count, np.int64), parted)


@jit_inline
def point_at(points: np.ndarray, place: int) -> Point:
    return points[0, uint64(place)], points[1, uint64(place)], points[2, uint64(place)]


@jit_inline
def put_point(points: np.ndarray, place: int, point: Point) -> None:
    points[0, uint64(place)], points[1, uint64(place)], points[2, uint64(place)] = point


@jit_inline
def onto_sphere(point: Point) -> Point:
    z, y, x = point
    length = math.sqrt(z * z + y * y + x * x)
    return (z / length, y / length, x / length) if length > 1e-9 else (1.0, 0.0, 0.0)


@jit_inner
def coarsest(cloud: Cloud, sources: int, nodes: int, reservoirs: int, cells: Cells) -> CellLevel:
    """Make the first level: on each side, one cell for all its pixels and one for its reservoir."""
    for node in range(nodes):
        cloud.order[node] = node
    count, first, source_cells = int64(0), int64(0), 0
    for stop in (sources - reservoirs, sources, nodes - reservoirs, nodes):
        if stop > first:
            _describe(cloud, first, stop, cells, count)
            cells.parted[count], count, first = 0, count + 1, stop
        source_cells = count if stop <= sources else source_cells
    return CellLevel(cells, source_cells, count)


@jit_inner
def finer(
    cloud: Cloud, coarse: CellLevel, number: int, cells: Cells, child: np.ndarray
) -> CellLevel:
    """Make the next level, which has this number.

    `child` receives the first fine cell of each coarse cell.
    """
    count = int64(0)
    for cell in range(coarse.nodes):
        first, stop = int64(coarse.cells.start[cell]), int64(coarse.cells.start[cell + 1])
        cut = _cut_in_two(cloud, first, stop) if stop - first > 1 else stop
        child[cell], cells.parted[count] = count, coarse.cells.parted[cell]
        _describe(cloud, first, cut, cells, count)
        count += 1
        if cut < stop:
            _describe(cloud, cut, stop, cells, count)
            cells.parted[count], count = number, count + 1
    child[coarse.nodes] = count
    return CellLevel(cells, int64(child[coarse.sources]), count)


@jit_inline
def _describe(cloud: Cloud, first: int, stop: int, cells: Cells, cell: int) -> None:
    node = cloud.order[uint64(first)]
    center, units = point_at(cloud.points, node), cloud.units[node]
    if stop - first > 1:
        z, y, x, units = 0.0, 0.0, 0.0, 0
        for place in range(uint64(first), uint64(stop)):
            node = cloud.order[place]
            point, weight = point_at(cloud.points, node), float(cloud.units[node])
            z, y, x = z + weight * point[0], y + weight * point[1], x + weight * point[2]
            units += cloud.units[node]
        share = 1 / units
        center = z * share, y * share, x * share
        center = onto_sphere(center) if cloud.on_sphere else center
    put_point(cells.points, cell, center)
    cells.units[cell], cells.start[cell], cells.start[cell + 1] = units, first, stop
    if len(cloud.points) > PLAIN_AXES:
        _center_on_further_axes(cloud, first, stop, cells, cell)


@jit_inner
def _center_on_further_axes(cloud: Cloud, first: int, stop: int, cells: Cells, cell: int) -> None:
    for axis in range(PLAIN_AXES, len(cloud.points)):
        # Summing the gaps from one of the points leaves a single point exactly where it is.
        origin, moment = cloud.points[axis, cloud.order[first]], 0.0
        for node in cloud.order[first + 1 : stop]:
            moment += float(cloud.units[node]) * (cloud.points[axis, node] - origin)
        cells.points[axis, cell] = origin + moment / max(cells.units[cell], 1)


@jit_inline
def _cut_in_two(cloud: Cloud, first: int, stop: int) -> int:
    """Reorder a stretch, and return where its second part begins."""
    if stop - first == 2:
        return first + 1
    axis, middle = _side_to_cut(cloud, first, stop)
    order, cut = cloud.order, uint64(first)
    for place in range(uint64(first), uint64(stop)):
        node = order[place]
        order[place], order[cut] = order[cut], node
        cut += uint64(cloud.points[axis, node] < middle)
    return int64(cut) if first < int64(cut) < stop else (first + stop) // 2  # the points coincide


@jit_inline
def _side_to_cut(cloud: Cloud, first: int, stop: int) -> tuple[int, float]:
    """Return the axis and the middle of one side of the box around a stretch of nodes."""
    if len(cloud.points) > PLAIN_AXES:
        return _longest_of_many_sides(cloud, first, stop)
    low = high = point_at(cloud.points, cloud.order[uint64(first)])
    for place in range(uint64(first), uint64(stop)):
        z, y, x = point_at(cloud.points, cloud.order[place])
        low = min(low[0], z), min(low[1], y), min(low[2], x)
        high = max(high[0], z), max(high[1], y), max(high[2], x)
    across = cloud.across_strip
    if across != NO_STRIP and low[across] < high[across]:
        return uint64(across), (low[across] + high[across]) / 2
    deep, tall, wide = high[0] - low[0], high[1] - low[1], high[2] - low[2]
    if deep > max(tall, wide):
        return uint64(0), low[0] + deep / 2
    return (uint64(1), low[1] + tall / 2) if tall > wide else (uint64(2), low[2] + wide / 2)


@jit_inner
def _longest_of_many_sides(cloud: Cloud, first: int, stop: int) -> tuple[int, float]:
    longest, length, middle = 0, -1.0, 0.0
    for axis in range(len(cloud.points)):
        low, high = math.inf, -math.inf
        for node in cloud.order[first:stop]:
            low, high = min(low, cloud.points[axis, node]), max(high, cloud.points[axis, node])
        if high - low > length:
            longest, length, middle = axis, high - low, low + (high - low) / 2
    return uint64(longest), middle
