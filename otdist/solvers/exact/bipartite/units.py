"""Masses as whole units, so that the simplex never rounds, and the way back to masses."""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.bipartite.tree import BipartiteTree
from otdist.solvers.jit.decorators import int64, jit_inner

_UNIT_BITS = 61  # of one side's total
# Totals further apart than this share are made equal before they are rounded.
_LARGEST_IMBALANCE = 2.0**-20


class NodeMasses(NamedTuple):
    """An entry for each node."""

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
    """As two factors, since one could overflow."""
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
