"""The c-transform of the cityblock cost on a grid, in linear time.

Each height is the tip of a cone that falls by the length of every edge. The transform is the upper
envelope of those cones. Because the cost is a sum over the axes, one sweep each way along each axis
finds it. The solvers use it to extend their potentials to all pixels. The proof does not use it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otdist.solvers.jit.decorators import jit_entry, jit_inline, jit_inner, uint64

_LINES_AT_ONCE = 8  # along the last axis, so that no step has to wait for the one before it


class EdgeLengths(NamedTuple):
    size: tuple[int, int, int]
    lengths: np.ndarray  # (3, longest axis): from each pixel to the next; the last closes a ring
    closed: tuple[bool, bool, bool]  # whether the closing edge of an axis is a short cut


def edge_lengths(
    size: tuple[int, int, int],
    positions: np.ndarray,
    steps: Sequence[float],
    periods: Sequence[float] = (math.inf,) * 3,
) -> EdgeLengths:
    """Measure a grid's edges. Each axis has its positions and its period in units of its step."""
    lengths, closed = np.zeros((3, max(size))), []
    for axis, count in enumerate(size):
        along = positions[axis, :count]
        extent = abs(along[-1] - along[0])
        lengths[axis, : count - 1] = np.abs(np.diff(along)) * steps[axis]
        lengths[axis, count - 1] = (periods[axis] - extent) * steps[axis]
        closed.append(bool(periods[axis] < 2 * extent))
    return EdgeLengths(size, lengths, (closed[0], closed[1], closed[2]))


@jit_entry
def spread_heights(edges: EdgeLengths, heights: np.ndarray, floor: float) -> None:
    """Raise each row of `heights`, in place, just until it is feasible and not below `floor`.

    A pixel that has no height yet holds -inf.
    """
    for row in range(len(heights)):
        f = heights[row]
        raise_to_cones(edges, f)
        if floor > -math.inf:
            for pixel in range(len(f)):
                f[pixel] = max(f[pixel], floor)
        elif f[0] == -math.inf:  # no pixel had a height, so any feasible heights will do
            f[0] = 0.0
            raise_to_cones(edges, f)


@jit_inner
def raise_to_cones(edges: EdgeLengths, f: np.ndarray) -> None:
    """Replace each f[x] by the largest f[y] − cost(x, y)."""
    stride = 1
    for axis in range(2, -1, -1):
        size = edges.size[axis]
        stretch = size * (stride if stride > 1 else _LINES_AT_ONCE)
        for first in range(0, len(f) if size > 1 else 0, stretch):
            _sweep(
                f[first : first + stretch], stride, size, edges.lengths[axis], edges.closed[axis]
            )
        stride *= size


@jit_inline
def _sweep(f: np.ndarray, stride: int, size: int, lengths: np.ndarray, closed: bool) -> None:
    """Go forth and back along one axis. On a ring, a second lap follows the closing edge."""
    last = size - 1
    for lap in range(1 + closed):
        if lap:
            _cross_edge(f, stride, size, last, 0, lengths[last])
        for place in range(last):
            _cross_edge(f, stride, size, place, place + 1, lengths[uint64(place)])
    for lap in range(1 + closed):
        if lap:
            _cross_edge(f, stride, size, 0, last, lengths[last])
        for place in range(last - 1, -1, -1):
            _cross_edge(f, stride, size, place + 1, place, lengths[uint64(place)])


@jit_inline
def _cross_edge(f: np.ndarray, stride: int, size: int, start: int, end: int, length: float) -> None:
    """Carry the heights from one index of an axis to its neighbour, on all lines in `f`."""
    if stride > 1:
        origins, ends = f[start * stride :], f[end * stride :]
        for line in range(stride):
            reached, known = origins[uint64(line)] - length, ends[uint64(line)]
            ends[uint64(line)] = reached if reached > known else known
    else:
        for line in range(0, len(f), size):
            reached, known = f[uint64(line + start)] - length, f[uint64(line + end)]
            f[uint64(line + end)] = reached if reached > known else known
