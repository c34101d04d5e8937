"""Numbers as each locale writes them: 1234.5, 1,234.5, 1234,5, 1.234,5 and 1 234,5."""

import re
from collections.abc import Sequence

import numpy as np

from otdist.images.problems import AmbiguousInput, printable
from otdist.images.text.delimited import SPACES

_OTHER_MARK = {".": ",", ",": "."}
_PLAIN_SIGNS = str.maketrans("\u2212\uff0d\uff0e", "--.")  # as typeset, and in full width
_GAPS = " \u00a0\u202f\u2009'\u2019"  # between thousands, in any locale
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}{_GAPS}])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in _OTHER_MARK.items()
}


def parse_number(cell: str, mark: str) -> float | None:
    """The value of `cell` if `mark` is the decimal mark, or None if it is then no number."""
    text = cell.strip().translate(_PLAIN_SIGNS)
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    if _OTHER_MARK[mark] in text or "_" in text:
        return None
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    return cell.isdecimal() or any(parse_number(cell, mark) is not None for mark in ".,")


class NotANumber(ValueError):
    def __init__(self, index: int) -> None:
        self.index = index


def parse_numbers(cells: Sequence[str], mark: str) -> np.ndarray:
    joined = "\0".join(cells)
    if _OTHER_MARK[mark] not in joined and "_" not in joined:
        plain = cells if mark == "." else joined.replace(",", ".").split("\0")
        try:
            if len(plain) == len(cells):
                return np.fromiter(map(float, plain), np.float64, len(cells))
        except ValueError:
            pass
    values = [parse_number(cell, mark) for cell in cells]
    if None in values:
        raise NotANumber(values.index(None))
    return np.array(values)


class MarkFinder:
    """Finds a table's decimal mark: the first number that can be read in one way only decides."""

    def __init__(self, separator: str) -> None:
        self._separator = separator
        self._found: str | None = None
        self._doubtful: tuple[int, str] | None = None  # a line, and a cell such as 1,234
        self._has_plain_numbers = False

    def see(self, line: int, cells: Sequence[str]) -> None:
        if self._found:
            return
        joined = "".join(cells)
        if "." not in joined and "," not in joined:
            self._has_plain_numbers |= bool(joined.strip("0 "))
            return
        for cell in cells:
            values = {mark: parse_number(cell, mark) for mark in ".,"}
            possible = [mark for mark, value in values.items() if value is not None]
            if len(possible) == 1:
                self._found = possible[0]
                return
            if possible and values["."] != values[","]:
                self._doubtful = self._doubtful or (line, cell.strip())
            elif values["."]:
                self._has_plain_numbers = True

    def mark(self, *, scale_matters: bool) -> str:
        if self._found or self._doubtful is None:
            return self._found or "."
        line, cell = self._doubtful
        if "." in cell and self._separator in (",", SPACES):
            return "."
        # Where every number is of the doubtful kind, the readings differ by a common factor.
        if not (self._has_plain_numbers or scale_matters):
            return "," if "," in cell and self._separator != "," else "."
        raise AmbiguousInput(
            f"has {printable(cell)} on line {line:,}, and nothing in it shows whether that is "
            f"{re.sub('[.,]', '', cell)} or a number with three decimals. Save it without "
            "thousands separators, or with another number of decimals"
        )
