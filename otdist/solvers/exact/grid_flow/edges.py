"""The edges of a level of an even grid, and which of them are worth entering."""

import numpy as np

from otdist.solvers.exact.grid_flow.levels import GridLevel, Node, along_edge
from otdist.solvers.exact.grid_flow.pricing import optimizer
from otdist.solvers.exact.grid_flow.tree import ABSENT, GridTree
from otdist.solvers.jit.branchless import branchless_select
from otdist.solvers.jit.decorators import jit_inline


@jit_inline
def _weight_between(level: GridLevel, node: Node, neighbor: Node) -> int:
    return along_edge(level, node, neighbor, level.weight)


@jit_inline
def _is_too_high(tree: GridTree, level: GridLevel, node: Node) -> bool:
    """Whether the potential falls towards some neighbour by more than the edge costs."""
    own, found = tree.potential[node], False
    for axis in range(3):
        if axis > 0 or level.stride[0]:
            behind, ahead = _neighbors(level, node, axis)
            lower = min(np.uint64(tree.potential[behind]), np.uint64(tree.potential[ahead]))
            found |= bool(lower < np.uint64(own - level.weight[axis]))
    return found


@jit_inline
def _is_too_low(tree: GridTree, level: GridLevel, node: Node) -> bool:
    own, found = tree.potential[node], False
    for axis in range(3):
        if axis > 0 or level.stride[0]:
            behind, ahead = _neighbors(level, node, axis)
            found |= max(tree.potential[behind], tree.potential[ahead]) > own + level.weight[axis]
    return found


@jit_inline
def _best_edge(tree: GridTree, level: GridLevel, node: Node) -> tuple[Node, Node, int]:
    """Return the source and target of the node's best edge, and what a unit of mass gains on it."""
    own, best, best_gain = tree.potential[node], node, 0
    for axis in range(3):
        for neighbor in _neighbors(level, node, axis):
            gain = abs(own - tree.potential[neighbor]) - level.weight[axis]
            better = (gain > best_gain) & (tree.potential[neighbor] != ABSENT)
            best, best_gain = (
                branchless_select(better, neighbor, best),
                branchless_select(better, gain, best_gain),
            )
    downhill = own > tree.potential[best]
    return (
        branchless_select(downhill, node, best),
        branchless_select(downhill, best, node),
        best_gain,
    )


@jit_inline
def _neighbors(level: GridLevel, node: Node, axis: int) -> tuple[Node, Node]:
    return Node(node - level.stride[axis]), Node(node + level.stride[axis])


optimize = optimizer(_weight_between, _is_too_high, _is_too_low, _best_edge)
