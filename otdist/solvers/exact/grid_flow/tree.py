"""A spanning tree of a level, and the pivot that improves it.

Edges carry any flow either way, so every spanning tree is a feasible basis. An edge without flow
counts as pointing to the root. That makes the tree strongly feasible (Cunningham, 1976), and the
choice of the leaving edge keeps it so: no sequence of degenerate pivots can repeat.
"""

from typing import Any, NamedTuple

import numpy as np

from otdist.solvers.exact.grid_flow.levels import Node
from otdist.solvers.jit.branchless import branchless_select
from otdist.solvers.jit.decorators import int64, jit_inline, uint64

# Potentials stay positive. That of a gap, or of a node that has not joined the tree, is then
# the least of all as a signed number and the greatest as an unsigned one.
ROOT_POTENTIAL = 1 << 61
ABSENT = -(1 << 62)


class GridTree(NamedTuple):
    parent: np.ndarray
    flow: np.ndarray  # from a node to its parent: the supply of the node's whole subtree
    potential: np.ndarray  # falls by an edge's weight in the direction of its flow
    depth: np.ndarray
    following: np.ndarray  # a ring through the tree, depth first, so a subtree is one stretch
    preceding: np.ndarray


class _Narrowest(NamedTuple):
    room: np.uint64  # unsigned, so that a flow which the cycle only increases is no obstacle
    node: Node  # the edge's lower end


def new_tree(nodes: int) -> GridTree:
    return GridTree(
        *(np.zeros(nodes, kind) for kind in (Node, np.int64, np.int64, Node, Node, Node))
    )


@jit_inline
def build_tree(tree: GridTree, root: Node) -> None:
    tree.parent[root] = tree.following[root] = tree.preceding[root] = root
    tree.flow[root] = tree.depth[root] = 0
    tree.potential[root] = ROOT_POTENTIAL


@jit_inline
def join(tree: GridTree, leaf: Node, weight: int) -> None:
    """Add a node whose parent and flow are set."""
    parent = tree.parent[leaf]
    tree.potential[leaf] = tree.potential[parent] + branchless_select(
        tree.flow[leaf] >= 0, weight, -weight
    )
    tree.depth[leaf] = tree.depth[parent] + 1
    _link(tree, leaf, tree.following[parent])
    _link(tree, parent, leaf)


@jit_inline
def pivot(
    tree: GridTree, source: Node, target: Node, gain: int, moved: np.ndarray
) -> tuple[int, bool]:
    """Bring in the edge from `source` to `target`, on which each unit of mass saves `gain`.

    One of the two is attached to the other, with a subtree whose nodes are listed in `moved`.
    Returns their count, and whether their potentials rose.
    """
    apex, leaving, amount, target_side = _find_leaving_edge(tree, source, target)
    if amount:
        _add_flow(tree, source, apex, -amount)
        _add_flow(tree, target, apex, amount)
    top, anchor = (
        branchless_select(target_side, target, source),
        branchless_select(target_side, source, target),
    )
    sign = branchless_select(target_side, 1, -1)
    count = _move_subtree(tree, top, leaving, anchor, -sign * amount, sign * gain, moved)
    return count, target_side


@jit_inline
def _find_leaving_edge(tree: GridTree, source: Node, target: Node) -> tuple[Node, Node, int, Any]:
    """Find the edge that leaves the tree.

    Of the edges whose flow reaches 0 first, it is the last on the way round the cycle from its
    apex.
    """
    # The cycle runs down from the apex to `source`, and up again from `target`.
    down = up = _Narrowest(uint64(1 << 63), source)
    lead = int64(tree.depth[source]) - int64(tree.depth[target])
    for _ in range(lead):
        down, source = _narrower_down(tree, down, source), tree.parent[source]
    for _ in range(-lead):
        up, target = _narrower_up(tree, up, target), tree.parent[target]
    while source != target:
        down, source = _narrower_down(tree, down, source), tree.parent[source]
        up, target = _narrower_up(tree, up, target), tree.parent[target]
    target_side = up.room < down.room
    amount = branchless_select(target_side, int64(up.room) + 1, int64(down.room))
    return source, branchless_select(target_side, up.node, down.node), amount, target_side


@jit_inline
def _narrower_down(tree: GridTree, best: _Narrowest, node: Node) -> _Narrowest:
    room = uint64(tree.flow[node])
    narrower = room < best.room
    return _Narrowest(
        branchless_select(narrower, room, best.room), branchless_select(narrower, node, best.node)
    )


@jit_inline
def _narrower_up(tree: GridTree, best: _Narrowest, node: Node) -> _Narrowest:
    room = uint64(~tree.flow[node])  # one too little, so that no flow at all is no obstacle
    narrower = room <= best.room
    return _Narrowest(
        branchless_select(narrower, room, best.room), branchless_select(narrower, node, best.node)
    )


@jit_inline
def _add_flow(tree: GridTree, node: Node, apex: Node, amount: int) -> None:
    while node != apex:
        tree.flow[node] += amount
        node = tree.parent[node]


@jit_inline
def _move_subtree(
    tree: GridTree, top: Node, last: Node, anchor: Node, flow: int, shift: int, moved: np.ndarray
) -> int:
    """Attach `top` to `anchor`, and turn the stem of its ancestors up to `last` upside down."""
    before = tree.preceding[last]
    stem, parent, count = top, anchor, 0
    # The stretch of the ring from `skipped` up to `after` has moved already.
    skipped = after = tree.following[top]
    while True:
        old_parent, old_flow, old_depth = tree.parent[stem], tree.flow[stem], tree.depth[stem]
        tree.parent[stem], tree.flow[stem] = parent, flow
        sinking = Node(tree.depth[parent] + 1 - old_depth)
        node = stem
        while True:
            tree.depth[node] += sinking
            tree.potential[node] += shift
            moved[Node(count)] = node
            count += 1
            node = tree.following[node]
            node = branchless_select(node == skipped, after, node)
            if tree.depth[node] <= old_depth:
                break
        if stem == last:
            break
        skipped, after = stem, node
        stem, parent, flow = old_parent, stem, -old_flow
    _link(tree, before, node)
    _link(tree, moved[Node(count - 1)], tree.following[anchor])
    for place in range(count):
        _link(tree, anchor, moved[place])
        anchor = moved[place]
    return count


@jit_inline
def _link(tree: GridTree, first: Node, second: Node) -> None:
    tree.following[first], tree.preceding[second] = second, first
