"""Tables of numbers: one image a file, or one image a row."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from otdist.images.formats.table_columns import columns_of, holds_records
from otdist.images.input_file import InputFile
from otdist.images.options import ReadOptions
from otdist.images.problems import NotAnImage, Unreadable
from otdist.images.stack import Role, Stack, single_image
from otdist.images.tables import headings, one_image
from otdist.images.tables.image_rows import axes_of_rows
from otdist.images.tables.numbers import is_number
from otdist.images.tables.text_table import TextTable, is_telling

_POSITIONS_AS_PIXELS = (
    "A table of two columns is read as an image two pixels wide. If the first has the positions of "
    "bins, keep only the second, and give the first to --coords."
)
_ONE_A_COLUMN = (
    "Each row of a table is read as an image, though {} runs down its first column. If each column "
    "is a spectrum, transpose the table."
)


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    table = TextTable(file, header=options.header, allows_gaps=options.needs.allows_gaps)
    if role is Role.BESIDE_PICTURES and holds_records(table):
        raise NotAnImage("is a table of records, not an image")  # which `resize` would make fit
    if _is_one_image(table, options, role):
        stack = single_image(_compact(one_image.image_of(table, options)))
        stack.axes = one_image.axes_of(table, stack.shape)
        if stack.shape[1:] == (2,) and options.shape is None and _has_positions_down(table):
            table.notes.append(_POSITIONS_AS_PIXELS)
    else:
        stack = _image_a_row(table, options)
    stack.notes = [*table.notes, *stack.notes]
    yield stack


def _is_one_image(table: TextTable, options: ReadOptions, role: Role) -> bool:
    shape, readings = options.shape, one_image.readings(table)
    if shape is not None:
        return shape in readings or readings[0] == (math.prod(shape), 1)
    has_labels = headings.find_column(table.header, headings.LABEL_WORDS) is not None
    has_pixels = any(headings.word_of(name).startswith("pixel") for name in table.header[:3])
    if role is not Role.DATA_SET and table.header and readings[0][1] < 4 and not has_pixels:
        raise NotAnImage("is a table of a few named columns, not an image")
    return role is not Role.DATA_SET and not (has_labels or has_pixels)


def _image_a_row(table: TextTable, options: ReadOptions) -> Stack:
    """The rows are parsed as they are asked for."""
    if is_telling(table.first_row_counts_from(), table.width):
        table.take_first_row_as_header()
        table.notes.append("The first row of a table only counts, and is left out.")
    elif options.header is None and not table.header and table.starts_with_positions():
        table.notes.append(
            "The first row of a table rises or falls steadily, and is read as an image. If it "
            "holds the positions of bins, say --header."
        )
    corner = headings.quantity_of("".join(table.header[:1]))
    if corner in headings.MEASURE_WORDS and not is_number(table.header[-1]):
        table.notes += [_ONE_A_COLUMN.format(table.header[0])] * _has_positions_down(table)
    columns, rows = columns_of(table, options), table.rows()
    is_surely_by_rows = bool(table.header) or columns.label is not None
    titles = [table.header[index] for index in columns.pixels if table.header]
    axes = axes_of_rows((table.count, columns.size), titles, is_surely_by_rows, options)
    labels: list[str] = []

    def read_rows(start: int, stop: int) -> np.ndarray:
        values = np.zeros((stop - start, columns.size))
        for index, row in enumerate(itertools.islice(rows, stop - start)):
            labels.append(row.cell(columns.label or 0))
            try:
                pixels = table.numbers(row, columns.pixels)
                if len(pixels) != columns.size:
                    raise Unreadable(
                        f"has {len(pixels):,} pixels on line {row.line:,}, not {columns.size:,}"
                    )
                values[index] = pixels
            except Unreadable as error:
                stack.faults[start + index] = str(error)
        return axes.arrange(_compact(values))

    stack = Stack(table.count, axes.shape, read_rows, was_flat=len(axes.shape) > 1)
    stack.notes = axes.notes()
    stack.axes = (headings.bins_of(titles),) * (axes.shape == (len(titles),))
    stack.labels = None if columns.label is None else labels
    if columns.name is not None:
        names = [row.cell(columns.name) for row in table.rows()]
        stack.names = names if all(names) and len(set(names)) == len(names) else None
    return stack


def _has_positions_down(table: TextTable) -> bool:
    return table.count > 4 and headings.positions_in(table.column(table.margin())) is not None


def _compact(values: np.ndarray) -> np.ndarray:
    """Whole numbers in half the room. Narrower types would set the white of `invert`."""
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.uint32)
    return whole if np.array_equal(whole, values) else values
