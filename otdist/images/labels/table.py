"""Labels in a text file: one a line, or a table with a column of labels and maybe one of names."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import dropwhile, takewhile

from otdist.images.formats.registry import format_by_name
from otdist.images.input_file import InputFile, suffix_of
from otdist.images.labels.matching import ImagesToLabel, by_name, by_position
from otdist.images.labels.spelling import label_texts
from otdist.images.problems import AmbiguousInput, Unreadable, listed, warn
from otdist.images.tables import headings
from otdist.images.tables.delimited import SPACES, Delimited, TextRow
from otdist.images.tables.numbers import is_number

_MOST_ROWS_ABOVE = 8  # of title and header


@dataclass
class _Table:
    header: list[str]
    rows: list[TextRow]

    @property
    def width(self) -> int:
        return max([len(self.header), *(len(row.cells) for row in self.rows)])

    def column(self, index: int) -> list[str]:
        return [row.cell(index) for row in self.rows]

    def take_header(self, rows_above: int) -> None:
        if rows_above:
            self.header, self.rows = self.rows[rows_above - 1].cells, self.rows[rows_above:]


def labels_in_table(file: InputFile, choice: str | int | None, images: ImagesToLabel) -> list[str]:
    """A label for each image. `choice` is the column that the user has named, if any."""
    table = _table_in(file, choice, images)
    stated = headings.label_column(choice, table.header, table.width)
    name, by_number = _name_column(table, images, stated)
    if name is not None and not table.header:
        # Rows at the top that name no image are a title, or a header in words of its own.
        top = table.column(name)[:_MOST_ROWS_ABOVE]
        found = [
            is_number(c) or format_by_name(c) or images.position_of(c) is not None for c in top
        ]
        table.take_header(next((number for number, names in enumerate(found) if names), 0))
    column = stated if stated is not None else _only_other_column(table, name)
    if (
        not table.header
        and (above := _unlike_labels(table.column(column), images))
        and name is None
    ):
        table.take_header(above)
        warn(f"In the labels, {listed(table.header)} is read as a header.")
    if "" in (cells := table.column(column)):
        raise Unreadable(f"has no label on line {table.rows[cells.index('')].line:,}")
    labels = label_texts(cells)
    if name is not None and not by_number:
        return by_name(table.column(name), labels, images)
    numbers = range(len(labels)) if name is None else map(int, label_texts(table.column(name)))
    return by_position([label for _, label in sorted(zip(numbers, labels, strict=True))], images)


def _table_in(file: InputFile, choice: str | int | None, images: ImagesToLabel) -> _Table:
    """Split into columns, unless what looks like a separator is part of the labels."""
    text, is_csv = Delimited(file), suffix_of(file.name) in (".csv", ".tsv")
    if not text.is_unicode:
        warn(f"{file.name} is read as Windows-1252. If its labels look wrong, use UTF-8.")
    table, is_spaced = _below_header(text.rows(), choice), text.separator == SPACES
    if len(table.rows) == 1 and len(images.names) > 1 and images.fits(table.width):
        return _Table([], [TextRow(table.rows[0].line, [cell]) for cell in table.rows[0].cells])
    if table.header and not is_spaced:
        return table
    if _name_column(table, images, None)[0] is not None and not (is_spaced and _are_phrases(table)):
        return _names_and_rest(table) if is_spaced else table
    if (
        text.separator in ";|"
        and len((by_commas := _below_header(text.rows(","), choice)).header) > 1
    ):
        return by_commas
    lines = _below_header(text.rows(",") if is_csv and is_spaced else text.lines(), choice)
    is_one_column = len(lines.header) == 1 and len(set(table.column(0))) < len(table.rows)
    is_table = text.separator == "\t" or (is_csv and not is_spaced) or choice is not None
    if is_one_column or not is_table or (lines.header and is_spaced):
        return lines
    return _names_and_rest(table) if is_spaced and table.width > 1 else table


def _below_header(lines: Iterable[TextRow], choice: str | int | None) -> _Table:
    """Find a header by its words. Without one, titles show by their number of cells."""
    rows = list(dropwhile(lambda row: row.cell(0).split(" ")[0] == "#", lines))
    if not rows:
        raise Unreadable("holds no labels")
    if len(rows) > 1 and len(rows[-1].cells) > 1 and headings.is_total(rows[-1].cells):
        rows.pop()  # were it an image's row, that image would be reported to have no label
    usual = Counter(len(row.cells) for row in rows[len(rows) // 2 :]).most_common(1)[0][0]
    chosen = (
        {headings.word_of(choice)} if isinstance(choice, str) and not is_number(choice) else set()
    )
    for number, row in reversed(list(enumerate(rows[:_MOST_ROWS_ABOVE]))):
        words = set(map(headings.word_of, row.cells)) - {""}
        known = headings.WORDS if number == 0 and usual > 1 else headings.SURE_WORDS
        # A label such as `class 3` has its like above it or below it.
        others = rows[0 if usual > 1 and any(map(is_number, row.cells)) else number : 200]
        pairs = (zip(row.cells, other.cells, strict=False) for other in others if other is not row)
        is_unique = not any(a and a == b for pair in pairs for a, b in pair)
        if words & (known | chosen) and is_unique and len(row.cells) >= usual:
            below = rows[number + 1 :]
            if not below:
                raise Unreadable("has a header and no labels")
            has_units = len(below) > 1 and not "".join(below[0].cells).strip("-[]() ")
            has_units = has_units and (is_number(below[1].cell(0)) or usual > 1)
            return _Table([cell.strip() for cell in row.cells], below[has_units:])
    titles = takewhile(lambda row: (len(row.cells) == 1) != (usual == 1), rows[:_MOST_ROWS_ABOVE])
    return _Table([], rows[len(list(titles)) :])


def _unlike_labels(cells: list[str], images: ImagesToLabel) -> int:
    """How many cells at the top are so unlike the rest that they must be a header."""
    words = len(list(takewhile(lambda cell: not is_number(cell), cells)))
    if 0 < words < min(len(cells), _MOST_ROWS_ABOVE) and all(map(is_number, cells[words:])):
        return words
    times = Counter(cells)
    above = len(list(takewhile(lambda cell: times[cell] < 2, cells)))
    if above and headings.word_of(cells[0]) in headings.WORDS - {""}:
        above = 1
    elif is_number(cells[0]) or not all(times[cell] > 1 for cell in cells[above:]):
        return 0
    return above if above <= 2 and images.fits(len(cells) - above) else 0


def _are_phrases(table: _Table) -> bool:
    """Whether lines that were split at spaces are labels such as `day 3` or `green tea`."""
    if any(map(format_by_name, table.rows[0].cells)):
        return False
    if table.header:
        return headings.word_of("".join(table.header)) in headings.LABEL_WORDS
    return len(table.rows) > 2 and any(len(set(table.column(n))) == 1 for n in range(table.width))


def _name_column(
    table: _Table, images: ImagesToLabel, label: int | None
) -> tuple[int | None, bool]:
    """The column that says which image a row is about, and whether it only numbers the rows."""
    width = table.width
    columns = {index: table.column(index) for index in range(width) if width > 1 and index != label}
    matches = {
        index: len({images.position_of(cell) for cell in cells if cell} - {None})
        # A file name with its extension is no accident; a bare 3 may be a class or a row.
        + sum(format_by_name(cell) is not None for cell in cells)
        for index, cells in columns.items()
        if not images.are_numbered
    }
    if matches and 2 * max(matches.values()) > min(len(images.names), len(table.rows)):
        return max(matches, key=matches.__getitem__), False
    for index, cells in columns.items():
        numbers = set(label_texts(cells if table.header or is_number(cells[0]) else cells[1:]))
        count = len(cells) - (not table.header and not is_number(cells[0]))
        if count and any(numbers == set(map(str, range(n, n + count))) for n in (0, 1)):
            return index, True
    # Files that a heading promises to name must be found, even if none is.
    promised = headings.find_column(table.header, headings.NAME_WORDS)
    return (promised if promised in matches else None), False


def _only_other_column(table: _Table, name: int | None) -> int:
    others = [index for index in range(table.width) if index != name and any(table.column(index))]
    names = headings.find_column(table.header, headings.NAME_WORDS)
    if table.width == 1 and names == 0 and headings.word_of(table.header[0]) in headings.SURE_WORDS:
        raise AmbiguousInput(
            f"has only the column {table.header[0]!r}, and none of labels. If those are the "
            "labels, say --label-column 1"
        )
    others = [index for index in others if index != names] or others
    if not others:
        raise Unreadable("has no column of labels")
    if len(others) > 1:
        titles = listed(TextRow(0, table.header).cell(index) or str(index + 1) for index in others)
        raise AmbiguousInput(
            f"has several columns that could be the labels: {titles}. Say which with --label-column"
        )
    return others[0]


def _names_and_rest(table: _Table) -> _Table:
    """Lines such as `7.png golden retriever` or `my photo.png 3`: a name, then one label."""

    def halves(cells: list[str]) -> list[str]:
        cut = next((n for n, cell in enumerate(cells[:-1], 1) if format_by_name(cell)), 1)
        return [" ".join(cells[:cut]), " ".join(cells[cut:])]

    if table.header or table.width == 2:
        return table
    return _Table([], [TextRow(line, halves(cells)) for line, cells in table.rows])
