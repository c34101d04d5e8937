"""Ever coarser copies of a grid, and how a basis on one becomes a basis on the next finer.

Each level halves one axis. Every grid has three axes here, with leading axes of length 1. On a
level of n pixels, pixel p is source node p and target node n + p.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.bipartite.tree import Arcs, BipartiteTree, Node, arc_above, put_arc
from otdist.solvers.jit.decorators import jit_inner


class SquaredPyramid(NamedTuple):
    """Level 0 is the image, and the last level is a single pixel."""

    shapes: np.ndarray  # (levels, 3)
    weights: np.ndarray  # (levels, 3): the integer cost of one step along each axis
    halved: np.ndarray  # (levels,): the axis that the next level halves
    starts: np.ndarray  # (levels + 1,): where a level's nodes begin in the arrays below
    positions: np.ndarray  # (nodes, 3)
    children: np.ndarray  # (nodes, 2): nodes of the finer level; equal at the end of an odd axis
    units: np.ndarray  # (nodes,): the masses of the pair in hand


class SquaredLevel(NamedTuple):
    shape: tuple[int, int, int]
    weights: tuple[int, int, int]
    pixels: int
    positions: np.ndarray
    units: np.ndarray


def new_pyramid(shape: tuple[int, ...], weights: tuple[int, ...]) -> SquaredPyramid:
    shapes, steps, halved = [list(shape)], [list(weights)], []
    children = [np.zeros((2 * math.prod(shape), 2), Node)]
    while math.prod(shapes[-1]) > 1:
        fine, coarse, coarse_steps = shapes[-1], shapes[-1].copy(), steps[-1].copy()
        # Halving the shortest step keeps the pixels as square as can be.
        axis = min((axis for axis in range(3) if fine[axis] > 1), key=coarse_steps.__getitem__)
        coarse[axis] = (fine[axis] + 1) // 2
        coarse_steps[axis] *= 4 if coarse[axis] > 1 else 1
        nodes = np.arange(2 * math.prod(fine), dtype=Node).reshape(2, *fine)
        low = np.arange(0, fine[axis], 2)
        halves = [nodes.take(at, axis + 1, mode="clip").ravel() for at in (low, low + 1)]
        children.append(np.column_stack(halves))
        shapes.append(coarse)
        steps.append(coarse_steps)
        halved.append(axis)
    starts = np.cumsum([0, *map(len, children)])
    positions = [np.indices((2, *shape), np.int32)[1:].reshape(3, -1).T for shape in shapes]
    return SquaredPyramid(
        np.array(shapes, np.int64),
        np.array(steps, np.int64),
        np.array([*halved, 0], np.int64),
        starts,
        np.ascontiguousarray(np.concatenate(positions)),
        np.concatenate(children),
        np.zeros(starts[-1], np.int64),
    )


@jit_inner
def get_level(pyramid: SquaredPyramid, index: int) -> SquaredLevel:
    start, stop = pyramid.starts[index], pyramid.starts[index + 1]
    shapes, weights = pyramid.shapes, pyramid.weights
    return SquaredLevel(
        (shapes[index, 0], shapes[index, 1], shapes[index, 2]),
        (weights[index, 0], weights[index, 1], weights[index, 2]),
        (stop - start) >> 1,
        pyramid.positions[start:stop],
        pyramid.units[start:stop],
    )


@jit_inner
def arc_cost(level: SquaredLevel, source: int, target: int) -> int:
    cost = 0
    for axis in range(3):
        gap = level.positions[source, axis] - level.positions[target, axis]
        cost += level.weights[axis] * gap * gap
    return cost


@jit_inner
def coarsen(pyramid: SquaredPyramid) -> None:
    """Sum the units of level 0 into all other levels."""
    units, starts = pyramid.units, pyramid.starts
    for index in range(1, len(starts) - 1):
        finer = starts[index - 1]
        for node in range(starts[index], starts[index + 1]):
            low, high = pyramid.children[node, 0], pyramid.children[node, 1]
            units[node] = units[finer + low] + (units[finer + high] if high != low else 0)


@jit_inner
def refine(
    pyramid: SquaredPyramid, index: int, tree: BipartiteTree, root: int, basis: Arcs
) -> tuple[int, int]:
    """Turn the tree of level `index + 1` into a feasible basis of level `index`.

    Each coarse pixel serves its arcs in their order along the halved axis, first from its lower
    half and then from its upper one. Exactly one arc meets both halves, so the result is again a
    spanning tree. Returns its number of arcs and a root. The coarse tree is used up.
    """
    coarse, units = get_level(pyramid, index + 1), get_level(pyramid, index).units
    children = pyramid.children[pyramid.starts[index + 1] :]
    order, unserved = tree.last, tree.potential
    arcs = _sort_arcs(tree, root, coarse, pyramid.halved[index], order)
    for node in range(2 * coarse.pixels):
        unserved[node] = units[children[node, 0]]
    count = 0
    for place in range(arcs):
        source, target = arc_above(tree, order[place])
        flow = tree.flow[order[place]]
        first_source, last_source, sent = _serve(source, flow, children, units, unserved)
        first_target, last_target, received = _serve(target, flow, children, units, unserved)
        count = put_arc(basis, count, first_source, first_target, min(sent, received))
        if first_source != last_source and first_target != last_target:
            if sent >= received:
                count = put_arc(basis, count, first_source, last_target, sent - received)
            else:
                count = put_arc(basis, count, last_source, first_target, received - sent)
            count = put_arc(basis, count, last_source, last_target, flow - max(sent, received))
        elif first_source != last_source or first_target != last_target:
            count = put_arc(basis, count, last_source, last_target, flow - min(sent, received))
    return count, children[root, 0 if units[children[root, 0]] else 1]


@jit_inner
def _serve(
    node: int, flow: int, children: np.ndarray, units: np.ndarray, unserved: np.ndarray
) -> tuple[int, int, int]:
    """The first and the last half of a pixel that an arc meets, and the first one's share."""
    low, high, left = children[node, 0], children[node, 1], unserved[node]
    if left == 0 and units[high]:
        return high, high, flow
    if flow < left or high == low or units[high] == 0:
        unserved[node] -= flow
        return low, low, flow
    unserved[node] = 0
    return low, high, left


@jit_inner
def _sort_arcs(
    tree: BipartiteTree, root: int, level: SquaredLevel, axis: int, order: np.ndarray
) -> int:
    """List the nodes below the root by the midpoint of their arcs along an axis; count them."""
    positions, places = level.positions, tree.size
    keys = 2 * level.shape[axis]
    for key in range(keys):
        places[key] = 0
    node = tree.after[root]
    while node != root:
        places[positions[node, axis] + positions[tree.parent[node], axis] + 1] += 1
        node = tree.after[node]
    for key in range(1, keys):
        places[key] += places[key - 1]
    node = tree.after[root]
    while node != root:
        key = positions[node, axis] + positions[tree.parent[node], axis]
        order[places[key]] = node
        places[key] += 1
        node = tree.after[node]
    return places[keys - 1]
