"""Streaming arrays and tables into .npy, .csv and .parquet files, one block of lines at a time."""

from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np

from otdist.util.extras import require

# A list holds text. An array holds numbers: one for each line or, with two axes, a row of them.
Column = list[str] | np.ndarray

# The shortest forms that are sure to read back as the same number.
_NUMBER_FORMATS = {"float64": "%r", "float32": "%.9g", "bool": "%d"}
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def begin_npy(file: BinaryIO, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Write the header of a .npy file. The caller then writes the array's bytes, row by row."""
    header = {"descr": np.lib.format.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)


def write_csv(
    file: BinaryIO,
    headings: Iterable[str],
    blocks: Iterable[Iterable[Column]],
    *,
    quote_headings: bool = False,
) -> None:
    """Write a line of headings, and then the lines of each block of columns.

    All text in the columns is protected from spreadsheets. Headings are written as they are, so
    set `quote_headings` if they hold text of the user's, such as the names of images.
    """
    file.write(_csv_line(map(_csv_text, headings) if quote_headings else headings))
    for columns in blocks:
        file.writelines(map(_csv_line, zip(*map(_csv_fields, columns), strict=True)))


def write_parquet(
    file: BinaryIO,
    blocks: Iterable[Mapping[str, Any]],
    *,
    metadata: dict[str, str] | None = None,
    dictionary_columns: Sequence[str] | bool = True,
) -> None:
    """Write each block of named columns as a row group. There must be at least one block.

    A column is a list of text, a flat NumPy array or an Arrow array.
    """
    parquet, tables = require_parquet(), map(_arrow_table, blocks)
    first = next(tables)
    schema = first.schema.with_metadata(metadata) if metadata else first.schema
    options = {"use_dictionary": dictionary_columns, "compression": "zstd"}
    with parquet.ParquetWriter(file, schema, **options) as writer:
        writer.write_table(first)
        del first
        for table in tables:
            writer.write_table(table)


def require_parquet() -> ModuleType:
    return require("pyarrow.parquet", extra="parquet", purpose="A .parquet export")


def _arrow_table(columns: Mapping[str, Any]) -> Any:
    import pyarrow

    # Arrow could not tell from an empty list that it stands for text.
    return pyarrow.table(
        {
            name: pyarrow.array(column, pyarrow.string()) if isinstance(column, list) else column
            for name, column in columns.items()
        }
    )


def _csv_fields(column: Column) -> Iterable[str]:
    if isinstance(column, list):
        return map(_csv_text, column)
    if column.ndim == 1:
        return map(repr, column.tolist())
    template = ",".join([_NUMBER_FORMATS[column.dtype.name]] * column.shape[1])
    return (template % tuple(row.tolist()) for row in column)


def _csv_line(fields: Iterable[str]) -> bytes:
    return (",".join(fields) + "\n").encode(errors="backslashreplace")


def _csv_text(text: str) -> str:
    """Quote a field. An apostrophe goes before what a spreadsheet would run as a formula."""
    if text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_STARTS):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"'
