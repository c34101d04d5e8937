"""The tile task: a plain function of a store's handle and a tile, safe to run twice."""

import functools
import threading
import time
from collections.abc import Iterator

import numpy as np

from otdist.errors import RunError
from otdist.execution.task import checkpoint
from otdist.solvers.blocks import BlockSolver, Images
from otdist.solvers.result import PairValues
from otdist.store.files import open_files
from otdist.store.manifest import read_manifest
from otdist.store.marks import Cells
from otdist.store.store import Handle, Store
from otdist.store.tiles import earlier_cells, remove_marks, to_cells, write_tile
from otdist.store.tiling import Tile

# A tile is solved in blocks of at most so many images and pixels on a side, to bound its memory.
_BLOCK_IMAGES = 256
_BLOCK_PIXELS = 2**20
_CACHED_BLOCK_SIDES = 6

_thread = threading.local()


def require_store(handle: Handle) -> None:
    """What a worker checks before its first task."""
    if read_manifest(open_files(handle.address)) is None:
        raise RunError(
            f"it cannot see the store {handle.address}. Put the store on a file system that "
            "every worker has at that same path, or on S3."
        )


def solve_tile(handle: Handle, tile: Tile) -> None:
    """Solve and store what is missing of a tile."""
    began, store = time.time(), handle.open()
    store.current_manifest()
    tiling, marks = store.tiling, store.marks(tile)
    extent = tiling.extent(tile)
    if any(mark.covers(extent) for mark in marks):
        return
    cells, wanted = blank_cells(store, tile), tiling.solved_cells(tile)
    for field, corner in (earlier_cells(store, tile, marks) or {}).items():
        cells[field][: corner.shape[0], : corner.shape[1]] = corner
        wanted[: corner.shape[0], : corner.shape[1]] = False
    solver_for(store).fill(tile, wanted, cells)
    if tiling.is_triangle(tile):
        below = np.tri(extent[0], k=-1, dtype=bool)
        for values in cells.values():
            np.copyto(values, values.T, where=below)
    write_tile(store, tile, cells, int(wanted.sum()), began)
    remove_marks(store, marks)  # or nightly appends would pile them up on the edge tiles


def blank_cells(store: Store, tile: Tile) -> Cells:
    extent = store.tiling.extent(tile)
    return {field: np.zeros(extent, store.array(field).spec.dtype) for field in store.fields}


def solver_for(store: Store) -> "TileSolver":
    """This thread's, kept from task to task."""
    solver = getattr(_thread, "solver", None)
    if solver is None or solver.store is not store:
        solver = _thread.solver = TileSolver(store)
    return solver


class TileSolver:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._solver = BlockSolver(store.settings)
        self._side = max(min(_BLOCK_IMAGES, _BLOCK_PIXELS // max(store.settings.geometry.sizes)), 1)
        self._pixels = functools.lru_cache(_CACHED_BLOCK_SIDES)(store.images)
        self._self_costs = {
            axis: np.full((count, 2), np.nan)
            for axis, count in zip(("row", "column"), store.shape, strict=True)
            if store.settings.method.needs_self_costs
        }
        self._positions = store.positions("row") if store.symmetric else None

    def fill(self, tile: Tile, wanted: np.ndarray, cells: Cells) -> None:
        """Solve the `wanted` cells of a tile into `cells`."""
        top, left = self.store.tiling.rows(tile).start, self.store.tiling.columns(tile).start
        for down, across in self._blocks(wanted):
            rows, columns = _shifted(down, top), _shifted(across, left)
            for part, block in self._solve(rows, columns, wanted[down, across]):
                self._require_numbers(block.value, part, rows, columns)
                for field, values in to_cells(self.store, block).items():
                    np.copyto(cells[field][down, across], values, where=part)

    def _blocks(self, wanted: np.ndarray) -> Iterator[tuple[slice, slice]]:
        height, width = wanted.shape
        for top in range(0, height, self._side):
            for left in range(0, width, self._side):
                down = slice(top, min(top + self._side, height))
                across = slice(left, min(left + self._side, width))
                if wanted[down, across].any():
                    yield down, across

    def _solve(
        self, rows: slice, columns: slice, wanted: np.ndarray
    ) -> Iterator[tuple[np.ndarray, PairValues]]:
        """Parts of `wanted`, each with its values.

        A solver's last bits depend on which image comes first. Under symmetry that is the one
        that is first in the input, so an append gives the bits of a run on the whole input.
        """
        first, second = self._images("row", rows), self._images("column", columns)
        turned = np.zeros_like(wanted)
        if self._positions is not None:
            turned = wanted & (self._positions[rows, None] > self._positions[columns])
        if (straight := wanted & ~turned).any():
            yield straight, self._solver.solve_block(first, second, straight, _between_batches)
        if turned.any():
            value, converged, lower = self._solver.solve_block(
                second, first, turned.T, _between_batches
            )
            yield turned, PairValues(value.T, converged.T, None if lower is None else lower.T)

    def _images(self, axis: str, part: slice) -> Images:
        axis = self.store.manifest.staged_axis(axis)
        pixels = self._pixels(axis, part.start, part.stop)
        if not self._self_costs:
            return Images(pixels)
        terms = self._self_costs[axis][part]
        if np.isnan(terms).any():
            terms[:] = self._solver.self_costs(pixels, _between_batches)
        return Images(pixels, terms)

    def _require_numbers(
        self, values: np.ndarray, solved: np.ndarray, rows: slice, columns: slice
    ) -> None:
        if (bad := solved & ~np.isfinite(values)).any():
            row, column = np.argwhere(bad)[0]
            raise RunError(
                f"the solver gave {values[row, column]} for the images "
                f"'{self.store.row_names[rows.start + row]}' and "
                f"'{self.store.column_names[columns.start + column]}'"
            )


def _shifted(part: slice, offset: int) -> slice:
    return slice(part.start + offset, part.stop + offset)


def _between_batches(pairs: int) -> None:
    checkpoint()
