"""Labels in a text file: one a line, or a table with a column of labels and maybe one of names."""

import itertools
from collections import Counter
from dataclasses import dataclass

from otdist.images import limits
from otdist.images.files import InputFile
from otdist.images.formats.registry import format_by_name
from otdist.images.labels.matching import Images, by_name, by_position
from otdist.images.labels.spelling import label_texts
from otdist.images.problems import AmbiguousInput, Unreadable, listed
from otdist.images.text import headings
from otdist.images.text.delimited import FALLBACK_ENCODING, SPACES, Delimited, Row
from otdist.images.text.numbers import is_number

_MOST_ROWS_ABOVE = 8  # of title and header
_HEADINGS = frozenset({*headings.LABEL_WORDS, *headings.NAME_WORDS}) - {""}
# These could as well be a class, so on their own they make no header.
_WEAK_HEADINGS = frozenset({"y", "digit", "character", "image", "file", "path", "name", "target"})


@dataclass
class _Table:
    header: list[str]
    rows: list[Row]

    @property
    def width(self) -> int:
        return max(len(self.header), *(len(row.cells) for row in self.rows))

    def column(self, index: int) -> list[str]:
        return [row.cells[index] if index < len(row.cells) else "" for row in self.rows]


class LabelTable:
    def __init__(self, file: InputFile, label_column: str | int | None) -> None:
        self._text = Delimited(file)
        self._is_csv = file.suffix in (".csv", ".tsv")
        self._label_column = label_column
        self.notes: list[str] = []
        if self._text.encoding == FALLBACK_ENCODING:
            self.notes.append(
                f"{file.path.name} is not UTF-8, and is read as Windows-1252. If its labels look "
                "wrong, save it as UTF-8."
            )

    def __call__(self, images: Images) -> list[str]:
        table = self._table(images)
        stated = self._stated_label(table)
        name, by_number = _name_column(table, images, stated)
        if name is not None and not table.header:
            _drop_unmatched_top(table, name, images, by_number)
        column = stated if stated is not None else _only_other_column(table, name)
        if name is None and not table.header:
            self._drop_unnamed_header(table, column, images)
        cells = table.column(column)
        if stated is None and table.width == 1 and _heads_names(table.header):
            raise AmbiguousInput(
                f"has only the column {table.header[0]!r}, and none of labels. If those are the "
                "labels, say --label-column 1"
            )
        if "" in cells:
            raise Unreadable(f"has no label on line {table.rows[cells.index('')].line:,}")
        labels = label_texts(cells)
        if name is None:
            return by_position(labels, images)
        if by_number:
            numbers = map(int, label_texts(table.column(name)))
            return by_position(
                [label for _, label in sorted(zip(numbers, labels, strict=True))], images
            )
        return by_name(table.column(name), labels, images)

    def _table(self, images: Images) -> _Table:
        separator = self._text.separator
        rows = self._rows(separator)
        table = _split_off_header(rows)
        if len(table.rows) == 1 and len(images.names) > 1 and images.fits(table.width):
            line, cells = table.rows[0]
            return _Table([], [Row(line, [cell]) for cell in cells])
        if separator != SPACES and table.header:
            return table
        if _name_column(table, images, None)[0] is not None and not (
            separator == SPACES and _are_phrases(table)
        ):
            return _with_rest_joined(table) if separator == SPACES else table
        # No column names the images, so what looked like a separator may be part of the labels.
        if len(rows) - len(table.rows) == 1 and _heads_whole_lines(rows[0], table):
            return _split_off_header(self._rows("\n"))
        if separator in ";|" and len((by_commas := _split_off_header(self._rows(","))).header) > 1:
            return by_commas
        if separator == "\t" or (self._is_csv and separator != SPACES):
            return table
        if table.width > 1 and self._label_column is not None:
            return _with_rest_joined(table) if separator == SPACES else table
        return _split_off_header(self._rows("," if self._is_csv else "\n"))

    def _rows(self, separator: str) -> list[Row]:
        read = itertools.islice(self._text.rows(separator), limits.MAX_IMAGES + _MOST_ROWS_ABOVE)
        rows = [Row(line, [cell.strip() for cell in cells]) for line, cells in read]
        rows = list(itertools.dropwhile(lambda row: row.cells[0].split(" ")[0] == "#", rows))
        if len(rows) > 1 and len(rows[-1].cells) > 1 and headings.is_total(rows[-1].cells):
            rows.pop()
        if not rows:
            raise Unreadable("holds no labels")
        return rows

    def _stated_label(self, table: _Table) -> int | None:
        choice = self._label_column
        if choice is None:
            return headings.find_column(table.header, headings.LABEL_WORDS)
        if not table.header:
            word = headings.word_of(str(choice))
            for number, row in enumerate(table.rows[:_MOST_ROWS_ABOVE]):
                if not word.isdecimal() and headings.find_column(row.cells, [word]) is not None:
                    table.header, table.rows = row.cells, table.rows[number + 1 :]
                    break
        return headings.stated_column(choice, table.header, table.width)

    def _drop_unnamed_header(self, table: _Table, column: int, images: Images) -> None:
        """A header in other words shows by being unlike the labels, never by the count alone."""
        cells = table.column(column)
        words = len(list(itertools.takewhile(lambda cell: not is_number(cell), cells)))
        if 0 < words < min(len(cells), _MOST_ROWS_ABOVE) and all(map(is_number, cells[words:])):
            above = words
        else:
            times = Counter(cells)
            above = len(list(itertools.takewhile(lambda cell: times[cell] < 2, cells)))
            is_weak_heading = headings.word_of(cells[0]) in _HEADINGS and times[cells[0]] == 1
            if is_weak_heading:
                above = 1
            elif not all(times[cell] > 1 for cell in cells[above:]) or is_number(cells[0]):
                return
            if above > 2 or not images.fits(len(cells) - above):
                return
        if above:
            self.notes.append(f"In the labels, {cells[above - 1][:40]!r} is read as a header.")
            del table.rows[:above]


def _split_off_header(rows: list[Row]) -> _Table:
    """Find a header by its words. Without one, titles show by their number of cells."""
    usual = Counter(len(row.cells) for row in rows[len(rows) // 2 :]).most_common(1)[0][0]
    for number, row in reversed(list(enumerate(rows[:_MOST_ROWS_ABOVE]))):
        words = _HEADINGS.intersection(map(headings.word_of, row.cells))
        is_numbered = any(map(is_number, row.cells))  # as the label `class 3` is
        is_unique = not any(
            cell and cell == other
            for another in rows[:200]
            if another.line > row.line or (another.line < row.line and usual > 1 and is_numbered)
            for cell, other in zip(row.cells, another.cells, strict=False)
        )
        is_plain = words - _WEAK_HEADINGS or (words and number == 0 and usual > 1)
        if is_plain and is_unique and len(row.cells) >= usual:
            if number + 1 == len(rows):
                raise Unreadable("has a header and no labels")
            below = rows[number + 1 :]
            return _Table(row.cells, below[1:] if _holds_units(below) else below)
    top = rows[:_MOST_ROWS_ABOVE]
    titles = len(list(itertools.takewhile(lambda row: (len(row.cells) == 1) != (usual == 1), top)))
    return _Table([], rows[titles:])


def _holds_units(rows: list[Row]) -> bool:
    """Whether the first row is only dashes, and stands above numbers or names."""
    first, *others = rows[:2]
    if not others or any(cell.strip("-[]() ") for cell in first.cells):
        return False
    return is_number(others[0].cells[0]) or bool(format_by_name(others[0].cells[0]))


def _are_phrases(table: _Table) -> bool:
    """Whether lines that were split at spaces are labels such as `day 3` or `green tea`."""
    if any(map(format_by_name, table.rows[0].cells)):
        return False
    if table.header:
        phrase = headings.word_of("".join(table.header))
        return phrase in headings.LABEL_WORDS
    return len(table.rows) > 2 and any(len(set(table.column(n))) == 1 for n in range(table.width))


def _heads_whole_lines(top: Row, table: _Table) -> bool:
    """Whether `top` is the heading of one column, rather than a title above ids and labels."""
    is_heading = len(top.cells) == 1 and headings.word_of(top.cells[0]) in headings.LABEL_WORDS
    return is_heading and table.width > 1 and len(set(table.column(0))) < len(table.rows)


def _heads_names(header: list[str]) -> bool:
    word = headings.word_of(header[0]) if header else ""
    return word in _HEADINGS - _WEAK_HEADINGS and word in headings.NAME_WORDS


def _name_column(table: _Table, images: Images, label: int | None) -> tuple[int | None, bool]:
    """The column that says which image a row is about, and whether it only numbers the rows."""
    columns = {
        index: table.column(index)
        for index in range(table.width if table.width > 1 else 0)
        if index != label
    }
    if not images.are_numbered:
        matches = {
            index: len({images.position_of(cell) for cell in cells if cell} - {None})
            # A file name with its extension is no accident; a bare 3 may be a class or a row.
            + sum(format_by_name(cell) is not None for cell in cells)
            for index, cells in columns.items()
        }
        best = max(matches, key=matches.__getitem__, default=None)
        if best is not None and 2 * matches[best] > min(len(images.names), len(table.rows)):
            return best, False
    for index, cells in columns.items():
        numbers = label_texts(cells if table.header or is_number(cells[0]) else cells[1:])
        if numbers and all(cell.isdecimal() and len(cell) < 12 for cell in numbers):
            ordered = sorted(map(int, numbers))
            if ordered[0] <= 1 and ordered == list(range(ordered[0], ordered[0] + len(ordered))):
                return index, True
    # Files that a heading promises to name must be found, even if none is.
    promised = headings.find_column(table.header, headings.NAME_WORDS)
    return (promised if promised in columns and not images.are_numbered else None), False


def _drop_unmatched_top(table: _Table, name: int, images: Images, by_number: bool) -> None:
    """Rows at the top that name no image are a title, or a header in words of its own."""

    def names_an_image(cell: str) -> bool:
        if by_number:
            return is_number(cell)
        return bool(format_by_name(cell)) or is_number(cell) or images.position_of(cell) is not None

    cells = table.column(name)[:_MOST_ROWS_ABOVE]
    above = next((number for number, cell in enumerate(cells) if names_an_image(cell)), 0)
    if above:
        table.header, table.rows = table.rows[above - 1].cells, table.rows[above:]


def _only_other_column(table: _Table, name: int | None) -> int:
    others = [index for index in range(table.width) if index != name and any(table.column(index))]
    if len(others) > 1 and table.header:
        others = [i for i in others if i != headings.find_column(table.header, headings.NAME_WORDS)]
    if len(others) == 1:
        return others[0]
    if not others:
        raise Unreadable("has no column of labels")
    titles = [table.header[i] if i < len(table.header) else str(i + 1) for i in others]
    raise AmbiguousInput(
        f"has several columns that could be the labels: {listed(titles)}. Say which with "
        "--label-column"
    )


def _with_rest_joined(table: _Table) -> _Table:
    """Lines such as `7.png golden retriever` or `my photo.png 3`: a name, then one label."""
    if table.header or (len({len(row.cells) for row in table.rows}) == 1 and table.width == 2):
        return table

    def halves(cells: list[str]) -> list[str]:
        cut = next((n for n, cell in enumerate(cells, 1) if format_by_name(cell)), 1)
        return [" ".join(cells[:cut]), " ".join(cells[cut:])]

    return _Table([], [Row(line, halves(cells)) for line, cells in table.rows])
