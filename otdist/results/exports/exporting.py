"""Choosing an export's format, and refusing what it cannot hold."""

import math
from contextlib import closing
from pathlib import Path

from otdist.results.caveats import OR_PARTIAL, require_finished
from otdist.results.cells import condensed_length, field_dtype, read_rows
from otdist.results.exports.destination import checked_export
from otdist.results.exports.grids import write_csv, write_npy
from otdist.results.exports.parquet import write_parquet
from otdist.results.output import Destination, atomic_output, require_space
from otdist.store.status import Status
from otdist.store.store import Store
from otdist.util.errors import InputError
from otdist.util.progress import Progress


def export_matrix(
    store: Store,
    status: Status,
    output: Destination,
    progress: Progress,
    *,
    field: str,
    condensed: bool,
    partial: bool,
) -> Path:
    path = checked_export(store, output, (".npy", ".csv", ".parquet"))
    suffix = path.suffix.lower()
    dtype = field_dtype(store, field)
    shape = (condensed_length(store),) if condensed else store.shape
    if suffix == ".csv" and condensed:
        raise InputError("The condensed form goes to .npy or .parquet, not to .csv.")
    if suffix == ".parquet" and field != "distance":
        raise InputError("A .parquet export has a column for every field. Leave field out.")
    if not partial:
        require_finished(store.address, status, OR_PARTIAL)
    if suffix == ".npy":
        require_space(path, math.prod(shape) * dtype.itemsize)
    rows = read_rows(store, progress, condensed=condensed)
    with atomic_output(path) as file, closing(rows):
        if suffix == ".npy":
            write_npy(file, rows, field, shape, dtype)
        elif suffix == ".csv":
            write_csv(file, rows, field, store)
        else:
            write_parquet(file, rows, store, status)
    return path
