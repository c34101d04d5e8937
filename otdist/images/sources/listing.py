"""The image files of a folder, a glob or a zip archive, in natural order."""

import glob
import os
import re
import zipfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from otdist.images import limits
from otdist.images.formats.registry import (
    NETCDF,
    OTHER_PICTURES,
    PARQUET,
    format_by_name,
    is_bare_dicom,
)
from otdist.images.input_file import InputFile, suffix_of
from otdist.images.problems import Unreadable, listed, printable
from otdist.util.errors import InputError
from otdist.util.natural_order import path_key

_CLUTTER = re.compile(r"\.|~\$|(__macosx|__pycache__|@eadir|\$recycle\.bin)$", re.IGNORECASE)
# Files only: a folder called license is a class.
_PAPERS = re.compile(
    r"(thumbs\.db|dicomdir|desktop\.ini|(read_?me|licen[cs]e|copying)(\.(txt|md|rst|csv|html?|pdf))?)$",
    re.IGNORECASE,
)
_WILDCARD = re.compile(r"[*?[]")
_ABOUT_THE_IMAGES = re.compile(
    r"(labels?|classes|metadata|annotations?)\.(csv|tsv|txt|npy|parquet)$", re.IGNORECASE
)


class Listing(NamedTuple):
    files: dict[str, InputFile]  # by name, in order
    notes: list[str]  # on what was passed over


def storable(name: str) -> str:
    """A file name as valid Unicode: bytes that are not UTF-8 are spelled out."""
    return name if name.isascii() else os.fsencode(name).decode(errors="backslashreplace")


def is_zarr(folder: Path) -> bool:
    return InputFile(str(folder)).is_zarr


def is_clutter(name: str) -> bool:
    """Whether a file, or a folder above it, is hidden or a system's own."""
    return any(map(_CLUTTER.match, name.split("/")))


def is_pattern(address: str) -> bool:
    return bool(_WILDCARD.search(address)) and "://" not in address


def is_set_aside(file: InputFile, excluded: Collection[Path]) -> bool:
    """Whether a file is a README or the like, or one of `excluded`, which are resolved."""
    if _PAPERS.match(file.name):
        return not file.is_folder
    return bool(excluded) and any(
        file.name == e.name and file.path.resolve() == e for e in excluded
    )


def list_folder(folder: Path, excluded: Collection[Path]) -> Listing:
    return images_among(dict(_walk(folder, "", frozenset())), excluded, str(folder))


def _walk(folder: Path, prefix: str, above: frozenset[str]) -> Iterator[tuple[str, InputFile]]:
    real = os.path.realpath(folder)
    if real in above:  # a link back to a folder that is being walked
        return
    try:
        entries = [entry for entry in os.scandir(folder) if not _CLUTTER.match(entry.name)]
    except OSError as error:
        raise InputError(f"{printable(str(folder))} cannot be listed ({error.strerror}).") from None
    for entry in entries:
        # Unlike its kin, os.path.isdir bears a loop of links.
        if entry.is_file(follow_symlinks=False) or not os.path.isdir(entry):
            yield prefix + entry.name, InputFile(entry.path)
        elif not (is_zarr(path := Path(entry)) or entry.name.lower().endswith(".zarr")):
            yield from _walk(path, f"{prefix}{entry.name}/", above | {real})
        elif is_zarr(path) and not InputFile(entry.path).is_otdist_store:
            yield prefix + entry.name, InputFile(entry.path)


def root_of(pattern: str) -> Path:
    """The folders before the first wildcard. One that exists, such as `scans [1]`, has none."""
    root = Path()
    for part in Path(pattern).parts[:-1]:
        if _WILDCARD.search(part) and not os.path.isdir(root / part):
            break
        root /= part
    return root


def list_glob(pattern: str, excluded: Collection[Path]) -> Listing:
    """Names start where the pattern's first wildcard does, so they do not depend on the matches."""
    root = root_of(pattern)
    found: dict[str, InputFile] = {}
    for match in glob.iglob(str(Path(pattern).relative_to(root)), root_dir=root, recursive=True):
        path, name = root / match, Path(match).as_posix()
        steps = Path(match).parts
        above = [root.joinpath(*steps[:depth]) for depth in range(1, len(steps))]
        if is_clutter(name) or any(map(is_zarr, above)) or InputFile(str(path)).is_otdist_store:
            continue
        if path.is_dir() and not is_zarr(path):
            if "**" not in pattern:
                found.update(_walk(path, f"{name}/", frozenset()))
        else:
            found[name] = InputFile(str(path))
    return images_among(found, excluded, pattern)


def list_archive(archive: zipfile.ZipFile) -> Listing:
    total = sum(member.file_size for member in archive.infolist())
    limits.check_unpacked(total, limits.MAX_STREAMED_BYTES)
    found = {}
    for member in archive.infolist():
        name = _member_name(member).replace("\\", "/").removeprefix("./")
        if name.endswith("/") or is_clutter(name):
            continue
        if name in found:
            raise Unreadable(f"holds two files named {printable(name)}")
        found[name] = InputFile(name, archive, member)
    return images_among(found, (), str(archive.filename))


def _member_name(member: zipfile.ZipInfo) -> str:
    # Many archivers write UTF-8 without setting the flag that says so.
    if not member.flag_bits & 0x800:
        with suppress(UnicodeError):
            return member.filename.encode("cp437").decode()
    return member.filename


def images_among(found: dict[str, InputFile], excluded: Collection[Path], address: str) -> Listing:
    images: list[str] = []
    data: list[str] = []
    texts: list[str] = []
    others: list[str] = []
    for name, file in found.items():
        if is_set_aside(file, excluded):
            continue
        if _ABOUT_THE_IMAGES.match(file.name):
            others.append(name)
        elif kind := format_by_name(name):
            (data if kind in (NETCDF, PARQUET) else images).append(name)
        elif suffix_of(name) in OTHER_PICTURES or file.is_zarr or is_bare_dicom(file):
            images.append(name)
        else:
            (texts if suffix_of(name) == ".txt" else others).append(name)
    # These are notes beside other images, but on their own they are the images.
    for lesser in data, texts:
        (others if images else images).extend(lesser)
    kinds = listed(f"{n:,} {kind}" for kind, n in Counter(map(_kind_of, others)).most_common())
    if not images:
        verb = "matches" if is_pattern(address) and not Path(address).exists() else "holds"
        hint = f" Its other files are: {kinds}." if others else ""
        raise InputError(f"{printable(address)} {verb} no image files.{hint}")
    return Listing(
        {storable(name): found[name] for name in sorted(images, key=path_key)},
        [f"Passed over files of other kinds in {address}: {kinds}."] if others else [],
    )


def _kind_of(name: str) -> str:
    last = name.rpartition("/")[2]
    if "label" in last.lower():
        return f"perhaps for --labels ({storable(last)})"
    return suffix_of(last) or "without an extension"
