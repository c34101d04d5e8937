"""The network simplex, coarse to fine."""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.cityblock.lattice import Lattice
from otdist.solvers.exact.cityblock.levels import (
    Node,
    Pyramid,
    along_edge,
    build_pyramid,
    level_at,
    line_start,
    new_pyramid,
    node_capacity,
)
from otdist.solvers.exact.cityblock.pricing import Worklist, new_worklist, optimize
from otdist.solvers.exact.cityblock.refinement import Orders, new_orders, refine
from otdist.solvers.exact.cityblock.supplies import Crop, load_supplies
from otdist.solvers.exact.cityblock.tree import Tree, new_tree, plant
from otdist.solvers.jit import jit_entry, jit_fast, jit_inner


class Workspace(NamedTuple):
    """After a solve, it holds the optimal tree of that pair."""

    pyramid: Pyramid
    tree: Tree
    orders: Orders
    worklist: Worklist


def new_workspace(lattice: Lattice) -> Workspace:
    pixels, nodes = math.prod(lattice.size), node_capacity(lattice.size)
    return Workspace(
        new_pyramid(lattice.size), new_tree(nodes), new_orders(pixels), new_worklist(pixels, nodes)
    )


@jit_entry
def solve_each(
    rows: np.ndarray,
    columns: np.ndarray,
    pairs: np.ndarray,
    lattice: Lattice,
    space: Workspace,
    values: np.ndarray,
) -> int:
    """Returns the pivots of all pairs together."""
    total = 0
    for index in range(len(pairs)):
        a, b = rows[pairs[index, 0]], columns[pairs[index, 1]]
        crop = load_supplies(a, b, lattice, space.pyramid.supply)
        total += _find_optimal_tree(crop, space)
        values[index] = _cost_of_flow(space.tree, crop, lattice)
    return total


@jit_inner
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


@jit_fast
def _cost_of_flow(tree: Tree, crop: Crop, lattice: Lattice) -> float:
    """With the true spacing, and as a sum of positive terms, so that no digit cancels."""
    level, total = crop.level, 0.0
    for z in range(level.size[0]):
        for y in range(level.size[1]):
            start, line_total = line_start(level, z, y), 0.0
            for x in range(level.size[2]):
                node = Node(start + x)
                length = along_edge(level, node, tree.parent[node], lattice.spacing)
                line_total += abs(float(tree.flow[node])) * length
            total += line_total
    return total / abs(crop.scale)
