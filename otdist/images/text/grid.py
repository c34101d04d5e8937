"""Where the numbers of a table are: below its title and header, and above its total."""

import itertools
import re
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import closing

from otdist.images.files import InputFile
from otdist.images.problems import NotAnImage, Unreadable
from otdist.images.text import headings
from otdist.images.text.delimited import SPACES, Delimited, Row
from otdist.images.text.numbers import MarkFinder, is_number
from otdist.progress import counted

_MISSING = re.compile(r"\s*(n/?a|null|none|\?|#N/A|#[A-Z/0]+[!?])\s*$", re.IGNORECASE)
_PACKED = re.compile(r"\s*(\d+(\.\d+)? +){15}")
_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 2**18
_JUDGED_CELLS = 64  # of a row, to tell numbers from words


class Grid:
    """A table of mostly numbers. Making one reads the file through once, and keeps a sample."""

    def __init__(self, file: InputFile) -> None:
        self._text = Delimited(file)
        self._marks = MarkFinder(self._text.separator)
        self.notes: list[str] = []
        head = self._head()
        usual = Counter(len(row.cells) for row in head if self._holds_values(row)).most_common(1)
        if not usual:
            raise NotAnImage("holds no table of numbers")
        self.width = usual[0][0]
        first = next(n for n, row in enumerate(head) if self._starts_data(row))
        self.sample = [row for row in head[first:] if not self._is_comment(row)]
        self.header = self._header_among(head[:first])
        self._first_line = self.sample[0].line
        self.count = self._survey()
        if not self.header and self._has_numbered_header():
            self.take_first_row_as_header()
        elif not self.header and self._has_numbered_header_without_corner():
            self.take_first_row_as_header()
            self.header.insert(0, "")

    def rows(self) -> Generator[Row, None, None]:
        with closing(self._rows_from_first()) as rows:
            yield from itertools.islice(rows, self.count)

    def decimal_mark(self, *, scale_matters: bool = False) -> str:
        return self._marks.mark(scale_matters=scale_matters)

    def column(self, index: int) -> list[str]:
        """Its cells in the sample."""
        return [row.cells[index].strip() if index < len(row.cells) else "" for row in self.sample]

    def is_text(self, index: int) -> bool:
        cells = [cell for cell in self.column(index)[:_JUDGED_CELLS] if cell]
        return 2 * sum(map(_is_value, cells)) < len(cells)

    def is_packed(self, index: int) -> bool:
        """Whether each cell of the column is a whole image, with spaces between its pixels."""
        cells = self.sample[0].cells
        return index < len(cells) and bool(_PACKED.match(cells[index]))

    def margin(self) -> int:
        """How many columns at the left are empty."""
        return next(index for index in range(self.width) if any(self.column(index)))

    def first_row_counts_from(self) -> int | None:
        """0 or 1, if the first row could be column numbers rather than data."""
        if self.header or self.count < 2:
            return None
        return _numbering(self.sample[0].cells, self.sample[1].cells)

    def column_counts_from(self, index: int) -> int | None:
        """0 or 1, if the column could be row numbers rather than data."""
        return _numbering(self.column(index), self.column(index + 1))

    def take_first_row_as_header(self) -> None:
        self.header = [cell.strip() for cell in self.sample.pop(0).cells]
        self._first_line = self.sample[0].line
        self.count -= 1

    def _head(self) -> list[Row]:
        head, cells = [], 0
        with closing(self._text.rows()) as rows:
            for row in itertools.islice(rows, _SAMPLE_ROWS):
                head.append(row)
                cells += len(row.cells)
                if cells > _SAMPLE_CELLS and len(head) > 4:
                    break
        return head

    def _header_among(self, above: list[Row]) -> list[str]:
        """Of the rows above the numbers, the one that names the most columns, if it names all."""
        best = max(reversed(above), key=lambda row: len(set(row.cells)), default=None)
        if best is None:
            return []
        header = [cell.strip() for cell in best.cells]
        if self._is_comment(best):  # as numpy.savetxt writes a header
            header[0] = header[0].lstrip("# ")
            if self._text.separator == SPACES and not header[0]:
                del header[0]
        if self._text.separator == SPACES and len(header) != self.width:
            return []  # the words of a title
        if len(header) == self.width - 1 > 1 and self._first_column_names_rows():
            header.insert(0, "")  # as R writes it
        if len(header) < self.width or (len(header) > self.width and self._is_comment(best)):
            return []
        self.width = len(header)
        return header

    def _first_column_names_rows(self) -> bool:
        return self.is_text(0) or counts_from(self.column(0), 1)

    def _has_numbered_header(self) -> bool:
        """Whether the first row is column numbers beside a heading, as pandas writes them."""
        cells = self.sample[0].cells
        numbers = [cell for cell in cells if is_number(cell)]
        words = [headings.word_of(cell) for cell in cells if not is_number(cell)]
        known = (*headings.LABEL_WORDS, *headings.NAME_WORDS)
        if self.count < 2 or not words or not all(word in known for word in words):
            return False
        if not any(words) and not any(self.column(0)):
            return False  # an empty margin
        return len(numbers) > 1 and (counts_from(numbers, 0) or counts_from(numbers, 1))

    def _has_numbered_header_without_corner(self) -> bool:
        """As pandas prints a table with spaces: column numbers above numbered rows."""
        cells, below = self.sample[0].cells, self.column(0)[1:]
        is_short = len(cells) == self.width - 1 > 1 and len(below) > 1
        return is_short and counts_from(cells, 0) and counts_from(below, 0)

    def _rows_from_first(self) -> Generator[Row, None, None]:
        with closing(self._text.rows()) as rows:
            yield from (r for r in rows if r.line >= self._first_line and not self._is_comment(r))

    def _survey(self) -> int:
        """Count the rows, and look for the decimal mark."""
        count, totals, row = 0, 0, self.sample[0]
        for row in self._rows_from_first():
            self._marks.see(row.line, row.cells)
            count += 1
            totals += headings.is_total(row.cells)
        if count > 1 and totals == 1 and headings.is_total(row.cells):  # twice, it is a class
            self.notes.append(f"Line {row.line:,} is a total, and is left out.")
            self.sample = self.sample[: count - 1]
            return count - 1
        return count

    def _is_comment(self, row: Row) -> bool:
        first, rest = row.cells[0].strip(), row.cells[1:_JUDGED_CELLS]
        if not first.startswith("#") or _is_value(first):
            return False
        # Before a row of numbers, # and #1 are labels.
        stands_apart = first.startswith("# ") or (first == "#" and self._text.separator == SPACES)
        return stands_apart or len(rest) < 3 or not all(map(_is_value, rest))

    def _holds_values(self, row: Row) -> bool:
        judged = [cell for cell in row.cells if cell][:_JUDGED_CELLS]
        return not self._is_comment(row) and 2 * sum(map(_is_value, judged)) >= len(judged)

    def _starts_data(self, row: Row) -> bool:
        """A short row with a word in it is a title. A short row of numbers is data gone wrong."""
        filled = [cell for cell in row.cells if cell.strip()]
        is_title = 2 * len(row.cells) <= self.width and not all(map(_is_value, filled))
        return self._holds_values(row) and not is_title


def ragged(row: Row, width: int) -> Unreadable:
    return Unreadable(
        f"has {counted(len(row.cells), 'filled cell')} on line {row.line:,}, where the table has "
        f"{width:,} columns"
    )


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_MISSING.match(cell) or _PACKED.match(cell))


def _numbering(cells: Sequence[str], neighbours: Sequence[str]) -> int | None:
    if len(cells) < 4 or _is_progression(neighbours):
        return None
    return next((start for start in (0, 1) if counts_from(cells, start)), None)


def counts_from(cells: Sequence[str], start: int) -> bool:
    return all(cell.strip() == str(number) for number, cell in enumerate(cells, start))


def _is_progression(cells: Sequence[str]) -> bool:
    """Whether whole numbers rise evenly, as in a gradient, whose first row may well be 0, 1, 2."""
    if not all(cell.strip().isdecimal() and len(cell) < 20 for cell in cells):
        return False
    steps = {int(b) - int(a) for a, b in itertools.pairwise(cells)}
    return len(steps) == 1 and steps != {0}
