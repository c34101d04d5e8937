"""From a pair of images to the nodes of its transport problem, and from a tree back to moves.

The nodes' masses are counted in whole units, so that the simplex never rounds.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.bipartite.tree import BipartiteTree, arc_above
from otdist.solvers.exact.proof.plans import ClaimedPlans, PlanProblem
from otdist.solvers.exact.sparse_masses import SparseMasses
from otdist.solvers.jit.decorators import int64, jit_inline, jit_inner

_PAST_ALL = np.iinfo(np.int64).max


_UNIT_BITS = 61  # of one side's total
# Totals further apart than this share are made equal before they are rounded.
_LARGEST_IMBALANCE = 2.0**-20


class NodeMasses(NamedTuple):
    """Each array has an entry for each node."""

    mass: np.ndarray
    units: np.ndarray
    remainder: np.ndarray  # what rounding left out, in units
    moved: np.ndarray  # the answer: mass on the arc above the node
    below: np.ndarray  # mass in the node's subtree


def new_masses(nodes: int) -> NodeMasses:
    return NodeMasses(np.zeros(nodes), np.zeros(nodes, np.int64), *np.zeros((3, nodes)))


@jit_inner
def count_units(masses: NodeMasses, first_target: int, nodes: int) -> int:
    """Round the masses, none to zero, and scale the targets' to the total of the sources'.

    Returns the exponent of the units in a mass of 1. Each side's units follow from its own total,
    so the heaviest target has far more than rounding can take from it. That matters where images
    differ only by rounding: once their shared mass is cancelled, the totals are tiny and unrelated.
    """
    mass, units, remainder = masses.mass, masses.units, masses.remainder
    supply, demand, heaviest = 0.0, 0.0, first_target
    for node in range(first_target):
        supply += mass[node]
    for node in range(first_target, nodes):
        demand += mass[node]
        if mass[node] > mass[heaviest]:
            heaviest = node
    exponent = _UNIT_BITS - math.frexp(supply)[1]
    (low, high), whole = _two_to_the(exponent), math.ldexp(supply, exponent)
    unrelated = abs(supply - demand) > _LARGEST_IMBALANCE * supply
    surplus, surplus_remainder = 0, 0.0
    for node in range(nodes):
        sign = 1 if node < first_target else -1
        scaled = mass[node] / demand * whole if unrelated and sign < 0 else mass[node] * low * high
        units[node] = max(int64(np.ceil(scaled)), int64(mass[node] > 0))
        remainder[node] = scaled - units[node]
        surplus += sign * units[node]
        surplus_remainder += sign * remainder[node]
    unshared, owed = surplus, 0.0
    for node in range(first_target, nodes):
        if units[node]:
            share = mass[node] / demand
            owed += share * surplus
            extra = max(int64(owed), 1 - units[node])
            units[node] += extra
            remainder[node] += share * (surplus + surplus_remainder) - extra
            owed, unshared = owed - extra, unshared - extra
    units[heaviest] += unshared
    remainder[heaviest] -= unshared
    return exponent


@jit_inner
def _two_to_the(exponent: int) -> tuple[float, float]:
    """Return 2 ** exponent as two factors, since a single float could overflow."""
    return math.ldexp(1.0, exponent // 2), math.ldexp(1.0, exponent - exponent // 2)


@jit_inner
def settle_flows(
    tree: BipartiteTree, root: int, masses: NodeMasses, exponent: int, noise: float
) -> None:
    """Fill `masses.moved` with the tree's flows for the unrounded masses.

    A flow is the surplus of the nodes on one side of its arc. Below `noise` times their mass it
    counts as none. An arc that carried almost no units may come out a few units below zero.
    """
    moved, below, (low, high) = masses.moved, masses.below, _two_to_the(-exponent)
    node, total = root, 0.0
    for _ in range(tree.size[root]):
        moved[node], below[node] = masses.remainder[node], masses.mass[node]
        node, total = tree.after[node], total + masses.mass[node]
    node = tree.before[root]
    while node != root:
        parent = tree.parent[node]
        moved[parent] -= moved[node]
        below[parent] += below[node]
        flow = (tree.flow[node] + moved[node]) * low * high
        moved[node] = flow if abs(flow) > noise * min(below[node], total - below[node]) else 0.0
        node = tree.before[node]
    moved[root] = 0.0


class Nodes(NamedTuple):
    """The sources come first, and then the targets. A reservoir is the last node of its side."""

    pixels: np.ndarray
    mass: np.ndarray


def new_nodes(masses: NodeMasses) -> Nodes:
    return Nodes(np.zeros(len(masses.mass), np.uint32), masses.mass)


@jit_inner
def compare(nonzero: SparseMasses, a: int, b: int) -> int:
    """Order two images, and return -1, 0 or 1.

    Callers swap a pair into this order, so that (a, b) and (b, a) round alike.
    """
    first, second = nonzero.starts[a], nonzero.starts[b]
    count, other_count = nonzero.starts[a + 1] - first, nonzero.starts[b + 1] - second
    for place in range(min(count, other_count)):
        if nonzero.pixels[first + place] != nonzero.pixels[second + place]:
            return 1 if nonzero.pixels[first + place] < nonzero.pixels[second + place] else -1
        if nonzero.masses[first + place] != nonzero.masses[second + place]:
            return 1 if nonzero.masses[first + place] > nonzero.masses[second + place] else -1
    return np.sign(count - other_count)


@jit_inner
def list_nodes(
    problem: PlanProblem, nonzero: SparseMasses, a: int, b: int, cancel: bool, nodes: Nodes
) -> tuple[int, int]:
    """Fill `nodes`, and return the numbers of sources and of all nodes.

    With `cancel`, the mass that both images share is left out.
    """
    sources, supply = _list_side(nonzero, a, b, cancel, nodes, int64(0))
    has_reservoir = problem.reservoir.share > 0
    count, demand = _list_side(nonzero, b, a, cancel, nodes, sources + has_reservoir)
    if has_reservoir and supply + demand > 0:
        lent, stored = _reservoir_masses(problem, nonzero, a, b, supply, demand)
        nodes.pixels[sources], nodes.mass[sources] = problem.outside, lent
        nodes.pixels[count], nodes.mass[count] = problem.outside, stored
        return sources + 1, count + 1
    return (sources, count) if supply > 0 and demand > 0 else (0, 0)


@jit_inner
def _list_side(
    nonzero: SparseMasses, own: int, other: int, cancel: bool, nodes: Nodes, count: int
) -> tuple[int, float]:
    """Append the pixels where `own` has mass or, with `cancel`, more mass than `other`.

    Return the new number of nodes, and the mass that was appended.
    """
    here, end = nonzero.starts[own], nonzero.starts[own + 1]
    there, other_end = nonzero.starts[other], nonzero.starts[other + cancel]
    total = 0.0
    while here < end or there < other_end:
        pixel = int64(nonzero.pixels[here]) if here < end else _PAST_ALL
        other_pixel = int64(nonzero.pixels[there]) if there < other_end else _PAST_ALL
        ours, theirs = pixel <= other_pixel, other_pixel <= pixel
        mass = (nonzero.masses[here] if ours else 0.0) - (nonzero.masses[there] if theirs else 0.0)
        nodes.pixels[count], nodes.mass[count] = min(pixel, other_pixel), mass
        count, total = count + (mass > 0), total + max(mass, 0.0)
        here, there = here + ours, there + theirs
    return count, total


@jit_inner
def _reservoir_masses(
    problem: PlanProblem, nonzero: SparseMasses, a: int, b: int, supply: float, demand: float
) -> tuple[float, float]:
    """Return how much the reservoir gives and takes.

    A spare amount passes from the reservoir to itself, so that it is never empty.
    """
    share, spare = problem.reservoir.share, (supply + demand) / 4
    if share == 1:
        return demand + spare, supply + spare
    return min(demand + spare, share * _total(nonzero, b)), min(
        supply + spare, share * _total(nonzero, a)
    )


@jit_inline
def _total(nonzero: SparseMasses, image: int) -> float:
    total = 0.0
    for place in range(nonzero.starts[image], nonzero.starts[image + 1]):
        total += abs(nonzero.masses[place])
    return total


@jit_inline
def put_move(
    plans: ClaimedPlans, end: int, source: int, target: int, amount: float, dual: float
) -> int:
    plans.source[end], plans.target[end] = source, target
    plans.amount[end], plans.dual[end] = amount, dual
    return end + 1


@jit_inner
def put_staying(
    problem: PlanProblem, nonzero: SparseMasses, image: int, plans: ClaimedPlans, end: int
) -> int:
    """Write the plan of an image against itself, for a cost under which staying is free.

    Return the end of its moves.
    """
    if problem.metric:
        return end
    for place in range(nonzero.starts[image], nonzero.starts[image + 1]):
        end = put_move(
            plans, end, nonzero.pixels[place], nonzero.pixels[place], nonzero.masses[place], 0.0
        )
    total = _total(nonzero, image)
    unused, _ = _reservoir_masses(problem, nonzero, image, image, total, total)
    return put_move(plans, end, problem.outside, problem.outside, unused, 0.0) if unused else end


@jit_inner
def put_tree(
    tree: BipartiteTree,
    root: int,
    pixels: np.ndarray,
    moved: np.ndarray,
    duals: np.ndarray,
    swapped: bool,
    plans: ClaimedPlans,
    end: int,
) -> int:
    """Write a move for each arc of the tree, and return the end of those moves.

    `duals` holds the tree's potentials in the units of the cost.
    """
    node = tree.after[root]
    while node != root:
        source, target = arc_above(tree, node)
        amount = max(moved[node], 0.0)
        if swapped:
            end = put_move(plans, end, pixels[target], pixels[source], amount, duals[source])
        else:
            end = put_move(plans, end, pixels[source], pixels[target], amount, -duals[target])
        node = tree.after[node]
    return end
