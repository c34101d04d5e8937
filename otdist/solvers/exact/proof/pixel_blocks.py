"""Square blocks of pixels, which stand in for their pixels in the bounds on a large grid."""

import math
from typing import NamedTuple

import numpy as np

from otdist.solvers.exact.costs import GroundCost, cost_between
from otdist.solvers.exact.proof.repair import Moves
from otdist.solvers.jit.decorators import int64, jit_entry, jit_inline, jit_inner, uint64


class Blocks(NamedTuple):
    pixels: np.ndarray  # block after block
    starts: np.ndarray  # of each block in `pixels`, and the end of the last


class _Stock(NamedTuple):
    left: np.ndarray  # by pixel: the supply that has not been moved yet, which is negative at sinks
    givers: np.ndarray  # by block: the first place in `Blocks.pixels` that may have mass to give
    takers: np.ndarray  # and the first that may still take some


def make_blocks(shape: tuple[int, ...], side: int) -> Blocks:
    """Cut a grid into squares, of which those at the far borders may be smaller."""
    rows, columns = (np.arange(length) // side for length in shape)
    owners = (rows[:, None] * (columns[-1] + 1) + columns).ravel()
    starts = np.concatenate([[0], np.bincount(owners).cumsum()])
    return Blocks(owners.argsort(kind="stable").astype(np.uint32), starts)


def lowest_sinks(blocks: Blocks, supply: np.ndarray, potential: np.ndarray) -> np.ndarray:
    """List the sink of each block that has the lowest finite potential, if the block has any."""
    sinks = np.empty(len(blocks.starts) - 1, np.int64)
    return sinks[: _list_lowest(blocks, supply, potential, sinks)]


@jit_entry
def _list_lowest(blocks: Blocks, supply: np.ndarray, potential: np.ndarray, out: np.ndarray) -> int:
    count = 0
    for block in range(len(out)):
        least = math.inf
        for pixel in blocks.pixels[blocks.starts[block] : blocks.starts[block + 1]]:
            if supply[pixel] < 0 and -math.inf < potential[pixel] < least:
                out[count], least = pixel, potential[pixel]
        count += least < math.inf
    return count


def deliver(
    costs: GroundCost, blocks: Blocks, left: np.ndarray, strands: Moves, dearest: float
) -> tuple[Moves, float]:
    """Match the whole supplies in `left` within each block, and then along strands between blocks.

    No pixel gives or takes more than it has, so the moves are a part of a feasible plan whatever
    the strands are.

    Take the moves that cost less than `dearest` a unit off `left`. Return them and their cost.
    """
    # Each move uses up a pixel or a strand.
    room = len(left) + len(strands[0])
    moves = np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room, np.int64)
    stock = _Stock(left, blocks.starts[:-1].copy(), blocks.starts[:-1].copy())
    count, cost = _deliver(costs, blocks, stock, strands, dearest, moves)
    return (moves[0][:count], moves[1][:count], moves[2][:count]), cost


@jit_entry
def _deliver(
    costs: GroundCost, blocks: Blocks, stock: _Stock, strands: Moves, dearest: float, moves: Moves
) -> tuple[int, float]:
    count = 0
    if len(stock.givers) < len(stock.left):
        for block in range(len(stock.givers)):
            count = _send(blocks, stock, block, block, np.iinfo(np.int64).max, moves, count)
    for strand in range(len(strands[0])):
        source, sink = int64(strands[0][strand]), int64(strands[1][strand])
        count = _send(blocks, stock, source, sink, strands[2][strand], moves, count)
    return _keep_cheap(costs, stock.left, moves, count, dearest)


@jit_inline
def _next_place(blocks: Blocks, left: np.ndarray, places: np.ndarray, block: int, sign: int) -> int:
    """Find the block's first pixel at which what is left has this sign, or return -1."""
    place, stop = places[uint64(block)], blocks.starts[uint64(block + 1)]
    while place < stop and sign * left[blocks.pixels[uint64(place)]] <= 0:
        place += 1
    places[uint64(block)] = place
    return place if place < stop else -1


@jit_inner
def _send(
    blocks: Blocks, stock: _Stock, source: int, sink: int, amount: int, moves: Moves, count: int
) -> int:
    """Move as much of `amount` as the two blocks allow, and return the new count of moves."""
    left = stock.left
    while amount > 0:
        giving = _next_place(blocks, left, stock.givers, source, 1)
        taking = _next_place(blocks, left, stock.takers, sink, -1)
        if min(giving, taking) < 0:
            break
        giver, taker = blocks.pixels[uint64(giving)], blocks.pixels[uint64(taking)]
        part = min(amount, left[giver], -left[taker])
        left[giver] -= part
        left[taker] += part
        moves[0][count], moves[1][count], moves[2][count] = giver, taker, part
        amount, count = amount - part, count + 1
    return count


@jit_inner
def _keep_cheap(
    costs: GroundCost, left: np.ndarray, moves: Moves, count: int, dearest: float
) -> tuple[int, float]:
    """Undo the moves that cost `dearest` or more, and return the count and cost of the rest."""
    sources, sinks, amounts = moves
    kept, cost = 0, 0.0
    for move in range(count):
        price = cost_between(costs, sources[move], sinks[move])
        if price < dearest:
            cost += amounts[move] * price
            sources[kept], sinks[kept], amounts[kept] = sources[move], sinks[move], amounts[move]
            kept += 1
        else:
            left[sources[move]] += amounts[move]
            left[sinks[move]] -= amounts[move]
    return kept, cost
