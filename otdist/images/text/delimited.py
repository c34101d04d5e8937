"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

from otdist.images import limits
from otdist.images.files import Contents, InputFile
from otdist.images.problems import Unreadable

SPACES = " "  # as a separator: any run of white space
FALLBACK_ENCODING = "cp1252"

_SEPARATORS = "\t;|,"  # a comma may be a decimal mark, so it comes last
_HINT = re.compile(r'"?sep=(.)"?[\s,;]*$', re.IGNORECASE)  # Excel's first line
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SNIFFED_LINES = 40
_SNIFFED_LENGTH = 4000


class Row(NamedTuple):
    line: int  # from 1
    cells: list[str]  # without empty ones at the end, but not stripped


class Delimited:
    """A text file that can be read any number of times."""

    def __init__(self, file: InputFile) -> None:
        self._file = file
        with file.open() as contents:
            if contents.packed:
                contents.check_size(limits.MAX_LOADED_BYTES)
            self.encoding = _encoding_of(contents)
        with closing(self.lines()) as lines:
            filled = filter(str.strip, lines)
            head = [line[:_SNIFFED_LENGTH] for line in itertools.islice(filled, _SNIFFED_LINES)]
        hint = _HINT.match(head[0]) if head else None
        self.separator = hint[1] if hint else _separator_of(head)

    def lines(self) -> Generator[str, None, None]:
        with self._file.open() as contents:
            errors = "replace" if self.encoding == FALLBACK_ENCODING else "strict"
            text = io.TextIOWrapper(contents.stream, self.encoding, errors)
            while line := text.readline(limits.MAX_LINE_LENGTH + 1):
                if len(line) > limits.MAX_LINE_LENGTH:
                    raise Unreadable(
                        f"has a line past the limit of {limits.MAX_LINE_LENGTH:,} characters"
                    )
                # Files joined end to end keep their marks, and old programs end on Ctrl-Z.
                yield "\n" if line.startswith("```") else line.lstrip("\ufeff\x1a")

    def rows(self, separator: str | None = None) -> Generator[Row, None, None]:
        """The rows that hold anything."""
        with closing(self.lines()) as lines:
            for number, cells in _split(_without_hint(lines), separator or self.separator):
                while cells and not cells[-1].strip():
                    cells.pop()
                if cells:
                    yield Row(number, cells)


def _without_hint(lines: Iterator[str]) -> Iterator[str]:
    first = next(lines, "")
    return itertools.chain(["" if _HINT.match(first) else first], lines)


def _split(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == "\n":
        yield from enumerate(([line.strip()] for line in lines), 1)
        return
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, cells


def _separator_of(head: list[str]) -> str:
    """Judged by the later lines, since a title may hold any punctuation."""
    body = [line for line in head if not line.startswith("#")] or head
    later = [re.sub(r'"[^"]*("|$)', "", line) for line in body[len(body) // 2 :]]
    for separator in _SEPARATORS:
        if 2 * sum(separator in line for line in later) > len(later):
            return separator
    return SPACES


def _encoding_of(contents: Contents) -> str:
    block = contents.stream.read(2**20)
    for mark, encoding in _MARKS.items():
        if block.startswith(mark):
            return encoding
    start = block[:512]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if 4 * max(even, odd) > len(start) and 8 * min(even, odd) < len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    if 8 * (even + odd) > len(start) or block.startswith(b"PK\x03\x04"):
        raise Unreadable("is not a text file; from a spreadsheet, save it as CSV")
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block:
            decoder.decode(block)
            block = contents.stream.read(2**20)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return FALLBACK_ENCODING
    return "utf-8"
