"""Tables of numbers: one image a file, or one image a row."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from otdist.images.arrays.by_shape import refuse_possible_points
from otdist.images.formats.table_columns import columns_of, holds_records
from otdist.images.input_file import InputFile
from otdist.images.options import ReadOptions, Shape
from otdist.images.problems import AmbiguousInput, NotAnImage, Unreadable, size_text
from otdist.images.stack import Role, Stack, single_image
from otdist.images.tables import headings, one_image, text_points
from otdist.images.tables.image_rows import axes_of_rows
from otdist.images.tables.numbers import is_number
from otdist.images.tables.text_table import TextTable, is_telling


def read(file: InputFile, options: ReadOptions, role: Role) -> Iterator[Stack]:
    if options.position_columns:
        yield from text_points.read(file, options)
        return
    table = TextTable(file, header=options.header, allows_gaps=options.needs.allows_gaps)
    if role is Role.BESIDE_PICTURES and holds_records(table):
        raise NotAnImage("is a table of records, not an image")  # which `resize` would make fit
    if _is_one_image(table, options, role):
        stack = single_image(_compact(one_image.image_of(table, options)))
        stack.axes = one_image.axes_of(table, stack.shape)
        if not stack.axes:
            _refuse_coordinates(table, stack.shape, options)
    else:
        stack = _image_a_row(table, options)
    stack.notes, stack.choices = table.notes, table.choices
    yield stack


def _refuse_coordinates(table: TextTable, shape: Shape, options: ReadOptions) -> None:
    """Refuse a table that would be one image, but whose columns seem to hold positions."""
    if shape[1:] == (2,) and options.shape is None and _has_positions_down(table):
        raise AmbiguousInput(
            "has two columns, of which the first only rises or only falls. If it has the positions "
            "of bins, keep only the second, and give the first to --coords. For an image two "
            f"pixels wide, say --shape {size_text(shape)}"
        )
    refuse_possible_points(shape, options)


def _is_one_image(table: TextTable, options: ReadOptions, role: Role) -> bool:
    shape, readings = options.shape, one_image.readings(table)
    if shape is not None:
        return shape in readings or readings[0] == (math.prod(shape), 1)
    has_labels = headings.find_column(table.header, headings.LABEL_WORDS) is not None
    has_pixels = any(headings.word_of(name).startswith("pixel") for name in table.header[:3])
    if role is not Role.DATA_SET and table.header and readings[0][1] < 4 and not has_pixels:
        raise NotAnImage(
            "is a table of a few named columns, not an image. If its rows are points, give "
            "--position-columns"
        )
    return role is not Role.DATA_SET and not (has_labels or has_pixels)


def _image_a_row(table: TextTable, options: ReadOptions) -> Stack:
    """The rows are parsed as they are asked for."""
    if options.header is None and not table.header:
        _settle_first_row(table)
    corner = headings.quantity_of("".join(table.header[:1]))
    has_spectra = corner in headings.MEASURE_WORDS and not is_number(table.header[-1])
    if has_spectra and options.shape is None and _has_positions_down(table):
        raise AmbiguousInput(
            f"has {table.header[0]!r} running down its first column. If each column is a spectrum, "
            "transpose the table. If each row is an image, give its --shape"
        )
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
    stack.axes = (headings.bins_of(titles),) * (axes.shape == (len(titles),))
    stack.labels = None if columns.label is None else labels
    if columns.name is not None:
        names = [row.cell(columns.name) for row in table.rows()]
        stack.names = names if all(names) and len(set(names)) == len(names) else None
    return stack


def _settle_first_row(table: TextTable) -> None:
    """A first row of numbers is an image, unless it could be a header. Then it must be sure."""
    is_count = is_telling(table.first_row_counts_from(), table.width)
    if is_count and table.is_unlike_pixels(table.sample[0].cells, table.sample[1:]):
        table.take_first_row_as_header()
        table.choices.append("first row as column numbers")
    elif is_count or table.starts_with_positions():
        raise AmbiguousInput(
            "has a first row that only rises or only falls. If it numbers the columns or holds "
            "the positions of bins, say --header. If it is an image, say --no-header"
        )


def _has_positions_down(table: TextTable) -> bool:
    return table.count > 4 and headings.positions_in(table.column(table.margin())) is not None


def _compact(values: np.ndarray) -> np.ndarray:
    """Whole numbers in half the room. Narrower types would set the white of `invert`."""
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.uint32)
    return whole if np.array_equal(whole, values) else values
