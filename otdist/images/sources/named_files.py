"""Which files lie behind what a user has named, found without reading an image."""

import os
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from otdist.images.formats.registry import HDF5
from otdist.images.input_file import InputFile, suffix_of
from otdist.images.sources import listing, series
from otdist.images.sources.opening import find_file, is_array, listed_paths, listing_of, path_in
from otdist.util.errors import InputError


def files_of_images(source: object) -> Iterator[str]:
    """As `files_behind`, for images, which may also be a list of paths or of mapped arrays."""
    if path_in(source) is not None or is_array(source) or not isinstance(source, Collection):
        yield from files_behind(source)
        return
    for item in source:
        if path_in(item) is None and not (isinstance(item, np.memmap) or _parts_of_scan(item)):
            return  # it holds images in memory, or numbers
        yield from files_behind(item)


def files_behind(source: object) -> Iterator[str]:
    """The absolute path of each file and folder that reading a path or a mapped array would open.

    An address on S3 is given as it is. What cannot be found is left for the reader to report.
    """
    if (address := path_in(source)) is not None:
        with suppress(InputError, OSError, RuntimeError, ValueError):
            yield from _files_at(address)
    elif isinstance(source, np.memmap) and source.filename:
        yield os.fspath(source.filename)
    else:
        yield from _parts_of_scan(source)


def _parts_of_scan(source: object) -> list[str]:
    """The files from which one of nibabel's images was loaded."""
    holders = getattr(source, "file_map", None)
    names = (each.filename for each in holders.values()) if isinstance(holders, dict) else ()
    return [_absolute(Path(name)) for name in names if name and Path(name).exists()]


def _linked_files(file: InputFile) -> Iterator[str]:
    if suffix_of(file.name) in HDF5.suffixes.split():
        # The reader reports a file that cannot be opened, and the lack of h5py.
        with suppress(InputError, ImportError, OSError, RuntimeError, ValueError, KeyError):
            yield from map(_absolute, sorted(HDF5.module.linked_files(file.path)))


def identity(path: str | Path) -> tuple[int, int] | None:
    """The same under every spelling of a path and for every link to it. None if it is not there."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def _files_at(address: str, *, may_be_list: bool = True) -> Iterator[str]:
    if address.startswith("s3://"):
        yield address
        return
    file = find_file(address)
    if file is not None:
        yield (absolute := _absolute(file.path))
        if file.path.is_symlink():
            yield os.path.realpath(absolute)
        yield from (_absolute(part.path) for part in series.other_parts(file))
        yield from _linked_files(file)
    if file is None or file.is_folder:
        yield from _members(address, file)
    elif may_be_list:
        for listed in listed_paths(file).values():
            with suppress(InputError):
                yield from _files_at(listed, may_be_list=False)


def _members(address: str, folder: InputFile | None) -> Iterator[str]:
    with ExitStack() as resources:
        found = listing_of(address, folder, [], resources)
    if found is None:
        return
    root = folder.path if folder else listing.root_of(str(Path(address).expanduser()))
    yield (top := _absolute(root))
    for member in found.files.values():
        # A folder holds all members of its OME-TIFF sets, so no file need be opened to find them.
        for part in member, *series.other_parts(member, by_name_only=folder is not None):
            yield f"{top}/{part.address.removeprefix(f'{root}/')}"
        yield from _linked_files(member)


def _absolute(path: Path) -> str:
    """A link at the end stays a link, so that it can later be seen to be broken."""
    return os.path.normpath(Path(os.path.realpath(path.parent), path.name))
