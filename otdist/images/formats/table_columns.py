"""Which columns of a table with one image a row hold its pixels, its label and its name."""

import math
from typing import NamedTuple

import numpy as np

from otdist.images.arrays.by_shape import square_side
from otdist.images.formats.registry import format_by_name
from otdist.images.options import ReadOptions
from otdist.images.problems import AmbiguousInput, NotAnImage, listed
from otdist.images.tables import headings
from otdist.images.tables.numbers import parse_numbers
from otdist.images.tables.text_table import PACKED, TextTable


class Columns(NamedTuple):
    pixels: list[int]  # in the order of the pixels
    size: int  # pixels in a row: one column may hold them all, with spaces between
    label: int | None
    name: int | None


def columns_of(table: TextTable, options: ReadOptions) -> Columns:
    header, first = table.header, table.sample[0]
    # Beside a file of labels, the option belongs to that file.
    stated = options.label_column if options.labels is None else None
    label = headings.label_column(stated, header, table.width)
    free = [index for index in range(table.margin(), table.width) if index != label]
    packed = [index for index in free if PACKED.match(first.cell(index))]
    pixels = packed[:1] or headings.numbered_family(header, free) or _numeric(table, free)
    if not pixels:
        raise NotAnImage("has no columns of pixels")
    others = sorted(set(free) - set(pixels))
    name = next((index for index in others if _holds_names(table, index)), None)
    others = [index for index in others if index != name]
    if name and header and not header[name] and any(header[:name]) and any(table.column(name)):
        table.notes.append(f"Column {name + 1:,} has no heading, and is not read as pixels.")
    titles = listed(header[index] if header else str(index + 1) for index in others)
    if label is None and len(others) == 1:
        label = others[0]
        table.choices.append(f"labels from column {titles}")
    elif others:
        hint = " To take labels from one, use --label-column." if label is None else ""
        table.notes.append(f"These columns are not pixels, and are left out: {titles}.{hint}")
    are_bins = not headings.bins_of([header[index] for index in pixels if header]).only_counts
    if label is None and not (packed or are_bins) and _has_one_too_many(len(pixels), options):
        label = headings.label_column(options.label_column, header, table.width)
        label = _label_at_an_end(pixels, table, options) if label is None else label
        pixels = [index for index in pixels if index != label]
    return Columns(pixels, len(first.cell(pixels[0]).split() if packed else pixels), label, name)


def holds_records(table: TextTable) -> bool:
    """Whether the columns are properties, such as id, width and height, rather than pixels."""
    if any(map(PACKED.match, table.sample[0].cells[:8])):
        return False
    if not table.header:
        return table.width == 2 < table.count
    is_matrix_of_files = format_by_name(table.header[-1]) is not None
    return is_matrix_of_files or not headings.numbered_family(table.header, range(table.width))


def _holds_names(table: TextTable, index: int) -> bool:
    if table.header:
        return headings.word_of(table.header[index]) in headings.NAME_WORDS
    return all(map(format_by_name, table.column(index)))


def _numeric(table: TextTable, free: list[int]) -> list[int]:
    edges = {*free[:4], *free[-4:]}  # words between the pixels are damage, reported row by row
    return [i for i in free if not (i in edges and (table.is_text(i) or _holds_names(table, i)))]


def _has_one_too_many(count: int, options: ReadOptions) -> bool:
    if options.shape is not None:
        return count == math.prod(options.shape) + 1
    return square_side(count - 1) is not None and not options.needs.shape_is_irrelevant


def _label_at_an_end(pixels: list[int], table: TextTable, options: ReadOptions) -> int:
    """Tell whether the first or the last column holds the labels, where `shape` says one does.

    Labels are small whole numbers, while a corner pixel is a fraction, background, or bright.
    """
    found = []
    for label, corner, beside in (pixels[0], *pixels[:-3:-1]), (pixels[-1], *pixels[:2]):
        cells = (parse_numbers(table.column(n), table.mark) for n in (label, corner, beside))
        labels, corners, neighbours = map(np.nan_to_num, cells)
        could_be_labels = not (labels % 1).any() and np.ptp(labels) > 0 and labels.max() < 100
        is_background = np.mean(corners == neighbours) >= 0.9
        if could_be_labels and ((corners % 1).any() or is_background or 100 < corners.max() < 256):
            found.append(label)
    if len(found) == 1 and options.shape is not None:
        table.choices.append(f"labels from column {found[0] + 1:,}")
        return found[0]
    raise AmbiguousInput(
        f"has {len(pixels):,} columns: {len(pixels) - 1:,} pixels and one more, and no header "
        "that says which is the label. Say --label-column 1 or --label-column last, with the "
        f"images' --shape HxW; or a --shape of {len(pixels):,} pixels if there is no label"
    )
