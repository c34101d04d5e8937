"""From the moves of a nearly optimal plan to a basis of the simplex, which is a spanning tree."""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.bipartite.tree import Arcs, Node, put_arc
from otdist.solvers.exact.points.cells import CellLevel
from otdist.solvers.exact.points.prices import Prices, arc_cost
from otdist.solvers.jit.decorators import int64, jit_inner
from otdist.solvers.jit.polling import new_effort, poll_interrupt

_UNBLOCKED = np.iinfo(np.int64).max


class Forest(NamedTuple):
    """Each array has an entry for each node. Sources are numbered before targets."""

    parent: np.ndarray  # a root is its own parent
    flow: np.ndarray  # on the arc to the parent
    cost: np.ndarray  # of that arc
    unserved: np.ndarray  # the node's units that no arc carries
    children: np.ndarray
    effort: np.ndarray


def new_forest(nodes: int) -> Forest:
    return Forest._make([*np.zeros((5, nodes), np.int64), new_effort()])


@jit_inner
def find_basis(prices: Prices, level: CellLevel, moves: Arcs, forest: Forest, basis: Arcs) -> None:
    """Write a feasible basis that lies close to these moves, even if they miss some mass."""
    for node in range(level.nodes):
        forest.parent[node] = node
    for move in range(len(moves.amount)):
        source, target = int64(moves.source[move]), int64(moves.target[move])
        if source < level.sources <= target:
            _add_arc(prices, level, forest, source, target, moves.amount[move])
    _recount_flows(level, forest)
    _serve_the_rest(prices, level, forest)
    _join_trees(level, forest, basis)


@jit_inner
def _add_arc(
    prices: Prices, level: CellLevel, forest: Forest, source: int, target: int, flow: int
) -> None:
    """Add an arc. If it closes a cycle, flow goes round the cheaper way until one arc is empty."""
    cost = arc_cost(prices, level, source, target)
    _make_root(forest, source)
    top, detour, length = target, 0, 0
    while forest.parent[top] != top:
        above = forest.parent[top]
        detour += forest.cost[top] if top > above else -forest.cost[top]
        top, length = above, length + 1
    poll_interrupt(forest.effort, 4 * length + 16)
    if top == source:
        direction = 1 if cost < detour else -1
        leaving, amount = _first_to_empty(forest, target, direction, flow)
        _push(forest, target, direction * amount)
        if leaving == source:
            return
        forest.parent[leaving] = leaving
        flow += direction * amount
    _make_root(forest, target)
    forest.parent[target], forest.flow[target], forest.cost[target] = source, flow, cost


@jit_inner
def _make_root(forest: Forest, node: int) -> None:
    """Reverse the path from a node to its root."""
    below, flow, cost = node, 0, 0
    while True:
        above, forest.parent[node] = forest.parent[node], below
        flow, forest.flow[node] = forest.flow[node], flow
        cost, forest.cost[node] = forest.cost[node], cost
        if above == node:
            return
        below, node = node, above


@jit_inner
def _first_to_empty(forest: Forest, target: int, direction: int, flow: int) -> tuple[int, int]:
    """Find the arc that empties first as the new arc's flow rises or falls, and what it carries.

    An arc is named by the node below it. The root stands for the new arc itself.
    """
    node, leaving = target, -1
    least = flow if direction < 0 else _UNBLOCKED
    while forest.parent[node] != node:
        above = forest.parent[node]
        if (node > above) == (direction > 0) and forest.flow[node] < least:
            leaving, least = node, forest.flow[node]
        node = above
    if leaving < 0:
        return node, least
    return leaving, least


@jit_inner
def _push(forest: Forest, target: int, amount: int) -> None:
    """Make up along the path to the root for a new arc that brings the target this much more."""
    node = target
    while forest.parent[node] != node:
        above = forest.parent[node]
        forest.flow[node] += -amount if node > above else amount
        node = above


@jit_inner
def _recount_flows(level: CellLevel, forest: Forest) -> None:
    """Give the arcs flows in the simplex's own units, from the leaves inward."""
    parent, unserved, children = forest.parent, forest.unserved, forest.children
    for node in range(level.nodes):
        unserved[node], children[node] = level.cells.units[node], 0
    for node in range(level.nodes):
        children[parent[node]] += 1  # a root counts itself, so it never becomes a leaf
    for first in range(level.nodes):
        node = first
        while children[node] == 0:
            above = parent[node]
            forest.flow[node] = flow = min(unserved[node], unserved[above])
            unserved[node] -= flow
            unserved[above] -= flow
            children[node] = -1
            children[above] -= 1
            node = above


@jit_inner
def _serve_the_rest(prices: Prices, level: CellLevel, forest: Forest) -> None:
    """Match what rounding has left unserved, in the order of the nodes."""
    unserved, target = forest.unserved, level.sources
    for source in range(level.sources):
        while unserved[source]:
            while not unserved[target]:
                target += 1
            flow = min(unserved[source], unserved[target])
            _add_arc(prices, level, forest, source, target, flow)
            unserved[source] -= flow
            unserved[target] -= flow


@jit_inner
def _join_trees(level: CellLevel, forest: Forest, basis: Arcs) -> None:
    """List the arcs, and hang all other trees from the first source's by arcs without flow."""
    first = count = target = int64(0)
    _make_root(forest, first)
    for node in range(level.sources, level.nodes):
        target = node if forest.parent[node] == first else target
    for node in range(1, level.nodes):
        above, flow = forest.parent[node], forest.flow[node]
        if above == node:
            above, flow = target if node < level.sources else first, 0
        count = put_arc(basis, count, Node(min(node, above)), Node(max(node, above)), flow)
