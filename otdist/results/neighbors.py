"""`otdist.Neighbors`: a store of neighbours, as its user sees it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from otdist.products.neighbors.summary import NeighborSummary, summary_of
from otdist.results.caveats import OR_PARTIAL, caveats_of, require_finished, warn_of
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
from otdist.util.progress import SILENT, Progress

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class Neighbors(StoredResult):
    """Each image's nearest neighbours in a store, from `otdist.open`. It only reads.

    Every read is checked: damage raises `RunError`, and rows that are missing give a warning.
    """

    _finished: Cells | None = None

    @property
    def include_self(self) -> bool:
        """Whether each row begins with its own image."""
        return self._store.manifest.product_options["include_self"]

    @property
    def index(self) -> np.ndarray:
        """(count, k), nearest first and ties by index. A row that is not solved holds -1."""
        cells, caveats = self._read()
        warn_of(caveats)
        return cells["index"].copy()

    @property
    def distance(self) -> np.ndarray:
        """To those images. A row that is not solved holds NaN."""
        cells, caveats = self._read()
        warn_of(caveats)
        return cells["distance"].copy()

    def to_sparse(self) -> csr_matrix:
        """The graph, with a column for each image to choose from. Zeros are stored too."""
        cells, caveats = self._read()
        warn_of(caveats)
        return to_sparse(cells["index"], cells["distance"], self._store.shape[1])

    @with_numpy_defaults
    def summary(self) -> NeighborSummary:
        require_finished(self._store.address, self.status())
        cells = self._read()[0]
        return summary_of(self._store, cells["index"].copy(), cells["distance"].copy())

    @with_numpy_defaults
    def export(self, output: Destination, *, partial: bool = False) -> Path:
        """Write a .csv, .npz or .parquet file, as `otdist export` does."""
        status = self.status()
        path = self._export(status, output, SILENT, partial=partial)
        warn_of(caveats_of(status))
        return path

    def _export(
        self,
        status: Status,
        output: Destination,
        progress: Progress,
        *,
        field: str = "distance",
        condensed: bool = False,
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
