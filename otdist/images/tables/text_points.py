"""The points in a text table, which is read as a stream."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from otdist.images.input_file import InputFile
from otdist.images.options import ReadOptions
from otdist.images.problems import AmbiguousInput, Unreadable
from otdist.images.stack import Stack
from otdist.images.tables import headings
from otdist.images.tables.delimited import (
    SPACES,
    Delimited,
    TextRow,
    text_stream,
    without_empty_end,
)
from otdist.images.tables.grouping import ROWS_AT_ONCE, PointRows, point_sets
from otdist.images.tables.numbers import decimal_mark, is_number, parse_numbers
from otdist.images.tables.point_columns import (
    PointColumns,
    chosen_names,
    columns_named,
    point_columns,
)
from otdist.images.tables.text_table import counts, is_value
from otdist.util.progress import counted

if TYPE_CHECKING:
    from _csv import Reader

_SAMPLE_ROWS = 200


def read(file: InputFile, options: ReadOptions) -> Iterator[Stack]:
    text = Delimited(file, head_only=True)
    head = list(itertools.islice(text.rows(), _SAMPLE_ROWS))
    header = _header_row(head, options)
    names = _headings(header, text.separator) if header else []
    widths = Counter(len(row.cells) for row in head if _has_values(row))
    width = len(names) or max(widths, key=widths.__getitem__, default=0)
    if not width:
        raise Unreadable("has no rows of numbers, so it holds no points")
    parser = _Parser(point_columns(names, width, options), width, text.separator)
    start = header.line + 1 if header else next(filter(_has_values, head)).line
    with text_stream(file, text.encoding) as stream:
        # Without `strict`, a quote that is never closed would swallow all later rows.
        reader = text.reader(stream, strict=True)
        yield from point_sets(parser.batches(reader, start), parser.columns)


def _has_values(row: TextRow) -> bool:
    is_comment = row.cell(0) == "#" or row.cell(0).startswith("# ")
    return not is_comment and any(map(is_value, row.cells))


def _header_row(head: list[TextRow], options: ReadOptions) -> TextRow | None:
    """The row that has the most of the chosen names, or else the widest one above the numbers."""
    if options.header is False or not head:
        return None
    names = chosen_names(options)

    def names_in(row: TextRow) -> int:
        return sum(bool(columns_named(name, _headings(row, SPACES))) for name in names)

    if names and names_in(best := max(head, key=names_in)):
        # A comment may speak of the columns too. The header is the one nearest to the numbers.
        block = itertools.takewhile(lambda row: not _has_values(row), head[head.index(best) + 1 :])
        return max(reversed([best, *block]), key=names_in)
    above = list(itertools.takewhile(lambda row: not _has_values(row), head))
    first = head[min(len(above), len(head) - 1)]
    titles = [row for row in above if len(row.cells) >= len(first.cells)]
    if titles and not titles[-1].cell(0).startswith("#"):
        return titles[-1]
    if options.header is None and above and not above[-1].cell(0).startswith("#"):
        # It may be a header above decimal commas, or above R's row names.
        raise AmbiguousInput(
            f"has fewer cells on line {above[-1].line:,} than in the rows below. If that line is a "
            "header, give each column a heading. If it is a title, say --no-header"
        )
    numbers = [cell for cell in first.cells if cell.strip()]
    if options.header is None and len(numbers) > 1 and counts(numbers, 0):
        raise AmbiguousInput(
            f"counts up from 0 on line {first.line:,}. If that line is a header, say --header. If "
            "it is a point, say --no-header"
        )
    return first if options.header else None


def _headings(row: TextRow, separator: str) -> list[str]:
    names = [cell.strip() for cell in row.cells]
    if all(map(is_number, filter(None, names))):
        return [name and f"({name})" for name in names]  # so that a number still means a place
    if names[0] == "#" and separator == SPACES:  # as numpy.savetxt writes a header
        return names[1:]
    return [names[0].lstrip("# ") or names[0], *names[1:]]


class _Parser:
    """Turns the rows below the header into batches of points."""

    def __init__(self, columns: PointColumns, width: int, separator: str) -> None:
        self.columns, self._width, self._separator = columns, width, separator
        self._mark: str | None = None  # The decimal mark, once a number has shown it.

    def batches(self, reader: "Reader", start: int) -> Iterator[PointRows]:
        """The rows from line `start` on. This loop runs for each point, so it makes no objects."""
        header, width = list(self.columns.header), self._width
        cells: list[str] = []  # Those of the whole batch, row after row.
        lines: list[int] = []
        before: list[str] = []
        last: list[str] = []
        for row in reader:
            if reader.line_num < start:
                continue
            is_ordinary = len(row) == width and row[0][:1] not in "#" and row != header
            if not (is_ordinary or self._fit(TextRow(reader.line_num, row))):
                continue
            if len(lines) == ROWS_AT_ONCE:
                yield self._parse(cells, lines)
                cells, lines = [], []
            cells += row
            lines.append(reader.line_num)
            before, last = last, row
        if before and headings.is_total(last) and before[0] != last[0]:
            raise AmbiguousInput(
                f"has a last row called {last[0]!r}, on line {lines[-1]:,}. If it is a total, "
                "delete it. If it is a point, give it another name"
            )
        if lines:
            yield self._parse(cells, lines)

    def _fit(self, row: TextRow) -> bool:
        """Give a row the table's width. False if it is empty, a comment or a repeated header."""
        cells = without_empty_end(row.cells)
        if not cells or cells == self.columns.header or self._is_comment(row):
            return False
        # Between spaces, nothing shows which of the cells is the missing one.
        if len(cells) > self._width or (len(cells) < self._width and self._separator == SPACES):
            raise Unreadable(
                f"has {counted(len(cells), 'cell')} on line {row.line:,}, where the table has "
                f"{counted(self._width, 'column')}"
            )
        cells += [""] * (self._width - len(cells))
        return True

    def _parse(self, all_cells: list[str], lines: list[int]) -> PointRows:
        cells = [all_cells[column :: self._width] for column in range(self._width)]
        numeric = [cells[column] for column in self.columns.numeric]
        mark = self._decimal_mark(lines, numeric)
        numbers = np.column_stack([parse_numbers(column, mark) for column in numeric])
        groups, labels = (
            None if column is None else list(map(str.strip, cells[column]))
            for column in (self.columns.group, self.columns.label)
        )
        return PointRows(numbers, groups, labels, lines, "line")

    def _decimal_mark(self, lines: Sequence[int], numeric: list[list[str]]) -> str:
        texts = map("".join, numeric)
        if self._mark is None and any("." in text or "," in text for text in texts):
            rows = map(TextRow, lines, map(list, zip(*numeric, strict=True)))
            self._mark = decimal_mark(rows, self._separator, scale_matters=True)
        return self._mark or "."

    def _is_comment(self, row: TextRow) -> bool:
        """Before a point's numbers, #1 is a name. #N/A is a missing cell."""
        first = row.cell(0)
        if not first.startswith("#"):
            return False
        if first.startswith("# ") or (first == "#" and self._separator == SPACES):
            return True
        is_name = 0 not in self.columns.numeric and len(row.cells) > max(self.columns.numeric)
        return not (is_value(first) or (is_name and any(map(is_value, row.cells[1:]))))
