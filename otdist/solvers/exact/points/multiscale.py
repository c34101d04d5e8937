"""The exact algorithm for any geometry that offers its pixels' positions."""

import threading
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.mass.base import Reservoir
from otdist.solvers.exact.algorithm import Pairs
from otdist.solvers.exact.bipartite.nodes import (
    NodeMasses,
    Nodes,
    compare,
    count_units,
    list_nodes,
    new_masses,
    new_nodes,
    put_staying,
    put_tree,
    settle_flows,
)
from otdist.solvers.exact.bipartite.tree import BipartiteTree, Node, arc_above
from otdist.solvers.exact.costs import PLAIN_AXES, SPHERE, axes_of, locate
from otdist.solvers.exact.plan_algorithm import PlanAlgorithm
from otdist.solvers.exact.points.cells import NO_STRIP, Cloud, put_point
from otdist.solvers.exact.points.levels import MultiscaleWorkspace, new_workspace, solve_levels
from otdist.solvers.exact.points.prices import Prices, whole_prices
from otdist.solvers.exact.proof.plans import ClaimedPlans, PlanProblem
from otdist.solvers.exact.sparse_masses import SparseMasses
from otdist.solvers.jit.decorators import jit_entry, jit_inline, jit_inner
from otdist.util.memory import require_memory

_BYTES_PER_NODE, _BYTES_PER_COORDINATE = 900, 32
SHARE_OF_RTOL = 0.99  # the rest is for the rounding that the check allows for
# Making work arrays takes longer than solving a small pair, and each pair of supports has an
# algorithm of its own. So a thread's algorithms share their arrays for up to so many nodes.
_MOST_SHARED_NODES = 4096
_shared = threading.local()
# On a wider or a shorter grid, cutting it into rows first saves no time.
_MOST_ROWS_OF_A_STRIP, _LEAST_LENGTH_OF_A_STRIP = 3, 2000


class _PointsPair(NamedTuple):
    nodes: Nodes
    masses: NodeMasses
    cloud: Cloud
    # In the order of the tree's nodes.
    pixels: np.ndarray
    ordered: NodeMasses
    duals: np.ndarray


class SimplexWorkspace(NamedTuple):
    """All work arrays of the solver."""

    pair: _PointsPair
    space: MultiscaleWorkspace


class MultiscaleSimplex(PlanAlgorithm):
    """A network simplex between the pixels with mass, from coarse cells to fine ones.

    Its time and memory follow the number of those pixels, and not the size of the image.
    """

    def __init__(self, geometry: Geometry, reservoir: Reservoir, rtol: float = 0.0) -> None:
        super().__init__(geometry, reservoir)
        self._rtol, self.finds_optimum = float(rtol), not rtol
        self._across_strip = NO_STRIP if rtol or reservoir.share else _across_strip(geometry)
        self._own_rooms: dict[str, SimplexWorkspace] = {}

    def write_plans(
        self, pairs: Pairs, part: slice, plans: ClaimedPlans, pivots: np.ndarray
    ) -> None:
        nodes = int(pairs.nonzero_counts[part].max())
        if self.problem.metric:
            nodes = min(nodes, self.problem.outside)
        nodes += 3  # two reservoirs, and one spare
        axes, on_sphere = axes_of(self.problem.costs), self.problem.costs.norm.kind == SPHERE
        rooms = vars(_shared) if nodes <= _MOST_SHARED_NODES else self._own_rooms
        # An interrupted solve spoils the work arrays, so they are put back only once it has ended.
        kind = "sphere" if on_sphere else f"{axes} flat axes, strip across {self._across_strip}"
        room = rooms.pop(kind, None)
        if room is None or nodes > len(room.pair.pixels):
            room = new_room(nodes, axes, on_sphere=on_sphere, across_strip=self._across_strip)
        arguments = pairs.nonzero, pairs.nonzero_indices[part], plans, pivots
        _write_plans(self.problem, float(self.geometry.maximum), self._rtol, room, *arguments)
        rooms[kind] = room


def _across_strip(geometry: Geometry) -> int:
    """The short axis of a long strip under the Euclidean cost, or else `NO_STRIP`.

    On a line most plans cost the same, so coarse cells that span all rows give a poor start.
    """
    offer = geometry.positions
    if not offer or offer.norm != "euclidean" or len(offer.long_axes) != 2:
        return NO_STRIP
    rows, length = sorted(len(axis.positions) for axis in offer.long_axes)
    if rows > _MOST_ROWS_OF_A_STRIP or length < _LEAST_LENGTH_OF_A_STRIP:
        return NO_STRIP
    return PLAIN_AXES - len(offer.shape) + offer.shape.index(rows)


def new_room(
    nodes: int, axes: int, *, on_sphere: bool, across_strip: int = NO_STRIP
) -> SimplexWorkspace:
    require_memory(
        (_BYTES_PER_NODE + _BYTES_PER_COORDINATE * axes) * nodes,
        f"The exact solver on {nodes:,} pixels or points with mass",
        "Make the images smaller (resize), or use fewer points.",
    )
    masses = new_masses(nodes)
    cloud = Cloud(
        np.zeros((axes, nodes)), masses.units, np.zeros(nodes, Node), on_sphere, across_strip
    )
    in_order = np.zeros(nodes, Node), new_masses(nodes), np.zeros(nodes)
    space = new_workspace(nodes, axes, on_strip=across_strip != NO_STRIP)
    return SimplexWorkspace(_PointsPair(new_nodes(masses), masses, cloud, *in_order), space)


@jit_entry
def _write_plans(
    problem: PlanProblem,
    maximum: float,
    rtol: float,
    room: SimplexWorkspace,
    nonzero: SparseMasses,
    pairs: np.ndarray,
    plans: ClaimedPlans,
    pivots: np.ndarray,
) -> None:
    prices = whole_prices(problem.costs, maximum, problem.reservoir)
    for index in range(len(pairs)):
        plans.ends[index + 1], pivots[index] = write_plan(
            problem, prices, rtol, room, nonzero, pairs[index], plans, plans.ends[index]
        )


@jit_inner
def write_plan(
    problem: PlanProblem,
    prices: Prices,
    rtol: float,
    room: SimplexWorkspace,
    nonzero: SparseMasses,
    images: np.ndarray,
    plans: ClaimedPlans,
    end: int,
) -> tuple[int, int]:
    """Append the plan between two `images`. Return the new end of the moves, and the pivots."""
    (pair, space), a, b = room, images[0], images[1]
    order = compare(nonzero, a, b)
    if order == 0:
        return put_staying(problem, nonzero, a, plans, end), 0
    if order > 0:
        a, b = b, a
    sources, nodes = list_nodes(problem, nonzero, a, b, problem.metric, pair.nodes)
    if not nodes:
        return end, 0
    exponent = count_units(pair.masses, sources, nodes)
    locate_nodes(problem, pair, nodes)
    pivots = solve_levels(prices, pair.cloud, sources, nodes, space, SHARE_OF_RTOL * rtol)
    return put_solution(prices, room, sources, nodes, exponent, order > 0, plans, end), pivots


@jit_inline
def put_solution(
    prices: Prices,
    room: SimplexWorkspace,
    sources: int,
    nodes: int,
    exponent: int,
    swapped: bool,
    plans: ClaimedPlans,
    end: int,
) -> int:
    """Append the plan of the solved tree, and return the new end of the moves."""
    (pair, space), root = room, Node(sources)
    _follow_the_tree(prices, pair, space.tree, sources, nodes)
    settle_flows(space.tree, root, pair.ordered, exponent, 0.0)
    if prices.price_left_out:
        _restore_price(prices, pair, space.tree, sources, nodes)
    moved = pair.ordered.moved
    return put_tree(space.tree, root, pair.pixels, moved, pair.duals, swapped, plans, end)


@jit_inline
def locate_nodes(problem: PlanProblem, pair: _PointsPair, nodes: int) -> None:
    for node in range(nodes):
        pixel = min(pair.nodes.pixels[node], problem.outside - 1)  # a reservoir's is never used
        put_point(pair.cloud.points, node, locate(problem.costs, pixel))
        for axis in range(PLAIN_AXES, len(pair.cloud.points)):
            pair.cloud.points[axis, node] = problem.costs.positions[axis, pixel]


@jit_inline
def _follow_the_tree(
    prices: Prices, pair: _PointsPair, tree: BipartiteTree, root: int, nodes: int
) -> None:
    for node in range(nodes):
        listed = pair.cloud.order[node]
        pair.pixels[node] = pair.nodes.pixels[listed]
        pair.ordered.mass[node] = pair.masses.mass[listed]
        pair.ordered.remainder[node] = pair.masses.remainder[listed]
        pair.duals[node] = (tree.potential[node] - tree.potential[root]) * prices.unit


@jit_inline
def _restore_price(
    prices: Prices, pair: _PointsPair, tree: BipartiteTree, sources: int, nodes: int
) -> None:
    """Add to the potentials the part of a huge reservoir price that `whole_prices` left out.

    At such a price mass only goes to the reservoir, or only comes from it.
    """
    stored = 0.0
    for node in range(nodes):
        source, target = arc_above(tree, Node(node))
        direction = int(target == nodes - 1) - int(source == sources - 1)
        stored += direction * max(pair.ordered.moved[node], 0.0)
    for node in range(nodes):
        if node != sources - 1 and node != nodes - 1:
            pair.duals[node] += np.sign(stored) * prices.price_left_out
