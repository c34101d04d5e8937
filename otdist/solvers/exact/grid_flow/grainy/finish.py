"""From a nearly optimal flow and heights on square pixels to optimal ones, in whole numbers.

Any two flows with one supply differ by loops around the pixels' corners. A corner's label is the
amount in its loop. Heights are optimal if some labels let mass move only downhill, and each such
demand is an arc between two corners: label[head] <= label[tail] + length. Bellman and Ford's search
looks for those labels. A negative cycle encloses pixels whose heights must change by one step.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.jit.decorators import int64, jit_entry, jit_inline, jit_inner, uint64
from otdist.solvers.jit.polling import new_effort, poll_interrupt

# An arc's reverse has the direction with the last bit flipped.
_EAST, _WEST, _SOUTH, _NORTH, _NO_PARENT = range(5)
# In place of a fall. An arc exists while its fall is at most 0, and these two never change.
_ALONG_BORDER, _OFF_GRID = -2, 2
_IDLE, _QUEUED, _CANCELLED = range(3)
_LOWEST_LABEL = -(2**61)  # labels sink while there are cycles, and must not overflow
_VISITS_A_CORNER = 1000


class _Corners(NamedTuple):
    """Corners are numbered in C order, with an unused row above and one below."""

    offsets: np.ndarray  # by direction: to the neighbouring corner
    length: np.ndarray  # by arc, at 4 × tail + direction: minus the flow from its left to its right
    fall: np.ndarray  # by arc: of the heights, from its left to its right
    label: np.ndarray
    reached_by: np.ndarray  # the direction of the arc from the corner's parent
    status: np.ndarray
    ring: np.ndarray  # the queue; its length is a power of two
    subtree: np.ndarray
    effort: np.ndarray


def make_optimal(right: np.ndarray, down: np.ndarray, heights: np.ndarray) -> bool:
    """Change a flow and its heights in place, or return False if that takes too long.

    The flow is laid out as in `Splitting`. The heights of neighbours may differ by at most 1.
    """
    shape = heights.shape[0] + 3, heights.shape[1] + 1
    length, fall = np.zeros((*shape, 4), np.int64), np.full((*shape, 4), _OFF_GRID, np.int8)
    fall[[1, -2], :-1, _EAST] = fall[[1, -2], 1:, _WEST] = _ALONG_BORDER
    fall[1:-2, [0, -1], _SOUTH] = fall[2:-1, [0, -1], _NORTH] = _ALONG_BORDER
    for arcs, eastward, southward in (
        (length, -down[1:-1], right[:, 1:-1]),
        (fall, -np.diff(heights, axis=0), np.diff(heights, axis=1)),
    ):
        arcs[2:-2, :-1, _EAST], arcs[2:-2, 1:, _WEST] = eastward, -eastward
        arcs[1:-2, 1:-1, _SOUTH], arcs[2:-1, 1:-1, _NORTH] = southward, -southward
    corners = _new_corners(shape[1], length.ravel(), fall.ravel())
    if not _search(corners):
        return False
    labels = corners.label.reshape(shape)[1:-1]
    right -= np.diff(labels, axis=0)
    down += np.diff(labels, axis=1)
    heights[0, 0], heights[1:, 0], heights[:, 1:] = (
        0,
        fall[2:-2, 1, _WEST],
        fall[1:-2, 1:-1, _SOUTH],
    )
    heights[:, 0] = heights[:, 0].cumsum()
    heights.cumsum(axis=1, out=heights)
    return True


def _new_corners(width: int, length: np.ndarray, fall: np.ndarray) -> _Corners:
    count = len(length) // 4
    return _Corners(
        np.array([1, -1, width, -width]),
        length,
        fall,
        label=np.zeros(count, np.int64),
        reached_by=np.full(count, _NO_PARENT, np.uint8),
        status=np.zeros(count, np.uint8),
        ring=np.empty(1 << count.bit_length(), np.int32),
        subtree=np.empty(count + 1, np.int32),
        effort=new_effort(),
    )


@jit_entry
def _search(corners: _Corners) -> bool:
    """Scan corners first in, first out, until no arc is violated."""
    width, count, wrap = corners.offsets[_SOUTH], len(corners.label), len(corners.ring) - 1
    first, end, visits = int64(0), int64(0), 0
    for corner in range(width, count - width):
        if _violated_arcs(corners, corner):
            end = _enqueue(corners, corner, end)
    while first < end:
        tail = int64(corners.ring[uint64(first & wrap)])
        is_cancelled = corners.status[uint64(tail)] == _CANCELLED
        first, corners.status[uint64(tail)] = first + 1, _IDLE
        violated = 0 if is_cancelled else _violated_arcs(corners, tail)
        while violated:
            direction = int64((violated & 7 == 0) + (violated & 3 == 0) + (violated & 1 == 0))
            violation = _violation(corners, tail, direction)
            if violation <= 0:
                violated &= violated - 1
                continue
            head = tail + corners.offsets[uint64(direction)]
            size, has_tail = _list_subtree(corners, head, tail)
            if has_tail:
                _cancel_cycle(corners, tail, direction)
            else:
                _lower_subtree(corners, size, violation)
                corners.reached_by[uint64(head)], end = direction, _enqueue(corners, head, end)
            visits += size
            poll_interrupt(corners.effort, 4 * size)
            if visits > _VISITS_A_CORNER * count or corners.label[uint64(head)] < _LOWEST_LABEL:
                return False
    return True


@jit_inline
def _violation(corners: _Corners, tail: int, direction: int) -> int:
    """Return the flow that crosses an arc without going downhill, if that is positive."""
    arc, head = uint64(4 * tail + direction), tail + corners.offsets[uint64(direction)]
    crossing = corners.label[uint64(head)] - corners.label[uint64(tail)] - corners.length[arc]
    return int64(crossing * (corners.fall[arc] <= 0))


@jit_inline
def _violated_arcs(corners: _Corners, tail: int) -> int:
    """Return a bit for each direction."""
    bits = 0
    for direction in range(4):
        bits |= int64(_violation(corners, tail, direction) > 0) << direction
    return bits


@jit_inline
def _enqueue(corners: _Corners, corner: int, end: int) -> int:
    """Return the new end of the queue. A corner whose scan was cancelled keeps its place."""
    corners.ring[uint64(end & (len(corners.ring) - 1))] = corner
    end += corners.status[uint64(corner)] == _IDLE
    corners.status[uint64(corner)] = _QUEUED
    return end


@jit_inline
def _list_subtree(corners: _Corners, root: int, sought: int) -> tuple[int, bool]:
    """List the root and its descendants, until `sought` is among them. Return how many."""
    subtree, place, size = corners.subtree, 0, 1
    subtree[0] = root
    while place < size:
        corner = subtree[uint64(place)]
        if corner == sought:
            return size, True
        for direction in range(4):
            subtree[uint64(size)] = child = corner + corners.offsets[direction]
            size += corners.reached_by[uint64(child)] == direction
        place += 1
    return size, False


@jit_inline
def _lower_subtree(corners: _Corners, size: int, amount: int) -> None:
    """Lower the listed root by `amount`, and take its subtree apart.

    The descendants sink by one unit less, so that the search is sure to reach them again.
    """
    corners.label[uint64(corners.subtree[0])] -= amount
    for place in range(1, size):
        corner = uint64(corners.subtree[uint64(place)])
        corners.label[corner] -= amount - 1
        corners.reached_by[corner] = _NO_PARENT
        corners.status[corner] = _CANCELLED if corners.status[corner] else _IDLE


@jit_inner
def _cancel_cycle(corners: _Corners, tail: int, direction: int) -> None:
    """Steepen the heights across this arc, and across the tree's path from its head to its tail."""
    head, corner = tail + corners.offsets[direction], tail
    _steepen(corners, tail, direction)
    while corner != head:
        step = int64(corners.reached_by[uint64(corner)])
        parent = corner - corners.offsets[uint64(step)]
        if _steepen(corners, parent, step):
            corners.reached_by[uint64(corner)] = _NO_PARENT
        corner = parent


@jit_inline
def _steepen(corners: _Corners, tail: int, direction: int) -> bool:
    """Add one step to the fall across an arc. Return whether that removes the arc."""
    arc, head = uint64(4 * tail + direction), tail + corners.offsets[uint64(direction)]
    if corners.fall[arc] != _ALONG_BORDER:
        corners.fall[arc] += 1
        corners.fall[uint64(4 * head + (direction ^ 1))] -= 1
    return bool(corners.fall[arc] > 0)
