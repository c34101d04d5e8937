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
from otdist.solvers.exact.costs import SPHERE, locate
from otdist.solvers.exact.plan_algorithm import PlanAlgorithm
from otdist.solvers.exact.points.cells import Cloud, put_point
from otdist.solvers.exact.points.levels import MultiscaleWorkspace, new_workspace, solve_levels
from otdist.solvers.exact.points.prices import Prices, whole_prices
from otdist.solvers.exact.proof.plans import ClaimedPlans, PlanProblem
from otdist.solvers.exact.sparse_masses import SparseMasses
from otdist.solvers.jit.decorators import jit_entry, jit_inline
from otdist.util.memory import require_memory

_BYTES_PER_NODE = 1000
_SHARE_OF_RTOL = 0.99  # the rest is for the rounding that the check allows for
# Making work arrays takes longer than solving a small pair, and each pair of supports has an
# algorithm of its own. So a thread's algorithms share their arrays for up to so many nodes.
_MOST_SHARED_NODES = 4096
_shared = threading.local()


class _PointsPair(NamedTuple):
    nodes: Nodes
    masses: NodeMasses
    cloud: Cloud
    # In the order of the tree's nodes.
    pixels: np.ndarray
    ordered: NodeMasses
    duals: np.ndarray


class MultiscaleSimplex(PlanAlgorithm):
    """A network simplex between the pixels with mass, from coarse cells to fine ones.

    Its time and memory follow the number of those pixels, and not the size of the image.
    """

    def __init__(self, geometry: Geometry, reservoir: Reservoir, rtol: float = 0.0) -> None:
        super().__init__(geometry, reservoir)
        self._prices = whole_prices(self.problem.costs, geometry.maximum, reservoir)
        self._rtol, self.finds_optimum = _SHARE_OF_RTOL * rtol, not rtol
        self._own_rooms: dict[str, tuple[_PointsPair, MultiscaleWorkspace]] = {}

    def write_plans(
        self, pairs: Pairs, part: slice, plans: ClaimedPlans, pivots: np.ndarray
    ) -> None:
        nodes = int(pairs.nonzero_counts[part].max())
        if self.problem.metric:
            nodes = min(nodes, self.problem.outside)
        nodes += 3  # two reservoirs, and one spare
        on_sphere = self.problem.costs.norm.kind == SPHERE
        rooms = vars(_shared) if nodes <= _MOST_SHARED_NODES else self._own_rooms
        # An interrupted solve spoils the work arrays, so they are put back only once it has ended.
        room = rooms.pop(kind := "sphere" if on_sphere else "flat", None)
        if room is None or nodes > len(room[0].pixels):
            room = _new_room(nodes, on_sphere=on_sphere)
        pair, space = room
        arguments = pairs.nonzero, pairs.nonzero_indices[part], plans, pivots
        _write_plans(self.problem, self._prices, self._rtol, pair, space, *arguments)
        rooms[kind] = room


def _new_room(nodes: int, *, on_sphere: bool) -> tuple[_PointsPair, MultiscaleWorkspace]:
    require_memory(
        _BYTES_PER_NODE * nodes,
        f"The exact solver on {nodes:,} pixels with mass",
        "Make the images smaller (resize).",
    )
    masses = new_masses(nodes)
    cloud = Cloud(np.zeros((3, nodes)), masses.units, np.zeros(nodes, Node), on_sphere)
    in_order = np.zeros(nodes, Node), new_masses(nodes), np.zeros(nodes)
    return _PointsPair(new_nodes(masses), masses, cloud, *in_order), new_workspace(nodes)


@jit_entry
def _write_plans(
    problem: PlanProblem,
    prices: Prices,
    rtol: float,
    pair: _PointsPair,
    space: MultiscaleWorkspace,
    nonzero: SparseMasses,
    pairs: np.ndarray,
    plans: ClaimedPlans,
    pivots: np.ndarray,
) -> None:
    for index in range(len(pairs)):
        a, b, end = pairs[index, 0], pairs[index, 1], plans.ends[index]
        order = compare(nonzero, a, b)
        if order == 0:
            plans.ends[index + 1] = put_staying(problem, nonzero, a, plans, end)
            continue
        if order > 0:
            a, b = b, a
        sources, nodes = list_nodes(problem, nonzero, a, b, problem.metric, pair.nodes)
        if nodes:
            exponent, root = count_units(pair.masses, sources, nodes), Node(sources)
            _locate_nodes(problem, pair, nodes)
            pivots[index] = solve_levels(prices, pair.cloud, sources, nodes, space, rtol)
            _follow_the_tree(prices, pair, space.tree, sources, nodes)
            settle_flows(space.tree, root, pair.ordered, exponent, 0.0)
            if prices.price_left_out:
                _restore_price(prices, pair, space.tree, sources, nodes)
            moved = pair.ordered.moved
            end = put_tree(space.tree, root, pair.pixels, moved, pair.duals, order > 0, plans, end)
        plans.ends[index + 1] = end


@jit_inline
def _locate_nodes(problem: PlanProblem, pair: _PointsPair, nodes: int) -> None:
    for node in range(nodes):
        pixel = min(pair.nodes.pixels[node], problem.outside - 1)  # a reservoir's is never used
        put_point(pair.cloud.points, node, locate(problem.costs, pixel))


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
