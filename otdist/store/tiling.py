"""How a matrix is cut into tiles."""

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
    shape: tuple[int, int]  # of the matrix
    side: int  # of a whole tile; those on the last row and column may be smaller
    symmetric: bool  # only the upper triangle is solved, with the diagonal

    @property
    def grid(self) -> tuple[int, int]:
        return -(-self.shape[0] // self.side), -(-self.shape[1] // self.side)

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
        """All that a solved tile's task writes."""
        mirror = self.mirror(tile)
        return [tile] if mirror is None else [tile, mirror]

    def rows(self, tile: Tile) -> slice:
        return slice(tile.row * self.side, min((tile.row + 1) * self.side, self.shape[0]))

    def columns(self, tile: Tile) -> slice:
        return slice(tile.column * self.side, min((tile.column + 1) * self.side, self.shape[1]))

    def extent(self, tile: Tile) -> tuple[int, int]:
        return (
            min(self.side, self.shape[0] - tile.row * self.side),
            min(self.side, self.shape[1] - tile.column * self.side),
        )

    def pairs(self, tile: Tile, extent: tuple[int, int] | None = None) -> int:
        """Pairs to solve in a tile, or in its first `extent` rows and columns."""
        return _solved_cells(*(extent or self.extent(tile)), triangle=self.is_triangle(tile))

    def pairs_by_tile(self, within: tuple[int, int] | None = None) -> np.ndarray:
        """`pairs` over the whole grid, or those among the first `within` rows and columns."""
        heights, widths = (
            np.clip(size - self.side * np.arange(count), 0, self.side).astype(np.int32)
            for size, count in zip(within or self.shape, self.grid, strict=True)
        )
        pairs = np.outer(heights, widths)
        if self.symmetric:
            pairs = np.triu(pairs)
            np.fill_diagonal(pairs, heights * (heights + 1) // 2)
        return pairs

    def solved_cells(self, tile: Tile) -> np.ndarray:
        """True for each cell of a tile that is solved and not mirrored."""
        cells = np.ones(self.extent(tile), bool)
        return np.triu(cells) if self.is_triangle(tile) else cells


def _solved_cells(height: int, width: int, *, triangle: bool) -> int:
    return height * (height + 1) // 2 if triangle else height * width
