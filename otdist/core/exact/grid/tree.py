"""A spanning tree of a level, and the pivot that improves it.

Edges carry any flow either way, so every spanning tree is a feasible basis. An edge without flow
counts as pointing to the root. That makes the tree strongly feasible (Cunningham, 1976), and the
choice of the leaving edge keeps it so: no sequence of degenerate pivots can repeat.
"""

from typing import NamedTuple

import numpy as np

from otdist.core.exact.grid.levels import Node
from otdist.core.jit import inline_step

# The potential of a gap, and of a node that has not yet joined the tree.
ABSENT = 1 << 62


class Tree(NamedTuple):
    parent: np.ndarray
    flow: np.ndarray  # from a node to its parent: the supply of the node's whole subtree
    potential: np.ndarray  # falls by an edge's weight in the direction of its flow
    depth: np.ndarray


def new_tree(nodes: int) -> Tree:
    return Tree(*(np.zeros(nodes, kind) for kind in (Node, np.int64, np.int64, Node)))


@inline_step
def pivot(tree: Tree, source: Node, target: Node) -> Node:
    """Send all the mass that gains by it from `source` straight to its neighbour `target`.

    Returns whichever of the two now hangs on the other. The potentials and depths of its subtree
    are left for the caller to update.
    """
    apex, leaving, amount, source_side = _find_leaving_edge(tree, source, target)
    if amount:
        _add_flow(tree, source, apex, -amount)
        _add_flow(tree, target, apex, amount)
    moved, anchor = (source, target) if source_side else (target, source)
    _reverse_path(tree, moved, leaving, anchor, amount if source_side else -amount)
    return moved


@inline_step
def _find_leaving_edge(tree: Tree, source: Node, target: Node) -> tuple[Node, Node, int, bool]:
    """Of the edges that run dry first, the last one on the way round the cycle from its apex."""
    parent, flow = tree.parent, tree.flow
    # As unsigned numbers, flows that the cycle only increases are larger than all others.
    source_room = target_room = np.uint64(1 << 63)
    source_edge, target_edge = source, target
    lead = np.int64(tree.depth[source]) - np.int64(tree.depth[target])
    while source != target:
        if lead >= 0:
            if np.uint64(flow[source]) < source_room:
                source_room, source_edge = np.uint64(flow[source]), source
            source = parent[source]
        if lead <= 0:
            if np.uint64(~flow[target]) <= target_room:
                target_room, target_edge = np.uint64(~flow[target]), target
            target = parent[target]
        lead -= (lead > 0) - (lead < 0)
    # ~flow is one less than -flow, so that an edge without flow is no obstacle on this side.
    if target_room < source_room:
        return source, target_edge, np.int64(target_room) + 1, False
    return source, source_edge, np.int64(source_room), True


@inline_step
def _add_flow(tree: Tree, node: Node, apex: Node, amount: int) -> None:
    while node != apex:
        tree.flow[node] += amount
        node = tree.parent[node]


@inline_step
def _reverse_path(tree: Tree, node: Node, last: Node, parent: Node, flow: int) -> None:
    """Hang `node` on `parent`, and its ancestors up to `last` below it."""
    while True:
        old_parent, old_flow = tree.parent[node], tree.flow[node]
        tree.parent[node], tree.flow[node] = parent, flow
        if node == last:
            return
        node, parent, flow = old_parent, node, -old_flow
