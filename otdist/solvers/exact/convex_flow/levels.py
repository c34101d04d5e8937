"""The frame at one coarseness, and how an estimate passes from one level to the next.

An estimate is three planes of H×W numbers: the flow down from each pixel, the flow to its right,
and its pressure. Flows are scaled so that each image totals H·W. The pressure is K° - K over the
grid's typical slope, where K° is the potential under which no mass moves. Mass flows towards
higher pressure. Each level measures positions in its own steps, from its own first pixel.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.convex_flow.grid import HORIZONTAL, VERTICAL, LevelGrid
from otdist.solvers.exact.proof.convex_claims import MASS_UNITS
from otdist.solvers.jit.decorators import int64, jit_inline, jit_inner, uint64

PRESSURE = 2  # the plane of an estimate that follows the flows along each axis


class Level(NamedTuple):
    grid: LevelGrid
    shape: tuple[int, int]
    positions: np.ndarray  # as in a claim
    gaps: np.ndarray  # as in a claim
    # The running sums down the target's columns and along the source's rows, laid out as labels.
    sums: np.ndarray


@jit_inner
def fill_level(level: Level, halvings: int, positions: np.ndarray, tables: np.ndarray) -> None:
    """Derive a level from the frame's positions, and the tables that `accumulate` wrote."""
    block = 1 << halvings
    for axis in range(2):
        _average_positions(positions[axis], block, level.positions[axis, : level.shape[axis]])
        for edge in range(level.shape[axis] - 1):
            step = level.positions[axis, edge + 1] - level.positions[axis, edge]
            level.gaps[axis, edge] = level.grid.weights[axis] * step
    height, width = level.shape
    table_row = block * (block * width + 1)
    for i in range(height + 1):
        source, target = tables[0, i * table_row :], tables[1, i * table_row :]
        down, along = level.sums[0, i * (width + 1) :], level.sums[1, i * (width + 1) :]
        for j in range(width):
            down[j] = target[uint64((j + 1) * block)] - target[uint64(j * block)]
        for j in range(width + 1 if i < height else 0):
            along[j] = source[uint64(table_row + j * block)] - source[uint64(j * block)]


@jit_inline
def _average_positions(fine: np.ndarray, block: int, coarse: np.ndarray) -> None:
    for pixel in range(len(coarse)):
        total = 0.0
        for part in range(block):
            total += fine[pixel * block + part] - fine[part]
        coarse[pixel] = total / (block * block)


@jit_inline
def running_sum(level: Level, axis: int, line: int, pixels: int) -> int:
    """The mass of so many first pixels of a line. Pixels past its ends are empty."""
    stride, count = level.shape[1] + 1, min(max(pixels, 0), level.shape[axis])
    node = count * stride + line if axis == VERTICAL else line * stride + count
    return int64(level.sums[uint64(axis), uint64(node)])


@jit_inline
def flow_per_unit(level: Level) -> float:
    return level.shape[0] * level.shape[1] / MASS_UNITS


@jit_inline
def surplus(level: Level, i: int, j: int) -> float:
    """The source's mass at a pixel less the target's, on the scale of the flows."""
    stride = level.shape[1] + 1
    down, along, node = level.sums[0], level.sums[1], i * stride + j
    source = along[uint64(node + 1)] - along[uint64(node)]
    return (source - down[uint64(node + stride)] + down[uint64(node)]) * flow_per_unit(level)


@jit_inline
def resting_potential(level: Level, i: int, j: int) -> float:
    """K°, in the potentials' units."""
    y, x, weights = level.positions[0, uint64(i)], level.positions[1, uint64(j)], level.grid.weights
    return 0.5 * (weights[1] * x * x - weights[0] * y * y)


@jit_inner
def count_up_to(positions: np.ndarray, count: int, position: float) -> int:
    """How many of the first `count` positions, which rise, are at most this one."""
    first = int64(0)
    while count > 1:
        half = count >> 1
        first += half * (positions[uint64(first + half)] <= position)
        count -= half
    return first + (positions[uint64(first)] <= position)


@jit_inner
def read_solution(
    level: Level, labels: np.ndarray, potentials: np.ndarray, estimate: np.ndarray
) -> None:
    """Turn labels and potentials back into an estimate."""
    height, width = level.shape
    stride, scale = width + 1, flow_per_unit(level)
    for i in range(height):
        for j in range(width):
            pixel, node = i * width + j, i * stride + j
            corner = labels[node + stride + 1]
            down = corner - labels[node + stride] - level.sums[0, node + stride]
            right = level.sums[1, node + 1] - corner + labels[node + 1]
            estimate[VERTICAL, pixel], estimate[HORIZONTAL, pixel] = down * scale, right * scale
            pressure = resting_potential(level, i, j) - potentials[pixel]
            estimate[PRESSURE, pixel] = pressure / level.grid.typical_slope


@jit_inner
def refine(level: Level, coarse: np.ndarray, fine: np.ndarray) -> None:
    """Start a level's estimate from that of the level above it."""
    _refine_pressures(level, coarse[PRESSURE], fine[VERTICAL], fine[PRESSURE])
    _refine_flows(level, coarse, fine)


@jit_inner
def _refine_pressures(
    level: Level, coarse: np.ndarray, widened: np.ndarray, fine: np.ndarray
) -> None:
    """Give each child its parent's value plus the parent's slope, along one axis at a time."""
    height, width = level.shape
    for parent in range(width // 2):
        before, after, share = _slope_stencil(level.positions[1], width // 2, parent)
        for i in range(height // 2):
            row = i * (width // 2)
            value = 4 * coarse[uint64(row + parent)]  # since steps are half as long
            rise = 4 * share * (coarse[uint64(row + after)] - coarse[uint64(row + before)])
            widened[uint64(2 * (row + parent))] = value - rise
            widened[uint64(2 * (row + parent) + 1)] = value + rise
    for parent in range(height // 2):
        before, after, share = _slope_stencil(level.positions[0], height // 2, parent)
        above, own = widened[before * width :], widened[parent * width :]
        below = widened[after * width :]
        upper, lower = fine[2 * parent * width :], fine[(2 * parent + 1) * width :]
        for j in range(width):
            rise = share * (below[j] - above[j])
            upper[j], lower[j] = own[j] - rise, own[j] + rise


@jit_inner
def _slope_stencil(positions: np.ndarray, parents: int, parent: int) -> tuple[int, int, float]:
    """A parent's two neighbours, and a child's offset as a share of the distance between them."""
    before, after = max(parent - 1, 0), min(parent + 1, parents - 1)
    start = positions[2 * before] + positions[2 * before + 1]
    end = positions[2 * after] + positions[2 * after + 1]
    return before, after, (positions[2 * parent + 1] - positions[2 * parent]) / (end - start)


@jit_inner
def _refine_flows(level: Level, coarse: np.ndarray, fine: np.ndarray) -> None:
    """Split each flow between its two fine edges, and balance each block by its inner edges."""
    height, width = level.shape
    down, right, half = fine[VERTICAL], fine[HORIZONTAL], width // 2
    for i in range(0, height, 2):
        for j in range(0, width, 2):
            parent = (i >> 1) * half + (j >> 1)
            south, east = 2 * coarse[0, uint64(parent)], 2 * coarse[1, uint64(parent)]
            north = 2 * coarse[0, uint64(parent - half)] if i else 0.0
            west = 2 * coarse[1, uint64(parent - 1)] if j else 0.0
            north_west = surplus(level, i, j) + north + west
            north_east = surplus(level, i, j + 1) + north - east
            south_west = surplus(level, i + 1, j) - south + west
            south_east = surplus(level, i + 1, j + 1) - south - east
            upper, lower, one = uint64(i * width + j), uint64((i + 1) * width + j), uint64(1)
            right[upper + one] = right[lower + one] = east
            down[lower] = down[lower + one] = south
            right[upper], right[lower] = _balance(north_west - north_east, south_west - south_east)
            down[upper], down[upper + one] = _balance(
                north_west - south_west, north_east - south_east
            )


@jit_inline
def _balance(first: float, second: float) -> tuple[float, float]:
    """The flows on two parallel inner edges, from the differences in surplus along them."""
    return (3 * first + second) * 0.125, (3 * second + first) * 0.125
