"""The cityblock cost within a tolerance: solved between blocks, and bounded on the full images."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from otdist.distance.geometry.offers import Axis, Positions
from otdist.solvers.exact.grid_flow.edge_flows import new_edge_flow, require_room
from otdist.solvers.exact.grid_flow.large import EdgeFlowAlgorithm
from otdist.solvers.exact.grid_flow.lattice import Triple
from otdist.solvers.exact.grid_flow.network.edge_list_simplex import EdgeListSimplex
from otdist.solvers.exact.grid_flow.spreading import relax, split_flow, stretch
from otdist.solvers.exact.proof.edge_flows import EdgeFlow
from otdist.util.interruption import checkpoint

_BYTES_PER_PIXEL = 150
# On a picture, the bounds' relative gap is about this over the number of blocks.
_GAP_TIMES_BLOCKS = 16
# In halvings: the finest level that is tried first, and the finest that saves any time at all.
_FIRST_LEVEL, _LAST_LEVEL = 5, 2
# Sweeps of `relax` on the finest levels; all coarser ones, which cost little, get the last number.
_SWEEPS = (0, 0, 1, 1, 2, 4, 8)


class _Level(NamedTuple):
    size: Triple
    halved: int  # the axis that the next level halves
    centres: tuple[np.ndarray, ...]  # of its blocks, along each axis
    lengths: np.ndarray  # (3, longest axis): from each centre to the next
    supply: np.ndarray


class BlockBounds(EdgeFlowAlgorithm):
    """Bounds the value on a grid of two or three open axes.

    The bounds miss the tolerance if all blocks that are large enough to save time are too coarse.
    """

    def __init__(self, offer: Positions, rtol: float) -> None:
        require_room(offer.shape, _BYTES_PER_PIXEL)
        super().__init__(offer, partial(BlockBounds, offer, rtol))
        size, positions, steps = self.grid.size, self.grid.positions, self.grid.steps
        ways = [np.abs(positions[k, : size[k]] - positions[k, 0]) * steps[k] for k in range(3)]
        self._rtol, self._flow = rtol, new_edge_flow(size)
        self._levels = _levels(ways, max(_GAP_TIMES_BLOCKS / rtol, 64))
        self._amounts = self._flow.amount, np.zeros((3, self._levels[1].supply.size))  # in turns
        self._solvers: dict[int, EdgeListSimplex] = {}

    def solve(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, EdgeFlow]:
        self._sum_blocks(a, b)
        height, tried = len(self._levels) - 1, []
        while True:
            flow, pivots = self._flow_from(height)
            verdicts = self.check(a, b, flow, pivots)
            lower, upper = verdicts["lower"][0], verdicts["upper"][0]
            if upper <= (1 + self._rtol) * lower or not lower > 0:
                return verdicts, flow
            tried.append((height, miss := math.log2((upper / lower - 1) / self._rtol)))
            # At best the gap falls as the square of a block's side.
            axes = sum(length > 1 for length in self.grid.size)
            height -= max(math.ceil(axes / 2 * miss), 1)
            if height < _LAST_LEVEL or _closes_too_slowly(tried):
                return verdicts, flow

    def _sum_blocks(self, a: np.ndarray, b: np.ndarray) -> None:
        np.subtract(a, b, out=self._levels[0].supply.reshape(-1))
        for fine, coarse in zip(self._levels, self._levels[1:], strict=False):
            halves, sums = (np.moveaxis(each.supply, fine.halved, 0) for each in (fine, coarse))
            paired = len(halves) // 2
            np.add(halves[: 2 * paired : 2], halves[1::2], out=sums[:paired])
            sums[paired:] = halves[2 * paired :]

    def _flow_from(self, height: int) -> tuple[EdgeFlow, int]:
        """Solve the level at this height, and spread its flow down to the full grid.

        Return that flow and the number of pivots.
        """
        level = self._levels[height]
        if height not in self._solvers:
            self._solvers[height] = EdgeListSimplex(
                Positions(tuple(map(Axis, level.centres)), "sum")
            )
        surplus, shortage = np.maximum(level.supply, 0), np.maximum(-level.supply, 0)
        coarse, pivots = self._solvers[height].flow(surplus.ravel(), shortage.ravel(), math.inf)
        kept = [places[:count] for places, count in zip(coarse.kept, coarse.size, strict=True)]
        self._interpolate(coarse, [level.centres[axis][kept[axis]] for axis in range(3)])
        _fill_in(coarse, kept, level.size, self._amounts[height % 2])
        for index in range(height, -1, -1):
            level, amount = self._levels[index], self._amounts[index % 2]
            if index < height:
                split_flow(self._amounts[1 - index % 2], level.supply, level.halved, amount)
            for _ in range(_SWEEPS[min(index, len(_SWEEPS) - 1)]):
                relax(amount, level.size, level.lengths)
            checkpoint()
        return self._flow._replace(height_unit=coarse.height_unit), pivots

    def _interpolate(self, coarse: EdgeFlow, centres: list[np.ndarray]) -> None:
        """Heights that are linear between the centres, and level beyond them, stay feasible."""
        heights, size = coarse.height[: math.prod(coarse.size)], list(coarse.size)
        for axis in (2, 1, 0) if self.grid.size[0] > 1 else (2, 1):
            places = np.interp(self._levels[0].centres[axis], centres[axis], np.arange(size[axis]))
            before = heights.reshape(math.prod(size[:axis]), size[axis], -1)
            size[axis] = len(places)
            is_last = math.prod(size) == len(self._flow.height)
            heights = self._flow.height if is_last else np.empty(math.prod(size), np.int64)
            stretch(before, places, heights.reshape(len(before), len(places), -1))
            if is_last:
                return


def _closes_too_slowly(tried: list[tuple[int, float]]) -> bool:
    """Whether the last level would miss the tolerance even if the gap fell twice as fast as so far.

    That is so on grainy images, whose fine levels are also the dearest. Each trial is a height,
    and the number of times that its gap must yet be halved.
    """
    (first_height, first_miss), (height, miss) = tried[0], tried[-1]
    return 2 * (first_miss - miss) * (height - _LAST_LEVEL) < miss * (first_height - height)


def _levels(ways: list[np.ndarray], enough: float) -> list[_Level]:
    """Make ever coarser levels, up to the last one that has enough blocks.

    Each level halves the axis that has the shortest edges.
    """
    levels: list[_Level] = []
    blocks = [1, 1, 1]
    while len(levels) <= _FIRST_LEVEL or levels[-1].supply.size >= 2 * enough:
        centres = tuple(_centres(way, block) for way, block in zip(ways, blocks, strict=True))
        size = len(centres[0]), len(centres[1]), len(centres[2])
        lengths = np.zeros((3, max(size)))
        for axis in range(3):
            lengths[axis, : size[axis] - 1] = np.diff(centres[axis])
        steps = [np.median(np.diff(each)) if len(each) > 2 else math.inf for each in centres]
        levels.append(_Level(size, int(np.argmin(steps)), centres, lengths, np.empty(size)))
        blocks[levels[-1].halved] *= 2
    return levels


def _centres(way: np.ndarray, block: int) -> np.ndarray:
    firsts = np.arange(0, len(way), block)
    return (way[firsts] + way[np.minimum(firsts + block, len(way)) - 1]) / 2


def _fill_in(flow: EdgeFlow, kept: list[np.ndarray], size: Triple, out: np.ndarray) -> None:
    """Write a flow that runs between the kept places alone onto all edges of the grid."""
    for axis in range(3):
        whole = out[axis, : math.prod(size)].reshape(size)
        whole[...] = 0.0
        if flow.size[axis] > 1:
            places = [np.arange(size[k]) if k == axis else kept[k] for k in range(3)]
            edges = kept[axis].searchsorted(places[axis], "right") - 1  # -1: the closing edge's 0
            amounts = flow.amount[axis, : math.prod(flow.size)].reshape(flow.size)
            whole[np.ix_(*places)] = amounts.take(edges, axis)
