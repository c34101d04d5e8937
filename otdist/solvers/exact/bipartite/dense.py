"""Exact transport under any cost, with a matrix over the pixels that hold mass.

The simplex sees costs rounded down to whole multiples of a power of two. While the part that was
rounded off still matters, the reduced costs are magnified and take in the next binary digits. So
no tolerance depends on the largest cost, which may be a huge one that only forbids a move.
"""

import math
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.base import Geometry
from otdist.distance.geometry.offers import CostTable
from otdist.memory import require_memory
from otdist.solvers.exact.bipartite.answers import (
    AS_GIVEN,
    EQUAL,
    LOWER,
    ORDER,
    PIVOTS,
    SWAPPED,
    VALUE,
    BipartiteSolver,
    Moves,
    compare,
    staying,
    used_arcs,
)
from otdist.solvers.exact.bipartite.patches import Patches, new_patches
from otdist.solvers.exact.bipartite.simplex import optimize
from otdist.solvers.exact.bipartite.table import c_transform, seems_metric
from otdist.solvers.exact.bipartite.tree import (
    Arcs,
    Node,
    Tree,
    arc_above,
    new_arcs,
    new_tree,
    plant,
    put_arc,
    tighten,
)
from otdist.solvers.exact.bipartite.units import Masses, count_units, new_masses, settle_flows
from otdist.solvers.jit import int64, jit_entry, jit_inner

_RELATIVE_GAP = 1e-12
_LEAST_EXPONENT = -1022
_CANDIDATES_PER_NODE = 4
_PRICING_BLOCK = 32
# Scaling an image to mass 1 rounds. A forbidden move must not be charged for that error.
_MASS_NOISE = 2.0**-50

# The entries of `_Work.last`.
_SOURCES, _NODES, _CANCELLED = range(3)


class _Work(NamedTuple):
    table: CostTable
    symmetric: bool
    stays_free: bool  # the cost from each pixel to itself is 0
    cancels: bool  # the mass that two images share is left where it is
    metric: bool  # which is known to be optimal; else it is proven for each pair
    masses: Masses
    tree: Tree
    patches: Patches
    arcs: Arcs  # the first basis, then the candidates
    whole: np.ndarray  # the integer costs from sources to targets, row after row
    pixels: np.ndarray  # of each node
    keys: np.ndarray  # of each node
    duals: np.ndarray  # of each node, in the cost's units
    g: np.ndarray  # of each pixel
    last: np.ndarray  # about the pair that was solved last


class DenseSolver(BipartiteSolver):
    def __init__(self, geometry: Geometry) -> None:
        rows, columns = geometry.sizes
        metric, diagonal = geometry.metric, np.arange(min(rows, columns))
        # Once the common mass is cancelled, no pixel is both a source and a target.
        entries = rows * columns // 4 if metric else rows * columns
        require_memory(
            8 * entries,
            f"The exact solver's {geometry.name} cost between {rows:,} and {columns:,} pixels",
            "Make the images smaller (resize), or use the cityblock or sqeuclidean cost with "
            "a spacing of like size on all axes: those need no matrix.",
        )
        nodes = rows + columns
        self._work = _Work(
            table=geometry.table(),
            symmetric=bool(geometry.symmetric),
            stays_free=not geometry.between(diagonal, diagonal).any(),
            cancels=metric or seems_metric(geometry),
            metric=metric,
            masses=new_masses(nodes),
            tree=new_tree(nodes),
            patches=new_patches(nodes),
            arcs=new_arcs((_CANDIDATES_PER_NODE + 1) * nodes),
            whole=np.empty(entries, np.int64),
            pixels=np.zeros(nodes, np.int64),
            keys=np.zeros(nodes, np.uint64),
            duals=np.zeros(nodes),
            g=np.zeros(columns),
            last=np.zeros(3, np.int64),
        )

    def _run(
        self, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray, answers: np.ndarray
    ) -> None:
        _solve_pairs(self._work, rows, columns, pairs, answers)

    def _moves(self, a: np.ndarray, b: np.ndarray) -> Moves:
        work = self._work
        nodes = np.arange(work.last[_NODES])
        sources, targets, amounts = used_arcs(work.tree.parent, work.masses.moved, nodes)
        pixels, _, common = staying(np.minimum(a, b) if work.last[_CANCELLED] else np.zeros(0))
        return (
            np.concatenate([work.pixels[sources], pixels]),
            np.concatenate([work.pixels[targets], pixels]),
            np.concatenate([amounts, common]),
        )

    def _duals(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        work = self._work
        costs, row_keys, column_keys = work.table
        f, g = np.zeros(len(row_keys)), np.zeros(len(column_keys))
        if sources := work.last[_SOURCES]:
            c_transform(costs, work.keys[:sources], work.duals, column_keys, g)
        if work.metric:
            return -g, g
        c_transform(costs, column_keys[b > 0], g[b > 0], row_keys, f)
        c_transform(costs, row_keys, f, column_keys, g)
        return f, g


@jit_entry
def _solve_pairs(
    work: _Work, rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray, answers: np.ndarray
) -> None:
    for pair in range(len(pairs)):
        a, b, answer = rows[pairs[pair, 0]], columns[pairs[pair, 1]], answers[pair]
        order = compare(a, b) if work.symmetric else AS_GIVEN
        answer[ORDER] = AS_GIVEN if order == EQUAL and not work.stays_free else order
        if order == SWAPPED:
            a, b = b, a
        cancel = work.cancels
        while answer[ORDER] != EQUAL:
            _solve_pair(work, a, b, cancel, answer)
            if not cancel or work.metric or answer[VALUE] == 0:
                break
            answer[LOWER] -= _greatest_short_cut(work, a, b)
            if answer[VALUE] - answer[LOWER] <= 2 * _RELATIVE_GAP * answer[VALUE]:
                break
            cancel = False


@jit_inner
def _solve_pair(
    work: _Work, a: np.ndarray, b: np.ndarray, cancel: bool, answer: np.ndarray
) -> None:
    tree, arcs, masses = work.tree, work.arcs, work.masses
    sources, nodes = _choose_nodes(work, a, b, cancel)
    if nodes == 0:
        return
    count_units(masses, sources, nodes)
    root = Node(sources)
    plant(tree, arcs, _staircase(masses.units, sources, nodes, arcs), root)
    exponent = _round_costs(work, sources, nodes)
    while True:
        _set_potentials(work, sources, nodes)
        while True:
            listed = _list_candidates(work, sources, nodes)
            if listed == 0:
                break
            answer[PIVOTS] += optimize(
                tree, work.patches, root, arcs, listed, int64(_PRICING_BLOCK)
            )
        settle_flows(tree, root, masses, 0.0 if cancel else _MASS_NOISE)
        unit = math.ldexp(1.0, exponent)
        answer[VALUE], answer[LOWER], gap = _evaluate(work, sources, nodes, unit)
        if gap <= _RELATIVE_GAP * answer[VALUE] or exponent == _LEAST_EXPONENT:
            return
        exponent = _magnify_costs(work, sources, nodes, exponent)


@jit_inner
def _greatest_short_cut(work: _Work, a: np.ndarray, b: np.ndarray) -> float:
    """By how much the potentials of a cancelled pair are infeasible for the whole pair."""
    costs, row_keys, column_keys = work.table
    g, greatest = work.g, 0.0
    c_transform(costs, work.keys[: work.last[_SOURCES]], work.duals, column_keys, g)
    for source in range(len(a)):
        if a[source] > 0:
            for target in range(len(b)):
                saving = g[target] - g[source] - costs[row_keys[source] + column_keys[target]]
                greatest = max(greatest, saving if b[target] > 0 else 0.0)
            # Potentials of a forbidden move's size would hide a short cut in their rounding.
            greatest = max(greatest, _MASS_NOISE * abs(g[source]))
    return greatest


@jit_inner
def _choose_nodes(work: _Work, a: np.ndarray, b: np.ndarray, cancel: bool) -> tuple[int, int]:
    """Number the pixels that have mass to move. Returns how many sources and nodes there are."""
    nodes, sources = 0, 0
    for own, other, keys in ((a, b, work.table.row_keys), (b, a, work.table.column_keys)):
        sources = nodes
        for pixel in range(len(own)):
            mass = own[pixel] - other[pixel] if cancel else own[pixel]
            if mass > 0:
                work.masses.mass[nodes], work.duals[nodes] = mass, 0.0
                work.pixels[nodes], work.keys[nodes] = pixel, keys[pixel]
                nodes += 1
    if sources == 0 or sources == nodes:  # the images are equal, but for rounding
        sources, nodes = 0, 0
    work.last[_SOURCES], work.last[_NODES], work.last[_CANCELLED] = sources, nodes, cancel
    return sources, nodes


@jit_inner
def _staircase(units: np.ndarray, sources: int, nodes: int, basis: Arcs) -> int:
    """The north-west corner basis. Returns its number of arcs."""
    source, target, supply, demand = 0, sources, units[0], units[sources]
    for arc in range(nodes - 1):
        flow = min(supply, demand)
        put_arc(basis, arc, Node(source), Node(target), flow)
        supply, demand = supply - flow, demand - flow
        if supply == 0 and source < sources - 1:
            source += 1
            supply = units[source]
        elif target < nodes - 1:
            target += 1
            demand = units[target]
    return nodes - 1


@jit_inner
def _binary_digits(number: float) -> int:
    return math.frexp(number)[1]


@jit_inner
def _rest(cost: float, unit: float) -> float:
    """What is left of a cost beyond whole units, exactly, as the unit is a power of two."""
    return cost - np.floor(cost / unit) * unit if cost < unit * 2.0**53 else 0.0


@jit_inner
def _round_costs(work: _Work, sources: int, nodes: int) -> int:
    """Fill the integer costs, in a unit so large that no path overflows. Returns its exponent."""
    table, target_keys, targets = work.table.costs, work.keys[sources:nodes], nodes - sources
    largest = 0.0
    for source in range(sources):
        key = work.keys[source]
        for column in range(targets):
            largest = max(largest, table[key + target_keys[column]])
    exponent = max(_binary_digits(largest) + _binary_digits(float(nodes)) - 61, _LEAST_EXPONENT)
    scale = math.ldexp(1.0, -exponent)
    for source in range(sources):
        key, row = work.keys[source], work.whole[source * targets :]
        for column in range(targets):
            row[column] = int64(table[key + target_keys[column]] * scale)
    return exponent


@jit_inner
def _magnify_costs(work: _Work, sources: int, nodes: int, exponent: int) -> int:
    """Replace the integer costs by the reduced ones in a smaller unit. Returns its exponent."""
    potential, keys, targets = work.tree.potential, work.keys, nodes - sources
    digits = min(60 - 2 * _binary_digits(float(nodes)), exponent - _LEAST_EXPONENT)
    unit, scale = math.ldexp(1.0, exponent), math.ldexp(1.0, digits - exponent)
    for source in range(sources):
        row = work.whole[source * targets :]
        for target in range(sources, nodes):
            reduced = row[target - sources] - potential[source] + potential[target]
            rest = _rest(work.table.costs[keys[source] + keys[target]], unit)
            # A cycle gains less than one unit for each node, so a dearer arc stays out anyway.
            row[target - sources] = (min(reduced, nodes) << digits) + int64(rest * scale)
    return exponent - digits


@jit_inner
def _set_potentials(work: _Work, sources: int, nodes: int) -> None:
    tree, root = work.tree, Node(sources)
    tree.potential[root] = 0
    node = tree.after[root]
    while node != root:
        source, target = arc_above(tree, node)
        tighten(tree, node, work.whole[source * (nodes - sources) + target - sources])
        node = tree.after[node]


@jit_inner
def _list_candidates(work: _Work, sources: int, nodes: int) -> int:
    """The best arc of each piece of each row, if it would improve the plan."""
    targets, potential = nodes - sources, work.tree.potential
    width = sources * targets // (_CANDIDATES_PER_NODE * nodes) + 1
    count = 0
    for source in range(sources):
        for start in range(0, targets, width):
            costs, potentials = work.whole[source * targets + start :], potential[sources + start :]
            least = potential[source] + 0
            for column in range(min(width, targets - start)):
                least = min(least, costs[column] + potentials[column])
            if least != potential[source]:
                column = 0
                while costs[column] + potentials[column] != least:
                    column += 1
                target = Node(sources + start + column)
                count = put_arc(work.arcs, count, Node(source), target, costs[column])
    return count


@jit_inner
def _evaluate(work: _Work, sources: int, nodes: int, unit: float) -> tuple[float, float, float]:
    """The plan's cost, the dual objective, and how much of the cost the integers miss."""
    tree, value, lower, gap = work.tree, 0.0, 0.0, 0.0
    for node in range(nodes):
        work.duals[node] += (tree.potential[node] - tree.potential[sources]) * unit
        if node != sources:
            cost = work.table.costs[work.keys[node] + work.keys[tree.parent[node]]]
            moved, rest = work.masses.moved[node], _rest(cost, unit)
            value += max(moved, 0.0) * cost
            lower += moved * (cost - rest)
            gap += max(moved, 0.0) * rest
    return value, lower, gap
