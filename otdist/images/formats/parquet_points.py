"""The points in a Parquet table, of which only the chosen columns are read."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from otdist.images.options import ReadOptions
from otdist.images.problems import Unreadable
from otdist.images.stack import Stack
from otdist.images.tables.grouping import ROWS_AT_ONCE, PointRows, point_sets
from otdist.images.tables.point_columns import PointColumns, point_columns

_BUFFER_BYTES = 2**20  # Without a buffer, pyarrow reads a whole row group at once.


def read(path: Path, options: ReadOptions) -> Iterator[Stack]:
    with parquet.ParquetFile(path, buffer_size=_BUFFER_BYTES, pre_buffer=False) as table:
        schema = table.schema_arrow
        columns = point_columns(schema.names, len(schema), options)
        for column in columns.numeric:
            _require_numbers(schema.field(column).type, columns.called(column))
        yield from point_sets(_batches(table, columns), columns)


def _require_numbers(kind: pa.DataType, called: str) -> None:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean
    if not any(test(kind) for test in tests):
        raise Unreadable(
            f"has values of type {kind} in its {called}, where each cell must be one number. Save "
            "the table with a row for each point"
        )


def _batches(table: parquet.ParquetFile, columns: PointColumns) -> Iterator[PointRows]:
    names, start = columns.header, 1
    used = {names[n] for n in (*columns.numeric, columns.group, columns.label) if n is not None}
    for batch in table.iter_batches(ROWS_AT_ONCE, columns=sorted(used), use_threads=False):
        numbers = [
            batch[names[column]].cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            for column in columns.numeric
        ]
        groups, labels = (
            None if column is None else _texts(batch[names[column]])
            for column in (columns.group, columns.label)
        )
        yield PointRows(np.column_stack(numbers), groups, labels, range(start, start + len(batch)))
        start += len(batch)


def _texts(values: pa.Array) -> list[str]:
    """A missing cell is empty. So is NaN, which would otherwise make a group of such rows."""
    texts = values.cast(pa.string()).fill_null("").to_numpy(zero_copy_only=False)
    texts[values.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)] = ""
    return texts.tolist()
