"""Push-relabel on an even grid, coarse to fine, for images on which the simplex is slow.

Heights stay feasible throughout, and mass moves only where they allow it: down an edge along which
they fall by its whole weight, or back against a flow. So once no surplus is left, both are optimal.
A round labels each node with its steps to a shortage, and then pushes surplus towards lower labels
(Goldberg and Tarjan 1988).
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.grid_flow.heap import Heap, new_heap, pop, push
from otdist.solvers.exact.grid_flow.lattice import Lattice, Triple
from otdist.solvers.exact.grid_flow.levels import (
    GridLevel,
    GridPyramid,
    Node,
    axis_to_halve,
    build_pyramid,
    level_at,
    line_start,
    margin,
    new_pyramid,
    node_capacity,
)
from otdist.solvers.exact.grid_flow.supplies import load_supplies
from otdist.solvers.exact.grid_flow.tree import ABSENT, ROOT_POTENTIAL
from otdist.solvers.exact.proof.edge_flows import EdgeFlow
from otdist.solvers.jit.branchless import branchless_select
from otdist.solvers.jit.decorators import int64, jit_entry, jit_inline, jit_inner, uint64
from otdist.solvers.jit.polling import new_effort, poll_interrupt

_UNREACHED = 1 << 30
_FAR = 1 << 62
# Labels go stale as mass moves. These end a node's part in a round, and the round.
_MOST_RISE = 16
_PUSHES_A_NODE = 1.5
_STEPS_A_NODE = 16


class State(NamedTuple):
    """By node. Its six directions are behind and ahead along x, then along y, then along z."""

    pyramid: GridPyramid  # a level's supplies become what is yet to move
    height: np.ndarray
    flow: np.ndarray  # (3, nodes): to the node ahead
    allowed: np.ndarray  # a bit for each direction in which mass may move
    label: np.ndarray
    ceiling: np.ndarray  # of the label, in this round
    queued: np.ndarray
    distance: np.ndarray  # the least rise that would open a way to a labelled node
    order: np.ndarray  # the labelled nodes
    ring: np.ndarray  # the queue; its length is a power of two
    heap: Heap
    effort: np.ndarray


def new_state(size: Triple) -> State:
    pixels, nodes = math.prod(size), node_capacity(size)
    return State(
        new_pyramid(size),
        height=np.empty(nodes, np.int64),
        flow=np.empty((3, nodes), np.int64),
        allowed=np.zeros(nodes, np.uint8),
        label=np.zeros(nodes, np.int32),
        ceiling=np.zeros(nodes, np.int32),
        queued=np.zeros(nodes, np.uint8),
        distance=np.zeros(nodes, np.int64),
        order=np.empty(pixels + 1, Node),
        ring=np.empty(2 << pixels.bit_length(), Node),
        heap=new_heap(7 * pixels),
        effort=new_effort(),
    )


@jit_entry
def find_flow(
    a: np.ndarray, b: np.ndarray, lattice: Lattice, state: State, out: EdgeFlow
) -> tuple[Triple, float, int]:
    """Fills the arrays of `out`. Returns its size, the unit of its heights, and the rounds."""
    pyramid, rounds = state.pyramid, 0
    finest, corner, scale = load_supplies(a, b, lattice, pyramid.supply)
    top = build_pyramid(pyramid, finest)
    for height in range(top, -1, -1):
        level = level_at(pyramid, height)
        _clear(state, level)
        if height == top:
            state.height[level.first] = ROOT_POTENTIAL
        else:
            _interpolate_heights(state, level_at(pyramid, height + 1), level)
            rounds += _solve_level(state, level)
    for axis in range(3):
        for place in range(finest.size[axis]):
            out.kept[axis, place] = corner[axis] + place
    _write_flow(state, finest, 1 / scale, out)
    return finest.size, math.copysign(lattice.unit, scale), rounds


@jit_inner
def _clear(state: State, level: GridLevel) -> None:
    for node in range(level.first - margin(level), level.end):
        state.height[node], state.allowed[node], state.label[node] = ABSENT, 0, _UNREACHED
        state.flow[0, node] = state.flow[1, node] = state.flow[2, node] = 0


@jit_inner
def _interpolate_heights(state: State, coarse: GridLevel, fine: GridLevel) -> None:
    height, pyramid, stride = state.height, state.pyramid, coarse.stride[axis_to_halve(fine)]
    for z in range(coarse.size[0]):
        for y in range(coarse.size[1]):
            for node in range(line_start(coarse, z, y), line_start(coarse, z, y) + coarse.size[2]):
                own, ahead = height[node], height[node + stride]
                height[pyramid.high_half[node]] = own if ahead == ABSENT else (own + ahead) >> 1
                height[pyramid.low_half[node]] = own


@jit_inner
def _write_flow(state: State, level: GridLevel, mass_unit: float, out: EdgeFlow) -> None:
    place = 0
    for z in range(level.size[0]):
        for y in range(level.size[1]):
            for node in range(line_start(level, z, y), line_start(level, z, y) + level.size[2]):
                out.height[place] = state.height[node] - ROOT_POTENTIAL
                for axis in range(3):
                    out.amount[axis, place] = state.flow[axis, node] * mass_unit
                place += 1


@jit_inner
def _solve_level(state: State, level: GridLevel) -> int:
    """Returns the number of rounds."""
    rounds = 0
    _allow(state, level)
    while True:
        shortages, surpluses = _label_shortages(state, level)
        if not (shortages and surpluses):  # rounding leaves a trace of one or the other
            return rounds
        labelled, stranded = _label_backwards(state, level, shortages, surpluses)
        if stranded:
            labelled = _raise_stranded(state, level, labelled, stranded)
            _allow(state, level)
        _push_surplus(state, level, labelled)
        poll_interrupt(state.effort, _STEPS_A_NODE * (level.end - level.first))
        rounds += 1


@jit_inline
def _neighbor(level: GridLevel, node: int, direction: int) -> Node:
    stride = level.stride[2 - (direction >> 1)]
    return Node(node + stride if direction & 1 else node - stride)


@jit_inline
def _exists(level: GridLevel, direction: int) -> bool:
    return direction < 4 or level.stride[0] != 0


@jit_inline
def _allows(state: State, node: Node, direction: int) -> int:
    return int64(state.allowed[node]) >> direction & 1


@jit_inline
def _slack(state: State, level: GridLevel, source: int, target: int, direction: int) -> int:
    """By how much `source` must rise before mass may go down to `target`."""
    return level.weight[2 - (direction >> 1)] - (state.height[source] - state.height[target])


@jit_inner
def _allow(state: State, level: GridLevel) -> None:
    for node in range(Node(level.first), Node(level.end - margin(level))):
        allowed = 0
        for direction in range(6):
            if _exists(level, direction):
                other, axis = _neighbor(level, node, direction), 2 - (direction >> 1)
                arriving = -state.flow[axis, node] if direction & 1 else state.flow[axis, other]
                downhill = _slack(state, level, node, other, direction) == 0
                allowed |= int64(downhill | (arriving > 0)) << direction
        state.allowed[node] = allowed


@jit_inner
def _label_shortages(state: State, level: GridLevel) -> tuple[int, int]:
    """They begin the order. Returns how many there are, and how many surpluses."""
    shortages, surpluses = 0, 0
    for node in range(Node(level.first), Node(level.end)):
        left = branchless_select(state.height[node] == ABSENT, 0, state.pyramid.supply[node])
        state.label[node], state.order[uint64(shortages)] = (
            branchless_select(left < 0, 0, _UNREACHED),
            node,
        )
        shortages, surpluses = shortages + (left < 0), surpluses + (left > 0)
    return shortages, surpluses


@jit_inner
def _label_backwards(state: State, level: GridLevel, count: int, stranded: int) -> tuple[int, int]:
    """Breadth first. Returns how many nodes have labels, and how many surpluses have none."""
    label, order, head = state.label, state.order, 0
    while head < count and stranded:
        node = order[uint64(head)]
        head, stranded, further = (
            head + 1,
            stranded - (state.pyramid.supply[node] > 0),
            label[node] + 1,
        )
        for direction in range(6):
            if _exists(level, direction):
                other = _neighbor(level, node, direction)
                found = _allows(state, other, direction ^ 1) & int64(label[other] == _UNREACHED)
                label[other] -= (_UNREACHED - further) & -found
                order[uint64(count)] = other
                count += found
    return count, stranded


@jit_inner
def _raise_stranded(state: State, level: GridLevel, count: int, stranded: int) -> int:
    """Raise unlabelled nodes just until each surplus has a way, by Dijkstra's search.

    Nodes get labels as they are reached. Returns how many have one.
    """
    label, height, heap = state.label, state.height, state.heap
    waiting, head, rise = _list_frontier(state, level), count, 0
    while stranded:
        while head == count or (waiting and heap[0].key == rise):
            rise, node = heap[0].key, heap[0].item
            waiting = pop(heap, waiting)
            if label[node] == _UNREACHED:
                height[node] += rise
                label[node], state.order[count] = _least_label_below(state, level, node) + 1, node
                count += 1
        node = state.order[head]
        head, stranded = head + 1, stranded - (state.pyramid.supply[node] > 0)
        for direction in range(6 if level.stride[0] else 4):
            other = _neighbor(level, node, direction)
            if label[other] != _UNREACHED or height[other] == ABSENT:
                continue
            needed = _slack(state, level, other, node, direction)
            if needed == rise or _allows(state, other, direction ^ 1):
                height[other] += rise
                label[other], state.order[count] = label[node] + 1, other
                count += 1
            elif needed < state.distance[other]:
                state.distance[other], waiting = needed, push(heap, waiting, needed, other)
    for node in range(Node(level.first), Node(level.end)):
        height[node] += rise * ((label[node] == _UNREACHED) & (height[node] != ABSENT))
    return count


@jit_inner
def _list_frontier(state: State, level: GridLevel) -> int:
    """Put the unlabelled neighbours of labelled nodes on the heap, and count them."""
    waiting = 0
    for node in range(Node(level.first), Node(level.end)):
        if state.label[node] == _UNREACHED and state.height[node] != ABSENT:
            least = _FAR
            for direction in range(6):
                if _exists(level, direction):
                    other = _neighbor(level, node, direction)
                    needed = _slack(state, level, node, other, direction)
                    least = min(
                        least, branchless_select(state.label[other] == _UNREACHED, _FAR, needed)
                    )
            state.distance[node] = least
            if least < _FAR:
                waiting = push(state.heap, waiting, least, Node(node))
    return waiting


@jit_inline
def _least_label_below(state: State, level: GridLevel, node: Node) -> int:
    least = _UNREACHED
    for direction in range(6):
        if _exists(level, direction):
            other = _neighbor(level, node, direction)
            downhill = _slack(state, level, node, other, direction) == 0
            least = min(least, branchless_select(downhill, state.label[other], _UNREACHED))
    return least


@jit_inner
def _push_surplus(state: State, level: GridLevel, labelled: int) -> None:
    """First in one wave from the farthest node, which gathers surplus as it goes."""
    label, ring, queued, surplus = state.label, state.ring, state.queued, state.pyramid.supply
    highest, wrap = 0, len(ring) - 1
    for place in range(labelled):
        node = ring[uint64(labelled - 1 - place)] = state.order[place]
        queued[node], highest = True, max(highest, label[node])
    for node in range(Node(level.first), Node(level.end)):
        label[node] = min(label[node], highest)  # no node that the search left out is nearer
        state.ceiling[node] = label[node] + _MOST_RISE
    head, tail, pushes = 0, labelled, int(_PUSHES_A_NODE * labelled)
    while head < tail:
        node = ring[uint64(head & wrap)]
        head, queued[node] = head + 1, False
        while surplus[node] > 0 and pushes:
            lowest, direction = _best_direction(state, level, node)
            if lowest >= state.ceiling[node]:
                label[node] = min(lowest + 1, _UNREACHED)
                break
            label[node], other = lowest + 1, _push(state, level, node, direction)
            joins = (surplus[other] > 0) & (queued[other] == 0)
            ring[uint64(tail & wrap)] = other
            queued[other] |= joins
            tail, pushes = tail + joins, pushes - 1


@jit_inline
def _best_direction(state: State, level: GridLevel, node: Node) -> tuple[int, int]:
    """The lowest label among the allowed ones, downhill first since that takes any amount."""
    best, barred = _UNREACHED << 4, ~int64(state.allowed[node])
    for direction in range(6):
        if _exists(level, direction):
            other = _neighbor(level, node, direction)
            uphill = int64(state.height[node] < state.height[other])
            rank = int64(state.label[other]) << 4 | uphill << 3 | direction
            best = min(best, rank | (barred >> direction & 1) << 40)
    return best >> 4, best & 7


@jit_inline
def _push(state: State, level: GridLevel, node: Node, direction: int) -> Node:
    """All of a node's surplus, or as much as cancels a flow. Returns where to."""
    axis, sign = uint64(2 - (direction >> 1)), 2 * (direction & 1) - 1
    across = branchless_select(direction < 2, level.stride[2], level.stride[1])
    other = Node(node + sign * branchless_select(direction < 4, across, level.stride[0]))
    edge, surplus = min(node, other), state.pyramid.supply
    arriving = -sign * state.flow[axis, edge]
    # Unsigned, so that a flow which the push only increases is no obstacle.
    amount = int64(min(uint64(arriving - 1), uint64(surplus[node] - 1))) + 1
    state.flow[axis, edge] += sign * amount
    surplus[node] -= amount
    surplus[other] += amount
    state.allowed[node] ^= int64(amount == arriving) << direction
    state.allowed[other] |= 1 << (direction ^ 1)
    return other
