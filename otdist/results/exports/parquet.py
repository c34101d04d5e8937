"""The matrix as a Parquet table with a line for each pair."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np

from otdist.results.cells import Row, field_of
from otdist.store.status import Status
from otdist.store.store import Store
from otdist.util.extras import require

_GROUP_PAIRS = 2**19


def write_parquet(file: BinaryIO, rows: Iterable[Row], store: Store, status: Status) -> None:
    """`rows` must not be empty."""
    parquet = require("pyarrow.parquet", extra="parquet", purpose="A .parquet export")
    tables = _tables(rows, store)
    first = next(tables)
    about = {"settings": store.manifest.settings, "status": status.to_json()}
    schema = first.schema.with_metadata({"otdist": json.dumps(about)})
    texts = [name for name in schema.names if name not in store.fields]
    with parquet.ParquetWriter(file, schema, use_dictionary=texts, compression="zstd") as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _tables(rows: Iterable[Row], store: Store) -> Iterator[Any]:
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
        yield pyarrow.table({name: columns[name] for name in ("row", "column", *fields)} | columns)


def _groups(rows: Iterable[Row]) -> Iterator[list[Row]]:
    group: list[Row] = []
    pairs = 0
    for row in rows:
        group.append(row)
        pairs += len(row.cells.value)
        if pairs >= _GROUP_PAIRS:
            yield group
            group, pairs = [], 0
    if group:
        yield group
