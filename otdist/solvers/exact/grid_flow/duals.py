"""Dual potentials from the optimal tree, on all pixels."""

import numpy as np

from otdist.solvers.exact.grid_flow.lattice import Lattice
from otdist.solvers.exact.grid_flow.levels import Node, along_edge, line_start
from otdist.solvers.exact.grid_flow.simplex import GridWorkspace, solve_each
from otdist.solvers.exact.grid_flow.supplies import load_supplies, pixel_at
from otdist.solvers.exact.grid_flow.tree import ROOT_POTENTIAL
from otdist.solvers.jit.decorators import jit_entry, jit_inner, uint64
from otdist.solvers.jit.simd import LANES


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
    for index in range(len(pairs)):
        pair, verdict = pairs[index : index + 1], verdicts[index:]
        solve_each(rows, columns, pair, lattice, space, patience, verdict)
        _write_potential(rows[pairs[index, 0]], columns[pairs[index, 1]], lattice, space, f[index])


@jit_inner
def _write_potential(
    a: np.ndarray, b: np.ndarray, lattice: Lattice, space: GridWorkspace, f: np.ndarray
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
    space: GridWorkspace,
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
    block = stride * size
    # Each step is taken on several lines at once, so that none waits for the one before.
    for first in range(0, len(f), block if stride > 1 else LANES * block):
        for step in range(1, 2 * size - 1):
            place, back = (step, -stride) if step < size else (2 * size - 2 - step, stride)
            start = first + place * stride
            if stride > 1:
                line, other = f[start : start + stride], f[start + back : start + back + stride]
                for offset in range(stride):
                    line[uint64(offset)] = max(
                        line[uint64(offset)], other[uint64(offset)] - spacing
                    )
            else:
                for at in range(start, min(first + LANES * block, len(f)), block):
                    f[uint64(at)] = max(f[uint64(at)], f[uint64(at + back)] - spacing)
