"""How the pairs of a job are cut into tiles, and where each tile's cells lie in the arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Tile(NamedTuple):
    """A position in the grid of tiles, which is also the key of a chunk."""

    row: int
    column: int

    def __str__(self) -> str:
        return f"({self.row}, {self.column})"


@dataclass(frozen=True)
class Tiling:
    """Square tiles, with a cell for each pair."""

    shape: tuple[int, int]  # of the pairs
    side: int  # of a whole tile; those on the last row and column may be smaller
    symmetric: bool  # only the upper triangle is solved, with the diagonal

    @property
    def steps(self) -> tuple[int, int]:
        """The rows and columns of pairs in a whole tile."""
        return self.side, self.side

    @property
    def least_work(self) -> int:
        """The fewest pairs that can be solved by themselves."""
        return 1

    @property
    def array_shape(self) -> tuple[int, int]:
        return self.cells_in(self.shape)

    def cells_in(self, extent: tuple[int, int]) -> tuple[int, int]:
        """The shape of the cells that hold so many rows and columns of pairs."""
        return extent

    def corner(self, extent: tuple[int, int]) -> tuple[slice, slice]:
        """Where those cells lie in their tile."""
        height, width = self.cells_in(extent)
        return slice(height), slice(width)

    def place(self, tile: Tile) -> tuple[slice, slice]:
        """Where a tile's cells lie in the arrays."""
        return self.rows(tile), self.columns(tile)

    @property
    def grid(self) -> tuple[int, int]:
        return -(-self.shape[0] // self.side), -(-self.shape[1] // self.steps[1])

    @property
    def tile_count(self) -> int:
        return _solved_cells(*self.grid, triangle=self.symmetric)

    @property
    def pair_count(self) -> int:
        return _solved_cells(*self.shape, triangle=self.symmetric)

    def tiles(self) -> Iterator[Tile]:
        """The tiles that are solved, row by row."""
        height, width = self.grid
        for row in range(height):
            for column in range(row if self.symmetric else 0, width):
                yield Tile(row, column)

    def is_solved(self, tile: Tile) -> bool:
        """Whether `tiles` yields this one."""
        height, width = self.grid
        return tile.row < height and tile.column < width and self.owner(tile) == tile

    def owner(self, tile: Tile) -> Tile:
        """The solved tile whose task writes this one: itself, or its mirror image."""
        return Tile(*sorted(tile)) if self.symmetric else Tile(*tile)

    def mirror(self, tile: Tile) -> Tile | None:
        """The other chunk that holds this tile's values, transposed."""
        return Tile(tile.column, tile.row) if self.symmetric and tile.row != tile.column else None

    def is_triangle(self, tile: Tile) -> bool:
        return self.symmetric and tile.row == tile.column

    def chunks(self, tile: Tile) -> list[Tile]:
        """The chunks that the task of a solved tile writes."""
        mirror = self.mirror(tile)
        return [tile] if mirror is None else [tile, mirror]

    def rows(self, tile: Tile) -> slice:
        return slice(tile.row * self.side, min((tile.row + 1) * self.side, self.shape[0]))

    def columns(self, tile: Tile) -> slice:
        step = self.steps[1]
        return slice(tile.column * step, min((tile.column + 1) * step, self.shape[1]))

    def extent(self, tile: Tile) -> tuple[int, int]:
        rows, columns = self.rows(tile), self.columns(tile)
        return rows.stop - rows.start, columns.stop - columns.start

    def pairs(self, tile: Tile, extent: tuple[int, int] | None = None) -> int:
        """Pairs to solve in a tile, or in its first `extent` rows and columns."""
        return _solved_cells(*(extent or self.extent(tile)), triangle=self.is_triangle(tile))

    def pairs_by_tile(self, within: tuple[int, int] | None = None) -> np.ndarray:
        """The number of pairs in each tile, counting only the first `within` rows and columns."""
        heights, widths = (
            np.clip(size - step * np.arange(count), 0, step)
            for size, step, count in zip(within or self.shape, self.steps, self.grid, strict=True)
        )
        pairs = np.outer(heights, widths)
        if self.symmetric:
            pairs = np.triu(pairs)
            np.fill_diagonal(pairs, heights * (heights + 1) // 2)
        return pairs

    def solved_cells(self, tile: Tile) -> np.ndarray:
        """True for each cell of a tile that is solved and not mirrored."""
        cells = np.ones(self.cells_in(self.extent(tile)), bool)
        return np.triu(cells) if self.is_triangle(tile) else cells


@dataclass(frozen=True)
class BandTiling(Tiling):
    """Each tile is a band of rows against all columns, and keeps `width` cells for each row.

    So a new column outdates every tile's mark, and each task updates the rows that it had.
    """

    width: int

    @property
    def steps(self) -> tuple[int, int]:
        return self.side, self.shape[1]

    @property
    def least_work(self) -> int:
        return self.shape[1]

    def cells_in(self, extent: tuple[int, int]) -> tuple[int, int]:
        return extent[0], self.width

    def place(self, tile: Tile) -> tuple[slice, slice]:
        return self.rows(tile), slice(0, self.width)


def _solved_cells(height: int, width: int, *, triangle: bool) -> int:
    return height * (height + 1) // 2 if triangle else height * width
