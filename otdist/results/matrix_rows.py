"""Reading a stored matrix row by row, with only a bounded block of it in memory."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from otdist.products.matrix.cells import to_values
from otdist.solvers.result import PairValues
from otdist.store.checked_reads import read_block
from otdist.store.store import Store
from otdist.util.errors import InputError
from otdist.util.progress import Progress

_BLOCK_CELLS = 2**23  # 64 MB of float64

_PLACES = {"distance": 0, "converged": 1, "lower": 2}  # in `PairValues`


class MatrixRow(NamedTuple):
    """One row of the matrix, from the column `first` on."""

    number: int
    first: int
    cells: PairValues


def field_dtype(store: Store, field: str) -> np.dtype:
    """Return the type of a field, or refuse a field that the store lacks.

    Every store answers for `converged`, although an exact solver's does not store it.
    """
    if not isinstance(field, str) or field not in _PLACES:
        raise InputError(f"Unknown field {field!r}. Use one of: {', '.join(_PLACES)}.")
    if field == "lower" and field not in store.fields:
        raise InputError(
            f"{store.address} has no lower bounds. Only a run with epsilon or rtol keeps them."
        )
    return np.dtype(bool) if field == "converged" else store.dtype


def field_of(cells: PairValues, field: str) -> np.ndarray:
    values = cells[_PLACES[field]]
    assert values is not None
    return values


def condensed_length(store: Store) -> int:
    if not store.symmetric:
        raise InputError(
            f"{store.address} has no condensed form: that needs one set of images and a "
            "symmetric cost. Take the whole matrix instead."
        )
    return store.shape[0] * (store.shape[0] - 1) // 2


def read_rows(
    store: Store, progress: Progress, *, condensed: bool
) -> Generator[MatrixRow, None, None]:
    """Yield every row in order. Under `condensed`, only its part right of the diagonal."""
    height, width = store.shape
    with progress.bar("Reading", height, "rows") as advance:
        for rows in _row_ranges(store):
            left = int(rows[0]) if condensed else 0
            block = to_values(read_block(store, rows, np.arange(left, width)))
            for place, number in enumerate(rows.tolist()):
                first = number + 1 if condensed else 0
                yield MatrixRow(number, first, _copy_of(block, (place, slice(first - left, None))))
            del block  # before the next one is read
            advance(len(rows))


def _row_ranges(store: Store) -> Iterator[np.ndarray]:
    """Yield the rows of each band of tiles, in parts if a band would take too much memory."""
    height, width = store.shape
    for top in range(0, height, store.tile):
        band = np.arange(top, min(top + store.tile, height))
        yield from np.array_split(band, min(-(-len(band) * width // _BLOCK_CELLS), len(band)))


def _copy_of(block: PairValues, where: tuple[int, slice]) -> PairValues:
    lower = None if block.lower is None else block.lower[where].copy()
    return PairValues(block.value[where].copy(), block.converged[where].copy(), lower)
