"""A whole matrix in memory, block by block, on threads."""

import math
from collections.abc import Iterator

import numpy as np

from otdist.distance.distance import Distance
from otdist.distance.images import Images
from otdist.solvers.blocks import BlockSide, BlockSolver, OnPairs, mirror_upper, solver_for_a_loop
from otdist.solvers.result import PairValues
from otdist.solvers.threads import share_among_threads
from otdist.util.errors import naming_images
from otdist.util.memory import require_memory
from otdist.util.progress import SILENT, Progress

_LARGEST_BLOCK = 256  # images on a side
_BLOCK_PIXELS = 2**22  # on a side, so that a block's float64 masses stay small
_BLOCKS_PER_WORKER = 16


def solve_matrix(
    distance: Distance,
    rows: Images,
    columns: Images | None,
    workers: int = 1,
    progress: Progress = SILENT,
) -> PairValues:
    """Checked images `rows` against `columns`, or against themselves. `lower` is not kept."""
    matrix = _Matrix(distance, rows, columns, workers)
    with progress.bar("Solving", matrix.pair_count, "pairs") as advance:
        share_among_threads(matrix.blocks, matrix.fill, workers, advance)
    return matrix.cells


class _Matrix:
    def __init__(
        self, distance: Distance, rows: Images, columns: Images | None, workers: int
    ) -> None:
        self._distance = distance
        self._mirrored = columns is None and distance.geometry.symmetric
        self._shape = height, width = len(rows), len(rows if columns is None else columns)
        require_memory(
            9 * height * width,
            f"A {height:,} x {width:,} matrix",
            "Use otdist.run, which keeps it on disk.",
        )
        self._largest_size = max(rows.largest_size, (columns or rows).largest_size)
        self._rows = self._with_self_costs(rows)
        self._columns = self._rows if columns is None else self._with_self_costs(columns)
        self.cells = PairValues(np.empty(self._shape), np.empty(self._shape, bool))
        self.pair_count = height * (height + 1) // 2 if self._mirrored else height * width
        self.blocks = self._all_blocks(self._block_side(workers))

    def fill(self, blocks: Iterator[tuple[slice, slice]], on_pairs: OnPairs) -> None:
        """Several threads may do so at once."""
        solver = solver_for_a_loop(self._distance)
        for block in blocks:
            self._solve(solver, *block, on_pairs)

    def _solve(self, solver: BlockSolver, down: slice, across: slice, on_pairs: OnPairs) -> None:
        wanted = np.ones(self.cells.value[down, across].shape, bool)
        on_diagonal = self._mirrored and down == across
        with naming_images(lambda row: down.start + row, lambda column: across.start + column):
            block = solver.solve_block(
                self._rows.part(down),
                self._columns.part(across),
                np.triu(wanted) if on_diagonal else wanted,
                on_pairs,
            )
        if on_diagonal:
            mirror_upper(block)
        for whole, part in (self.cells.value, block.value), (self.cells.converged, block.converged):
            whole[down, across] = part
            if self._mirrored:
                whole[across, down] = part.T

    def _with_self_costs(self, images: Images) -> BlockSide:
        if not self._distance.method.needs_self_costs:
            return BlockSide(images)
        solver, side = BlockSolver(self._distance), self._block_side(workers=1)
        terms = [solver.self_costs(images[at : at + side]) for at in range(0, len(images), side)]
        return BlockSide(images, np.concatenate(terms))

    def _block_side(self, workers: int) -> int:
        side = min(_LARGEST_BLOCK, _BLOCK_PIXELS // self._largest_size)
        if workers > 1:
            side = min(side, math.isqrt(self.pair_count // (workers * _BLOCKS_PER_WORKER)))
        return max(side, 1)

    def _all_blocks(self, side: int) -> Iterator[tuple[slice, slice]]:
        for top in range(0, self._shape[0], side):
            for left in range(top if self._mirrored else 0, self._shape[1], side):
                yield slice(top, top + side), slice(left, left + side)
