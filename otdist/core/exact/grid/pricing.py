"""Making a level's starting tree optimal.

Nodes join one by one from the root down, and the part that has joined is kept optimal. A pivot
then updates only that part, and a mistake near the root is put right before much hangs on it.
"""

from typing import NamedTuple

import numpy as np

from otdist.core.exact.grid.levels import Level, Node, margin, node_count
from otdist.core.exact.grid.tree import ABSENT, Tree, pivot
from otdist.core.jit import inline_step, step


class Worklist(NamedTuple):
    """The nodes that may have an edge worth entering, first in, first out."""

    ring: np.ndarray  # its length is a power of two
    waiting: np.ndarray  # by node: whether it is in the ring
    subtree: np.ndarray


def new_worklist(pixels: int, nodes: int) -> Worklist:
    return Worklist(
        np.empty(2 << pixels.bit_length(), Node),
        np.zeros(nodes, np.uint8),
        np.empty(pixels + 1, Node),
    )


@step
def optimize(tree: Tree, level: Level, order: np.ndarray, work: Worklist) -> int:
    """`order` lists the nodes, each after its parent. Returns the number of pivots."""
    for node in range(level.first - margin(level), level.end):
        tree.potential[Node(node)] = ABSENT
    tree.potential[order[0]] = tree.depth[order[0]] = 0
    pivots = 0
    for place in range(1, node_count(level)):
        node = order[place]
        _join(tree, level, node)
        if _has_steep_edge(tree, level, node):
            pivots += _settle(tree, level, node, work)
    return pivots


@inline_step
def _join(tree: Tree, level: Level, node: Node) -> None:
    parent = tree.parent[node]
    gap = abs(np.int64(parent) - np.int64(node))
    weight = level.weight[2]
    for axis in (1, 0):
        weight = (
            level.weight[axis] if (gap == level.stride[axis]) & (level.size[axis] > 1) else weight
        )
    tree.potential[node] = tree.potential[parent] + (weight if tree.flow[node] >= 0 else -weight)
    tree.depth[node] = tree.depth[parent] + 1


@inline_step
def _is_steep(drop: int, weight: int) -> bool:
    """Whether the potential changes along an edge by more than the edge costs."""
    return np.uint64(abs(drop) - weight - 1) < np.uint64(ABSENT >> 1)


@inline_step
def _has_steep_edge(tree: Tree, level: Level, node: Node) -> bool:
    own, steep = tree.potential[node], False
    for axis in range(3):
        if level.size[axis] > 1:
            stride, weight = level.stride[axis], level.weight[axis]
            steep |= _is_steep(own - tree.potential[Node(node - stride)], weight)
            steep |= _is_steep(own - tree.potential[Node(node + stride)], weight)
    return steep


@inline_step
def _steepest_edge(tree: Tree, level: Level, node: Node) -> tuple[Node, int]:
    """The neighbour at its other end, and what a unit of mass gains on it; 0 where none gains."""
    own, best, best_gain = tree.potential[node], node, 0
    for axis in range(3):
        if level.size[axis] > 1:
            for neighbor in (Node(node - level.stride[axis]), Node(node + level.stride[axis])):
                gain = abs(own - tree.potential[neighbor]) - level.weight[axis]
                if (gain > best_gain) & (gain < ABSENT >> 1):
                    best, best_gain = neighbor, gain
    return best, best_gain


@inline_step
def _settle(tree: Tree, level: Level, first: Node, work: Worklist) -> int:
    """Pivot until no edge between joined nodes is steep. At the start, only `first` has one."""
    ring, wrap = work.ring, len(work.ring) - 1
    ring[0], work.waiting[first] = first, True
    head, tail, pivots = 0, 1, 0
    while head != tail:
        node = ring[Node(head & wrap)]
        neighbor, gain = _steepest_edge(tree, level, node)
        if gain == 0:
            work.waiting[node] = False
            head += 1
            continue
        downhill = tree.potential[node] > tree.potential[neighbor]
        source, target = (node, neighbor) if downhill else (neighbor, node)
        moved = pivot(tree, source, target)
        count = _shift_subtree(tree, level, moved, -gain if moved == source else gain, work.subtree)
        for place in range(count):
            shifted = work.subtree[place]
            ring[Node(tail & wrap)] = shifted
            tail += 1 - work.waiting[shifted]
            work.waiting[shifted] = True
        pivots += 1
    return pivots


@inline_step
def _shift_subtree(tree: Tree, level: Level, top: Node, shift: int, subtree: np.ndarray) -> int:
    """Update the potentials and depths from `top` down. Lists those nodes, and counts them."""
    subtree[0], visited, count = top, 0, 1
    while visited < count:
        node = subtree[Node(visited)]
        visited += 1
        tree.potential[node] += shift
        tree.depth[node] = tree.depth[tree.parent[node]] + 1
        for axis in range(3):
            if level.size[axis] > 1:
                for neighbor in (Node(node - level.stride[axis]), Node(node + level.stride[axis])):
                    # Always written, but kept only for a child: a branch would be mispredicted.
                    subtree[Node(count)] = neighbor
                    count += (tree.parent[neighbor] == node) & (tree.potential[neighbor] != ABSENT)
    return count
