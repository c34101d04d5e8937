"""Numbers as each locale writes them: 1234.5, 1,234.5, 1234,5, 1.234,5 and 1 234,5."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from otdist.images.problems import AmbiguousInput, printable
from otdist.images.tables.delimited import SPACES, TextRow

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
    with suppress(ValueError):
        return None if _OTHER_MARK[mark] in text or "_" in text else float(text.replace(",", "."))
    return None


def is_number(cell: str) -> bool:
    return cell.isdecimal() or any(parse_number(cell, mark) is not None for mark in ".,")


def parse_numbers(cells: Sequence[str], mark: str = ".") -> np.ndarray:
    """The value of each cell, with NaN for a cell that is no number."""
    joined = "\n".join(cells)
    if _OTHER_MARK[mark] not in joined and "_" not in joined:
        with suppress(ValueError):
            plain = cells if mark == "." else joined.replace(",", ".").split("\n")
            return np.fromiter(map(float, plain), np.float64, len(cells))
    return np.array([parse_number(cell, mark) for cell in cells], np.float64)


def decimal_mark(rows: Iterable[TextRow], separator: str, *, scale_matters: bool) -> str:
    """A table's decimal mark. The first number that can be read in only one way decides it."""
    doubtful, has_plain_numbers = None, False
    for line, cells in rows:
        joined = "".join(cells)
        if "." not in joined and "," not in joined:
            has_plain_numbers |= bool(joined.strip("0 "))
            continue
        for cell in cells:
            by_point, by_comma = parse_number(cell, "."), parse_number(cell, ",")
            if (by_point is None) != (by_comma is None):
                return "," if by_point is None else "."
            if by_point != by_comma:
                doubtful = doubtful or (line, cell.strip())
            has_plain_numbers |= by_point == by_comma and bool(by_point)
    if doubtful is None or ("." in doubtful[1] and separator in (",", SPACES)):
        return "."
    line, cell = doubtful
    # Where every number is of the doubtful kind, the readings differ by a common factor.
    if not (has_plain_numbers or scale_matters):
        return "," if "," in cell and separator != "," else "."
    raise AmbiguousInput(
        f"has {printable(cell)} on line {line:,}, and nothing in it shows whether that is "
        f"{re.sub('[.,]', '', cell)} or a number with three decimals. Save it without "
        "thousands separators, or with another number of decimals"
    )
