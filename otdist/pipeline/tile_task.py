"""The tasks on tiles: plain functions of a store's handle, safe to run twice."""

import threading
import time
from dataclasses import dataclass, field

import numpy as np

from otdist.products.product import TileSolver
from otdist.products.registry import product_of
from otdist.store.address import open_files
from otdist.store.checked_reads import current_marks
from otdist.store.faults import StoreNotVisible
from otdist.store.inspection import tile_fault
from otdist.store.manifest import read_manifest
from otdist.store.store import Handle, Store
from otdist.store.tiles import earlier_cells, mark_ahead, remove_marks, unseen_columns, write_tile
from otdist.store.tiling import Tile
from otdist.util.interruption import checkpoint

_thread = threading.local()


def require_store(handle: Handle) -> None:
    """Check that this worker sees the store. It runs before the worker's first task."""
    if read_manifest(open_files(handle.address)) is None:
        raise StoreNotVisible(
            f"it cannot see the store {handle.address}. Put the store on a file system that "
            "every worker has at that same path, or on S3."
        )


def solver_for(store: Store) -> TileSolver:
    """This thread's solver for the store, which is kept from one task to the next."""
    if getattr(_thread, "store", None) is not store:
        _thread.solver, _thread.store = product_of(store).solver(store), store
    return _thread.solver


def solve_tile(handle: Handle, tile: Tile) -> None:
    """Solve and store what is missing of a tile."""
    began, store = time.time(), handle.open()
    store.current_manifest()
    tiling, marks = store.tiling, store.marks(tile)
    if any(mark.covers(tiling.extent(tile)) for mark in marks):
        return
    cells, mark = earlier_cells(store, tile, marks)
    solver_for(store).complete(tile, cells, unseen_columns(store, [mark] if mark else []))
    if tiling.is_triangle(tile):
        below = ~tiling.solved_cells(tile)
        for values in cells.values():
            np.copyto(values, values.T, where=below)
    done = tiling.pairs(tile, mark.extent) - mark.missing if mark else 0
    marks += mark_ahead(store, mark, cells) if mark else []
    write_tile(store, tile, cells, tiling.pairs(tile) - done, began)
    remove_marks(store, marks)  # or nightly appends would pile them up on the edge tiles


@dataclass
class RowCheck:
    faults: dict[Tile, str] = field(default_factory=dict)
    tiles: int = 0
    recomputed: int = 0


def check_row(handle: Handle, share: float | None, row: int) -> RowCheck:
    """Check a row of tiles, and solve `share` of its pairs again unless that is None."""
    store, check = handle.open(), RowCheck()
    random = np.random.default_rng()  # unseeded, so that each verify looks at other pairs
    for tile in (Tile(row, column) for column in range(store.tiling.grid[1])):
        checkpoint()
        if not store.tiling.is_solved(tile) or not current_marks(store, tile):
            continue
        check.tiles += 1
        fault = tile_fault(store, tile)
        if fault is None and share is not None:
            # Rounded at random, so that a small share of many small tiles still adds up.
            count = int(
                share * store.tiling.pairs(tile) / store.tiling.least_work + random.random()
            )
            recomputed, fault = solver_for(store).recheck(tile, count, random)
            check.recomputed += recomputed
        if fault is not None:
            check.faults[tile] = fault
    return check
