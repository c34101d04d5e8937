"""From a level's optimal tree to a starting tree for the next finer level."""

from otdist.solvers.exact.grid_flow.levels import GridPyramid, Node
from otdist.solvers.exact.grid_flow.network.edges import NO_PRICE, Edges, slot_of
from otdist.solvers.exact.grid_flow.network.levels import RESERVOIR, EdgeListLevel, node_count
from otdist.solvers.exact.grid_flow.refinement import Orders, attach, sort_by_depth, split
from otdist.solvers.exact.grid_flow.tree import GridTree
from otdist.solvers.jit.decorators import jit_inline, jit_inner


@jit_inner
def refine(
    tree: GridTree,
    pyramid: GridPyramid,
    coarse: EdgeListLevel,
    fine: EdgeListLevel,
    edges: Edges,
    orders: Orders,
) -> None:
    """Split each coarse node as on an even grid. The root is the reservoir, which has no halves."""
    sort_by_depth(tree, orders, node_count(coarse) + 1)
    if edges.price == NO_PRICE:
        _root_at_centroid(tree, orders, node_count(coarse))
    for node in range(fine.first, coarse.first):
        tree.flow[Node(node)] = pyramid.supply[Node(node)]
    axis = (coarse.size[1] != fine.size[1]) + 2 * (coarse.size[2] != fine.size[2])
    free = node_count(fine) + 1
    for place in range(node_count(coarse), 0, -1):
        node = orders.by_depth[Node(place)]
        upward, downward = _direction(tree, pyramid, edges, node, axis)
        lead, lead_parent, other, other_parent = split(tree, pyramid, node, upward, downward)
        if lead_parent == RESERVOIR and edges.price == NO_PRICE:
            other_parent = lead
        between = edges.weight[slot_of(edges, pyramid.low_half[node], axis, 1)]
        if between >= 2 * edges.price:  # so these edges carry nothing
            other_parent = RESERVOIR
        if other != lead:
            free = attach(tree, other, other_parent, orders.joining, free)
        free = attach(tree, lead, lead_parent, orders.joining, free)
    orders.joining[0] = RESERVOIR


@jit_inline
def _direction(
    tree: GridTree, pyramid: GridPyramid, edges: Edges, node: Node, axis: int
) -> tuple[bool, bool]:
    """Whether a coarse node's parent lies ahead of it along the axis, and whether behind."""
    parent = tree.parent[node]
    ahead = slot_of(edges, pyramid.high_half[node], axis, 1)
    behind = slot_of(edges, pyramid.low_half[node], axis, 0)
    upward = edges.neighbor[ahead] == pyramid.low_half[parent]
    downward = edges.neighbor[behind] == pyramid.high_half[parent]
    upward &= ~downward | (edges.weight[ahead] <= edges.weight[behind])  # on a ring of two nodes
    return upward, downward & ~upward


@jit_inner
def _root_at_centroid(tree: GridTree, orders: Orders, count: int) -> None:
    """Root the tree at the node that splits it most evenly, so that pivots move small subtrees."""
    size, middle = tree.flow, RESERVOIR  # this level's flows are no longer needed
    for place in range(count + 1):
        size[orders.by_depth[place]] = 1
    for place in range(count, 0, -1):
        middle = orders.by_depth[Node(place)]
        if 2 * size[middle] > count:
            break
        size[tree.parent[middle]] += size[middle]
    node, parent = middle, RESERVOIR
    while node != RESERVOIR:
        above = tree.parent[node]
        tree.parent[node], tree.depth[node] = parent, tree.depth[parent] + 1
        node, parent = above, node
    for place in range(1, count + 1):
        node = orders.by_depth[Node(place)]
        tree.depth[node] = tree.depth[tree.parent[node]] + 1
    sort_by_depth(tree, orders, count + 1)
