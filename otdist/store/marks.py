"""The marks of finished tiles: empty files whose names say everything.

So a mark cannot be torn, and one listing gives a store's whole state without opening a file.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from otdist.store.files import Files
from otdist.store.layout import MARKS
from otdist.store.tiling import Tile

_NAME = re.compile(r"(\d+)/(\d+)_(\d+)x(\d+)_u(\d+)_c(\d+)_p(\d+)_t(\d+)-(\d+)")


class Mark(NamedTuple):
    tile: Tile
    extent: tuple[int, int]  # rows and columns of the tile that were written
    unconverged: int  # pairs within the extent
    checksum: int  # CRC-32 of the values within the extent
    solved: int  # pairs that this writer solved; an earlier one solved the rest
    began: int  # milliseconds since 1970
    ended: int

    @property
    def key(self) -> str:
        return (
            f"{MARKS}/{self.tile.row}/{self.tile.column}_{self.extent[0]}x{self.extent[1]}"
            f"_u{self.unconverged}_c{self.checksum}_p{self.solved}_t{self.began}-{self.ended}"
        )


def all_marks(files: Files) -> Iterator[Mark]:
    return (mark for key in files.walk(MARKS) if (mark := _parse(key)))


def marks_of(files: Files, tile: Tile) -> list[Mark]:
    """Usually one or none; each writer of a tile leaves its own."""
    names = files.walk(f"{MARKS}/{tile.row}", starting=f"{tile.column}_")
    return [mark for name in names if (mark := _parse(f"{tile.row}/{name}"))]


def _parse(key: str) -> Mark | None:
    match = _NAME.fullmatch(key)
    if match is None:
        return None
    row, column, rows, columns, *figures = map(int, match.groups())
    return Mark(Tile(row, column), (rows, columns), *figures)
