"""A basis of the transport problem: a spanning tree over the sources and the targets.

Sources are numbered before targets. Flows, costs and potentials are integers, and the reduced
cost of an arc is `cost - potential[source] + potential[target]`.

The tree is kept strongly feasible (Cunningham 1976): its root is a target, and an arc without
flow always leads from a source up to its parent. That is why the simplex cannot cycle.
"""

from typing import Any, NamedTuple

import numpy as np

from otdist.solvers.jit.decorators import jit_inner
from otdist.solvers.jit.polling import new_effort

# Unsigned, so that indexing by a node needs no check for negative indices.
Node: Any = np.uint32


class BipartiteTree(NamedTuple):
    parent: np.ndarray  # the root is its own parent
    flow: np.ndarray  # on the arc between a node and its parent
    potential: np.ndarray
    size: np.ndarray  # nodes in the subtree
    after: np.ndarray  # the ring of all nodes in preorder, in which a subtree is one stretch
    before: np.ndarray
    last: np.ndarray  # where the subtree's stretch ends
    effort: np.ndarray


class Arcs(NamedTuple):
    source: np.ndarray
    target: np.ndarray
    amount: np.ndarray  # a basic arc's flow, or a candidate's cost


def new_tree(nodes: int) -> BipartiteTree:
    kinds = (Node, np.int64, np.int64, np.int32, Node, Node, Node)
    return BipartiteTree._make([*(np.zeros(nodes, kind) for kind in kinds), new_effort()])


def new_arcs(count: int) -> Arcs:
    return Arcs(np.zeros(count, Node), np.zeros(count, Node), np.zeros(count, np.int64))


@jit_inner
def put_arc(arcs: Arcs, count: int, source: int, target: int, amount: int) -> int:
    """Append to a list of `count` arcs, and return its new length."""
    place = np.uint64(count)
    arcs.source[place], arcs.target[place], arcs.amount[place] = source, target, amount
    return count + 1


@jit_inner
def staircase(units: np.ndarray, sources: int, nodes: int, basis: Arcs) -> int:
    """Write the north-west corner basis, and return its number of arcs."""
    source, target, supply, demand = 0, sources, units[0], units[sources]
    for arc in range(nodes - 1):
        flow = min(supply, demand)
        put_arc(basis, arc, Node(source), Node(target), flow)
        supply, demand = supply - flow, demand - flow
        if supply == 0 and source < sources - 1:
            source += 1
            supply = units[source]
        elif target < nodes - 1:
            target += 1
            demand = units[target]
    return nodes - 1


@jit_inner
def link(tree: BipartiteTree, first: int, second: int) -> None:
    tree.after[first] = second
    tree.before[second] = first


@jit_inner
def build_tree(tree: BipartiteTree, basis: Arcs, count: int, root: int) -> None:
    """Make the tree of a feasible basis in which every node has mass. Potentials are left out."""
    _link_arcs(tree, basis, count, root)
    if _turn_empty_arcs(tree, basis, count):
        _link_arcs(tree, basis, count, root)


@jit_inner
def _link_arcs(tree: BipartiteTree, basis: Arcs, count: int, root: int) -> None:
    """Peel off leaves until only the root is left; each joins the stretch of its parent."""
    # Until a node is peeled, these hold its degree, and its neighbours and flows combined by xor.
    degree, neighbors, flows = tree.potential, tree.parent, tree.flow
    for arc in range(count):
        for node in (basis.source[arc], basis.target[arc]):
            degree[node], neighbors[node], flows[node] = 0, 0, 0
            tree.size[node], tree.last[node] = 1, node
    for arc in range(count):
        source, target = basis.source[arc], basis.target[arc]
        for node, other in ((source, target), (target, source)):
            degree[node] += 1
            neighbors[node] ^= other
            flows[node] ^= basis.amount[arc]
    degree[root] += 1
    for arc in range(count):
        for node in (basis.source[arc], basis.target[arc]):
            while degree[node] == 1 and node != root:
                parent = neighbors[node]
                degree[node] = 0
                degree[parent] -= 1
                neighbors[parent] ^= node
                flows[parent] ^= flows[node]
                tree.size[parent] += tree.size[node]
                link(tree, tree.last[parent], node)
                tree.last[parent] = tree.last[node]
                node = parent
    tree.parent[root] = root
    link(tree, tree.last[root], Node(root))


@jit_inner
def _turn_empty_arcs(tree: BipartiteTree, basis: Arcs, count: int) -> bool:
    """Replace each empty arc that points away from the root by one nearby that points to it."""
    turned = False
    for arc in range(count):
        source, target = basis.source[arc], basis.target[arc]
        if basis.amount[arc] == 0 and tree.parent[target] == source:
            # The target has mass, so one of its children supplies it.
            supplier = tree.after[target]
            while tree.flow[supplier] == 0:
                supplier = tree.after[tree.last[supplier]]
            basis.source[arc], basis.target[arc] = supplier, tree.parent[source]
            turned = True
    return turned


@jit_inner
def arc_above(tree: BipartiteTree, node: int) -> tuple[int, int]:
    """The source and the target of the arc between a node and its parent."""
    parent = tree.parent[node]
    return min(node, parent), max(node, parent)


@jit_inner
def tighten(tree: BipartiteTree, node: int, cost: int) -> None:
    """Set a node's potential from its parent's, so that their arc has no reduced cost."""
    parent = tree.parent[node]
    tree.potential[node] = tree.potential[parent] + (cost if node < parent else -cost)
