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
    """A distance matrix in a store, as `otdist.run` and `otdist.open` return it.

    The values stay on disk until you index the matrix or convert it.

    It only reads, and it covers the images that the store held when it was opened. Every read is
    checked: a damaged store raises `RunError`, and unsolved or unconverged cells give a warning.
    A cell that is not solved yet holds NaN.

    Attributes
    ----------
    shape : tuple of int
        The number of images along the rows and along the columns.
    dtype : numpy.dtype
        The type in which the distances are stored.
    names, column_names : list of str
        The names of the images. `column_names` are those of the `against` set, if there is one.
    labels, column_labels : list of str or None
        Their labels, if the run was given any.
    settings : dict
        The cost, the solver and everything else that decides a value.

    Examples
    --------
    >>> import otdist
    >>> m = otdist.run("sample:digits", "digits.zarr", limit=20, progress=False)
    >>> m.shape
    (20, 20)
    >>> m[0, 1:4].shape  # reads only the tiles that it needs
    (3,)
    >>> m.export("distances.csv").name
    'distances.csv'
    """

    @property
    def dtype(self) -> np.dtype:
        """The type in which the distances are stored."""
        return self._store.dtype

    @with_numpy_defaults
    def summary(self) -> Summary:
        """Return the means, medoids, nearest neighbours and findings of a finished matrix.

        They are computed now if the store does not hold them yet.

        Returns
        -------
        Summary
            Its fields are listed in docs/reference/summary.md.

        Raises
        ------
        InputError
            If the matrix is unfinished.
        """
        warn_of(caveats_of(self._finished("summary")))
        summary = load_summary(self._store) or summarize_solved(self._store, SILENT)
        return with_findings(self._store, summary)

    @with_numpy_defaults
    def set_distance(self) -> float:
        """Return the transport distance between the two sets of an `against` matrix.

        Returns
        -------
        float
            The least mean distance over all ways to match the rows' images with the columns'.

        Raises
        ------
        InputError
            If the matrix is unfinished, or compares one set with itself.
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
        """Read `m[rows, columns]`, where each is an index, a slice, a list or a mask.

        Two lists give the block of all those rows and columns, unlike in NumPy, which pairs them.
        """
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
        """Read the whole matrix into memory.

        Parameters
        ----------
        field : {"distance", "converged", "lower"}, default "distance"
            The distances, whether each pair converged, or the proven lower bounds. A store has
            lower bounds only if its solver was asked for a guarantee, as by `epsilon` or `rtol`.

        Returns
        -------
        numpy.ndarray
            An array of the matrix's shape. It is boolean for "converged".

        Raises
        ------
        InputError
            If it would not fit into the free memory. Use `to_dask` or `export` then.
        """
        field_dtype(self._store, field)
        cells = self._read(*map(np.arange, self.shape))
        if field != "converged":
            warn_of(caveats_of_cells(cells.value, cells.converged))
        return field_of(cells, field)

    def to_condensed(self) -> np.ndarray:
        """Read the cells above the diagonal, row by row, as SciPy's `linkage` takes them.

        Returns
        -------
        numpy.ndarray
            The n (n - 1) / 2 distances between n images.

        Raises
        ------
        InputError
            If the matrix compares two sets, or its cost is not symmetric.
        """
        length = condensed_length(self._store)
        require_memory(length * self.dtype.itemsize, "The condensed matrix", _TOO_LARGE)
        warn_of(caveats_of(self.status()))
        condensed, filled = np.empty(length, self.dtype), 0
        for row in read_rows(self._store, SILENT, condensed=True):
            condensed[filled : filled + len(row.cells.value)] = row.cells.value
            filled += len(row.cells.value)
        return condensed

    def to_dask(self, field: str = "distance") -> dask.array.Array:
        """Return the matrix as a Dask array, which reads each tile only when it is needed.

        Parameters
        ----------
        field : str, default "distance"
            As in `to_numpy`.

        Returns
        -------
        dask.array.Array
            An array of the matrix's shape, with one chunk for each tile.
        """
        lazy = _lazy_array(self._store, field)
        if field != "converged":
            warn_of(caveats_of(self.status()))
        return lazy

    def to_xarray(self, field: str = "distance") -> xarray.DataArray:
        """Return the lazy array of `to_dask` with the images' names and labels as coordinates.

        Parameters
        ----------
        field : str, default "distance"
            As in `to_numpy`.

        Returns
        -------
        xarray.DataArray
            Its dimensions are `row` and `column`, and their coordinates are the names. The labels,
            if there are any, are the coordinates `row_label` and `column_label`.
        """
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
        """Write the matrix to a .npy, .csv or .parquet file, without holding it in memory.

        A .npy or .csv file has the matrix's shape. A .parquet file has a line for each pair.

        Parameters
        ----------
        output : str or path-like
            The local file to write. It appears whole or not at all, and never replaces an input.
        field : str, default "distance"
            As in `to_numpy`. A .parquet file has a column for every field, so leave it out there.
        condensed : bool, default False
            Write only the cells above the diagonal. This needs a .npy or .parquet file.
        partial : bool, default False
            Export an unfinished store too, with its gaps. By default that is refused.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        return self._export_and_warn(output, field=field, condensed=condensed, partial=partial)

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
