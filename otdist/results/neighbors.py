"""`otdist.Neighbors`: a store of neighbours, as its user sees it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from otdist.products.neighbors.summary import NeighborSummary, summary_of
from otdist.results.caveats import OR_PARTIAL, require_finished, warn_of
from otdist.results.destination import checked_export
from otdist.results.neighbor_files import SUFFIXES, NeighborLists, Texts, to_sparse
from otdist.results.output import Destination
from otdist.results.stored import StoredResult
from otdist.store.checked_reads import read_block
from otdist.store.marks import Cells
from otdist.store.status import Status
from otdist.util.caller import with_numpy_defaults
from otdist.util.errors import InputError
from otdist.util.memory import require_memory
from otdist.util.progress import Progress

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class Neighbors(StoredResult):
    """Each image's k nearest neighbours in a store, as `otdist.open` returns them.

    It only reads, and it covers the images that the store held when it was opened. Every read is
    checked: a damaged store raises `RunError`, and unsolved rows give a warning.

    Attributes
    ----------
    index : numpy.ndarray of shape (count, k)
        The neighbours of each image, nearest first, as positions in `column_names`.
    distance : numpy.ndarray of shape (count, k)
        The distances to those neighbours.
    include_self : bool
        Whether each row begins with its own image.
    names, column_names : list of str
        The names of the images. `column_names` are those of the `against` set, if there is one.
    labels, column_labels : list of str or None
        Their labels, if the run was given any.
    settings : dict
        The cost, the solver and everything else that decides a value.

    Examples
    --------
    >>> import otdist
    >>> _ = otdist.neighbors("sample:digits", k=3, store="graph.zarr", limit=20, progress=False)
    >>> graph = otdist.open("graph.zarr")
    >>> graph.index.shape
    (20, 3)
    >>> graph.to_sparse().shape
    (20, 20)
    """

    _finished: Cells | None = None

    @property
    def include_self(self) -> bool:
        """Whether each row begins with its own image."""
        return self._store.manifest.product_options["include_self"]

    @property
    def index(self) -> np.ndarray:
        """The neighbours of each image, as an array of shape (count, k).

        The nearest comes first, and a tie goes to the lower index. An unsolved row holds -1.
        """
        cells, caveats = self._read()
        warn_of(caveats)
        return cells["index"].copy()

    @property
    def distance(self) -> np.ndarray:
        """The distances to the images in `index`. An unsolved row holds NaN."""
        cells, caveats = self._read()
        warn_of(caveats)
        return cells["distance"].copy()

    def to_sparse(self) -> csr_matrix:
        """Return the neighbours as a sparse graph, as scikit-learn takes it.

        Returns
        -------
        scipy.sparse.csr_matrix
            It has a row for each image and a column for each candidate. Each row holds its
            distances with the nearest first, and distances of 0 are stored too.
        """
        cells, caveats = self._read()
        warn_of(caveats)
        return to_sparse(cells["index"], cells["distance"], self._store.shape[1])

    @with_numpy_defaults
    def summary(self) -> NeighborSummary:
        """Return the accuracy, duplicates and suspect labels of a finished search.

        Returns
        -------
        NeighborSummary
            Its fields are listed in docs/reference/summary.md.

        Raises
        ------
        InputError
            If the search is unfinished.
        """
        require_finished(self._store.address, self.status())
        cells = self._read()[0]
        return summary_of(self._store, cells["index"].copy(), cells["distance"].copy())

    @with_numpy_defaults
    def export(self, output: Destination, *, partial: bool = False) -> Path:
        """Write the neighbours to a .csv, .parquet or .npz file.

        The two kinds of table have a line for each neighbour of each image. A .npz file holds
        `index` and `distance`, with the names and the labels.

        Parameters
        ----------
        output : str or path-like
            The local file to write. It appears whole or not at all, and never replaces an input.
        partial : bool, default False
            Export an unfinished store too, with its gaps. By default that is refused.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        return self._export_and_warn(output, partial=partial)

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
        store = self._store
        path = checked_export(store, output, SUFFIXES)
        if condensed or field != "distance":
            raise InputError(
                f"{store.address} holds neighbours, whose export has every field and no "
                "condensed form. Leave field and condensed out."
            )
        if not partial:
            require_finished(store.address, status, OR_PARTIAL)
        cells = self._read()[0]
        rows = Texts(store.row_names, store.row_labels)
        columns = rows if store.same_images else Texts(store.column_names, store.column_labels)
        NeighborLists(rows, columns, cells["index"], cells["distance"]).write(path)
        return path

    def _read(self) -> tuple[Cells, list[Warning]]:
        if self._finished is not None:
            return self._finished, []
        rows, k = self.shape
        require_memory(32 * rows * k, f"A table of {rows:,} x {k:,}", "Read parts of it with Zarr.")
        cells = read_block(self._store, np.arange(rows), np.arange(k))
        if missing := np.count_nonzero(cells["index"][:, 0] < 0):
            text = f"The search is unfinished: {missing:,} of {rows:,} rows are missing (-1, NaN)."
            return cells, [UserWarning(text)]
        self._finished = cells
        return cells, []
