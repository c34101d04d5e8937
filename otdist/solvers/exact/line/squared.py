"""The squared cost on a line or a ring: mass keeps its order, so the plan is a staircase.

Lay both images' masses end to end, and match what lies side by side. On a ring the targets repeat
for ever, and may be shifted against the sources. The cost is convex in that shift (Delon, Salomon
and Sobolevski 2010), so bisection finds the best.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.geometry.offers import Axis
from otdist.distance.mass.base import NO_RESERVOIR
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
from otdist.solvers.exact.bipartite.tree import (
    Arcs,
    BipartiteTree,
    Node,
    build_tree,
    new_arcs,
    new_tree,
    put_arc,
)
from otdist.solvers.exact.costs import cost_between
from otdist.solvers.exact.plan_algorithm import PlanAlgorithm
from otdist.solvers.exact.proof.plans import ClaimedPlans, PlanProblem
from otdist.solvers.exact.sparse_masses import SparseMasses
from otdist.solvers.jit.decorators import int64, jit_entry, jit_inline, jit_inner
from otdist.solvers.jit.polling import poll_interrupt


class _StaircaseWork(NamedTuple):
    positions: np.ndarray  # rising
    period: float
    squared_step: float
    nodes: Nodes
    masses: NodeMasses
    arcs: Arcs
    tree: BipartiteTree
    duals: np.ndarray  # (2, nodes)


class _LinePair(NamedTuple):
    """The counts of a pair's nodes, which are first the sources and then the targets."""

    sources: int
    nodes: int
    total: int  # the units of either side


class _Place(NamedTuple):
    """A position along the targets' units of mass, when those are laid end to end."""

    target: int
    laps: int
    left: int  # units of this target from here on


class MonotoneMatching(PlanAlgorithm):
    def __init__(self, geometry: Geometry, axis: Axis) -> None:
        super().__init__(geometry, NO_RESERVOIR)
        count = 2 * len(axis.positions) + 2
        masses = new_masses(count)
        self._work = _StaircaseWork(
            axis.positions * math.copysign(1.0, axis.positions[-1] - axis.positions[0]),
            float(axis.period),
            float(axis.step) ** 2,
            new_nodes(masses),
            masses,
            new_arcs(count),
            new_tree(count),
            np.zeros((2, count)),
        )

    def write_plans(
        self, pairs: Pairs, part: slice, plans: ClaimedPlans, pivots: np.ndarray
    ) -> None:
        _write_plans(self.problem, self._work, pairs.nonzero, pairs.nonzero_indices[part], plans)


@jit_entry
def _write_plans(
    problem: PlanProblem,
    work: _StaircaseWork,
    nonzero: SparseMasses,
    pairs: np.ndarray,
    plans: ClaimedPlans,
) -> None:
    masses, tree = work.masses, work.tree
    for index in range(len(pairs)):
        a, b, end = pairs[index, 0], pairs[index, 1], plans.ends[index]
        order = compare(nonzero, a, b)
        if order == 0:
            plans.ends[index + 1] = put_staying(problem, nonzero, a, plans, end)
            continue
        a, b = (b, a) if order > 0 else (a, b)
        sources, nodes = list_nodes(problem, nonzero, a, b, problem.metric, work.nodes)
        exponent = count_units(masses, sources, nodes)
        pair = _LinePair(sources, nodes, masses.units[:sources].sum())
        root = _write_staircase(problem, work, pair, _find_shift_and_duals(work, pair))
        build_tree(tree, work.arcs, nodes - 1, root)
        settle_flows(tree, root, masses, exponent, 0.0)
        _clear_idle_arcs(tree, masses, nodes)
        plans.ends[index + 1] = put_tree(
            tree, root, work.nodes.pixels, masses.moved, work.duals[0], order > 0, plans, end
        )


@jit_inner
def _clear_idle_arcs(tree: BipartiteTree, masses: NodeMasses, nodes: int) -> None:
    """An arc without units only joins two flights of the staircase, and need not be tight.

    So it must not carry the trace of mass that rounding to units left over.
    """
    for node in range(nodes):
        if tree.flow[node] == 0:
            masses.moved[node] = 0.0


@jit_inner
def _find_shift_and_duals(work: _StaircaseWork, pair: _LinePair) -> int:
    """Returns the best shift, in units. The sources' potentials are left in `work.duals[0]`."""
    closed, (duals, others) = work.period < math.inf, (work.duals[0], work.duals[1])
    low, high = -pair.total * closed, pair.total * closed
    while low < high:
        shift = low + (high - low) // 2
        drift, behind, ahead = _write_duals(work, pair, shift, duals)
        low, high = (shift + ahead, high) if drift > 0 else (low, shift - behind)
    after, _, _ = _write_duals(work, pair, high, duals)
    if closed:
        # Potentials must come back round the ring. They drift up just before this shift, and down
        # just after it, so some mean of the two does.
        before, _, _ = _write_duals(work, pair, high - 1, others)
        share = after / (after - before) if after < min(before, 0.0) else 0.0
        for source in range(pair.sources):
            duals[source] += share * (others[source] - duals[source])
    return high


@jit_inner
def _write_duals(
    work: _StaircaseWork, pair: _LinePair, shift: int, duals: np.ndarray
) -> tuple[float, int, int]:
    """The sources' potentials under a shift, and how far they drift in one lap of a ring.

    They are the same for a range of shifts. Also returns how far that reaches behind and ahead.
    """
    units, pixels, closed = work.masses.units, work.nodes.pixels, work.period < math.inf
    place, dual, behind, ahead = _start(work, pair, shift), 0.0, pair.total, pair.total
    period = work.period if closed else 0.0
    for source in range(pair.sources):
        duals[source] = dual * work.squared_step
        place = _advance(work, pair, place, units[source])
        behind, ahead = min(behind, units[place.target] - place.left), min(ahead, place.left)
        # This source and the next share a target, to which both moves must be tight.
        last, target = source + 1 == pair.sources, work.positions[pixels[place.target]]
        here = work.positions[pixels[source]] - target - place.laps * period
        there = work.positions[pixels[0 if last else source + 1]] - target
        there -= (place.laps - last) * period
        dual += (there - here) * (there + here)
    poll_interrupt(work.tree.effort, pair.nodes)
    return dual, behind, ahead


@jit_inner
def _write_staircase(
    problem: PlanProblem, work: _StaircaseWork, pair: _LinePair, shift: int
) -> int:
    """Write the staircase's arcs and the targets' potentials, and return its first target."""
    units, pixels, duals = work.masses.units, work.nodes.pixels, work.duals[0]
    # At the best shift some source and some target begin together. There the ring is cut.
    source, place = 0, _start(work, pair, shift)
    while place.left != units[place.target] and source + 1 < pair.sources:
        source, place = source + 1, _advance(work, pair, place, units[source])
    root = target = place.target
    supply, demand = units[source], units[target]
    for count in range(pair.nodes - 1):
        amount = min(supply, demand)
        put_arc(work.arcs, int64(count), Node(source), Node(target), amount)
        if amount:
            cost = cost_between(problem.costs, pixels[source], pixels[target])
            duals[target] = duals[source] - cost
        supply, demand = supply - amount, demand - amount
        if supply == 0:
            source = source + 1 if source + 1 < pair.sources else 0
            supply = units[source]
        else:
            target = target + 1 if target + 1 < pair.nodes else pair.sources
            demand = units[target]
    return Node(root)


@jit_inline
def _start(work: _StaircaseWork, pair: _LinePair, shift: int) -> _Place:
    laps, offset = divmod(shift, pair.total)
    return _advance(work, pair, _Place(pair.sources, laps, work.masses.units[pair.sources]), offset)


@jit_inline
def _advance(work: _StaircaseWork, pair: _LinePair, place: _Place, units: int) -> _Place:
    target, laps, left = place.target, place.laps, place.left - units
    while left <= 0:
        target, laps = (target + 1, laps) if target + 1 < pair.nodes else (pair.sources, laps + 1)
        left += work.masses.units[target]
    return _Place(target, laps, left)
