"""A table that is one image or one matrix, without the row and column numbers around it."""

import math
from dataclasses import replace

import numpy as np

from otdist.images import limits
from otdist.images.arrays.by_shape import square_side
from otdist.images.frame import DeclaredAxis
from otdist.images.options import ReadOptions, Shape
from otdist.images.problems import AmbiguousInput, NotAnImage, size_text
from otdist.images.tables import headings
from otdist.images.tables.numbers import parse_numbers
from otdist.images.tables.text_table import TextTable, counts, is_telling, numbering


def readings(table: TextTable) -> list[Shape]:
    """The possible shapes: with, and then without, a first row or column that only counts."""
    left = table.margin()
    rows_count = numbering(table.column(left), table.column(left + 1)) is not None
    stems = [headings.stem_of(heading) for heading in table.header[left : left + 3]]
    stands_out = rows_count and len(stems) == 3 and stems[0] != stems[1] == stems[2]
    has_index = stands_out or bool(stems and stems[0] in headings.NAME_WORDS)
    height, width = table.count, table.width - left - has_index
    if table.first_row_counts_from() is not None:
        return [(height, width), (height - 1, width)]
    if rows_count and not has_index and width > 2:
        return [(height, width), (height, width - 1)]
    return [(height, width)]


def image_of(table: TextTable, options: ReadOptions) -> np.ndarray:
    shape = options.shape
    pixels = _corner(
        table, shape if shape and shape in readings(table) else _plausible_shape(table)
    )
    if shape is not None:
        is_by_columns = options.order == "columns" and pixels.shape != shape
        return pixels.reshape(shape[::-1]).T if is_by_columns else pixels.reshape(shape)
    if 1 not in pixels.shape:
        return pixels
    if (
        pixels.size > 4
        and (side := square_side(pixels.size))
        and not options.needs.shape_is_irrelevant
    ):
        raise AmbiguousInput(
            f"is one line of {pixels.size:,} numbers. Say --shape {side}x{side} for a flat image, "
            f"or --shape {pixels.size} for a 1-D histogram"
        )
    return pixels.ravel()


def axes_of(table: TextTable, shape: Shape) -> tuple[DeclaredAxis, ...]:
    """Where the header gives the columns' positions, the margin may give those of the rows."""
    columns = headings.bins_of(table.header[-shape[-1] :])
    if len(shape) != 2 or shape[0] != table.count or columns.only_counts:
        return ()
    margin = [
        row.cell(table.margin()) for row in table.rows() if table.width - table.margin() > shape[1]
    ]
    return replace(headings.bins_of(margin), name="rows"), replace(columns, name="columns")


def matrix_of(table: TextTable) -> np.ndarray:
    # 0, 1, 2, ... is also the first row of |i - j|. Below a header, a diagonal of zeros follows.
    if table.count == table.width + 1 > 2 and not table.header:
        first, second = (row.cells for row in table.sample[:2])
        if (counts(first, 0) or counts(first, 1)) and not second[0].strip(" 0.,eE+"):
            table.take_first_row_as_header()
    return _corner(table, readings(table)[0])


def _plausible_shape(table: TextTable) -> Shape:
    whole, *others = readings(table)
    if not others or whole[0] == whole[1]:
        return whole
    inner, left = others[0], table.margin()
    if inner[0] < whole[0]:
        line, cells, beside = "row", table.sample[0].cells, table.sample[1].cells
    else:
        line, cells, beside = "column", table.column(left), table.column(left + 1)
    is_long, is_square = is_telling(int(cells[0]), len(cells)), inner[0] == inner[1]
    steps = np.diff(parse_numbers(beside, table.mark))
    is_ramp = (steps >= 0).all() and steps.any()  # The edge of a gradient may well count up.
    if is_long and is_square and not is_ramp and table.is_unlike_pixels(cells, table.sample[1:]):
        table.choices.append(f"first {line} as a numbering")
        return inner
    if is_long or is_square:
        raise AmbiguousInput(
            f"has a first {line} that counts up from {cells[0]}, and may not be pixels. Say "
            f"--shape {size_text(inner)} to leave it out, or --shape {size_text(whole)} to keep it"
        )
    return whole


def _corner(table: TextTable, shape: Shape) -> np.ndarray:
    """The numbers of the last rows and columns."""
    limits.check_pixels(shape)
    if shape[0] < table.count:
        table.take_first_row_as_header()
    columns = range(table.width - shape[1], table.width)
    has_words = table.count > 1 and (table.is_text(columns.start) or table.is_text(table.width - 1))
    if has_words or not math.prod(shape):
        raise NotAnImage("has a column of words, so it is not one image")
    return np.stack([table.numbers(row, columns) for row in table.rows()])
