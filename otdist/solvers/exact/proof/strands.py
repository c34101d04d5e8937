"""Splits whole fluxes between neighbouring cells into strands that do not cross.

The mass that enters a cell is laid end to end on a line, and so is the mass that leaves it. A
source inserts its supply in the middle of that line, and a sink removes its demand there. A strand
is an interval, which is followed from its source and split wherever its parts go different ways.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.proof.repair import Moves
from otdist.solvers.jit.decorators import int64, jit_entry, jit_inline, jit_inner, uint64
from otdist.solvers.jit.polling import new_effort, poll_interrupt

# A cell has at most five places at which a strand can split, and each of them splits only one.
_STRANDS_A_CELL = 6
# Strands that take more steps than this for each cell and each row or column are going in circles.
_MOST_STEPS = 16
_PAST_ALL = np.iinfo(np.int64).max


class _Junctions(NamedTuple):
    """Where mass goes from each cell. A cell's four exits are in the order of its line."""

    ends: np.ndarray  # (cells, 4): of each exit's part of the line
    shifts: np.ndarray  # (cells, 4): from a place on this line to that on the next cell's
    neighbours: np.ndarray  # (cells, 4)
    own: np.ndarray  # (cells, 2): the cell's net outflow, and where it is inserted or removed


def net_outflow(right: np.ndarray, down: np.ndarray) -> np.ndarray:
    return right - np.roll(right, 1, axis=1) + down - np.roll(down, 1, axis=0)


def trace_strands(right: np.ndarray, down: np.ndarray) -> Moves:
    """Return each strand's first cell, last cell and amount.

    Both axes wrap around, so the fluxes across an open border must be 0. Fluxes that go round in
    circles for too long leave some strands out.
    """
    cells, room = right.size, _STRANDS_A_CELL * right.size
    ends, shifts, entries = np.empty((3, cells, 4), np.int64)
    junctions = _Junctions(
        ends, shifts, np.empty((cells, 4), np.uint32), np.empty((cells, 2), np.int64)
    )
    strands = np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room, np.int64)
    waiting = np.empty((room, 3), np.int64)
    count = _trace(right, down, junctions, entries, waiting, strands, new_effort())
    return strands[0][:count], strands[1][:count], strands[2][:count]


@jit_inline
def _sides(
    right: np.ndarray, down: np.ndarray, row: int, column: int
) -> tuple[tuple[int, ...], tuple[int, ...], int]:
    """Return a cell's outflows and neighbours clockwise, and a side on which its inflows begin."""
    height, width = right.shape
    above, below = (row if row else height) - 1, row + 1 if row + 1 < height else 0
    before, after = (column if column else width) - 1, column + 1 if column + 1 < width else 0
    outflows = right[row, column], down[row, column], -right[row, before], -down[above, column]
    line = row * width
    neighbours = line + after, below * width + column, line + before, above * width + column
    first = 0
    for side in range(4):
        first = side if (outflows[side] < 0) & (outflows[(side + 3) & 3] >= 0) else first
    return outflows, neighbours, first


@jit_inner
def _lay_inflows(
    right: np.ndarray, down: np.ndarray, junctions: _Junctions, entries: np.ndarray
) -> None:
    """Write where each side's inflow begins on its cell's line, and the cell's own interval."""
    for row in range(right.shape[0]):
        for column in range(right.shape[1]):
            outflows, _, first = _sides(right, down, row, column)
            cell, inflow, net = uint64(row * right.shape[1] + column), 0, 0
            for turn in range(4):
                side = (first + turn) & 3
                entries[cell, side] = inflow
                inflow, net = inflow + max(-outflows[side], 0), net + outflows[side]
            junctions.own[cell, 0], junctions.own[cell, 1] = net, (inflow + min(net, 0)) >> 1


@jit_inner
def _lay_outflows(
    right: np.ndarray, down: np.ndarray, junctions: _Junctions, entries: np.ndarray
) -> None:
    """The outflows take the sides in the reverse order, so that no two strands cross."""
    for row in range(right.shape[0]):
        for column in range(right.shape[1]):
            outflows, neighbours, first = _sides(right, down, row, column)
            cell, outflow = uint64(row * right.shape[1] + column), 0
            for way in range(4):
                side = (first + 3 - way) & 3
                junctions.neighbours[cell, way] = neighbours[side]
                junctions.shifts[cell, way] = entries[uint64(neighbours[side]), side ^ 2] - outflow
                outflow += max(outflows[side], 0)
                junctions.ends[cell, way] = outflow if way < 3 else _PAST_ALL


@jit_entry
def _trace(
    right: np.ndarray,
    down: np.ndarray,
    junctions: _Junctions,
    entries: np.ndarray,
    waiting: np.ndarray,
    strands: Moves,
    effort: np.ndarray,
) -> int:
    _lay_inflows(right, down, junctions, entries)
    _lay_outflows(right, down, junctions, entries)
    count, steps_left = 0, _MOST_STEPS * right.size * (right.shape[0] + right.shape[1])
    for source in range(right.size):
        if junctions.own[source, 0] > 0 and steps_left > 0:
            count, steps = _follow(junctions, source, waiting, strands, count, steps_left, effort)
            steps_left -= steps
    return count


@jit_inline
def _put_off(waiting: np.ndarray, count: int, cell: int, start: int, stop: int) -> int:
    place = uint64(count)
    waiting[place, 0], waiting[place, 1], waiting[place, 2] = cell, start, stop
    return count + 1


@jit_inner
def _follow(
    junctions: _Junctions,
    source: int,
    waiting: np.ndarray,
    strands: Moves,
    count: int,
    most_steps: int,
    effort: np.ndarray,
) -> tuple[int, int]:
    """Add one source's strands to the `count` so far. Return the new count, and the steps taken.

    The interval in hand, like each that waits, lies on the line of what leaves its cell.
    """
    ends, shifts, neighbours, own = junctions
    cell, start, stop = uint64(source), own[source, 1], own[source, 1] + own[source, 0]
    put_off = steps = 0
    while steps < most_steps and max(count, put_off) + 2 <= len(waiting):
        steps += 1
        way = uint64((start >= ends[cell, 0]) + (start >= ends[cell, 1]) + (start >= ends[cell, 2]))
        if stop > ends[cell, way]:
            put_off = _put_off(waiting, put_off, cell, int64(ends[cell, way]), stop)
            stop = ends[cell, way]
        start, stop = start + shifts[cell, way], stop + shifts[cell, way]
        cell = uint64(neighbours[cell, way])
        net, own_start = own[cell, 0], own[cell, 1]
        own_stop = own_start - min(net, 0)
        if (stop <= own_start) | (start >= own_stop):  # it passes on one side, as nearly always
            shift = net if start >= own_stop else 0
            start, stop = start + shift, stop + shift
            continue
        if net < 0:
            strands[0][count], strands[1][count] = source, cell
            strands[2][count] = min(stop, own_stop) - max(start, own_start)
            count += 1
        if stop > own_stop:
            put_off = _put_off(waiting, put_off, cell, own_stop + net, stop + net)
        if start < own_start:
            stop = own_start
        elif put_off:
            put_off -= 1
            cell, start, stop = (
                uint64(waiting[put_off, 0]),
                waiting[put_off, 1],
                waiting[put_off, 2],
            )
        else:
            break
    poll_interrupt(effort, steps)
    return count, steps
