"""The simplex on points, started from the first-order flow and not from coarser cells."""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.mass.base import NO_RESERVOIR
from otdist.solvers.exact.algorithm import Pairs
from otdist.solvers.exact.bipartite.nodes import count_units, list_nodes
from otdist.solvers.exact.bipartite.tree import Arcs, Node, build_tree, new_arcs
from otdist.solvers.exact.costs import PLAIN_AXES, SPHERE
from otdist.solvers.exact.first_order.forest import Forest, find_basis, new_forest
from otdist.solvers.exact.first_order.iteration import BalancedIteration, has_surplus, is_reversed
from otdist.solvers.exact.first_order.mesh import Mesh
from otdist.solvers.exact.plan_algorithm import PlanAlgorithm
from otdist.solvers.exact.points.cells import CellLevel, coarsest, finer
from otdist.solvers.exact.points.levels import set_potentials
from otdist.solvers.exact.points.multiscale import (
    SHARE_OF_RTOL,
    SimplexWorkspace,
    locate_nodes,
    new_room,
    put_solution,
)
from otdist.solvers.exact.points.prices import Prices, whole_prices
from otdist.solvers.exact.points.rounds import optimize_in_rounds
from otdist.solvers.exact.proof.flux_bounds import FluxBounds
from otdist.solvers.exact.proof.plans import ClaimedPlans, PlanProblem
from otdist.solvers.exact.sparse_masses import SparseMasses
from otdist.solvers.jit.decorators import int64, jit_entry, jit_inner

_STEPS = 200  # of the iteration; more would cost as much as the pivots that they save
# The start is so near the optimum that the simplex should look less far than it usually does.
_SHARE_OF_STEP = 0.4


class _Start(NamedTuple):
    """What the flow found. The pair's images are named by their places among the nonzero masses."""

    a: int
    b: int
    swapped: bool  # whether the plan is asked for from b to a
    moves: Arcs  # between pixels; their amounts are masses
    step: float  # the cost from one row to the next


class _Scratch(NamedTuple):
    node_of: np.ndarray  # by pixel
    moves: Arcs  # between nodes; their amounts are units
    forest: Forest


class StartedSimplex(PlanAlgorithm):
    """The plan that is traced from the flow gives the first basis. Any plan would be safe."""

    def __init__(self, geometry: Geometry, mesh: Mesh, rtol: float = 0.0) -> None:
        super().__init__(geometry, NO_RESERVOIR)
        self._rtol, self.finds_optimum = float(rtol), not rtol
        self._step, pixels = mesh.row_step, math.prod(mesh.shape)
        self._iteration, self._bounds = BalancedIteration(mesh), FluxBounds(geometry, NO_RESERVOIR)
        on_sphere = self.problem.costs.norm.kind == SPHERE
        self._room = new_room(pixels + 1, PLAIN_AXES, on_sphere=on_sphere)
        self._node_of, self._forest = np.zeros(pixels, Node), new_forest(pixels)

    def write_plans(
        self, pairs: Pairs, part: slice, plans: ClaimedPlans, pivots: np.ndarray
    ) -> None:
        places = zip(pairs.indices[part], pairs.nonzero_indices[part].tolist(), strict=True)
        for pair, ((i, j), images) in enumerate(places):
            plans.ends[pair + 1] = end = plans.ends[pair]
            if start := self._start(pairs.rows[i], pairs.columns[j], images):
                scratch = _Scratch(self._node_of, new_arcs(len(start.moves.amount)), self._forest)
                terms = self.problem, float(self.geometry.maximum), self._rtol
                plans.ends[pair + 1], pivots[pair] = _write_plan(
                    *terms, pairs.nonzero, start, self._room, scratch, plans, end
                )

    def _start(self, a: np.ndarray, b: np.ndarray, images: list[int]) -> _Start | None:
        """Run the flow, unless no mass has to move."""
        if swapped := is_reversed(a, b):
            a, b, images = b, a, images[::-1]
        if not has_surplus(surplus := a - b):
            return None
        self._iteration.start(surplus)
        self._iteration.run(_STEPS)
        source, target, amount = self._bounds.moves(a, b, self._iteration.fluxes())
        moves = Arcs(source.astype(Node), target.astype(Node), np.ascontiguousarray(amount))
        return _Start(images[0], images[1], swapped, moves, self._step)


@jit_entry
def _write_plan(
    problem: PlanProblem,
    maximum: float,
    rtol: float,
    nonzero: SparseMasses,
    start: _Start,
    room: SimplexWorkspace,
    scratch: _Scratch,
    plans: ClaimedPlans,
    end: int,
) -> tuple[int, int]:
    """Append the pair's plan. Return the new end of the moves, and the number of pivots."""
    (pair, space), prices = room, whole_prices(problem.costs, maximum, problem.reservoir)
    sources, nodes = list_nodes(problem, nonzero, start.a, start.b, problem.metric, pair.nodes)
    if not nodes:
        return end, 0
    exponent = count_units(pair.masses, sources, nodes)
    locate_nodes(problem, pair, nodes)
    level = _finest_level(prices, room, sources, nodes)
    _build_first_tree(prices, level, start, exponent, room, scratch)
    step, finest = _SHARE_OF_STEP * start.step / prices.unit, level.nodes == nodes
    pivots = optimize_in_rounds(
        prices, level, space.tree, space.rounds, space.arcs, step, finest, SHARE_OF_RTOL * rtol
    )
    return put_solution(prices, room, sources, nodes, exponent, start.swapped, plans, end), pivots


@jit_inner
def _finest_level(prices: Prices, room: SimplexWorkspace, sources: int, nodes: int) -> CellLevel:
    """Order the nodes so that near ones are close in number, as the search for arcs needs."""
    cloud, space, number = room.pair.cloud, room.space, int64(0)
    level = coarsest(cloud, sources, nodes, prices.reservoirs, space.cells[0])
    while level.nodes < nodes:
        number += 1
        level = finer(cloud, level, number, space.cells[number & 1], space.refinement.child)
    return level


@jit_inner
def _build_first_tree(
    prices: Prices,
    level: CellLevel,
    start: _Start,
    exponent: int,
    room: SimplexWorkspace,
    scratch: _Scratch,
) -> None:
    """Build the tree, with its potentials, from the flow's moves."""
    (pair, space), (node_of, moves, forest) = room, scratch
    for pixel in range(len(node_of)):
        node_of[pixel] = 0
    for node in range(level.nodes):
        node_of[pair.nodes.pixels[pair.cloud.order[node]]] = node
    for move in range(len(moves.amount)):
        moves.source[move] = node_of[start.moves.source[move]]
        moves.target[move] = node_of[start.moves.target[move]]
        moves.amount[move] = int64(min(math.ldexp(start.moves.amount[move], exponent), 2.0**61))
    find_basis(prices, level, moves, forest, space.arcs)
    build_tree(space.tree, space.arcs, level.nodes - 1, Node(level.sources))
    set_potentials(prices, level, space.tree)
