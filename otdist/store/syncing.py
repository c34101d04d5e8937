"""Rewriting a store for images that were replaced, renamed or deleted, all or not at all.

The new chunks are written beside the old ones, in the same arrays, under Zarr's other way to name
a chunk. The commit switches between the two, so any reader sees the old store or the new one.
"""

import dataclasses
import functools
import itertools
import time
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from otdist.store.checked_reads import read_block
from otdist.store.manifest import AXES, UNSEEN_COLUMNS, Kept
from otdist.store.marks import Cells, all_marks, part_of
from otdist.store.metadata import commit
from otdist.store.renumbering import Renumbering
from otdist.store.spec import OTHER_KEYS, USUAL_KEYS
from otdist.store.staging import Contents, commit_contents, remove_unlisted, write_input
from otdist.store.store import Store
from otdist.store.tiles import earlier_cells, unseen_columns, write_cells, write_mark
from otdist.store.tiling import Tile
from otdist.util.progress import Progress

Renumber = Callable[[Cells, Renumbering], np.ndarray]  # `Product.renumber`
_Carried = Iterator[tuple[Tile, Cells, int]]  # with the pairs that each tile lacks

# So many cells are read at once, because neighbouring new tiles draw on the same old ones.
_STRIP_CELLS = 2**22


def plan_sync(old: Store, contents: Contents, origins: Mapping[str, np.ndarray]) -> Contents:
    """Turn `contents` into a new generation of `old`, with a new id and the other chunk keys."""
    manifest = contents.manifest
    kept = {name: array for name, array in contents.kept.items() if name != UNSEEN_COLUMNS}
    if manifest.bands is not None and manifest.bands.over_columns:
        columns = _renumberings(old, origins)[1]
        unseen = (columns.origins < 0) | columns.moved
        marks = list(all_marks(old.files, old.manifest))
        unseen |= np.isin(columns.origins, unseen_columns(old, marks))
        if unseen.any():
            kept[UNSEEN_COLUMNS] = np.flatnonzero(unseen)
    manifest = dataclasses.replace(
        manifest,
        id=manifest.next_id(),
        chunk_keys=OTHER_KEYS if old.manifest.chunk_keys == USUAL_KEYS else USUAL_KEYS,
        rows=dataclasses.replace(manifest.rows, count_before=0),
        columns=manifest.columns and dataclasses.replace(manifest.columns, count_before=0),
        kept={name: Kept.of(array) for name, array in kept.items()},
    )
    return dataclasses.replace(contents, manifest=manifest, kept=kept, origins=origins)


def pairs_carried(old: Store | None, contents: Contents) -> int:
    """Estimate how many solved pairs a sync keeps, from the share that the old store has solved."""
    if old is None or contents.origins is None:
        return 0
    rows, columns = (int(np.sum(it.origins >= 0)) for it in _renumberings(old, contents.origins))
    pairs, status = contents.manifest.tiling.pairs_by_tile((rows, columns)).sum(), old.status()
    return int(pairs) * status.pairs_done // status.pairs_total


def sync(old: Store, contents: Contents, renumber: Renumber, progress: Progress) -> Store:
    """Rewrite the store. The pairs of new and replaced images are left to the tiles' tasks."""
    assert contents.origins is not None
    files = old.files
    # A killed sync may have left chunks where the new store is to have none.
    commit(files, old.manifest)
    remove_unlisted(files, old.manifest)
    write_input(files, contents, None, progress)
    new = Store(files, contents.manifest)
    _carry_cells(old, new, *_renumberings(old, contents.origins), renumber, progress)
    return commit_contents(files, contents)


def _renumberings(old: Store, origins: Mapping[str, np.ndarray]) -> tuple[Renumbering, Renumbering]:
    rows, columns = (
        Renumbering(origins[old.manifest.staged_axis(axis)], old.manifest.side(axis).count)
        for axis in AXES
    )
    return rows, columns


def _carry_cells(
    old: Store,
    new: Store,
    rows: Renumbering,
    columns: Renumbering,
    renumber: Renumber,
    progress: Progress,
) -> None:
    """Copy the cells that outlast the sync from the old store's tiles into the new one's.

    `new` is not committed yet, so nobody else reads or writes it.
    """
    if new.manifest.bands is None:
        carried = _squares(old, new, rows.origins, columns.origins)
    else:
        carried = _bands(old, new, rows.origins, columns, renumber)
    with progress.bar("Carrying over", new.tiling.tile_count, "tiles") as advance:
        for tile, cells, missing in carried:
            if not np.isnan(cells[new.fields[0]]).all():
                write_cells(new, tile, cells)
                write_mark(new, tile, cells, 0, time.time(), missing)
            advance(1)


def _squares(old: Store, new: Store, rows: np.ndarray, columns: np.ndarray) -> _Carried:
    tiling, side = new.tiling, new.tile
    width = max(_STRIP_CELLS // side**2, 1)
    strips = itertools.groupby(tiling.tiles(), lambda tile: (tile.row, tile.column // width))
    for _, tiles in strips:
        strip = list(tiles)
        across = slice(tiling.columns(strip[0]).start, tiling.columns(strip[-1]).stop)
        block = _gathered(old, rows[tiling.rows(strip[0])], columns[across])
        for number, tile in enumerate(strip):
            cells = part_of(block, np.s_[:, number * side : (number + 1) * side])
            missing = np.isnan(cells[new.fields[0]]) & tiling.solved_cells(tile)
            yield tile, cells, int(missing.sum())


def _gathered(old: Store, rows: np.ndarray, columns: np.ndarray) -> Cells:
    """The old cells where these rows and columns cross. An index of -1 gives unsolved cells."""
    block = old.unsolved_cells((len(rows), len(columns)))
    down, across = (np.argsort(each)[np.count_nonzero(each < 0) :] for each in (rows, columns))
    for field, values in read_block(old, rows[down], columns[across]).items():
        block[field][np.ix_(down, across)] = values
    return block


def _bands(
    old: Store, new: Store, rows: np.ndarray, columns: Renumbering, renumber: Renumber
) -> _Carried:
    tiling, bands = new.tiling, new.manifest.bands
    assert bands is not None
    unseen = (
        new.manifest.kept[UNSEEN_COLUMNS].shape[0] if UNSEEN_COLUMNS in new.manifest.kept else 0
    )
    old_band = functools.lru_cache(2)(lambda tile: earlier_cells(old, tile, old.marks(tile))[0])
    for tile in tiling.tiles():
        origins = rows[tiling.rows(tile)]
        cells = new.unsolved_cells((len(origins), bands.width))
        for band in np.unique(origins[origins >= 0] // old.tile).tolist():
            here = np.flatnonzero(origins // old.tile == band)
            for field, values in old_band(Tile(band, 0)).items():
                cells[field][here] = values[origins[here] % old.tile]
        useful = ~np.isnan(cells[new.fields[0]]).any(axis=1)
        if bands.over_columns:
            useful &= renumber(cells, columns)
            for field, unsolved in new.unsolved_cells((1, 1)).items():
                cells[field][~useful] = unsolved
        yield tile, cells, int(np.where(useful, unseen, tiling.shape[1]).sum())
