"""Making a level's starting tree optimal.

Nodes join one by one from the root down, and the part that has joined is kept optimal. A pivot
then updates only that part, and a mistake near the root is put right before much hangs on it.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.cityblock.choosing import either
from otdist.solvers.exact.cityblock.levels import Level, Node, along_edge, margin, node_count
from otdist.solvers.exact.cityblock.tree import ABSENT, Tree, join, pivot, plant
from otdist.solvers.jit import jit_inline, jit_inner
from otdist.solvers.polling import new_effort, spend

_STEPS_A_NODE = 4


class Worklist(NamedTuple):
    """The nodes that may have an edge worth entering, first in, first out."""

    ring: np.ndarray  # its length is a power of two
    waiting: np.ndarray  # by node: whether it is in the ring
    moved: np.ndarray  # by the last pivot
    effort: np.ndarray


def new_worklist(pixels: int, nodes: int) -> Worklist:
    return Worklist(
        np.empty(2 << pixels.bit_length(), Node),
        np.zeros(nodes, np.uint8),
        np.empty(pixels + 1, Node),
        new_effort(),
    )


@jit_inner
def optimize(tree: Tree, level: Level, order: np.ndarray, work: Worklist) -> int:
    """`order` lists the nodes, each after its parent. Returns the number of pivots."""
    for node in range(level.first - margin(level), level.end):
        tree.potential[Node(node)] = ABSENT
    plant(tree, order[0])
    spend(work.effort, _STEPS_A_NODE * node_count(level))
    pivots = 0
    for place in range(1, node_count(level)):
        node = order[place]
        join(tree, node, along_edge(level, node, tree.parent[node], level.weight))
        if _is_too_high(tree, level, node) | _is_too_low(tree, level, node):
            pivots += _settle(tree, level, node, work)
    return pivots


@jit_inline
def _settle(tree: Tree, level: Level, first: Node, work: Worklist) -> int:
    """Pivot until no edge between joined nodes gains. At the start, only `first` has one."""
    ring, wrap = work.ring, len(work.ring) - 1
    ring[0], work.waiting[first] = first, True
    head, tail, pivots = 0, 1, 0
    while head != tail:
        node = ring[Node(head & wrap)]
        if not (_is_too_high(tree, level, node) | _is_too_low(tree, level, node)):
            work.waiting[node] = False
            head += 1
            continue
        source, target, gain = _best_edge(tree, level, node)
        count, rose = pivot(tree, source, target, gain, work.moved)
        for place in range(count):
            moved = work.moved[place]
            gains = _is_too_high(tree, level, moved) if rose else _is_too_low(tree, level, moved)
            if gains and not work.waiting[moved]:
                ring[Node(tail & wrap)], work.waiting[moved] = moved, True
                tail += 1
        pivots += 1
        spend(work.effort, _STEPS_A_NODE * count)
    return pivots


@jit_inline
def _is_too_high(tree: Tree, level: Level, node: Node) -> bool:
    """Whether the potential falls towards some neighbour by more than the edge costs."""
    own, found = tree.potential[node], False
    for axis in range(3):
        if axis > 0 or level.stride[0]:
            behind, ahead = _neighbors(level, node, axis)
            lower = min(np.uint64(tree.potential[behind]), np.uint64(tree.potential[ahead]))
            found |= bool(lower < np.uint64(own - level.weight[axis]))
    return found


@jit_inline
def _is_too_low(tree: Tree, level: Level, node: Node) -> bool:
    own, found = tree.potential[node], False
    for axis in range(3):
        if axis > 0 or level.stride[0]:
            behind, ahead = _neighbors(level, node, axis)
            found |= max(tree.potential[behind], tree.potential[ahead]) > own + level.weight[axis]
    return found


@jit_inline
def _best_edge(tree: Tree, level: Level, node: Node) -> tuple[Node, Node, int]:
    """Its source, its target, and what a unit of mass gains on it."""
    own, best, best_gain = tree.potential[node], node, 0
    for axis in range(3):
        for neighbor in _neighbors(level, node, axis):
            gain = abs(own - tree.potential[neighbor]) - level.weight[axis]
            better = (gain > best_gain) & (tree.potential[neighbor] != ABSENT)
            best, best_gain = either(better, neighbor, best), either(better, gain, best_gain)
    downhill = own > tree.potential[best]
    return either(downhill, node, best), either(downhill, best, node), best_gain


@jit_inline
def _neighbors(level: Level, node: Node, axis: int) -> tuple[Node, Node]:
    return Node(node - level.stride[axis]), Node(node + level.stride[axis])
