"""The network simplex on an even grid, which solves ever finer levels of a pyramid."""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.grid_flow.edges import optimize
from otdist.solvers.exact.grid_flow.lattice import Lattice
from otdist.solvers.exact.grid_flow.levels import (
    GridPyramid,
    Node,
    build_pyramid,
    level_at,
    margin,
    new_pyramid,
    node_capacity,
    node_count,
)
from otdist.solvers.exact.grid_flow.pricing import Worklist, new_worklist
from otdist.solvers.exact.grid_flow.refinement import Orders, new_orders, refine
from otdist.solvers.exact.grid_flow.supplies import Crop, load_supplies
from otdist.solvers.exact.grid_flow.tree import ABSENT, GridTree, build_tree, new_tree
from otdist.solvers.exact.proof.flows import Flow, FlowGrid, check_flow, new_flow_grid
from otdist.solvers.jit.decorators import jit_entry, jit_inner

GAVE_UP = -1  # in place of the number of pivots


class GridWorkspace(NamedTuple):
    """The work arrays. After a solve, they hold the optimal tree of that pair."""

    pyramid: GridPyramid
    tree: GridTree
    orders: Orders
    worklist: Worklist
    checked: FlowGrid  # the check's own


def new_workspace(lattice: Lattice) -> GridWorkspace:
    pixels, nodes = math.prod(lattice.size), node_capacity(lattice.size)
    return GridWorkspace(
        new_pyramid(lattice.size),
        new_tree(nodes),
        new_orders(pixels),
        new_worklist(pixels, nodes),
        new_flow_grid(lattice.size, lattice.spacing, nodes),
    )


@jit_entry
def solve_each(
    rows: np.ndarray,
    columns: np.ndarray,
    pairs: np.ndarray,
    lattice: Lattice,
    space: GridWorkspace,
    patience: float,
    verdicts: np.ndarray,
) -> None:
    """Solve and check each pair.

    A pair is given up if the pivots on a coarse level move each node more than `patience` times.
    """
    tree = space.tree
    for index in range(len(pairs)):
        a, b = rows[pairs[index, 0]], columns[pairs[index, 1]]
        level, corner, scale = crop = load_supplies(a, b, lattice, space.pyramid.supply)
        verdicts[index].pivots = _find_optimal_tree(crop, space, patience)
        if verdicts[index].pivots == GAVE_UP:
            continue
        box = corner, level.size, level.first
        flow = Flow(*box, tree.parent, tree.flow, 1 / scale, tree.potential, lattice.unit)
        check_flow(space.checked, a, b, flow, verdicts[index])


@jit_inner
def _find_optimal_tree(crop: Crop, space: GridWorkspace, patience: float) -> int:
    pyramid, tree, orders, worklist, _ = space
    top = build_pyramid(pyramid, crop.level)
    coarse, pivots = level_at(pyramid, top), 0
    orders.joining[0] = coarse.first
    build_tree(tree, orders.joining[0])
    for height in range(top - 1, -1, -1):
        fine = level_at(pyramid, height)
        refine(tree, pyramid, coarse, fine, orders)
        for node in range(fine.first - margin(fine), fine.end):
            tree.potential[Node(node)] = ABSENT
        more, moved = optimize(tree, fine, orders.joining[: node_count(fine)], worklist)
        pivots, coarse = pivots + more, fine
        if height and moved > patience * node_count(fine):
            return GAVE_UP
    return pivots
