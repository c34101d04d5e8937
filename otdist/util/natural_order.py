"""Sorting text as people count, with "s2" before "s10"."""

import re
import unicodedata

_DIGITS = re.compile(r"\d+")


def natural_key(text: str) -> tuple[str, str]:
    """A sort key under which runs of digits compare as numbers, and come before any letter."""
    return _DIGITS.sub(_sortable_number, text), text


def path_key(path: str) -> tuple[str, str]:
    """As `natural_key`, but folder by folder, and whatever the letter case."""
    # The end of a folder's name must sort before every character that could continue it.
    folded = unicodedata.normalize("NFC", path).casefold().replace("/", "\0")
    return natural_key(folded)[0], path


def _sortable_number(run: re.Match[str]) -> str:
    """The digits behind their count, so that text of any length sorts as its number does."""
    digits = run[0]
    if not digits.isascii():
        digits = "".join(str(int(digit)) for digit in digits)
    digits = digits.lstrip("0") or "0"
    return f"\1{chr(len(digits))}{digits}"
