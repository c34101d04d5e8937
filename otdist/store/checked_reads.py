"""Reading for users: only cells that a mark vouches for, checked against that mark's checksum.

A chunk's own checksum cannot tell that the chunk is gone, stale or in another chunk's place.
"""

from collections.abc import Iterator

import numpy as np

from otdist.solvers.result import PairValues
from otdist.store.faults import Damaged, Superseded
from otdist.store.manifest import read_manifest
from otdist.store.marks import Cells, Mark, checksum
from otdist.store.store import Store
from otdist.store.tiling import Tile

Selection = slice | np.ndarray


def read_block(store: Store, rows: np.ndarray, columns: np.ndarray) -> PairValues:
    """The cells where `rows` and `columns` cross. Both are sorted indices without repeats."""
    block = unsolved_block(store, (len(rows), len(columns)))
    across = list(_by_chunk(columns, store.tile))
    for row, block_rows, chunk_rows in _by_chunk(rows, store.tile):
        for column, block_columns, chunk_columns in across:
            for whole, part in zip(block, read_chunk(store, Tile(row, column)), strict=True):
                if whole is not None and part is not None:
                    whole[block_rows, block_columns] = part[chunk_rows][:, chunk_columns]
    as_it_is_now(store)
    return block


def read_chunk(store: Store, chunk: Tile) -> PairValues:
    """A chunk of either triangle: NaN and unconverged where unsolved. Raises `Damaged`.

    Follow a series of reads with `as_it_is_now`, lest they came from an overwritten store.
    """
    height, width = store.tiling.extent(chunk)
    owner = store.tiling.owner(chunk)
    marks = store.marks(owner)
    if not marks:
        return unsolved_block(store, (height, width))
    cells = _vouched_cells(store, chunk, marks)
    if cells is None:
        grown = as_it_is_now(store)
        if grown is store:
            raise Damaged(
                f"{store.address} is damaged: tile {chunk} is missing, or does not hold what was "
                "solved. Run `otdist verify --repair` on it."
            )
        value, converged, lower = read_chunk(grown, chunk)
        corner = np.s_[:height, :width]
        return PairValues(
            value[corner], converged[corner], None if lower is None else lower[corner]
        )
    block = unsolved_block(store, (height, width))
    solved = tuple(map(slice, cells["distance"].shape))
    block.value[solved] = cells["distance"]
    block.converged[solved] = cells.get("converged", 1) == 1
    if block.lower is not None:
        block.lower[solved] = cells["lower"]
    return block


def as_it_is_now(store: Store) -> Store:
    """`store` itself, or what appends have made of it. Raises `Superseded` after an overwrite."""
    manifest = read_manifest(store.files)
    if manifest is None or manifest.id != store.manifest.id:
        raise Superseded(store.address)
    return store if manifest.revision == store.manifest.revision else Store(store.files, manifest)


def unsolved_block(store: Store, shape: tuple[int, int]) -> PairValues:
    lower = np.full(shape, np.nan, store.dtype) if "lower" in store.fields else None
    return PairValues(np.full(shape, np.nan, store.dtype), np.zeros(shape, bool), lower)


def _vouched_cells(store: Store, chunk: Tile, marks: list[Mark]) -> Cells | None:
    """The corner of a chunk that its widest marks cover, if it is what one of them describes."""
    rows, columns = extent = max(mark.extent for mark in marks)
    mirrored = chunk != marks[0].tile
    owned = {
        field: (values.T if mirrored else values)[:rows, :columns]
        for field, values in store.read_cells(chunk).items()
    }
    expected = {mark.checksum for mark in marks if mark.extent == extent}
    if checksum(owned, extent) not in expected:
        return None
    return {field: values.T if mirrored else values for field, values in owned.items()}


def _by_chunk(indices: np.ndarray, side: int) -> Iterator[tuple[int, slice, Selection]]:
    """Each chunk that `indices` touch, with their places among `indices` and in that chunk."""
    chunks, starts, counts = np.unique(indices // side, return_index=True, return_counts=True)
    for chunk, start, count in zip(chunks.tolist(), starts, counts, strict=True):
        inside = indices[start : start + count] - chunk * side
        unbroken = inside[-1] - inside[0] + 1 == count
        places = slice(start, start + count)
        yield chunk, places, slice(inside[0], inside[-1] + 1) if unbroken else inside
