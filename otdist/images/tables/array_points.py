"""The points in an array of n × d, or in a data frame."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from otdist.images.arrays.lazy import LazyArray
from otdist.images.options import ReadOptions
from otdist.images.problems import AmbiguousInput, Unreadable, size_text
from otdist.images.stack import Stack
from otdist.images.tables.grouping import ROWS_AT_ONCE, PointRows, point_sets
from otdist.images.tables.point_columns import point_columns

if TYPE_CHECKING:
    import pandas


def of_array(array: LazyArray, options: ReadOptions) -> Iterator[Stack]:
    if len(array.shape) not in (1, 2):
        raise AmbiguousInput(
            f"has the shape {size_text(array.shape) or '()'}, and --position-columns needs a row "
            "for each point. To keep several sets in one array, number them in a --group-column"
        )
    count, width = (*array.shape, 1)[:2]
    columns = point_columns((), width, options)

    def batch(start: int) -> PointRows:
        stop = min(start + ROWS_AT_ONCE, count)
        part = array.read((slice(start, stop),)).reshape(-1, width)
        if part.dtype.kind not in "biuf":
            raise Unreadable(f"holds values of type {part.dtype}, and points need real numbers")
        groups, labels = (
            None if column is None else _texts(part[:, column])
            for column in (columns.group, columns.label)
        )
        return PointRows(part[:, columns.numeric], groups, labels, range(start + 1, stop + 1))

    return point_sets(map(batch, range(0, count, ROWS_AT_ONCE)), columns)


def of_frame(frame: "pandas.DataFrame", options: ReadOptions) -> Iterator[Stack]:
    """A named index counts as further columns, after the others."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    width = frame.shape[1]
    series = [frame.iloc[:, column] for column in range(width)]
    series += [frame.index.get_level_values(name).to_series() for name in levels]
    columns = point_columns([str(name) for name in (*frame.columns, *levels)], width, options)
    for column in columns.numeric:
        if series[column].dtype.kind not in "biuf":
            raise Unreadable(
                f"has values of type {series[column].dtype} in its {columns.called(column)}, where "
                "numbers are needed. Convert them, as with pandas.to_numeric"
            )

    def batch(start: int) -> PointRows:
        rows = slice(start, start + ROWS_AT_ONCE)
        numbers = [series[n].iloc[rows].to_numpy(float, na_value=np.nan) for n in columns.numeric]
        groups, labels = (
            None if column is None else _texts_of_series(series[column].iloc[rows])
            for column in (columns.group, columns.label)
        )
        return PointRows(np.column_stack(numbers), groups, labels, range(start + 1, rows.stop + 1))

    return point_sets(map(batch, range(0, len(frame), ROWS_AT_ONCE)), columns)


def _texts(values: np.ndarray) -> list[str]:
    """Whole numbers have no decimals, although an array of floats holds them."""
    distinct, codes = np.unique(values, return_inverse=True)
    texts = ["" if np.isnan(value) else str(value).removesuffix(".0") for value in distinct + 0]
    return np.array(texts, object)[codes].tolist()


def _texts_of_series(series: "pandas.Series") -> list[str]:
    if series.dtype.kind == "f":
        return _texts(series.to_numpy(float, na_value=np.nan))
    codes, distinct = series.factorize()
    return np.array([*map(str, distinct), ""], object)[codes].tolist()  # A missing cell is -1.
