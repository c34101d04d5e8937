"""Exact transport under the squared Euclidean cost, from coarse to fine, in linear memory."""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.mass.base import NO_RESERVOIR
from otdist.solvers.exact.algorithm import Pairs
from otdist.solvers.exact.bipartite.candidates import find_violations, list_candidates
from otdist.solvers.exact.bipartite.nodes import (
    NodeMasses,
    compare,
    count_units,
    new_masses,
    put_staying,
    put_tree,
    settle_flows,
)
from otdist.solvers.exact.bipartite.patches import Patches, new_patches
from otdist.solvers.exact.bipartite.pyramid import (
    SquaredLevel,
    SquaredPyramid,
    arc_cost,
    coarsen,
    get_level,
    new_pyramid,
    refine,
)
from otdist.solvers.exact.bipartite.simplex import optimize
from otdist.solvers.exact.bipartite.transform import Transform, new_transform
from otdist.solvers.exact.bipartite.tree import (
    Arcs,
    BipartiteTree,
    Node,
    build_tree,
    new_arcs,
    new_tree,
    put_arc,
    tighten,
)
from otdist.solvers.exact.bipartite.weights import Weights
from otdist.solvers.exact.plan_algorithm import PlanAlgorithm
from otdist.solvers.exact.proof.plans import ClaimedPlans, PlanProblem
from otdist.solvers.exact.sparse_masses import SparseMasses
from otdist.solvers.jit.decorators import int64, jit_entry, jit_inner
from otdist.solvers.jit.polling import poll_interrupt
from otdist.util.memory import require_memory

_CANDIDATES_PER_PIXEL = {1: 6, 2: 16, 3: 48}  # by the number of axes
_BYTES_PER_CANDIDATE = 16
_OTHER_BYTES_PER_PIXEL = 600
_PRICING_BLOCK = 16
# The last level with pivots, its blocks' squared diagonal over its value, and the images' order.
_STOP = np.dtype([("level", np.int64), ("coarseness", float), ("swapped", bool)], align=True)


class _SquaredWork(NamedTuple):
    pyramid: SquaredPyramid
    masses: NodeMasses
    tree: BipartiteTree
    patches: Patches
    arcs: Arcs  # a level's first basis, then its candidates
    transform: Transform
    spans: np.ndarray
    unit: float  # the true cost of an integer cost of 1, rounded down
    pixels: np.ndarray  # of each node
    duals: np.ndarray  # of each node, in the cost's units
    stop: np.ndarray  # one record, of the last pair


class ShieldedSimplex(PlanAlgorithm):
    coarseness = 0.0  # no level below one of this coarseness has pivots

    def __init__(self, geometry: Geometry, weights: Weights) -> None:
        shape = geometry.shape
        pixels, padding = math.prod(shape), (1,) * (3 - len(shape))
        candidates = _CANDIDATES_PER_PIXEL[len(shape)] * pixels
        require_memory(
            _BYTES_PER_CANDIDATE * candidates + _OTHER_BYTES_PER_PIXEL * pixels,
            f"The exact sqeuclidean solver on {pixels:,} pixels",
            "Make the images smaller (resize).",
        )
        super().__init__(geometry, NO_RESERVOIR)
        pyramid = new_pyramid(padding + shape, padding + weights.whole)
        self.work = _SquaredWork(
            pyramid,
            new_masses(2 * pixels)._replace(units=pyramid.units[: 2 * pixels]),
            new_tree(2 * pixels),
            new_patches(2 * pixels),
            new_arcs(candidates),
            new_transform(pixels, max(shape)),
            np.zeros((pixels, 3, 2), np.int32),
            weights.unit,
            np.tile(np.arange(pixels, dtype=Node), 2),
            np.zeros(2 * pixels),
            np.zeros(1, _STOP),
        )

    def write_plans(
        self, pairs: Pairs, part: slice, plans: ClaimedPlans, pivots: np.ndarray
    ) -> None:
        nonzero, nonzero_indices = pairs.nonzero, pairs.nonzero_indices[part]
        _write_plans(
            self.problem, self.work, self.coarseness, nonzero, nonzero_indices, plans, pivots
        )


@jit_entry
def _write_plans(
    problem: PlanProblem,
    work: _SquaredWork,
    coarseness: float,
    nonzero: SparseMasses,
    pairs: np.ndarray,
    plans: ClaimedPlans,
    pivots: np.ndarray,
) -> None:
    masses, tree, nodes = work.masses, work.tree, len(work.pixels)
    for pair in range(len(pairs)):
        a, b, end = pairs[pair, 0], pairs[pair, 1], plans.ends[pair]
        order = compare(nonzero, a, b)
        if order == 0:
            plans.ends[pair + 1] = put_staying(problem, nonzero, a, plans, end)
            continue
        _spread(nonzero, b if order > 0 else a, masses.mass[: nodes // 2])
        _spread(nonzero, a if order > 0 else b, masses.mass[nodes // 2 :])
        exponent = count_units(masses, nodes // 2, nodes)
        root, pivots[pair] = _solve(work, coarseness)
        work.stop[0].swapped = order > 0
        settle_flows(tree, root, masses, exponent, 0.0)
        for node in range(nodes):
            work.duals[node] = tree.potential[node] * work.unit
        plans.ends[pair + 1] = put_tree(
            tree, root, work.pixels, masses.moved, work.duals, order > 0, plans, end
        )


@jit_inner
def _spread(nonzero: SparseMasses, image: int, masses: np.ndarray) -> None:
    for pixel in range(len(masses)):
        masses[pixel] = 0.0
    for place in range(nonzero.starts[image], nonzero.starts[image + 1]):
        masses[nonzero.pixels[place]] = nonzero.masses[place]


@jit_inner
def _solve(work: _SquaredWork, coarseness: float) -> tuple[int, int]:
    """Returns the root of the finest tree, and the number of pivots."""
    pyramid, tree, arcs = work.pyramid, work.tree, work.arcs
    coarsen(pyramid)
    root, pivots, coarsest = Node(1), 0, len(pyramid.shapes) - 1
    stop, pivoting = work.stop[0], True
    count = put_arc(arcs, int64(0), Node(0), root, pyramid.units[-1])
    for index in range(coarsest, -1, -1):
        if index < coarsest:
            count, root = refine(pyramid, index, tree, root, arcs)
        level = get_level(pyramid, index)
        build_tree(tree, arcs, count, root)
        if not pivoting:
            poll_interrupt(tree.effort, _PRICING_BLOCK * level.pixels)
            continue
        _set_potentials(level, tree, root)
        while find_violations(level, tree, root, work.transform):
            poll_interrupt(tree.effort, _PRICING_BLOCK * level.pixels)
            listed = list_candidates(level, tree, root, work.transform, work.spans, arcs)
            pivots += optimize(
                tree, work.patches, root, arcs, listed, int64(_PRICING_BLOCK), int64(0)
            )
        if coarseness:
            stop.level, stop.coarseness = index, _coarseness(level, tree, root)
            pivoting = not stop.coarseness <= coarseness
    return root, pivots


@jit_inner
def _coarseness(level: SquaredLevel, tree: BipartiteTree, root: int) -> float:
    cost, mass, node = 0.0, 0.0, tree.after[root]
    while node != root:
        cost += float(tree.flow[node]) * arc_cost(level, node, tree.parent[node])
        mass, node = mass + tree.flow[node], tree.after[node]
    diagonal = 0.0
    for axis in range(3):
        diagonal += level.weights[axis] * (level.shape[axis] > 1)
    return diagonal * mass / cost


@jit_inner
def _set_potentials(level: SquaredLevel, tree: BipartiteTree, root: int) -> None:
    tree.potential[root] = 0
    node = tree.after[root]
    while node != root:
        tighten(tree, node, arc_cost(level, node, tree.parent[node]))
        node = tree.after[node]
