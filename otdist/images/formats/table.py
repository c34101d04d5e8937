"""Tables of numbers: one image a file, or one image a row."""

import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np

from otdist.images import limits
from otdist.images.axes import axes_in_file, square_side
from otdist.images.files import InputFile
from otdist.images.options import ReadOptions, Shape
from otdist.images.problems import AmbiguousInput, NotAnImage, Unreadable
from otdist.images.slicing import Axes
from otdist.images.stack import Role, Stack, single_image
from otdist.images.text import headings, numbering
from otdist.images.text.columns import Columns, columns_of
from otdist.images.text.delimited import Row
from otdist.images.text.grid import Grid, counts_from, ragged
from otdist.images.text.numbers import NotANumber, parse_numbers


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    grid = Grid(file)
    if _is_one_image(grid, options, role):
        stack = single_image(_compact(_image(grid, options)))
        stack.notes = grid.notes
        yield stack
        return
    start = grid.first_row_counts_from()
    if start is not None and numbering.is_telling(start, grid.width):
        grid.take_first_row_as_header()
        grid.notes.append("The first row of a table only counts, and is left out.")
    with closing(grid.rows()) as rows:
        yield _RowImages(grid, options, rows).stack


def read_matrix(file: InputFile) -> np.ndarray:
    """A table whose values count as they are, such as a cost matrix."""
    grid = Grid(file)
    # 0, 1, 2, ... is also the first row of |i - j|. Below a header, a diagonal of zeros follows.
    if grid.count == grid.width + 1 > 2 and not grid.header and _is_numbered_above_a_zero(grid):
        grid.take_first_row_as_header()
    width = grid.width - numbering.leading_columns(grid)
    return _matrix(grid, width, grid.decimal_mark(scale_matters=True))


def _is_numbered_above_a_zero(grid: Grid) -> bool:
    first, second = grid.sample[:2]
    is_numbered = counts_from(first.cells, 0) or counts_from(first.cells, 1)
    return is_numbered and not second.cells[0].strip(" 0.,eE+")


def _is_one_image(grid: Grid, options: ReadOptions, role: Role) -> bool:
    shape, width = options.image_shape, grid.width - numbering.leading_columns(grid)
    if shape is not None:
        is_column = width == 1 and grid.count == math.prod(shape)
        return is_column or shape in numbering.readings(grid)
    has_labels = headings.find_column(grid.header, headings.LABEL_WORDS) is not None
    has_pixels = any(headings.word_of(name).startswith("pixel") for name in grid.header[:3])
    if role is not Role.DATA_SET and grid.header and width < 4 and not has_pixels:
        raise NotAnImage("is a table of a few named columns, not an image")
    return role is not Role.DATA_SET and not (has_labels or has_pixels)


def _image(grid: Grid, options: ReadOptions) -> np.ndarray:
    shape = options.image_shape
    height, width = shape if shape in numbering.readings(grid) else numbering.shape_of_image(grid)
    if height < grid.count:
        grid.take_first_row_as_header()
    pixels = _matrix(grid, width, grid.decimal_mark())
    if shape is not None:
        order = "F" if options.order == "columns" and pixels.shape != shape else "C"
        return pixels.reshape(shape, order=order)  # type: ignore[call-overload]
    if 1 not in pixels.shape:
        return pixels
    if pixels.size > 4 and (side := square_side(pixels.size)) and not options.shape_is_irrelevant:
        raise AmbiguousInput(
            f"is one line of {pixels.size:,} numbers. Say --shape {side}x{side} for a flat image, "
            f"or --shape {pixels.size} for a 1-D histogram"
        )
    return pixels.ravel()


def _matrix(grid: Grid, width: int, mark: str) -> np.ndarray:
    """The last `width` columns."""
    columns = range(grid.width - width, grid.width)
    limits.check_pixels((grid.count, len(columns)))
    if not columns or (any(map(grid.is_text, {columns[0], columns[-1]})) and grid.count > 1):
        raise NotAnImage("has a column of words, so it is not one image")
    with closing(grid.rows()) as rows:
        return np.stack(
            [_numbers(row, grid.width, row.cells[columns.start :], columns, mark) for row in rows]
        )


def _numbers(
    row: Row, width: int, cells: Sequence[str], columns: Sequence[int], mark: str
) -> np.ndarray:
    """The values of `cells`, which come from `columns` of `row`."""
    if len(row.cells) > width or len(cells) != len(columns):
        raise ragged(row, width)
    try:
        return parse_numbers(cells, mark)
    except NotANumber as error:
        cell = cells[error.index].strip()[:40]
        place = f"on line {row.line:,}, column {columns[error.index] + 1:,}"
        raise Unreadable(
            f"has {cell!r} {place}, which is not a number"
            if cell
            else f"has an empty cell {place}; write 0 if that is meant"
        ) from None


def _compact(values: np.ndarray) -> np.ndarray:
    """Whole numbers in half the room. Narrower types would set the white of `invert`."""
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.uint32)
    return whole if np.array_equal(whole, values) else values


class _RowImages:
    """A table with one image a row, parsed as its rows are asked for."""

    def __init__(self, grid: Grid, options: ReadOptions, rows: Iterator[Row]) -> None:
        self._rows, self._width, self._mark = rows, grid.width, grid.decimal_mark()
        self._columns = columns = columns_of(grid, options)
        if not columns.pixels:
            raise NotAnImage("has no columns of pixels")
        self._places = columns.pixels
        if columns.is_packed:
            self._places = columns.pixels * len(grid.column(columns.pixels[0])[0].split())
        self._pick = operator.itemgetter(*columns.pixels, columns.pixels[0])
        self._last = max(columns.pixels)
        self._axes = _row_axes((grid.count, len(self._places)), grid, columns, options)
        self._labels: list[str] = []
        self.stack = Stack(
            grid.count,
            self._axes.shape,
            self._read,
            labels=None if columns.label is None else self._labels,
            names=_names(grid, columns),
            notes=[*grid.notes, *columns.notes],
            was_flat=len(self._axes.shape) > 1,
        )

    def _read(self, start: int, stop: int) -> np.ndarray:
        values = np.zeros((stop - start, len(self._places)))
        for index, row in enumerate(itertools.islice(self._rows, stop - start)):
            if self._columns.label is not None:
                self._labels.append(_cell(row, self._columns.label))
            try:
                values[index] = self._pixels(row)
            except Unreadable as error:
                self.stack.faults[start + index] = str(error)
        return self._axes.arrange(_compact(values))

    def _pixels(self, row: Row) -> np.ndarray:
        if len(row.cells) <= self._last:
            raise ragged(row, self._width)
        cells = self._pick(row.cells)[:-1]  # the extra item keeps one column a tuple
        if self._columns.is_packed:
            cells = cells[0].split()
            if len(cells) != len(self._places):
                raise Unreadable(
                    f"has {len(cells):,} pixels on line {row.line:,}, not {len(self._places):,}"
                )
        return _numbers(row, self._width, cells, self._places, self._mark)


def _row_axes(size: Shape, grid: Grid, columns: Columns, options: ReadOptions) -> Axes:
    side = square_side(size[1])
    is_surely_by_rows = bool(grid.header) or columns.label is not None
    if side and is_surely_by_rows and options.shape is None and not options.volumes:
        return Axes((0,), (side, side), by_columns=options.order == "columns")
    axes = axes_in_file(size, options, Role.DATA_SET)
    if axes.counting != (0,):
        raise AmbiguousInput(
            f"has {size[0]:,} rows of {size[1]:,} pixels, which --shape does not fit"
        )
    return axes


def _cell(row: Row, column: int) -> str:
    return row.cells[column].strip() if column < len(row.cells) else ""


def _names(grid: Grid, columns: Columns) -> list[str] | None:
    if columns.name is None:
        return None
    names = [_cell(row, columns.name) for row in grid.rows()]
    return names if all(names) and len(set(names)) == len(names) else None
