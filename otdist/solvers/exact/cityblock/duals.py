"""Dual potentials from the optimal tree, on all pixels."""

import numpy as np

from otdist.solvers.exact.cityblock.lattice import Lattice
from otdist.solvers.exact.cityblock.levels import Node, along_edge, line_start
from otdist.solvers.exact.cityblock.simplex import Workspace, solve_each
from otdist.solvers.exact.cityblock.supplies import load_supplies, pixel_at
from otdist.solvers.exact.cityblock.tree import ROOT_POTENTIAL
from otdist.solvers.jit import jit_entry, jit_inner


@jit_entry
def solve_with_potentials(
    rows: np.ndarray,
    columns: np.ndarray,
    pairs: np.ndarray,
    lattice: Lattice,
    space: Workspace,
    verdicts: np.ndarray,
    f: np.ndarray,
) -> None:
    for index in range(len(pairs)):
        solve_each(rows, columns, pairs[index : index + 1], lattice, space, verdicts[index:])
        _write_potential(rows[pairs[index, 0]], columns[pairs[index, 1]], lattice, space, f[index])


@jit_inner
def _write_potential(
    a: np.ndarray, b: np.ndarray, lattice: Lattice, space: Workspace, f: np.ndarray
) -> None:
    """After the solve of (a, b): the least f that keeps the tree's values where `a` has mass.

    It is 1-Lipschitz under the true spacing whatever the tree holds, so (f, -f) is feasible.
    """
    level, corner, scale = load_supplies(a, b, lattice, space.pyramid.supply)
    unit = lattice.unit if scale > 0 else -lattice.unit
    for pixel in range(len(f)):
        f[pixel] = -np.inf
    anchored = False
    for z in range(level.size[0]):
        for y in range(level.size[1]):
            start, first = line_start(level, z, y), pixel_at(lattice, corner, z, y)
            for x in range(level.size[2]):
                if a[first + x] > 0:
                    f[first + x] = (space.tree.potential[Node(start + x)] - ROOT_POTENTIAL) * unit
                    anchored = True
    if not anchored:
        f[0] = 0.0
    stride = 1
    for axis in (2, 1, 0):
        _raise_to_cones(f, stride, lattice.size[axis], lattice.spacing[axis])
        stride *= lattice.size[axis]


@jit_entry
def write_true_heights(
    a: np.ndarray,
    b: np.ndarray,
    lattice: Lattice,
    space: Workspace,
    by_node: np.ndarray,
    f: np.ndarray,
) -> None:
    """After the solve of (a, b): potentials that fall along the tree by the true spacing."""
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


@jit_inner
def _raise_to_cones(f: np.ndarray, stride: int, size: int, spacing: float) -> None:
    """Along one axis: f[i] becomes the largest f[j] - spacing × |i - j|."""
    span = stride * (size - 1)
    for block in range(0, len(f), stride * size):
        for offset in range(span):
            behind, ahead = Node(block + offset), Node(block + offset + stride)
            f[ahead] = max(f[ahead], f[behind] - spacing)
        for offset in range(span - 1, -1, -1):
            behind, ahead = Node(block + offset), Node(block + offset + stride)
            f[behind] = max(f[behind], f[ahead] - spacing)
