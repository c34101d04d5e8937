"""Potentials from the optimal tree of the simplex on an even grid.

This module only reads heights from the tree, for which that simplex makes no `EdgeFlow`. They are
extended to the other pixels by `spread_heights`, as those of any flow are.
"""

import numpy as np

from otdist.solvers.exact.grid_flow.lattice import Lattice
from otdist.solvers.exact.grid_flow.levels import Node, along_edge, line_start
from otdist.solvers.exact.grid_flow.simplex import GridWorkspace, solve_each
from otdist.solvers.exact.grid_flow.supplies import load_supplies, pixel_at
from otdist.solvers.exact.grid_flow.tree import ROOT_POTENTIAL
from otdist.solvers.jit.decorators import jit_entry, jit_inner


@jit_entry
def solve_with_potentials(
    rows: np.ndarray,
    columns: np.ndarray,
    pairs: np.ndarray,
    lattice: Lattice,
    space: GridWorkspace,
    patience: float,
    verdicts: np.ndarray,
    f: np.ndarray,
) -> None:
    """Solve each pair, and write its heights into a row of `f` for `spread_heights` to extend."""
    for index in range(len(pairs)):
        pair, verdict = pairs[index : index + 1], verdicts[index:]
        solve_each(rows, columns, pair, lattice, space, patience, verdict)
        _write_source_heights(
            rows[pairs[index, 0]], columns[pairs[index, 1]], lattice, space, f[index]
        )


@jit_inner
def _write_source_heights(
    a: np.ndarray, b: np.ndarray, lattice: Lattice, space: GridWorkspace, f: np.ndarray
) -> None:
    """After the solve of (a, b), write the heights where `a` has mass, and -inf elsewhere."""
    level, corner, scale = load_supplies(a, b, lattice, space.pyramid.supply)
    unit = lattice.unit if scale > 0 else -lattice.unit
    for pixel in range(len(f)):
        f[pixel] = -np.inf
    for z in range(level.size[0]):
        for y in range(level.size[1]):
            start, first = line_start(level, z, y), pixel_at(lattice, corner, z, y)
            for x in range(level.size[2]):
                if a[first + x] > 0:
                    f[first + x] = (space.tree.potential[Node(start + x)] - ROOT_POTENTIAL) * unit


@jit_entry
def write_true_heights(
    a: np.ndarray,
    b: np.ndarray,
    lattice: Lattice,
    space: GridWorkspace,
    by_node: np.ndarray,
    f: np.ndarray,
) -> None:
    """After the solve of (a, b), write heights that fall along the tree by the true spacing."""
    level, corner, scale = load_supplies(a, b, lattice, space.pyramid.supply)
    tree, root = space.tree, space.orders.joining[0]
    while tree.parent[root] != root:
        root = tree.parent[root]
    by_node[root], node = 0.0, tree.following[root]
    while node != root:
        parent = tree.parent[node]
        length = along_edge(level, node, parent, lattice.spacing)
        higher = (tree.potential[node] > tree.potential[parent]) == (scale > 0)
        by_node[node] = by_node[parent] + (length if higher else -length)
        node = tree.following[node]
    for z in range(level.size[0]):
        for y in range(level.size[1]):
            for x in range(level.size[2]):
                f[pixel_at(lattice, corner, z, y) + x] = by_node[line_start(level, z, y) + x]
