"""Where the numbers of a table are: below its title and header, and above its total."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from otdist.images.input_file import InputFile
from otdist.images.problems import AmbiguousInput, NotAnImage, Unreadable
from otdist.images.tables import headings
from otdist.images.tables.delimited import SPACES, Delimited, TextRow
from otdist.images.tables.numbers import decimal_mark, is_number, parse_number, parse_numbers
from otdist.util.progress import counted

_MISSING = re.compile(r"\s*(n/?a|null|none|\?|#N/A|#[A-Z/0]+[!?])\s*$", re.IGNORECASE)
PACKED = re.compile(r"\s*(\d+(\.\d+)? +){15}")  # a cell that holds a whole image
_SAMPLE_ROWS = 200
_BRIGHTEST_BYTE = 255
_JUDGED_CELLS = 64  # of a row or a column, to tell numbers from words


class TextTable:
    """A table of mostly numbers. Its layout is judged by a sample of its first rows."""

    def __init__(
        self,
        file: InputFile,
        *,
        header: bool | None = None,
        allows_gaps: bool = False,
        scale_matters: bool = False,
    ) -> None:
        """`header` says whether the first row is a header. If it is None, that is guessed."""
        self._text, self._may_guess_header = Delimited(file), header is None
        self._allows_gaps, self._holds_pixels = allows_gaps, not scale_matters
        self.notes: list[str] = []  # What is left out, of which the user is warned.
        self.choices: list[str] = []  # A few words on each choice, for the first line of a run.
        head = list(itertools.islice(self._text.rows(), _SAMPLE_ROWS))
        widths = Counter(len(row.cells) for row in head if self._holds_values(row))
        if not widths:
            raise NotAnImage("holds no table of numbers")
        self.width = widths.most_common(1)[0][0]
        first = next(number for number, row in enumerate(head) if self._starts_data(row))
        self.sample = [row for row in head[first:] if not self._is_comment(row)]
        self.header = self._header_among(head[:first])
        self.count, last = 0, self.sample[0]
        for row in self._text.rows(start=last.line):
            if not self._is_comment(row):
                self.count, last = self.count + 1, row
            elif len(row.cells) >= self.width > 1 and is_number(row.cells[-1]):
                self.notes.append(f"Line {row.line:,} is read as a comment, and is left out.")
        if not self.header and self.count > 1 and header is not False:
            self._take_numbered_header(is_stated=bool(header))
        rows = self.rows() if self._text.has_marks else ()
        self.mark = decimal_mark(rows, self._text.separator, scale_matters=scale_matters)
        if self.count > 1 and headings.is_total(last.cells):
            self._drop_total(last)

    def rows(self) -> Iterator[TextRow]:
        rows = self._text.rows(start=self.sample[0].line)
        return itertools.islice(itertools.filterfalse(self._is_comment, rows), self.count)

    def numbers(self, row: TextRow, columns: Sequence[int]) -> np.ndarray:
        """The values in `columns` of `row`, where a packed cell gives many."""
        if not max(columns) < len(row.cells) <= self.width:
            raise Unreadable(
                f"has {counted(len(row.cells), 'filled cell')} on line {row.line:,}, where the "
                f"table has {self.width:,} columns"
            )
        cells = [row.cells[column] for column in columns]
        cells = cells[0].split() if len(cells) == 1 and PACKED.match(cells[0]) else cells
        values = parse_numbers(cells, self.mark)
        for index in np.flatnonzero(np.isnan(values)).tolist():
            is_gap = not (cell := cells[index].strip()) or bool(_MISSING.match(cell))
            if parse_number(cell, self.mark) is None and not (is_gap and self._allows_gaps):
                place = f"on line {row.line:,}, column {columns[index % len(columns)] + 1:,}"
                hint = "; --mask nan leaves missing cells out" * (is_gap and self._holds_pixels)
                if not cell:
                    raise Unreadable(f"has an empty cell {place}; write 0 if that is meant{hint}")
                raise Unreadable(f"has {cell[:40]!r} {place}, which is not a number{hint}")
        return values

    def column(self, index: int) -> list[str]:
        """The cells of a column, in the sampled rows only."""
        return [row.cell(index) for row in self.sample]

    def is_text(self, index: int) -> bool:
        cells = [cell for cell in self.column(index)[:_JUDGED_CELLS] if cell]
        return 2 * sum(map(is_value, cells)) < len(cells)

    def margin(self) -> int:
        """How many columns at the left are empty."""
        return next(index for index in range(self.width) if any(self.column(index)))

    def first_row_counts_from(self) -> int | None:
        """0 or 1, if the first row could be column numbers rather than data."""
        if self.header or self.count < 2 or not self._may_guess_header:
            return None
        return numbering(self.sample[0].cells, self.sample[1].cells)

    def starts_with_positions(self) -> bool:
        """Whether the first row only rises or only falls, as most others do not."""
        rows = [list(filter(is_number, row.cells)) for row in self.sample[:8]]
        first, *others = (headings.positions_in(row) is not None for row in rows)
        return first and len(rows[0]) > 2 and 2 * sum(others) < len(others)

    def is_unlike_pixels(self, count: Sequence[str], rows: Sequence[TextRow]) -> bool:
        """Whether a count cannot be pixels, as those of `rows` are fractions or stay below it."""
        pixels = np.concatenate([parse_numbers(row.cells[1:], self.mark) for row in rows])
        pixels = pixels[np.isfinite(pixels)]
        return bool((pixels % 1).any() or pixels.max(initial=0) <= _BRIGHTEST_BYTE < int(count[-1]))

    def take_first_row_as_header(self) -> None:
        self.header = [cell.strip() for cell in self.sample.pop(0).cells]
        self.count -= 1

    def _header_among(self, above: list[TextRow]) -> list[str]:
        """Of the rows above the numbers, the one that names the most columns, if it names all."""
        best = max(reversed(above), key=lambda row: len(set(row.cells)), default=None)
        if best is None:
            return []
        header, is_spaced = [cell.strip() for cell in best.cells], self._text.separator == SPACES
        if self._is_comment(best):  # as numpy.savetxt writes a header
            header[0] = header[0].lstrip("# ")
            header = list(filter(None, header)) if is_spaced else header
        if is_spaced and len(header) != self.width:
            return []  # the words of a title
        if len(header) == self.width - 1 > 1 and (self.is_text(0) or counts(self.column(0), 1)):
            header.insert(0, "")  # as R writes it
        if len(header) < self.width or (len(header) > self.width and self._is_comment(best)):
            return []
        self.width = len(header)
        return header

    def _take_numbered_header(self, *, is_stated: bool) -> None:
        """Take a first row of numbers as the header, as pandas and instruments write them."""
        cells, below = self.sample[0].cells, self.column(0)[1:]
        numbers = list(filter(is_number, cells))
        words = {headings.quantity_of(cell) for cell in cells if not is_number(cell)}
        lacks_corner = len(cells) == self.width - 1 and len(below) > 1 and counts(below, 0)
        has_headings = words and words <= headings.WORDS and (any(words) or any(below))
        is_numbered = len(numbers) > 1 and (counts(numbers, 0) or counts(numbers, 1))
        has_corner = words <= headings.CORNER_WORDS | {""} and not is_number(cells[0])
        # An empty corner could as well be a missing pixel, or a missing label.
        has_margin = self.is_text(0) or headings.positions_in(below) is not None
        is_sure = any(words) or (has_margin and headings.positions_in(numbers) is not None)
        are_positions = has_corner and is_sure and cells[0] not in below
        if is_stated or are_positions or (is_numbered and (has_headings or lacks_corner)):
            if not (is_stated or is_numbered or headings.positions_in(numbers) is not None):
                raise AmbiguousInput(
                    f"has {cells[0]!r} and then numbers on line {self.sample[0].line:,}. If that "
                    "is a header, say --header. If it is an image, say --no-header"
                )
            self.take_first_row_as_header()
            self.header[:0] = [""] * (len(cells) == self.width - 1)

    def _drop_total(self, last: TextRow) -> None:
        """A last row called Total or Sum may be an image, unless its numbers say otherwise."""
        cells = [last.cell(column) for column in range(1, self.width)]
        stated, totals = parse_numbers(cells, self.mark), np.zeros(len(cells))
        for row in itertools.islice(self.rows(), self.count - 1):
            totals += parse_numbers([row.cell(n) for n in range(1, self.width)], self.mark)
        numeric, called = ~np.isnan(totals), f"Line {last.line:,} is called {last.cell(0)!r}"
        if not np.isnan(stated[numeric]).any():
            if not np.allclose(stated[numeric], totals[numeric], rtol=0.01):
                self.notes.append(f"{called}, but is no total of the others, and is kept.")
                return
            if self.count <= 3 and self.is_text(0) and headings.word_of(last.cell(0)) == "sum":
                raise AmbiguousInput(
                    f"has a row called {last.cell(0)!r} on line {last.line:,}, which could be a "
                    "total or an image. Delete the total, or give the image another name"
                )
        self.notes.append(f"{called}, and is left out as a total.")
        self.count -= 1
        del self.sample[self.count :]

    def _is_comment(self, row: TextRow) -> bool:
        first, rest = row.cell(0), row.cells[1:_JUDGED_CELLS]
        if not first.startswith("#") or is_value(first):
            return False
        # Before a row of numbers, # and #1 are labels.
        stands_apart = first.startswith("# ") or (first == "#" and self._text.separator == SPACES)
        return stands_apart or len(rest) < 3 or not all(map(is_value, rest))

    def _holds_values(self, row: TextRow) -> bool:
        judged = list(itertools.islice(filter(None, row.cells), _JUDGED_CELLS))
        return not self._is_comment(row) and 2 * sum(map(is_value, judged)) >= len(judged)

    def _starts_data(self, row: TextRow) -> bool:
        """A short row with a word in it is a title. A short row of numbers is data gone wrong."""
        filled = filter(str.strip, row.cells)
        is_title = 2 * len(row.cells) <= self.width and not all(map(is_value, filled))
        return self._holds_values(row) and not is_title


def counts(cells: Sequence[str], start: int) -> bool:
    return all(cell.strip() == str(number) for number, cell in enumerate(cells, start))


def numbering(cells: Sequence[str], beside: Sequence[str]) -> int | None:
    """0 or 1 if `cells` count up from that, unless `beside` rises evenly too, as in a gradient."""
    start = next((start for start in (0, 1) if len(cells) > 3 and counts(cells, start)), None)
    steps = set() if start is None else set(np.diff(parse_numbers(beside)))
    return None if len(steps) == 1 and steps != {0} else start


def is_telling(start: int | None, length: int) -> bool:
    """Whether a count is too long to be pixels by chance."""
    return start is not None and length >= (16 if start else 5)


def is_value(cell: str) -> bool:
    return is_number(cell) or bool(_MISSING.match(cell) or PACKED.match(cell))
