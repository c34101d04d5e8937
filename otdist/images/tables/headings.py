"""What the names of columns usually mean."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from otdist.images.frame import DeclaredAxis
from otdist.images.problems import AmbiguousInput, listed
from otdist.images.tables.numbers import is_number, parse_numbers

# In order of preference.
LABEL_WORDS = (
    *("label", "labels", "class", "classes", "classname", "classlabel", "target", "category"),
    *("digit", "emotion", "character", "classid", "y"),
)
NAME_WORDS = (
    *("filename", "filepath", "file", "path", "imagename", "imagepath", "imagefile", "image"),
    *("imageid", "img", "fname", "name", "id", "index", "unnamed0", ""),
)
WORDS = frozenset({*LABEL_WORDS, *NAME_WORDS})
# The others could as well be a class, so on their own they make no header.
SURE_WORDS = WORDS - {"", "y", "digit", "character", "image", "file", "path", "name", "target"}
# What a spectrum runs along.
MEASURE_WORDS = (
    *("wavelength", "wavenumber", "lambda", "frequency", "energy", "ramanshift", "mz", "ppm"),
    *("nm", "bin"),
)
# What stands in the corner of a table whose headings are the positions of bins.
CORNER_WORDS = SURE_WORDS | {
    *("name", "file", "sample", "sampleid", "samplename", "spectrum", "specimen", "subject"),
    *("well", "probe", "date", "time", *MEASURE_WORDS),
}
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|[ _/](nm|um|ev|kev|hz|cm-1))\s*$", re.IGNORECASE)
_NUMBER = re.compile(r"\d{1,18}")
_TOTAL = re.compile(r"\s*(grand )?(totals?|sum)\s*:?\s*$", re.IGNORECASE)


def word_of(heading: str) -> str:
    """A heading without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


def quantity_of(heading: str) -> str:
    """The word of a heading without its unit, as in Wavelength (nm)."""
    return word_of(_UNIT.sub("", heading)) or word_of(heading)


def stem_of(heading: str) -> str:
    """What pixel7 and pixel12 have in common."""
    return "0" if is_number(heading) else word_of(_NUMBER.sub("0", heading))


def positions_in(cells: Sequence[str]) -> np.ndarray | None:
    """The numbers in `cells`, if there are several and they only rise or only fall."""
    for values in (parse_numbers(cells, mark) for mark in ".,"):
        if len(values) > 1 and abs(np.sign(np.diff(values)).sum()) == len(values) - 1:
            return values
    return None


def bins_of(titles: Sequence[str]) -> DeclaredAxis:
    """The axis of histograms whose bins have these headings."""
    positions = positions_in(titles)
    return DeclaredAxis(
        "bins", positions=np.array(titles) if positions is None else positions
    ).of_pixels()


def find_column(header: Sequence[str], words: Sequence[str]) -> int | None:
    found = [word_of(heading) for heading in header]
    return next((found.index(word) for word in words if word in found), None)


def label_column(choice: str | int | None, header: Sequence[str], width: int) -> int | None:
    """The column that the user's `choice` names, or else the header."""
    if choice is None:
        return find_column(header, LABEL_WORDS)
    text = str(choice).strip()
    if not text.isdecimal() and (column := find_column(header, [word_of(text)])) is not None:
        return column
    number = {"first": 1, "last": width}.get(text, int(text) if text.isdecimal() else 0)
    if not 1 <= number <= width:
        names = f"a name ({listed(header)}), " if header else ""
        raise AmbiguousInput(
            f"has no column {text!r}. --label-column takes {names}a number from 1 to {width:,}, "
            "or last"
        )
    return number - 1


def numbered_family(header: Sequence[str], among: Sequence[int]) -> list[int]:
    """The columns with headings like pixel0, pixel1, ... in the order of their numbers."""
    stems = {index: stem_of(header[index]) for index in among if header}
    stem, count = Counter(stems.values()).most_common(1)[0] if stems else ("", 0)
    if "0" not in stem or count < 2 or count < 0.75 * len(among) - 1:
        return []
    family = [index for index in among if stems[index] == stem]
    numbers = {index: list(map(int, _NUMBER.findall(header[index]))) for index in family}
    are_measures = stem == "0" and not all(header[index].isdecimal() for index in family)
    # In x0y0, x1y0, ... the first number runs fastest, and the order is as it should be.
    if are_measures or family == sorted(family, key=lambda index: numbers[index][::-1]):
        return family
    return sorted(family, key=numbers.__getitem__)


def is_total(cells: Sequence[str]) -> bool:
    return bool(_TOTAL.match(cells[0]))
