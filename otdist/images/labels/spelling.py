"""One spelling for each label, whichever file or type it came from."""

import re
import unicodedata
from collections.abc import Iterable

_WHOLE = re.compile(r"[+-]?\d{1,15}([.,]0{1,2}|\.0{4,}|(\.\d+)?[eE]\+\d{1,2})")


def label_texts(values: Iterable[object]) -> list[str]:
    texts = [
        v.decode(errors="backslashreplace") if isinstance(v, bytes) else str(v) for v in values
    ]
    spelled = {text: cleaned(text) for text in set(texts)}
    # 3.0 is the class 3, unless it stands beside a 3.1.
    if all(_is_whole(text) for text in spelled.values() if text):
        spelled = {text: _as_integer(clean) for text, clean in spelled.items()}
    return [spelled[text] for text in texts]


def cleaned(text: str) -> str:
    """Without the differences that the eye cannot see."""
    text = text.encode(errors="backslashreplace").decode()  # a store holds only valid Unicode
    text = text.replace("\u00a0", " ").strip().rstrip("\0")
    return unicodedata.normalize("NFKC" if text.isdecimal() else "NFC", text)


def _is_whole(text: str) -> bool:
    if _WHOLE.fullmatch(text):
        return float(text.replace(",", ".")).is_integer()
    return text.lstrip("+-").isdecimal()


def _as_integer(text: str) -> str:
    return str(int(float(text.replace(",", ".")))) if _WHOLE.fullmatch(text) else text
