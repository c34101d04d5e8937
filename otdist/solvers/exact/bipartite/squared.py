"""Exact transport under the squared Euclidean cost, from coarse to fine, in linear memory."""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.offers import EvenAxes
from otdist.memory import require_memory
from otdist.solvers.exact.bipartite.answers import (
    EQUAL,
    LOWER,
    ORDER,
    PIVOTS,
    SWAPPED,
    VALUE,
    BipartiteSolver,
    Moves,
    compare,
    used_arcs,
)
from otdist.solvers.exact.bipartite.candidates import find_violations, list_candidates
from otdist.solvers.exact.bipartite.patches import Patches, new_patches
from otdist.solvers.exact.bipartite.pyramid import (
    Level,
    Pyramid,
    arc_cost,
    coarsen,
    get_level,
    new_pyramid,
    refine,
)
from otdist.solvers.exact.bipartite.simplex import optimize
from otdist.solvers.exact.bipartite.transform import Transform, c_transform, new_transform
from otdist.solvers.exact.bipartite.tree import (
    Arcs,
    Node,
    Tree,
    new_arcs,
    new_tree,
    plant,
    put_arc,
    tighten,
)
from otdist.solvers.exact.bipartite.units import Masses, count_units, new_masses, settle_flows
from otdist.solvers.exact.bipartite.weights import Weights
from otdist.solvers.jit import int64, jit_entry, jit_inner

_CANDIDATES_PER_PIXEL = {1: 6, 2: 16, 3: 48}  # by the number of axes
_BYTES_PER_CANDIDATE = 16
_OTHER_BYTES_PER_PIXEL = 400
_PRICING_BLOCK = 16


class _Work(NamedTuple):
    pyramid: Pyramid
    masses: Masses
    tree: Tree
    patches: Patches
    arcs: Arcs  # a level's first basis, then its candidates
    transform: Transform
    spans: np.ndarray
    squares: np.ndarray  # the true cost of one step along each axis
    unit: float  # the true cost of an integer cost of 1, rounded down


class SquaredGridSolver(BipartiteSolver):
    def __init__(self, cost: EvenAxes, weights: Weights) -> None:
        pixels, padding = math.prod(cost.shape), 3 - len(cost.shape)
        candidates = _CANDIDATES_PER_PIXEL[len(cost.shape)] * pixels
        require_memory(
            _BYTES_PER_CANDIDATE * candidates + _OTHER_BYTES_PER_PIXEL * pixels,
            f"The exact sqeuclidean solver on {pixels:,} pixels",
            "Make the images smaller (resize).",
        )
        pyramid = new_pyramid((1,) * padding + cost.shape, (1,) * padding + weights.whole)
        self._work = _Work(
            pyramid,
            new_masses(2 * pixels)._replace(units=pyramid.units[: 2 * pixels]),
            new_tree(2 * pixels),
            new_patches(2 * pixels),
            new_arcs(candidates),
            new_transform(pixels, max(cost.shape)),
            np.zeros((pixels, 3, 2), np.int32),
            np.square((0.0,) * padding + cost.spacing),
            weights.unit,
        )

    def _run(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray, answers: np.ndarray
    ) -> None:
        _solve_pairs(self._work, rows, columns, pairs, answers, np.empty((2, 0)))

    def _moves(self, a: np.ndarray, b: np.ndarray) -> Moves:
        tree, masses = self._work.tree, self._work.masses
        sources, targets, amounts = used_arcs(tree.parent, masses.moved, masses.units.nonzero()[0])
        return sources, targets - len(a), amounts

    def _duals(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        duals = np.empty((2, len(self._work.spans)))
        _solve_pairs(self._work, duals, duals, np.empty((0, 2), np.int64), duals, duals)
        return duals[0], duals[1]


@jit_entry
def _solve_pairs(
    work: _Work,
    rows: np.ndarray,
    columns: np.ndarray,
    pairs: np.ndarray,
    answers: np.ndarray,
    duals: np.ndarray,
) -> None:
    """Answer each pair. If `duals` has room, it receives f and g of the last one."""
    pyramid, masses, tree, arcs = work.pyramid, work.masses, work.tree, work.arcs
    image, coarsest = get_level(pyramid, 0), len(pyramid.shapes) - 1
    for pair in range(len(pairs)):
        a, b, answer = rows[pairs[pair, 0]], columns[pairs[pair, 1]], answers[pair]
        answer[ORDER] = compare(a, b)
        if answer[ORDER] == EQUAL:
            continue
        if answer[ORDER] == SWAPPED:
            a, b = b, a
        for pixel in range(image.pixels):
            masses.mass[pixel], masses.mass[image.pixels + pixel] = a[pixel], b[pixel]
        count_units(masses, image.pixels, 2 * image.pixels)
        coarsen(pyramid)
        root, pivots = Node(1), 0
        count = put_arc(arcs, int64(0), Node(0), root, pyramid.units[-1])
        for index in range(coarsest, -1, -1):
            if index < coarsest:
                count, root = refine(pyramid, index, tree, root, arcs)
            level = get_level(pyramid, index)
            plant(tree, arcs, count, root)
            _set_potentials(level, tree, root)
            while find_violations(level, tree, root, work.transform):
                listed = list_candidates(level, tree, root, work.transform, work.spans, arcs)
                pivots += optimize(tree, work.patches, root, arcs, listed, _PRICING_BLOCK)
        settle_flows(tree, root, masses, 0.0)
        value, dual = _evaluate(image, tree, root, masses.moved, work.squares)
        answer[VALUE], answer[LOWER], answer[PIVOTS] = value, dual * work.unit, pivots
    if duals.shape[1]:
        _extend_potentials(image, work.transform, work.unit, duals)


@jit_inner
def _set_potentials(level: Level, tree: Tree, root: int) -> None:
    tree.potential[root] = 0
    node = tree.after[root]
    while node != root:
        tighten(tree, node, arc_cost(level, node, tree.parent[node]))
        node = tree.after[node]


@jit_inner
def _evaluate(
    level: Level, tree: Tree, root: int, moved: np.ndarray, squares: np.ndarray
) -> tuple[float, float]:
    """The cost of the plan, and ⟨f, a⟩ + ⟨g, b⟩, summed by arcs so that nothing large cancels."""
    value, dual = 0.0, 0.0
    node = tree.after[root]
    while node != root:
        parent, cost = tree.parent[node], 0.0
        for axis in range(3):
            gap = level.positions[node, axis] - level.positions[parent, axis]
            cost += squares[axis] * (gap * gap)
        value += max(moved[node], 0.0) * cost
        dual += moved[node] * abs(tree.potential[node] - tree.potential[parent])
        node = tree.after[node]
    return value, dual


@jit_inner
def _extend_potentials(level: Level, transform: Transform, unit: float, duals: np.ndarray) -> None:
    """The proof of optimality left g for every pixel. Its c-transform is f for every pixel."""
    height = transform.height
    for pixel in range(level.pixels):
        duals[1, pixel] = height[pixel] * unit
        height[pixel] = -height[pixel]
    c_transform(level, transform)
    for pixel in range(level.pixels):
        duals[0, pixel] = height[pixel] * unit
