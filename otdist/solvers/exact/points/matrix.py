"""The simplex on a small level, with all of its costs in a matrix.

The matrix is kept in tiles of eight rows by eight columns. Each pivot takes the best arc of one
band of eight rows. A sweep over all tiles lists those with an arc that nearly gains, and the next
sweeps price only these.

An entry holds the bits of the double 2⁵² + cost, which as a whole number are `_ZERO + cost`.
Positive doubles have the order of their bits. Most processors can neither convert a vector to whole
numbers nor take the lesser of two such vectors in one step, and this way they need not.
"""

from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.bipartite.simplex import pivot
from otdist.solvers.exact.bipartite.tree import BipartiteTree, Node
from otdist.solvers.exact.points.cells import CellLevel
from otdist.solvers.exact.points.prices import Prices, whole_costs
from otdist.solvers.jit.decorators import int64, jit_inline, jit_inner, uint64
from otdist.solvers.jit.polling import poll_interrupt
from otdist.solvers.jit.simd import (
    LANES,
    any_lane,
    at_most,
    from_bits,
    least_lane,
    load,
    store,
    where,
    wholes,
)

_OFFSET = 2.0**52
_ZERO = int(np.float64(_OFFSET).view(np.int64))
_BARRED = _ZERO + 2**61  # the entry in the rows and columns that only fill a tile
_LANE_NUMBERS = np.arange(LANES)


class LevelCosts(NamedTuple):
    costs: np.ndarray
    columns: np.ndarray  # the first of each listed tile; a band's list begins at its first tile
    ends: np.ndarray  # of each band's list, by its first row


def new_matrix(size: int) -> LevelCosts:
    return LevelCosts(np.empty(size, np.int64), *np.empty((2, size // LANES), np.int32))


@jit_inline
def _padded(count: int) -> int:
    return (count + LANES - 1) & -LANES


@jit_inline
def matrix_size(level: CellLevel) -> int:
    return _padded(level.sources) * _padded(level.nodes - level.sources)


@jit_inline
def _place(width: int, row: int, column: int) -> int:
    down, across = row & (LANES - 1), column & (LANES - 1)
    return uint64((row - down) * width + (column - across + down) * LANES + across)


@jit_inner
def optimize_on_matrix(
    prices: Prices,
    level: CellLevel,
    tree: BipartiteTree,
    space: LevelCosts,
    tolerance: int,
    slack: int,
) -> int:
    """Pivot until no arc gains more than `tolerance`. Returns the number of pivots."""
    sources, width = level.sources, _padded(level.nodes - level.sources)
    _fill(prices, level, space.costs, width)
    pivots, whole = 0, True
    while True:
        before, kept_below = pivots, _ZERO + slack if whole else _BARRED
        for band in range(0, sources, LANES):
            if whole:
                _list_all_tiles(space, width, band)
            reduced, column = _best_column(space, width, tree.potential, band, sources, kept_below)
            if reduced < -tolerance:
                row = _best_row(space.costs, width, tree.potential, band, column)
                pivot(tree, level.nodes, Node(row), Node(sources + column), reduced)
                pivots += 1
        if whole and pivots == before:
            poll_interrupt(tree.effort, pivots * width)
            return pivots
        whole = pivots == before


@jit_inline
def _list_all_tiles(space: LevelCosts, width: int, band: int) -> None:
    first = band * width // LANES**2
    for tile in range(width // LANES):
        space.columns[uint64(first + tile)] = tile * LANES
    space.ends[uint64(band)] = first + width // LANES


@jit_inline
def _fill(prices: Prices, level: CellLevel, matrix: np.ndarray, width: int) -> None:
    points, sources, targets = level.cells.points, level.sources, level.nodes - level.sources
    for column in range(0, width, LANES):
        columns = load(_LANE_NUMBERS, 0) + column
        is_pixel = columns < targets - prices.reservoirs
        elsewhere = where(columns < targets, wholes(_ZERO + prices.reservoir_price), _BARRED)
        for row in range(sources - prices.reservoirs):
            costs = wholes(whole_costs(prices, points, row, points, sources + column) + _OFFSET)
            store(matrix, _place(width, row, column), where(is_pixel, costs, elsewhere))
        for row in range(sources - prices.reservoirs, _padded(sources)):
            costs = elsewhere if row < sources else wholes(_BARRED)
            store(matrix, _place(width, row, column), costs)
    if prices.reservoirs:
        matrix[_place(width, sources - 1, targets - 1)] = _ZERO


@jit_inline
def _best_column(
    space: LevelCosts, width: int, potential: np.ndarray, band: int, sources: int, kept_below: int
) -> tuple[int, int]:
    """The least reduced cost in the band's listed tiles, and its column."""
    matrix, least, found = space.costs, from_bits(wholes(_BARRED)), wholes(0)
    rows, kept = _eight(potential[band:]), uint64(band * width // LANES**2)
    for listed in range(kept, uint64(space.ends[uint64(band)])):
        column = int64(space.columns[listed])
        tile = band * width + column * LANES
        best = from_bits(load(matrix, tile) - rows[0])
        for row in range(1, LANES):
            best = at_most(from_bits(load(matrix, tile + row * LANES) - rows[row]), best)
        reduced = from_bits(wholes(best) + load(potential, sources + column))
        found = where(reduced < least, column, found)
        least = at_most(reduced, least)
        space.columns[kept] = column
        kept += uint64(any_lane(wholes(reduced) < kept_below))
    space.ends[uint64(band)] = kept
    gain = least_lane(wholes(least))
    columns = where(wholes(least) == gain, found + load(_LANE_NUMBERS, 0), width)
    return gain - _ZERO, least_lane(columns)


@jit_inline
def _eight(items: np.ndarray) -> tuple[int, ...]:
    """Return the first eight items as a tuple, which the compiler keeps in registers."""
    return items[0], items[1], items[2], items[3], items[4], items[5], items[6], items[7]


@jit_inline
def _best_row(matrix: np.ndarray, width: int, potential: np.ndarray, band: int, column: int) -> int:
    least, found, top = _BARRED, 0, int64(_place(width, band, column))
    for row in range(LANES):
        reduced = matrix[uint64(top + row * LANES)] - potential[uint64(band + row)]
        found, least = row if reduced < least else found, min(reduced, least)
    return band + found
