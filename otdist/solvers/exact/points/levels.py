"""How one pair is solved, from a single arc between two cells to an optimal tree on its pixels."""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.bipartite.tree import (
    Arcs,
    BipartiteTree,
    Node,
    arc_above,
    build_tree,
    new_arcs,
    new_tree,
    put_arc,
    staircase,
    tighten,
)
from otdist.solvers.exact.costs import PLAIN_AXES
from otdist.solvers.exact.points.candidates import CLASSES
from otdist.solvers.exact.points.cells import (
    CellLevel,
    Cells,
    Cloud,
    coarsest,
    finer,
    new_cells,
)
from otdist.solvers.exact.points.matrix import (
    LevelCosts,
    matrix_size,
    new_matrix,
    optimize_on_matrix,
)
from otdist.solvers.exact.points.prices import LEAST_GAIN, Prices, arc_cost, whole_costs
from otdist.solvers.exact.points.refinement import Refinement, new_refinement, refine
from otdist.solvers.exact.points.rounds import Rounds, new_rounds, optimize_in_rounds
from otdist.solvers.jit.decorators import int64, jit_inline, jit_inner
from otdist.solvers.jit.polling import poll_interrupt
from otdist.solvers.jit.simd import LANES, store

_LARGEST_MATRIX = 320 * 320  # entries, which then still fit in the processor's cache
_LARGEST_MATRIX_ON_MANY_AXES = 1024 * 1024  # since a cost then takes long to compute again
# A coarse level is solved if it has enough nodes, and differs enough from the last and the finest.
_FEWEST_NODES, _LEAST_GROWTH, _LARGEST_SHARE = 12, 1.5, 0.6
_COARSE_TOLERANCE, _MATRIX_SLACK = 0.2, 0.5  # in usual steps
_STEP_SAMPLING = 7


class MultiscaleWorkspace(NamedTuple):
    cells: tuple[Cells, Cells]  # for two levels in turn
    refinement: Refinement
    tree: BipartiteTree
    arcs: Arcs  # a level's first basis, then its candidates
    matrix: LevelCosts
    rounds: Rounds


def new_workspace(nodes: int, axes: int, *, on_strip: bool) -> MultiscaleWorkspace:
    room = nodes + 2 * LANES  # vectors are loaded past the last node
    return MultiscaleWorkspace(
        (new_cells(room, axes), new_cells(room, axes)),
        new_refinement(room),
        new_tree(room),
        new_arcs((CLASSES + 2) * room),
        new_matrix(_LARGEST_MATRIX if axes == PLAIN_AXES else _LARGEST_MATRIX_ON_MANY_AXES),
        new_rounds(room, on_strip=on_strip),
    )


@jit_inner
def solve_levels(
    prices: Prices, cloud: Cloud, sources: int, nodes: int, space: MultiscaleWorkspace, rtol: float
) -> int:
    """Solve ever finer levels, and return the number of pivots.

    At the end, the tree's nodes are those of `cloud.order`.
    """
    level = coarsest(cloud, sources, nodes, prices.reservoirs, space.cells[0])
    staircase(level.cells.units, level.sources, level.nodes, space.arcs)
    number, pivots, next_solved = int64(0), 0, float(_FEWEST_NODES)
    while True:
        finest = level.nodes == nodes
        if finest or next_solved <= level.nodes <= _LARGEST_SHARE * nodes:
            pivots += _solve_level(prices, level, space, finest, rtol)
            if finest:
                return pivots
            _list_basis(space.tree, level, space.arcs)
            next_solved = _LEAST_GROWTH * level.nodes
        number += 1
        coarse = level
        level = finer(cloud, coarse, number, space.cells[number & 1], space.refinement.child)
        refine(prices, coarse, level, space.refinement, space.arcs)
        poll_interrupt(space.tree.effort, 16 * nodes)


@jit_inline
def _solve_level(
    prices: Prices, level: CellLevel, space: MultiscaleWorkspace, finest: bool, rtol: float
) -> int:
    tree, root = space.tree, Node(level.sources)
    build_tree(tree, space.arcs, level.nodes - 1, root)
    set_potentials(prices, level, tree)
    step = _usual_step(prices, level, space.refinement.costs)
    if matrix_size(level) > len(space.matrix.costs):
        return optimize_in_rounds(prices, level, tree, space.rounds, space.arcs, step, finest, rtol)
    tolerance = LEAST_GAIN + (0 if finest else int64(_COARSE_TOLERANCE * step))
    slack = int64(_MATRIX_SLACK * step)
    return optimize_on_matrix(prices, level, tree, space.matrix, tolerance, slack)


@jit_inline
def set_potentials(prices: Prices, level: CellLevel, tree: BipartiteTree) -> None:
    """Give the nodes the potentials under which no arc of the tree has a reduced cost."""
    root = Node(level.sources)
    tree.potential[root], node = 0, tree.after[root]
    while node != root:
        source, target = arc_above(tree, node)
        tighten(tree, node, arc_cost(prices, level, source, target))
        node = tree.after[node]


@jit_inline
def _usual_step(prices: Prices, level: CellLevel, costs: np.ndarray) -> float:
    """Estimate the cost from a cell to its nearest neighbour.

    On many axes that cost is large beside the differences between costs, which are what the
    tolerances are about. So it is scaled down there.
    """
    points, total, count = level.cells.points, 0.0, 0
    for cell in range(1, level.nodes - 1, _STEP_SAMPLING):
        store(costs, 0, whole_costs(prices, points, cell, points, cell - 1))
        total, count = total + min(costs[0], costs[2]), count + 1
    return total / max(count, 1) * (PLAIN_AXES / len(points))


@jit_inline
def _list_basis(tree: BipartiteTree, level: CellLevel, basis: Arcs) -> None:
    count = int64(0)
    for node in range(level.nodes):
        if node != level.sources:
            source, target = arc_above(tree, Node(node))
            count = put_arc(basis, count, source, target, tree.flow[node])
