"""What the names of columns usually mean."""

import re
import unicodedata
from collections.abc import Sequence

from otdist.images.problems import AmbiguousInput, listed

# In order of preference.
LABEL_WORDS = (
    *("label", "labels", "class", "classes", "classname", "classlabel", "target", "category"),
    *("digit", "emotion", "character", "classid", "y"),
)
NAME_WORDS = (
    *("filename", "filepath", "file", "path", "imagename", "imagepath", "imagefile", "image"),
    *("imageid", "img", "fname", "name", "id", "index", "unnamed0", ""),
)
NUMBER = re.compile(r"\d{1,18}")
_TOTAL = re.compile(r"\s*(grand )?(totals?|sum)\s*:?\s*$", re.IGNORECASE)


def word_of(heading: str) -> str:
    """A heading without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


def stem_of(heading: str) -> str:
    """What pixel7 and pixel12 have in common."""
    return word_of(NUMBER.sub("0", heading))


def find_column(header: Sequence[str], words: Sequence[str]) -> int | None:
    found = [word_of(heading) for heading in header]
    return next((found.index(word) for word in words if word in found), None)


def stated_column(choice: str | int, header: Sequence[str], width: int) -> int:
    """The column that `label_column` names."""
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


def is_total(cells: Sequence[str]) -> bool:
    return bool(_TOTAL.match(cells[0]))
