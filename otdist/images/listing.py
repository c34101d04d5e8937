"""The image files of a folder, a glob or a zip archive, in natural order."""

import glob
import os
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from otdist.errors import InputError
from otdist.images import limits
from otdist.images.files import InputFile, suffix_of
from otdist.images.formats.registry import OTHER_PICTURES, format_by_name
from otdist.images.problems import Unreadable, printable

_CLUTTER = re.compile(r"\.|~\$|(__macosx|__pycache__|@eadir|\$recycle\.bin)$", re.IGNORECASE)
# Files only: a folder called license is a class.
_PAPERS = re.compile(
    r"(thumbs\.db|desktop\.ini|(read_?me|licen[cs]e|copying)(\.(txt|md|rst|csv|html?|pdf))?)$",
    re.IGNORECASE,
)
_WILDCARD = re.compile(r"[*?[]")
_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_STORE_MARK = b'"otdist_format"'
_ABOUT_THE_IMAGES = re.compile(
    r"(^|/)(labels?|classes|metadata|annotations?)\.(csv|tsv|txt|npy)$", re.IGNORECASE
)


@dataclass
class Listing:
    files: dict[str, InputFile]  # by name, in order
    passed_over: Counter[str] = field(default_factory=Counter)  # other files, by extension


def natural_order(name: str) -> tuple[list[list[str | int]], str]:
    """Folder by folder, whatever the letter case, with runs of digits compared as numbers."""
    parts = unicodedata.normalize("NFC", name).casefold().split("/")
    pieces = [re.split(r"(\d{1,300})", part) for part in parts]
    return [[int(p) if odd % 2 else p for odd, p in enumerate(part)] for part in pieces], name


def storable(name: str) -> str:
    """A file name as valid Unicode: bytes that are not UTF-8 are spelled out."""
    return name if name.isascii() else os.fsencode(name).decode(errors="backslashreplace")


def is_zarr(folder: Path) -> bool:
    return any(os.path.exists(folder / marker) for marker in _ZARR_MARKERS)  # noqa: PTH110


def is_otdist_store(folder: Path) -> bool:
    with suppress(OSError), (folder / "zarr.json").open("rb") as metadata:
        return _STORE_MARK in metadata.read(2**20)
    return False


def is_pattern(address: str) -> bool:
    return bool(_WILDCARD.search(address)) and "://" not in address


def is_set_aside(path: Path, excluded: Collection[Path]) -> bool:
    """Whether a file is a README or the like, or one of `excluded`, which are resolved."""
    if _PAPERS.match(path.name):
        return not path.is_dir()
    return any(path.name == other.name and path.resolve() == other for other in excluded)


def list_folder(folder: Path, excluded: Collection[Path]) -> Listing:
    found = {name: InputFile(path) for name, path in _walk(folder, "", frozenset())}
    return _images_among(found, excluded)


def _walk(folder: Path, prefix: str, above: frozenset[str]) -> Iterator[tuple[str, Path]]:
    real = os.path.realpath(folder)
    if real in above:  # a link back to a folder that is being walked
        return
    try:
        entries = list(os.scandir(folder))
    except OSError as error:
        raise InputError(f"{printable(str(folder))} cannot be listed ({error.strerror}).") from None
    for entry in entries:
        if _CLUTTER.match(entry.name):
            continue
        path = folder / entry.name
        if not os.path.isdir(entry):  # noqa: PTH112 (unlike its kin, it bears a loop of links)
            yield prefix + entry.name, path
        elif not (is_zarr(path) or entry.name.lower().endswith(".zarr")):
            yield from _walk(path, f"{prefix}{entry.name}/", above | {real})
        elif is_zarr(path) and not is_otdist_store(path):
            yield prefix + entry.name, path


def root_of(pattern: str) -> Path:
    """The folders before the first wildcard. One that exists, such as `scans [1]`, has none."""
    root = Path()
    for part in Path(pattern).parts[:-1]:
        if _WILDCARD.search(part) and not os.path.isdir(root / part):  # noqa: PTH112
            break
        root /= part
    return root


def list_glob(pattern: str, excluded: Collection[Path]) -> Listing:
    """Names start where the pattern's first wildcard does, so they do not depend on the matches."""
    root = root_of(pattern)
    found: dict[str, Path] = {}
    for match in glob.iglob(str(Path(pattern).relative_to(root)), root_dir=root, recursive=True):  # noqa: PTH207
        path, name = root / match, Path(match).as_posix()
        steps = Path(match).parts
        above = [root.joinpath(*steps[:depth]) for depth in range(1, len(steps))]
        if any(map(_CLUTTER.match, steps)) or any(map(is_zarr, above)) or is_otdist_store(path):
            continue
        if path.is_dir() and not is_zarr(path):
            if "**" not in pattern:
                found.update(_walk(path, f"{name}/", frozenset()))
        else:
            found[name] = path
    return _images_among({name: InputFile(path) for name, path in found.items()}, excluded)


def list_archive(archive: zipfile.ZipFile) -> Listing:
    total = sum(member.file_size for member in archive.infolist())
    limits.check_unpacked(total, limits.MAX_STREAMED_BYTES)
    found = {}
    for member in archive.infolist():
        name = _member_name(member).replace("\\", "/").removeprefix("./")
        parts = name.split("/")
        if name.endswith("/") or any(map(_CLUTTER.match, parts)):
            continue
        if name in found:
            raise Unreadable(f"holds two files named {printable(name)}")
        found[name] = InputFile(Path(name), archive, member)
    return _images_among(found, ())


def _member_name(member: zipfile.ZipInfo) -> str:
    # Many archivers write UTF-8 without setting the flag that says so.
    if not member.flag_bits & 0x800:
        with suppress(UnicodeError):
            return member.filename.encode("cp437").decode()
    return member.filename


def _images_among(found: dict[str, InputFile], excluded: Collection[Path]) -> Listing:
    images: list[str] = []
    texts: list[str] = []
    others: list[str] = []
    for name, file in found.items():
        if is_set_aside(file.path, excluded):
            continue
        if _ABOUT_THE_IMAGES.search(name):
            others.append(name)
        elif format_by_name(name) or suffix_of(name) in OTHER_PICTURES or is_zarr(file.path):
            images.append(name)
        else:
            (texts if suffix_of(name) == ".txt" else others).append(name)
    # Text files are notes beside images, but on their own they are the images.
    (others if images else images).extend(texts)
    return Listing(
        {storable(name): found[name] for name in sorted(images, key=natural_order)},
        Counter(map(_kind_of, others)),
    )


def _kind_of(name: str) -> str:
    last = name.rpartition("/")[2]
    if "label" in last.lower():
        return f"perhaps for --labels ({storable(last)})"
    return suffix_of(last) or "without an extension"
