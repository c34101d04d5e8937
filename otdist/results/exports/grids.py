"""The matrix as a grid of numbers: .npy, and .csv with the names along two edges."""

from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from otdist.results.cells import Row, field_of
from otdist.results.output import csv_line, csv_text
from otdist.store.store import Store

# The shortest forms that are sure to read back as the same number.
_NUMBER_FORMATS = {"float64": "%r", "float32": "%.9g", "bool": "%d"}


def begin_npy(file: BinaryIO, shape: tuple[int, ...], dtype: np.dtype) -> None:
    header = {"descr": np.lib.format.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)


def csv_numbers(values: np.ndarray) -> str:
    return ",".join([_NUMBER_FORMATS[values.dtype.name]] * len(values)) % (*values.tolist(),)


def write_npy(
    file: BinaryIO, rows: Iterable[Row], field: str, shape: tuple[int, ...], dtype: np.dtype
) -> None:
    begin_npy(file, shape, dtype)
    for row in rows:
        file.write(field_of(row.cells, field).data)


def write_csv(file: BinaryIO, rows: Iterable[Row], field: str, store: Store) -> None:
    file.write(csv_line(map(csv_text, ["name", *store.column_names])))
    for row in rows:
        numbers = csv_numbers(field_of(row.cells, field))
        file.write(csv_line([csv_text(store.row_names[row.number]), numbers]))
