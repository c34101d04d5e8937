"""A stored matrix as a .npy, .csv or .parquet file, streamed in bounded memory."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from otdist.results.caveats import OR_PARTIAL, require_finished
from otdist.results.destination import checked_export
from otdist.results.matrix_rows import MatrixRow, condensed_length, field_dtype, field_of, read_rows
from otdist.results.output import Destination, atomic_output, require_space
from otdist.results.writers import begin_npy, write_csv, write_parquet
from otdist.store.status import Status
from otdist.store.store import Store
from otdist.util.errors import InputError
from otdist.util.progress import Progress

_GROUP_PAIRS = 2**19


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
            begin_npy(file, shape, dtype)
            file.writelines(field_of(row.cells, field).data for row in rows)
        elif suffix == ".csv":
            _write_named_rows(file, rows, field, store)
        else:
            _write_pairs(file, rows, store, status)
    return path


def _write_named_rows(file: BinaryIO, rows: Iterable[MatrixRow], field: str, store: Store) -> None:
    """Write a CSV grid, with the images' names along its top and its left edge."""
    lines = (([store.row_names[row.number]], field_of(row.cells, field)[None]) for row in rows)
    write_csv(file, ["name", *store.column_names], lines, quote_headings=True)


def _write_pairs(file: BinaryIO, rows: Iterable[MatrixRow], store: Store, status: Status) -> None:
    """Write a Parquet table with a line for each pair, and the settings in its metadata."""
    about = {"settings": store.manifest.settings, "status": status.to_json()}
    write_parquet(
        file,
        _pair_blocks(rows, store),
        metadata={"otdist": json.dumps(about)},
        dictionary_columns=["row", "column", "row_label", "column_label"],
    )


def _pair_blocks(rows: Iterable[MatrixRow], store: Store) -> Iterator[dict[str, Any]]:
    import pyarrow

    texts = {
        name: pyarrow.array(values, pyarrow.string()).dictionary_encode()
        for name, values in [
            ("row", store.row_names),
            ("column", store.column_names),
            ("row_label", store.row_labels),
            ("column_label", store.column_labels),
        ]
        if values is not None
    }
    width = store.shape[1]
    for group in _groups(rows):
        down = np.repeat([row.number for row in group], [width - row.first for row in group])
        across = np.concatenate([np.arange(row.first, width) for row in group])
        columns = {
            name: values.take(down if name.startswith("row") else across)
            for name, values in texts.items()
        }
        fields = {
            field: np.concatenate([field_of(row.cells, field) for row in group])
            for field in store.fields
        }
        missing = np.isnan(fields["distance"])
        columns |= {field: pyarrow.array(values, mask=missing) for field, values in fields.items()}
        yield {name: columns[name] for name in ("row", "column", *fields)} | columns


def _groups(rows: Iterable[MatrixRow]) -> Iterator[list[MatrixRow]]:
    group: list[MatrixRow] = []
    pairs = 0
    for row in rows:
        group.append(row)
        pairs += len(row.cells.value)
        if pairs >= _GROUP_PAIRS:
            yield group
            group, pairs = [], 0
    if group:
        yield group
