"""Which columns of a table with one image a row hold its pixels, its label and its name."""

import math
from collections import Counter
from dataclasses import dataclass, field

from otdist.images.axes import square_side
from otdist.images.formats.registry import format_by_name
from otdist.images.options import ReadOptions
from otdist.images.problems import AmbiguousInput, listed
from otdist.images.text import headings
from otdist.images.text.grid import Grid


@dataclass
class Columns:
    pixels: list[int]  # in the order of the pixels
    label: int | None = None
    name: int | None = None
    is_packed: bool = False  # the one column of pixels holds them all, with spaces between
    notes: list[str] = field(default_factory=list)


def columns_of(grid: Grid, options: ReadOptions) -> Columns:
    header = grid.header
    # Beside a file of labels, the option belongs to that file.
    stated = options.label_column if options.labels is None else None
    if stated is None:
        label = headings.find_column(header, headings.LABEL_WORDS)
    else:
        label = headings.stated_column(stated, header, grid.width)
    free = [index for index in range(grid.margin(), grid.width) if index != label]
    packed = [index for index in free if grid.is_packed(index)]
    pixels = packed[:1] or _numbered_family(header, free) or _numeric(grid, free)
    columns = Columns(pixels, label, is_packed=bool(packed))
    taken = set(pixels)
    _assign_others(columns, [index for index in free if index not in taken], grid)
    if columns.label is None and not packed and _has_one_too_many(len(pixels), options):
        _find_label_at_an_end(columns, grid, options)
    return columns


def holds_records(grid: Grid) -> bool:
    """Whether the columns are properties, such as id, width and height, rather than pixels."""
    columns = range(grid.width)
    if any(map(grid.is_packed, columns[:8])):
        return False
    if any(map(format_by_name, grid.header[-1:])):  # a matrix of distances between the files
        return True
    if grid.header:
        return not _numbered_family(grid.header, list(columns))
    return grid.width == 2 < grid.count


def _numbered_family(header: list[str], free: list[int]) -> list[int]:
    """The columns with headings like pixel0, pixel1, ... in the order of their numbers."""
    if not header:
        return []
    stems = {index: headings.stem_of(header[index]) for index in free}
    stem, count = Counter(stems.values()).most_common(1)[0] if stems else ("", 0)
    if "0" not in stem or count < 2 or count < 0.75 * len(free) - 1:
        return []
    numbers = {
        index: [int(digits) for digits in headings.NUMBER.findall(header[index])]
        for index in free
        if stems[index] == stem
    }
    family = list(numbers)
    if stem == "0" and not all(header[index].isdecimal() for index in family):
        return family  # measures, such as wavelengths
    # In x0y0, x1y0, ... the first number runs fastest, and the order is as it should be.
    if family == sorted(family, key=lambda index: numbers[index][::-1]):
        return family
    return sorted(family, key=numbers.__getitem__)


def _numeric(grid: Grid, free: list[int]) -> list[int]:
    def is_name(index: int) -> bool:
        return bool(grid.header) and headings.word_of(grid.header[index]) in headings.NAME_WORDS

    # Words between the pixels are damage, which is reported row by row.
    edges = {*free[:4], *free[-4:]}
    return [i for i in free if not (i in edges and (grid.is_text(i) or is_name(i)))]


def _assign_others(columns: Columns, others: list[int], grid: Grid) -> None:
    for index in others:
        if grid.header:
            is_name = headings.word_of(grid.header[index]) in headings.NAME_WORDS
        else:
            is_name = all(map(format_by_name, grid.column(index)))
        if is_name:
            columns.name = index
            others = [other for other in others if other != index]
            break
    titles = [grid.header[index] if grid.header else str(index + 1) for index in others]
    if columns.label is None and len(others) == 1:
        columns.label = others[0]
        columns.notes.append(f"Column {listed(titles)} is read as the labels.")
    elif others:
        hint = " To take labels from one, use --label-column." if columns.label is None else ""
        columns.notes.append(
            f"These columns are not pixels, and are left out: {listed(titles)}.{hint}"
        )


def _has_one_too_many(count: int, options: ReadOptions) -> bool:
    if options.image_shape is not None:
        pixels = math.prod(options.image_shape)
        return count == pixels + 1
    return square_side(count - 1) is not None and not options.shape_is_irrelevant


def _find_label_at_an_end(columns: Columns, grid: Grid, options: ReadOptions) -> None:
    pixels = columns.pixels
    first, last = grid.column(pixels[0]), grid.column(pixels[-1])
    if options.label_column is not None:
        columns.label = headings.stated_column(options.label_column, grid.header, grid.width)
    elif _could_be_labels(first) and _is_surely_a_pixel(last, grid.column(pixels[-2])):
        columns.label = pixels[0]
    elif _could_be_labels(last) and _is_surely_a_pixel(first, grid.column(pixels[1])):
        columns.label = pixels[-1]
    else:
        raise AmbiguousInput(
            f"has {len(pixels):,} columns: {len(pixels) - 1:,} pixels and one more, and no header "
            "that says which is the label. Say --label-column 1 or --label-column last; or "
            f"--shape HxW with {len(pixels):,} pixels if there is no label"
        )
    columns.pixels = [index for index in pixels if index != columns.label]
    if options.label_column is None:
        columns.notes.append(
            f"Column {columns.label + 1:,} is read as the labels. If that is wrong, use "
            "--label-column."
        )


def _whole_numbers(cells: list[str]) -> list[int] | None:
    """None if any is a fraction. Cells that are no numbers do not count."""
    values = []
    for cell in cells:
        try:
            values.append(float(cell.replace(",", ".")))
        except ValueError:
            continue
    return [int(value) for value in values] if all(map(float.is_integer, values)) else None


def _could_be_labels(cells: list[str]) -> bool:
    values = _whole_numbers(cells)
    return values is not None and len(set(values)) > 1 and max(values) < 100


def _is_surely_a_pixel(cells: list[str], neighbours: list[str]) -> bool:
    """A corner pixel is a fraction, or background like the pixel beside it, or bright."""
    values = _whole_numbers(cells)
    if values is None:
        return True
    is_background = sum(map(str.__eq__, cells, neighbours)) >= 0.9 * len(cells)
    return is_background or 100 < max(values, default=0) < 256
