"""The network simplex, coarse to fine."""

import math
from typing import NamedTuple

import numpy as np

from otdist.core.exact.grid.geometry import Geometry
from otdist.core.exact.grid.levels import (
    Node,
    Pyramid,
    along_edge,
    build_pyramid,
    level_at,
    line_start,
    new_pyramid,
    node_capacity,
)
from otdist.core.exact.grid.pricing import Worklist, new_worklist, optimize
from otdist.core.exact.grid.refinement import Orders, new_orders, refine
from otdist.core.exact.grid.supplies import Crop, load_supplies
from otdist.core.exact.grid.tree import Tree, new_tree, plant
from otdist.core.jit import entry, fast_step, step


class Workspace(NamedTuple):
    """After a solve, it holds the optimal tree of that pair."""

    pyramid: Pyramid
    tree: Tree
    orders: Orders
    worklist: Worklist


def new_workspace(geometry: Geometry) -> Workspace:
    pixels, nodes = math.prod(geometry.size), node_capacity(geometry.size)
    return Workspace(
        new_pyramid(geometry.size), new_tree(nodes), new_orders(pixels), new_worklist(pixels, nodes)
    )


@entry
def solve_each(
    rows: np.ndarray,
    columns: np.ndarray,
    pairs: np.ndarray,
    geometry: Geometry,
    space: Workspace,
    values: np.ndarray,
) -> int:
    """Returns the pivots of all pairs together."""
    total = 0
    for index in range(len(pairs)):
        a, b = rows[pairs[index, 0]], columns[pairs[index, 1]]
        crop = load_supplies(a, b, geometry, space.pyramid.supply)
        total += _find_optimal_tree(crop, space)
        values[index] = _cost_of_flow(space.tree, crop, geometry)
    return total


@step
def _find_optimal_tree(crop: Crop, space: Workspace) -> int:
    pyramid, tree, orders, worklist = space
    top = build_pyramid(pyramid, crop.level)
    coarse, pivots = level_at(pyramid, top), 0
    orders.joining[0] = coarse.first
    plant(tree, orders.joining[0])
    for height in range(top - 1, -1, -1):
        fine = level_at(pyramid, height)
        refine(tree, pyramid, coarse, fine, orders)
        pivots += optimize(tree, fine, orders.joining, worklist)
        coarse = fine
    return pivots


@fast_step
def _cost_of_flow(tree: Tree, crop: Crop, geometry: Geometry) -> float:
    """With the true spacing, and as a sum of positive terms, so that no digit cancels."""
    level, total = crop.level, 0.0
    for z in range(level.size[0]):
        for y in range(level.size[1]):
            start, line_total = line_start(level, z, y), 0.0
            for x in range(level.size[2]):
                node = Node(start + x)
                length = along_edge(level, node, tree.parent[node], geometry.spacing)
                line_total += abs(float(tree.flow[node])) * length
            total += line_total
    return total / abs(crop.scale)
