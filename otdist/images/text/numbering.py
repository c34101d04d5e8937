"""Row and column numbers around one image, which would pass for pixels."""

from otdist.images.options import Shape
from otdist.images.problems import AmbiguousInput, size_text
from otdist.images.text import headings
from otdist.images.text.grid import Grid
from otdist.images.text.numbers import parse_number


def is_telling(start: int | None, length: int) -> bool:
    """Whether a count is too long to be pixels by chance."""
    return length >= (16 if start else 5)


def leading_columns(grid: Grid) -> int:
    """An empty margin, and row numbers that their heading marks as such."""
    margin = grid.margin()
    if not grid.header:
        return margin
    stems = [headings.stem_of(heading) for heading in grid.header[margin : margin + 3]]
    stands_out = len(stems) == 3 and stems[0] != stems[1] == stems[2]
    has_index = headings.word_of(grid.header[margin]) in headings.NAME_WORDS or (
        stands_out and grid.column_counts_from(margin) is not None
    )
    return margin + has_index


def readings(grid: Grid) -> list[Shape]:
    """The shape of all the numbers, then that without a first row or column that only counts."""
    left = leading_columns(grid)
    height, width = grid.count, grid.width - left
    shapes: list[Shape] = [(height, width)]
    if grid.first_row_counts_from() is not None:
        shapes.append((height - 1, width))
    elif left == grid.margin() and width > 2 and grid.column_counts_from(left) is not None:
        shapes.append((height, width - 1))
    return shapes


def shape_of_image(grid: Grid) -> Shape:
    """The one plausible reading."""
    whole, *others = readings(grid)
    if not others or whole[0] == whole[1]:
        return whole
    inner = others[0]
    if inner[0] < whole[0]:
        line, start, length = "row", grid.first_row_counts_from(), whole[1]
        beside = grid.sample[1].cells
    else:
        line, start, length = "column", grid.column_counts_from(grid.margin()), whole[0]
        beside = grid.column(grid.margin() + 1)
    is_square = inner[0] == inner[1]
    if is_telling(start, length) and is_square and not _rises(beside):
        grid.notes.append(f"The first {line} of a table only counts, and is left out.")
        return inner
    if is_telling(start, length) or is_square:
        raise AmbiguousInput(
            f"has a first {line} that counts up from {start}, and may not be pixels. Say --shape "
            f"{size_text(inner)} to leave it out, or --shape {size_text(whole)} to keep it"
        )
    return whole


def _rises(cells: list[str]) -> bool:
    """Whether a line never falls, as beside the edge of a ramp or of a map of distances."""
    values = [parse_number(cell, ".") or parse_number(cell, ",") or 0 for cell in cells]
    return values == sorted(values) and values[0] < values[-1]
