"""From a level's optimal tree to a starting tree for the next finer level."""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.grid_flow.levels import (
    GridLevel,
    GridPyramid,
    Node,
    axis_to_halve,
    node_count,
)
from otdist.solvers.exact.grid_flow.tree import GridTree
from otdist.solvers.jit.branchless import branchless_select
from otdist.solvers.jit.decorators import jit_inline, jit_inner


class Orders(NamedTuple):
    joining: np.ndarray  # a level's nodes, each after its parent in the starting tree
    by_depth: np.ndarray  # the same nodes, by their depth in the optimal tree
    starts: np.ndarray  # by depth: its next free place in `by_depth`


def new_orders(pixels: int) -> Orders:
    return Orders(*(np.empty(pixels + 1, Node) for _ in Orders._fields))


@jit_inner
def sort_by_depth(tree: GridTree, orders: Orders, count: int) -> None:
    starts = orders.starts
    for depth in range(count + 1):
        starts[depth] = 0
    deepest = 0
    for place in range(count):
        depth = tree.depth[orders.joining[place]]
        starts[Node(depth + 1)] += 1
        deepest = max(deepest, depth)
    for depth in range(deepest):
        starts[Node(depth + 1)] += starts[depth]
    for place in range(count):
        node = orders.joining[place]
        orders.by_depth[starts[tree.depth[node]]] = node
        starts[tree.depth[node]] += 1


@jit_inner
def refine(
    tree: GridTree, pyramid: GridPyramid, coarse: GridLevel, fine: GridLevel, orders: Orders
) -> None:
    """Split each coarse node in two, leaves first, so that the flow into each half is known."""
    sort_by_depth(tree, orders, node_count(coarse))
    for node in range(fine.first, fine.end):
        tree.flow[Node(node)] = pyramid.supply[Node(node)]
    axis, free = axis_to_halve(fine), node_count(fine)
    for place in range(node_count(coarse) - 1, 0, -1):
        node = orders.by_depth[Node(place)]
        upward, downward = _direction(tree, pyramid, node, fine.stride[axis])
        lead, lead_parent, other, other_parent = split(tree, pyramid, node, upward, downward)
        if other != lead:
            free = attach(tree, other, other_parent, orders.joining, free)
        free = attach(tree, lead, lead_parent, orders.joining, free)
    root, other = _split_root(pyramid, orders.by_depth[0], fine, axis)
    if other != root:
        attach(tree, other, root, orders.joining, free)
    orders.joining[0] = root


@jit_inline
def _direction(tree: GridTree, pyramid: GridPyramid, node: Node, stride: int) -> tuple[bool, bool]:
    """Whether a coarse node's parent lies ahead of it along the halved axis, and whether behind."""
    low, high, parent = pyramid.low_half, pyramid.high_half, tree.parent[node]
    return low[parent] == Node(high[node] + stride), low[node] == Node(high[parent] + stride)


@jit_inline
def split(
    tree: GridTree, pyramid: GridPyramid, node: Node, upward: bool, downward: bool
) -> tuple[Node, Node, Node, Node]:
    """Return the half that leads to the parent and the other half, each with its new parent."""
    low, high = pyramid.low_half[node], pyramid.high_half[node]
    low_exit, high_exit = pyramid.low_half[tree.parent[node]], pyramid.high_half[tree.parent[node]]
    low_flow, high_flow = tree.flow[low], tree.flow[high]
    sideways = not (upward | downward)
    high_leads = upward | (sideways & (abs(high_flow) > abs(low_flow)))
    lead, other = branchless_select(high_leads, high, low), branchless_select(high_leads, low, high)
    lead_exit = branchless_select(high_leads == sideways, high_exit, low_exit)
    # Flows of one direction run side by side, like lanes; opposite ones meet and cancel.
    side_by_side = sideways & ((low_flow >= 0) == (high_flow >= 0))
    other_exit = branchless_select(high_leads, low_exit, high_exit)
    return lead, lead_exit, other, branchless_select(side_by_side, other_exit, lead)


@jit_inline
def _split_root(pyramid: GridPyramid, root: Node, fine: GridLevel, axis: int) -> tuple[Node, Node]:
    """Return the root's halves, the more central one first. A central root keeps subtrees small."""
    low, high = pyramid.low_half[root], pyramid.high_half[root]
    position = (low - fine.first) // fine.stride[axis] % (fine.size[axis] + 1)
    return (high, low) if 2 * position + 2 < fine.size[axis] else (low, high)


@jit_inline
def attach(tree: GridTree, node: Node, parent: Node, joining: np.ndarray, free: int) -> int:
    """Attach a node to its parent. `joining` fills from its end; return the places left."""
    tree.parent[node] = parent
    tree.flow[parent] += tree.flow[node]
    joining[Node(free - 1)] = node
    return free - 1
