"""How a basis on one level becomes a basis on the next.

A cell that is cut in two serves its arcs first from one half and then from the other, in the order
in which they prefer the first half. Exactly one arc meets both halves, so the arcs stay a tree.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.bipartite.tree import Arcs, Node, put_arc
from otdist.solvers.exact.points.cells import CellLevel
from otdist.solvers.exact.points.prices import Prices, whole_costs
from otdist.solvers.jit.decorators import int64, jit_inline, jit_inner, uint64
from otdist.solvers.jit.simd import LANES, store


class Refinement(NamedTuple):
    child: np.ndarray  # each coarse cell's first cell on the fine level
    ends: np.ndarray  # of each coarse cell's stretch of `by_cell`
    by_cell: np.ndarray  # the arcs' numbers
    preference: np.ndarray  # beside `by_cell`: what the first half saves, negated
    costs: np.ndarray  # one vector


def new_refinement(nodes: int) -> Refinement:
    child, ends, by_cell = np.zeros((3, nodes + 2), Node)
    return Refinement(child, ends, by_cell, np.zeros(nodes), np.zeros(LANES))


@jit_inner
def refine(
    prices: Prices, coarse: CellLevel, fine: CellLevel, space: Refinement, basis: Arcs
) -> None:
    """Refine the basis in place, first at the arcs' sources and then at their targets."""
    turned = Arcs(basis.target, basis.source, basis.amount)
    count = coarse.nodes - 1
    for side in range(2):
        arcs, far = (turned, fine) if side else (basis, coarse)
        first, stop = (coarse.sources, coarse.nodes) if side else (int64(0), coarse.sources)
        reservoir = (fine.sources if side else coarse.nodes) - prices.reservoirs
        _sort_by_source(arcs, count, first, stop, space)
        begin = int64(0)
        for cell in range(first, stop):
            half, end = space.child[cell], int64(space.ends[cell])
            if space.child[cell + 1] - half == 1:
                for place in range(uint64(begin), uint64(end)):
                    arcs.source[space.by_cell[place]] = half
            else:
                if end - begin > 1:
                    _rank(prices, fine, half, far, reservoir, arcs, space, begin, end)
                count = _serve(arcs, count, half, fine.cells.units[half], space, begin, end)
            begin = end


@jit_inline
def _sort_by_source(arcs: Arcs, count: int, first: int, stop: int, space: Refinement) -> None:
    ends = space.ends
    for cell in range(uint64(first), uint64(stop + 1)):
        ends[cell] = 0
    for arc in range(count):
        ends[Node(arcs.source[arc] + 1)] += 1
    for cell in range(uint64(first + 1), uint64(stop)):
        ends[cell] += ends[cell - uint64(1)]
    for arc in range(count):
        space.by_cell[ends[arcs.source[arc]]] = arc
        ends[arcs.source[arc]] += 1


@jit_inline
def _rank(
    prices: Prices,
    fine: CellLevel,
    half: int,
    far: CellLevel,
    reservoir: int,
    arcs: Arcs,
    space: Refinement,
    begin: int,
    end: int,
) -> None:
    """Sort a cut cell's arcs by how much they prefer its first half.

    `far` is the level on which the arcs' other ends lie.
    """
    for place in range(uint64(begin), uint64(end)):
        other = arcs.target[space.by_cell[place]]
        store(space.costs, 0, whole_costs(prices, far.cells.points, other, fine.cells.points, half))
        space.preference[place] = space.costs[0] - space.costs[1] if other != reservoir else 0.0
    _sort(space.preference, space.by_cell, begin, end)


@jit_inline
def _sort(keys: np.ndarray, items: np.ndarray, begin: int, end: int) -> None:
    """Shell's sort: most cells have two or three arcs, but one may have nearly all."""
    stride = 1
    while 9 * stride < end - begin:
        stride = 3 * stride + 1
    while stride:
        for place in range(begin + stride, end):
            key, item, hole = keys[uint64(place)], items[uint64(place)], place
            while hole - stride >= begin and keys[uint64(hole - stride)] > key:
                keys[uint64(hole)] = keys[uint64(hole - stride)]
                items[uint64(hole)] = items[uint64(hole - stride)]
                hole -= stride
            keys[uint64(hole)], items[uint64(hole)] = key, item
        stride //= 3


@jit_inline
def _serve(
    arcs: Arcs, count: int, half: int, units: int, space: Refinement, begin: int, end: int
) -> int:
    """Deal a cut cell's arcs out to its halves, and return the new number of arcs.

    `half` is the first half, and `units` is its mass.
    """
    for place in range(uint64(begin), uint64(end)):
        arc = space.by_cell[place]
        flow = arcs.amount[arc]
        arcs.source[arc] = Node(half + (units <= 0))
        if 0 < units <= flow:
            arcs.amount[arc] = units
            count = put_arc(arcs, count, Node(half + 1), arcs.target[arc], flow - units)
        units -= flow
    return count
