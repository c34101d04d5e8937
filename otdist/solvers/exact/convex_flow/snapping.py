"""Shift the potentials so that tensions which nearly equal a slope equal it exactly.

At the optimum most edges of a spanning tree of the pixels have such a tie, and the finish would
need a cycle to make each one. Square pixels get their ties from rounding alone.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.convex_flow.grid import VERTICAL
from otdist.solvers.exact.convex_flow.levels import Level, count_up_to, flow_per_unit, running_sum
from otdist.solvers.exact.proof.convex_claims import whole_slope
from otdist.solvers.jit.decorators import int64, jit_inline, jit_inner

_BUCKETS = 1024
_BEST_SCORE, _WORST_SCORE = -0.1, 0.3
_NONE = -1


class SnappingForest(NamedTuple):
    """Edges, numbered 2 * pixel + axis, in buckets by score; and the sets of pixels they join."""

    first_edges: np.ndarray  # by bucket
    next_edges: np.ndarray
    shifts: np.ndarray  # by edge: what its second pixel must gain on its first for a tie
    parents: np.ndarray  # by pixel; a root has minus the size of its set
    offsets: np.ndarray  # by pixel: what it gains on its parent


def new_forest(pixels: int) -> SnappingForest:
    sizes = _BUCKETS, 2 * pixels, 2 * pixels, pixels, pixels
    return SnappingForest(*(np.empty(size, np.int64) for size in sizes))


@jit_inner
def snap(
    level: Level, estimate: np.ndarray, potentials: np.ndarray, forest: SnappingForest
) -> None:
    """Tie the likeliest edges first, as Kruskal's algorithm builds a spanning tree."""
    height, width = level.shape
    for bucket in range(_BUCKETS):
        forest.first_edges[bucket] = _NONE
    for pixel in range(height * width):
        forest.parents[pixel], forest.offsets[pixel] = -1, 0
    for axis in range(2):
        for i in range(height - 1 + axis):
            for j in range(width - axis):
                _file_edge(level, axis, i, j, estimate[axis], potentials, forest)
    for bucket in range(_BUCKETS):
        edge = forest.first_edges[bucket]
        while edge != _NONE:
            pixel = edge >> 1
            _join(forest, pixel, pixel + (1 if edge & 1 else width), forest.shifts[edge])
            edge = forest.next_edges[edge]
    for pixel in range(height * width):
        potentials[pixel] += _find_root(forest, pixel)[1]


@jit_inline
def _file_edge(
    level: Level,
    axis: int,
    i: int,
    j: int,
    flows: np.ndarray,
    potentials: np.ndarray,
    forest: SnappingForest,
) -> None:
    """Score an edge by its distance from the nearest slope, and by how well its amount fits it."""
    width, length, positions = level.shape[1], level.shape[axis], level.positions[axis]
    edge, line, stride, sign = (i, j, width, 1) if axis == VERTICAL else (j, i, 1, -1)
    pixel, gap = i * width + j, level.gaps[axis, edge]
    tension = sign * (potentials[pixel] - potentials[pixel + stride])
    after = min(max(count_up_to(positions, length, tension / gap), 1), length - 1)
    spacing = positions[after] - positions[after - 1]
    nearest = after - (tension / gap < positions[after] - 0.5 * spacing)
    miss = tension - whole_slope(gap, positions[nearest])
    scale, rest = flow_per_unit(level), running_sum(level, axis, line, edge + 1)
    above_start = sign * flows[pixel] + scale * (rest - running_sum(level, axis, line, nearest))
    below_end = scale * (running_sum(level, axis, line, nearest + 1) - rest) - sign * flows[pixel]
    fit = max(min(above_start, below_end), 0.0) / (above_start + below_end + 0.05)
    score = abs(miss) / (gap * spacing) - 0.2 * fit
    if _BEST_SCORE <= score < _WORST_SCORE:
        bucket = int64((score - _BEST_SCORE) * ((_BUCKETS - 1) / (_WORST_SCORE - _BEST_SCORE)))
        number = 2 * pixel + axis
        forest.shifts[number] = sign * miss
        forest.next_edges[number], forest.first_edges[bucket] = forest.first_edges[bucket], number


@jit_inline
def _find_root(forest: SnappingForest, pixel: int) -> tuple[int, int]:
    """The root of a pixel's set, and what the pixel gains on it."""
    offset = 0
    while forest.parents[pixel] >= 0:
        offset, pixel = offset + forest.offsets[pixel], forest.parents[pixel]
    return pixel, offset


@jit_inline
def _join(forest: SnappingForest, first: int, second: int, shift: int) -> None:
    larger, first_offset = _find_root(forest, first)
    smaller, second_offset = _find_root(forest, second)
    if larger == smaller:
        return
    shift += first_offset - second_offset
    if forest.parents[larger] > forest.parents[smaller]:
        larger, smaller, shift = smaller, larger, -shift
    forest.parents[larger] += forest.parents[smaller]
    forest.parents[smaller], forest.offsets[smaller] = larger, shift
