"""Flows on any edges of a grid, and how such a flow is split into moves between pixels."""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.cones import EdgeLengths, edge_lengths
from otdist.solvers.exact.grid_flow.plan import MoveArrays
from otdist.solvers.exact.proof.edge_flows import EdgeFlow, EdgeGrid, Triple
from otdist.solvers.jit.decorators import jit_entry, jit_inline, jit_inner
from otdist.solvers.jit.polling import new_effort, poll_interrupt
from otdist.util.memory import require_memory


class _Walk(NamedTuple):
    """A walk from a node with surplus, along edges that still carry flow."""

    nodes: np.ndarray
    edges: np.ndarray  # by step: its place in the flat amounts
    place: np.ndarray  # by node: where it stands in `nodes`, if it does
    effort: np.ndarray


def require_room(size: tuple[int, ...], bytes_per_pixel: int) -> None:
    pixels = math.prod(size)
    require_memory(
        bytes_per_pixel * pixels,
        f"A pair of images of {pixels:,} pixels",
        "Make them smaller (resize).",
    )


def new_edge_flow(size: Triple) -> EdgeFlow:
    """Make an empty flow on the whole grid, which keeps every place on each axis."""
    nodes, kept = math.prod(size), np.tile(np.arange(max(size)), (3, 1))
    return EdgeFlow(
        size, kept, np.zeros((3, nodes)), np.zeros(nodes), np.zeros(nodes, np.int64), 1.0
    )


def pixels_of(grid: EdgeGrid, flow: EdgeFlow) -> np.ndarray:
    """Return the image's pixel for each node of the flow."""
    places = np.ix_(*(kept[:size] for kept, size in zip(flow.kept, flow.size, strict=True)))
    return np.ravel_multi_index(places, grid.size).ravel()


def edges_of(grid: EdgeGrid) -> EdgeLengths:
    return edge_lengths(grid.size, grid.positions, grid.steps, grid.periods)


def split_into_moves(grid: EdgeGrid, a: np.ndarray, b: np.ndarray, flow: EdgeFlow) -> MoveArrays:
    """Split a flow into moves, which cost what the flow does, less any loops in it."""
    count, pixels = math.prod(flow.size), pixels_of(grid, flow)
    surplus = (a - b)[pixels] - flow.drained[:count]
    # Each move empties a node or an edge.
    sources, targets = np.empty((2, 4 * count), np.int64)
    nodes, edges, places = np.zeros((3, count + 1), np.int64)
    moves = MoveArrays(sources, targets, np.empty(4 * count))
    walk = _Walk(nodes, edges, places, new_effort())
    found = _write_moves(flow.size, flow.amount[:, :count].flatten(), surplus, walk, moves)
    return MoveArrays(
        pixels[moves.source[:found]], pixels[moves.target[:found]], moves.mass[:found]
    )


@jit_entry
def _write_moves(
    size: Triple, amount: np.ndarray, surplus: np.ndarray, walk: _Walk, moves: MoveArrays
) -> int:
    count = 0
    for source in range(len(surplus)):
        while surplus[source] > 0:
            start, steps = _follow(size, amount, surplus, walk, source)
            poll_interrupt(walk.effort, 4 * steps)
            target = walk.nodes[steps]
            if start < steps:  # a loop
                _take(amount, walk.edges[start:steps], math.inf)
            elif surplus[target] < 0:
                mass = _take(amount, walk.edges[:steps], min(surplus[source], -surplus[target]))
                surplus[source], surplus[target] = surplus[source] - mass, surplus[target] + mass
                moves.source[count], moves.target[count], moves.mass[count] = source, target, mass
                count += 1
            elif steps:  # a dead end, to which only rounding leads
                amount[walk.edges[steps - 1]] = 0.0
            else:
                surplus[source] = 0.0
    return count


@jit_inner
def _follow(
    size: Triple, amount: np.ndarray, surplus: np.ndarray, walk: _Walk, node: int
) -> tuple[int, int]:
    """Follow the flow to a shortage, to a dead end or to a node that the walk has met before.

    Return the first and the last step at which the walk stood on that node.
    """
    steps = 0
    while True:
        walk.nodes[steps], earlier = node, walk.place[node]
        if earlier < steps and walk.nodes[earlier] == node:
            return earlier, steps
        walk.place[node] = steps
        edge, following = _way_out(size, amount, node)
        if surplus[node] < 0 or edge < 0:
            return steps, steps
        walk.edges[steps], node = edge, following
        steps += 1


@jit_inline
def _way_out(size: Triple, amount: np.ndarray, node: int) -> tuple[int, int]:
    """Return the edge on which most flow leaves a node, or -1, and the node that it leads to."""
    best, most, stride = (-1, node), 0.0, 1
    for axis in range(2, -1, -1):
        place, lap = node // stride % size[axis], (size[axis] - 1) * stride
        ahead = node + stride if place + 1 < size[axis] else node - lap
        behind = node - stride if place else node + lap
        edges, stride = axis * (len(amount) // 3), stride * size[axis]
        if lap and amount[edges + node] > most:
            best, most = (edges + node, ahead), amount[edges + node]
        if lap and -amount[edges + behind] > most:
            best, most = (edges + behind, behind), -amount[edges + behind]
    return best


@jit_inner
def _take(amount: np.ndarray, edges: np.ndarray, mass: float) -> float:
    """Take `mass` off these edges, or as much as all of them carry. Return what was taken."""
    for edge in edges:
        mass = min(mass, abs(amount[edge]))
    for edge in edges:
        amount[edge] -= math.copysign(mass, amount[edge])
    return mass
