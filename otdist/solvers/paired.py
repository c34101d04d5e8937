"""Each image of one set against the one in its place in another, a block at a time, on threads."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from otdist.distance.distance import Distance
from otdist.distance.images import Images
from otdist.solvers.blocks import BlockSide, BlockSolver, diagonal_pairs, solver_for_a_loop
from otdist.solvers.result import PairValues
from otdist.solvers.threads import share_among_threads
from otdist.util.errors import naming_images
from otdist.util.progress import Advance, Progress

# A block's masses stay in the cache, and are still enough to hide the cost of Python's calls.
_LEAST_BLOCK_PIXELS, _MOST_BLOCK_PIXELS = 2**13, 2**16
_LARGEST_BLOCK = 256
_BLOCKS_PER_WORKER = 4

Tool = TypeVar("Tool")


class Block(NamedTuple):
    place: slice
    rows: Images
    columns: Images


@dataclass(frozen=True)
class PairedSets:
    """Two sets of `count` images, each read as `read(start, stop)`."""

    distance: Distance
    count: int
    largest_size: int  # the most cells that an image has
    read_rows: Callable[[int, int], Images]
    read_columns: Callable[[int, int], Images]
    workers: int
    progress: Progress

    def values(self) -> PairValues:
        solved = PairValues(np.empty(self.count), np.empty(self.count, bool))

        def solve(solver: BlockSolver, block: Block) -> None:
            debiased = self.distance.method.needs_self_costs
            rows, columns = (
                BlockSide(images, solver.self_costs(images) if debiased else None)
                for images in (block.rows, block.columns)
            )
            found = solver.solve_pairs(rows, columns, diagonal_pairs(len(block.rows)))
            solved.value[block.place], solved.converged[block.place] = found[:2]

        self.for_each_block(solver_for_a_loop, solve)
        return solved

    def for_each_block(
        self, new_solver: Callable[[Distance], Tool], solve: Callable[[Tool, Block], None]
    ) -> None:
        """Each thread gets a solver of its own."""

        def work(blocks: Iterator[Block], advance: Advance) -> None:
            solver = new_solver(self.distance)
            for block in blocks:
                numbers = range(self.count)[block.place]
                with naming_images(numbers.__getitem__, numbers.__getitem__):
                    solve(solver, block)
                advance(len(numbers))

        starts = range(0, self.count, size := self._block_size())
        blocks = (self._read(start, start + size) for start in starts)
        with self.progress.bar("Solving", self.count, "pairs") as advance:
            share_among_threads(blocks, work, min(self.workers, len(starts)), advance)

    def _read(self, start: int, stop: int) -> Block:
        return Block(
            slice(start, stop), self.read_rows(start, stop), self.read_columns(start, stop)
        )

    def _block_size(self) -> int:
        pixels = self.largest_size
        blocks = self.workers * _BLOCKS_PER_WORKER if self.workers > 1 else 1
        wanted = max(self.count // blocks, _LEAST_BLOCK_PIXELS // pixels)
        return max(min(wanted, _MOST_BLOCK_PIXELS // pixels, _LARGEST_BLOCK), 1)
