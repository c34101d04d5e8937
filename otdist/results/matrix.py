"""`otdist.Matrix`: a store, as its user sees it."""

from __future__ import annotations

import functools
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from otdist.products.matrix.cells import to_values
from otdist.products.matrix.set_distance import set_distance
from otdist.products.matrix.summary import Summary, load_summary, summarize_solved, with_findings
from otdist.results.caveats import caveats_of, caveats_of_cells, missing_text, warn_of
from otdist.results.matrix_files import export_matrix
from otdist.results.matrix_rows import condensed_length, field_dtype, field_of, read_rows
from otdist.results.output import Destination
from otdist.results.stored import StoredResult
from otdist.solvers.result import PairValues
from otdist.store.checked_reads import read_block
from otdist.store.spec import Json
from otdist.store.status import Status
from otdist.store.store import Store
from otdist.util.caller import with_numpy_defaults
from otdist.util.errors import InputError
from otdist.util.extras import require
from otdist.util.memory import require_memory
from otdist.util.progress import SILENT, Progress

if TYPE_CHECKING:
    import dask.array
    import xarray
    from numpy.typing import DTypeLike

_TOO_LARGE = "Index a part of it, or use to_dask or export."


class Matrix(StoredResult):
    """The distance matrix in a store, from `otdist.open` or `otdist.run`. It only reads.

    Every read is checked: damage raises `RunError`, and cells that are missing (NaN) or
    unconverged give a warning. It covers the images that the store held when it was opened.
    A `field` is "distance", "converged" or, after a run with `epsilon`, "lower".
    """

    @property
    def dtype(self) -> np.dtype:
        return self._store.dtype

    @with_numpy_defaults
    def summary(self) -> Summary:
        """The aggregates of a finished matrix. They are computed if the store has none yet."""
        warn_of(caveats_of(self._finished("summary")))
        summary = load_summary(self._store) or summarize_solved(self._store, SILENT)
        return with_findings(self._store, summary)

    @with_numpy_defaults
    def set_distance(self) -> float:
        """The transport between the two sets of a finished `against` matrix.

        It is the least mean distance over all ways to match the rows' images with the columns'.
        """
        if self._store.same_images:
            raise InputError(
                f"{self._store.address} compares one set with itself, and set_distance needs two. "
                "Run it with against."
            )
        warn_of(caveats_of(self._finished("set distance")))
        saved = load_summary(self._store)
        if saved is None or saved.set_distance is None:
            return set_distance(self._store)
        return saved.set_distance

    def __getitem__(self, key: Any) -> Any:
        """`m[rows, columns]`, each an index, a slice, a list or a mask. Two lists give a block."""
        keys = key if isinstance(key, tuple) else (key,)
        if len(keys) > 2:
            raise IndexError(f"a matrix has 2 axes, but {len(keys)} were indexed")
        rows, columns = (
            np.arange(size)[each] for size, each in zip(self.shape, (*keys, ..., ...), strict=False)
        )
        if rows.ndim > 1 or columns.ndim > 1:
            raise IndexError("index each axis with a number, a slice, a flat list or a mask")
        distinct_rows, row_places = np.unique(rows, return_inverse=True)
        distinct_columns, column_places = np.unique(columns, return_inverse=True)
        cells = self._read(distinct_rows, distinct_columns)
        warn_of(caveats_of_cells(cells.value, cells.converged))
        block = cells.value[np.ix_(row_places.ravel(), column_places.ravel())]
        return block.reshape(rows.shape + columns.shape)[()]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("a Matrix is on disk, so it cannot become an array without a copy")
        cells = self._read(*map(np.arange, self.shape))
        warn_of(caveats_of_cells(cells.value, cells.converged))
        return np.asarray(cells.value, dtype)

    def to_numpy(self, field: str = "distance") -> np.ndarray:
        """The whole matrix, in memory."""
        field_dtype(self._store, field)
        cells = self._read(*map(np.arange, self.shape))
        if field != "converged":
            warn_of(caveats_of_cells(cells.value, cells.converged))
        return field_of(cells, field)

    def to_condensed(self) -> np.ndarray:
        """The cells above the diagonal, row by row: what SciPy's `linkage` takes."""
        length = condensed_length(self._store)
        require_memory(length * self.dtype.itemsize, "The condensed matrix", _TOO_LARGE)
        warn_of(caveats_of(self.status()))
        condensed, filled = np.empty(length, self.dtype), 0
        for row in read_rows(self._store, SILENT, condensed=True):
            condensed[filled : filled + len(row.cells.value)] = row.cells.value
            filled += len(row.cells.value)
        return condensed

    def to_dask(self, field: str = "distance") -> dask.array.Array:
        """A lazy array with a chunk for each tile."""
        lazy = _lazy_array(self._store, field)
        if field != "converged":
            warn_of(caveats_of(self.status()))
        return lazy

    def to_xarray(self, field: str = "distance") -> xarray.DataArray:
        """`to_dask` with the dimensions `row` and `column`, the names and the labels."""
        xarray = require("xarray", extra="xarray", purpose="to_xarray")
        lazy = _lazy_array(self._store, field)
        if field != "converged":
            warn_of(caveats_of(self.status()))
        coordinates = {
            name: (dimension, np.array(texts, object))
            for name, dimension, texts in [
                ("row", "row", self.names),
                ("column", "column", self.column_names),
                ("row_label", "row", self.labels),
                ("column_label", "column", self.column_labels),
            ]
            if texts is not None
        }
        return xarray.DataArray(lazy, coordinates, ("row", "column"), name=field)

    @with_numpy_defaults
    def export(
        self,
        output: Destination,
        *,
        field: str = "distance",
        condensed: bool = False,
        partial: bool = False,
    ) -> Path:
        """Stream the matrix to a .npy, .csv or .parquet file, as `otdist export` does."""
        status = self.status()
        path = self._export(
            status, output, SILENT, field=field, condensed=condensed, partial=partial
        )
        warn_of(caveats_of(status))
        return path

    def _finished(self, wanted: str) -> Status:
        status = self.status()
        if not status.complete:
            raise InputError(
                f"{self._store.address} has no {wanted}: {missing_text(status)}. "
                "Run the same job again to finish it."
            )
        return status

    def _read(self, rows: np.ndarray, columns: np.ndarray) -> PairValues:
        cell_bytes = 1 + self.dtype.itemsize * (2 if "lower" in self._store.fields else 1)
        require_memory(
            len(rows) * len(columns) * cell_bytes,
            f"A {len(rows):,} x {len(columns):,} matrix",
            _TOO_LARGE,
        )
        return to_values(read_block(self._store, rows, columns))

    def _export(
        self,
        status: Status,
        output: Destination,
        progress: Progress,
        *,
        field: str,
        condensed: bool,
        partial: bool,
    ) -> Path:
        return export_matrix(
            self._store, status, output, progress, field=field, condensed=condensed, partial=partial
        )


def _lazy_array(store: Store, field: str) -> dask.array.Array:
    import dask.array

    return dask.array.map_blocks(
        functools.partial(_read_lazy_chunk, store, field),
        chunks=dask.array.core.normalize_chunks(store.tile, store.shape),
        meta=np.empty((0, 0), field_dtype(store, field)),
        name=f"{field}-{uuid.uuid4().hex}",  # an unfinished store's cells change between calls
    )


def _read_lazy_chunk(store: Store, field: str, block_info: dict[int | None, Json]) -> np.ndarray:
    rows, columns = (np.arange(*bounds) for bounds in block_info[None]["array-location"])
    return field_of(to_values(read_block(store, rows, columns)), field)
