"""Masses as whole units, so that the simplex never rounds, and the way back to masses."""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.bipartite.tree import Tree
from otdist.solvers.jit import int64, jit_inner

_UNITS_PER_MASS = 2.0**61


class Masses(NamedTuple):
    """An entry for each node."""

    mass: np.ndarray
    units: np.ndarray
    remainder: np.ndarray  # what rounding left out, in units
    moved: np.ndarray  # the answer: mass on the arc above the node
    below: np.ndarray  # mass in the node's subtree


def new_masses(nodes: int) -> Masses:
    return Masses(np.zeros(nodes), np.zeros(nodes, np.int64), *np.zeros((3, nodes)))


@jit_inner
def count_units(masses: Masses, first_target: int, nodes: int) -> None:
    """Round the masses, none to zero, and scale the targets' to the total of the sources'."""
    mass, units, remainder = masses.mass, masses.units, masses.remainder
    surplus, surplus_remainder, demand, heaviest = 0, 0.0, 0.0, first_target
    for node in range(nodes):
        scaled = mass[node] * _UNITS_PER_MASS
        units[node] = int64(np.ceil(scaled))
        remainder[node] = scaled - units[node]
        sign = 1 if node < first_target else -1
        surplus += sign * units[node]
        surplus_remainder += sign * remainder[node]
    for node in range(first_target, nodes):
        demand += mass[node]
        if mass[node] > mass[heaviest]:
            heaviest = node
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


@jit_inner
def settle_flows(tree: Tree, root: int, masses: Masses, noise: float) -> None:
    """Fill `masses.moved` with the tree's flows for the unrounded masses.

    A flow is the surplus of the nodes on one side of its arc. Below `noise` times their mass it
    counts as none. An arc that carried almost no units may come out a few units below zero.
    """
    moved, below = masses.moved, masses.below
    node, total = root, 0.0
    for _ in range(tree.size[root]):
        moved[node], below[node] = masses.remainder[node], masses.mass[node]
        node, total = tree.after[node], total + masses.mass[node]
    node = tree.before[root]
    while node != root:
        parent = tree.parent[node]
        moved[parent] -= moved[node]
        below[parent] += below[node]
        flow = (tree.flow[node] + moved[node]) / _UNITS_PER_MASS
        moved[node] = flow if abs(flow) > noise * min(below[node], total - below[node]) else 0.0
        node = tree.before[node]
    moved[root] = 0.0
