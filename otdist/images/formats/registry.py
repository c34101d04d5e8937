"""The formats, and how a file is matched to one. A new format is one module and one line here.

A module has either `read(file, options, role)`, which yields stacks of images, or
`open_arrays(file)`, a context manager for the file's arrays by name. It is imported on first use.
"""

import importlib
import re
from dataclasses import dataclass
from types import ModuleType

from otdist.images.files import InputFile, suffix_of
from otdist.images.problems import Unreadable, decoding


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    suffixes: str
    signature: bytes | None = None  # a regular expression for the first bytes
    is_picture: bool = False

    def reader(self) -> ModuleType:
        return importlib.import_module(f"otdist.images.formats.{self.module}")


FORMATS = (
    Format("PNG", "pillow", ".png", rb"\x89PNG", is_picture=True),
    Format("JPEG", "pillow", ".jpg .jpeg .jpe .jfif", rb"\xff\xd8\xff", is_picture=True),
    Format("PNM", "pillow", ".pgm .ppm .pbm .pnm", rb"P[1-6][\s#]", is_picture=True),
    Format("NumPy", "npy", ".npy", rb"\x93NUMPY"),
    Format("IDX", "idx", ".idx", rb"\0\0[\x08\x09\x0b-\x0e][\x01-\x05]"),
)
_BY_SUFFIX = {suffix: kind for kind in FORMATS for suffix in kind.suffixes.split()}


def format_by_name(name: str) -> Format | None:
    return _BY_SUFFIX.get(suffix_of(name))


def format_of(file: InputFile) -> Format:
    """The first bytes decide, since files are often misnamed; failing them, the extension."""
    with decoding("compressed"):
        head = file.head(352)
    if not head:
        raise Unreadable("is empty (0 bytes)")
    for kind in FORMATS:
        if kind.signature and re.match(kind.signature, head, re.DOTALL):
            return kind
    named = format_by_name(file.path.name)
    if named is None:
        raise Unreadable("is in no format that otdist reads")
    return named
