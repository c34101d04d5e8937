"""From a proved convex flow to a plan between pixels.

The flow may leave a few middle pixels with less than no mass, and it moves rounded masses. So it is
only the start for a flow of the true masses, from the sources through the middle pixels to the
targets. That flow uses only arcs which the potentials make tight, so its plan is optimal.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.proof.middle_grid import FINE_UNITS, Lines, MiddleGrid
from otdist.solvers.exact.proof.repair import Moves
from otdist.solvers.exact.proof.verdict import EPSILON
from otdist.solvers.jit.decorators import jit_entry, jit_inner

_TIGHT = 256 * EPSILON  # the most slack of a tight arc, as a share of the largest cost
_HEAVY = 256 * EPSILON  # the share of all mass above which a flow can take up the rounding errors
_NONE, _ROOT = -1, -2


class _Network(NamedTuple):
    """The nodes are the sources, the targets and the middle pixels, in that order.

    Arc k has its tail at end 2k, and its head at end 2k + 1.
    """

    nodes: np.ndarray  # by end
    following: np.ndarray  # by end: the next end at the same node
    flow: np.ndarray  # by arc
    first: np.ndarray  # by node: its first end
    surplus: np.ndarray  # by node


def find_moves(grid: MiddleGrid) -> Moves | None:
    """Find the plan of the pair that the proof read last, or None if the tight arcs carry none."""
    pixels, masses = zip(*map(_pixels_and_masses, (grid.rows, grid.columns)), strict=True)
    total = masses[0].sum()
    network = _new_network(grid, masses[0], masses[1] * (total / masses[1].sum()))
    queue, way = np.empty((2, len(network.first)), np.int64)
    _gather_surpluses(network, _HEAVY * total, queue, way)
    while np.abs(network.surplus).sum() > 8 * EPSILON * total:
        if not _push_surpluses(network, queue, way):
            break
    pixel_of_node = np.concatenate(pixels)
    if np.abs(network.surplus).sum() > EPSILON * (64 + 4 * len(pixel_of_node)) * total:
        return None
    ends, amounts = np.empty((2, len(network.flow)), np.int64), np.empty(len(network.flow))
    count = _join_arcs(network, len(pixel_of_node), ends, amounts)
    return pixel_of_node[ends[0, :count]], pixel_of_node[ends[1, :count]], amounts[:count]


def _pixels_and_masses(lines: Lines) -> tuple[np.ndarray, np.ndarray]:
    first_line, count, first_place, places = lines.box
    starts = (first_line + np.arange(count)) * lines.strides[0]
    pixels = starts[:, None] + (first_place + np.arange(places)) * lines.strides[1]
    return pixels.ravel(), lines.masses[: count * places]


def _new_network(grid: MiddleGrid, a: np.ndarray, b: np.ndarray) -> _Network:
    rows, columns, slack = grid.rows, grid.columns, _TIGHT * grid.largest_cost
    first_middle, width = len(a) + len(b), columns.box[1]
    sources, row, column, sent = _tight_arcs(rows, columns, slack)
    arriving = np.column_stack([sources, first_middle + row * width + column])
    targets, column, row, received = _tight_arcs(columns, rows, slack)
    leaving = np.column_stack([first_middle + row * width + column, len(a) + targets])
    nodes = np.concatenate([arriving, leaving]).ravel()
    flow = np.concatenate([sent, received]) * (a.sum() / FINE_UNITS)
    surplus = np.concatenate([a, -b, np.zeros(rows.box[1] * width)])
    network = _Network(nodes, np.empty_like(nodes), flow, np.full(len(surplus), _NONE), surplus)
    _link_arcs(network)
    return network


def _tight_arcs(lines: Lines, crossing: Lines, slack: float) -> tuple[np.ndarray, ...]:
    """Return each arc's pixel, its line, the place of its middle pixel, and its claimed flow."""
    (_, count, first_place, places), (first_middle, middles) = lines.box, crossing.box[:2]
    # A pixel's tight arcs lie between the cheapest arcs of its two neighbours.
    nearest = lines.nearest[: count * places].reshape(count, places)
    low = np.insert(nearest[:, :-1], 0, 0, axis=1).ravel()
    high = np.insert(nearest[:, 1:], places - 1, middles - 1, axis=1).ravel()
    trials = (high - low + 1) * (lines.masses[: count * places] > 0)
    pixel = np.repeat(np.arange(count * places), trials)
    middle = np.arange(len(pixel)) + (low + trials - trials.cumsum())[pixel]
    line, place = np.divmod(pixel, places)
    gap = lines.positions[first_place + place] - lines.positions[first_middle + middle]
    tight = gap * gap + lines.potentials[line * middles + middle] <= lines.duals[pixel] + slack
    pixel, line, middle = pixel[tight], line[tight], middle[tight]

    # The flow is the overlap of two parts of the line's mass: the pixel's and the middle pixel's.
    amounts = np.insert(lines.amounts[: count * middles].reshape(count, middles), 0, 0, axis=1)
    cuts = np.maximum.accumulate(amounts, axis=1) + lines.running[: count * places : places, None]
    start = np.maximum(lines.running[pixel], cuts[line, middle])
    end = np.minimum(lines.running[pixel + 1], cuts[line, middle + 1])
    return pixel, line, middle, np.maximum(end - start, 0)


@jit_entry
def _link_arcs(network: _Network) -> None:
    """List the ends at each node, and take the arcs' flows into its surplus."""
    for end in range(len(network.nodes)):
        node, flow = network.nodes[end], network.flow[end >> 1]
        network.following[end], network.first[node] = network.first[node], end
        network.surplus[node] += flow if end & 1 else -flow


@jit_entry
def _gather_surpluses(network: _Network, heavy: float, queue: np.ndarray, way: np.ndarray) -> None:
    """Let the surpluses and deficits cancel along trees of the arcs with a heavy flow."""
    count, done = 0, 0
    for node in range(len(way)):
        way[node] = _NONE
    for root in range(len(way)):
        if way[root] == _NONE:
            way[root], queue[count], count = _ROOT, root, count + 1
        while done < count:
            end, done = network.first[queue[done]], done + 1
            while end != _NONE:
                other = network.nodes[end ^ 1]
                if way[other] == _NONE and network.flow[end >> 1] > heavy:
                    way[other], queue[count], count = end, other, count + 1
                end = network.following[end]
    for place in range(count - 1, -1, -1):
        if way[queue[place]] != _ROOT:
            _send(network, queue[place], way[queue[place]])


@jit_entry
def _push_surpluses(network: _Network, queue: np.ndarray, way: np.ndarray) -> bool:
    """Push every surplus towards its nearest deficit, and return whether any could move."""
    moved = False
    for place in range(_search_from_deficits(network, queue, way) - 1, -1, -1):
        node = queue[place]
        if way[node] != _ROOT and network.surplus[node] > 0:
            _send(network, node, way[node])
            moved = True
    return moved


@jit_inner
def _send(network: _Network, node: int, end: int) -> None:
    """Send a node's surplus to the far end of one of its arcs, as far as the arc's flow allows."""
    surplus, flow = network.surplus[node], network.flow[end >> 1]
    amount = max(surplus, -flow) if end & 1 else min(surplus, flow)
    network.flow[end >> 1] += amount if end & 1 else -amount
    network.surplus[node] -= amount
    network.surplus[network.nodes[end]] += amount


@jit_inner
def _search_from_deficits(network: _Network, queue: np.ndarray, way: np.ndarray) -> int:
    """Queue the nodes that can send mass to a deficit, nearest first, and return their number.

    Mass may go forward along any arc, and backward along a used one. `way` gets the far end of
    each node's first arc on that path.
    """
    count, done = 0, 0
    for node in range(len(way)):
        way[node], queue[count] = _ROOT if network.surplus[node] < 0 else _NONE, node
        count += network.surplus[node] < 0
    while done < count:
        end, done = network.first[queue[done]], done + 1
        while end != _NONE:
            sender = network.nodes[end ^ 1]
            if way[sender] == _NONE and (end & 1 or network.flow[end >> 1] > 0):
                way[sender], queue[count], count = end, sender, count + 1
            end = network.following[end]
    return count


@jit_entry
def _join_arcs(network: _Network, first_middle: int, ends: np.ndarray, amounts: np.ndarray) -> int:
    """Pair each middle pixel's arrivals with its departures, and return the number of moves."""
    nodes, following, flow, count = network.nodes, network.following, network.flow, 0
    for middle in range(first_middle, len(network.first)):
        arrival = departure = network.first[middle]
        while arrival != _NONE and departure != _NONE:
            if not (arrival & 1 and flow[arrival >> 1] > 0):
                arrival = following[arrival]
            elif departure & 1 or not flow[departure >> 1] > 0:
                departure = following[departure]
            else:
                amounts[count] = min(flow[arrival >> 1], flow[departure >> 1])
                ends[0, count], ends[1, count] = nodes[arrival ^ 1], nodes[departure ^ 1]
                flow[arrival >> 1] -= amounts[count]
                flow[departure >> 1] -= amounts[count]
                count += 1
    return count
