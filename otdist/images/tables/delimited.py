"""From the bytes of a text file to rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, NamedTuple

from otdist.images.input_file import InputFile
from otdist.images.problems import Unreadable

if TYPE_CHECKING:
    from _csv import Reader

SPACES = " "  # as a separator: any run of white space
HEAD_BYTES = 2**18  # So much of a file that is streamed shows its encoding and its layout.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_HINT = re.compile(r'"?sep=(.)"?[\s,;]*$', re.IGNORECASE)  # Excel's first line
_THOUSANDS_GAP = re.compile(r"(?<=\d)[ \u00a0\u202f](?=\d{3}\b)")
_SAMPLE_LINES, _SAMPLE_LENGTH = 20, 2000


class TextRow(NamedTuple):
    line: int  # from 1
    cells: list[str]  # without empty ones at the end

    def cell(self, column: int) -> str:
        return self.cells[column].strip() if column < len(self.cells) else ""


def encoding_of(data: bytes) -> str:
    import chardet  # It takes longer to import than most inputs take to read.

    found = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data) or 1)
    if found["encoding"] is None:
        raise Unreadable("is not a text file; from a spreadsheet, save it as CSV")
    # A file that starts in ASCII may go on in UTF-8.
    return "utf-8" if found["encoding"] == "ascii" else found["encoding"]


@contextmanager
def text_stream(file: InputFile, encoding: str) -> Iterator[IO[str]]:
    """The text of a file of any size. Bytes that do not decode stay distinct, as names need to."""
    with file.on_disk() as path, path.open(encoding=encoding, errors="backslashreplace") as text:
        yield text


def without_empty_end(cells: list[str]) -> list[str]:
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _cleaned(lines: Iterable[str]) -> Iterator[str]:
    """Files joined end to end keep their marks, and pasted text its fences."""
    return ("\n" if line[:3] == "```" else line.strip("\ufeff\x1a\n") + "\n" for line in lines)


class Delimited:
    def __init__(self, file: InputFile, *, head_only: bool = False) -> None:
        """With `head_only`, it holds just the first lines. `reader` can then be given all lines."""
        import clevercsv  # It takes longer to import than most inputs take to read.

        data = file.head(HEAD_BYTES) if head_only else file.read_bytes()
        self.encoding = encoding_of(data.rstrip(b"\x1a"))  # old programs end on Ctrl-Z
        self.is_unicode = self.encoding.lower().startswith("utf") or data.isascii()
        text = data.rstrip(b"\x1a").decode(self.encoding, "replace")
        self._lines = [line[:-1] for line in _cleaned(re.split(r"\r\n?|\n", text))]
        if head_only and len(data) == HEAD_BYTES:
            self._lines.pop()  # It is cut short.
        if hint := _HINT.match(self._lines[0]):
            self._lines[0], self.separator = "", hint[1]
        else:
            dialect = clevercsv.Detector().detect(self._sample(), delimiters=list("\t;|,"))
            self.separator = (dialect.delimiter or SPACES) if dialect else ","
        self.has_marks = self.separator != "," or b"." in data or b'"' in data or not data.isascii()

    def lines(self) -> list[TextRow]:
        """Each line that holds anything, as one cell."""
        return [TextRow(n, [line.strip()]) for n, line in enumerate(self._lines, 1) if line.strip()]

    def rows(self, separator: str | None = None, start: int = 1) -> Iterator[TextRow]:
        """The rows that hold anything, from line `start` on."""
        reader = self.reader(self._lines, separator)
        for cells in map(without_empty_end, reader):
            if cells and reader.line_num >= start:
                yield TextRow(reader.line_num, cells)

    def reader(
        self, lines: Iterable[str], separator: str | None = None, *, strict: bool = False
    ) -> "Reader":
        """Splits lines of this file into cells."""
        separator, lines = separator or self.separator, _cleaned(lines)
        if separator == SPACES:
            lines = (line.replace("\t", " ").strip() for line in lines)
        return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)

    def _sample(self) -> str:
        """Lines from the middle, since a title or a footer may hold any punctuation."""
        body = [line for line in self._lines if line.strip() and not line.startswith("# ")]
        later = body[len(body) // 2 :] or [""]
        sample = "\n".join(later[: min(_SAMPLE_LINES, 2 + _SAMPLE_LENGTH // (len(later[0]) + 1))])
        # CleverCSV does not know 1 234,5 for a number.
        return _THOUSANDS_GAP.sub("", sample) if ";" in sample or "\t" in sample else sample
