"""Numbers and users' text, as the page spells them."""

import math
from collections.abc import Iterable
from pathlib import PurePath

from otdist.store.store import Store

_LONGEST_TEXT = 400


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value:.{digits}g}"


def times(lengths: Iterable[int]) -> str:
    return "×".join(map(str, lengths))


def a(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def shortened(text: str) -> str:
    half = _LONGEST_TEXT // 2
    return text if len(text) <= _LONGEST_TEXT else f"{text[:half]}…{text[-half:]}"


def split_path(name: str) -> tuple[str, str]:
    """Split a name into its folder, with the last slash, and its file."""
    cut = max(map(name.rfind, "/\\")) + 1
    return name[:cut], name[cut:]


def last_part(source: str) -> str:
    """Return the file's name alone. A page gets passed around, so it hides where files lie."""
    return shortened(PurePath(source).name)


def set_names(store: Store) -> list[str] | None:
    """Name the set of the rows and the set of the columns, or return None if there is one set."""
    if store.manifest.columns is None:
        return None
    first, second = last_part(store.manifest.rows.source), last_part(store.manifest.columns.source)
    if first and second and first != second and first[0] != "*" != second[0]:
        return [first, second]
    return ["the input", "the “against” set"]
