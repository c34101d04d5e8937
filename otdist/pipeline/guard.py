"""The guard that keeps every output, a file or a store, from replacing an input."""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path, PurePath
from typing import NoReturn

from otdist.images.input_file import InputFile
from otdist.images.sources.named_files import files_behind, files_of_images, identity
from otdist.images.sources.opening import find_file
from otdist.pipeline.build_distance import files_in
from otdist.store import layout
from otdist.store.manifest import ROOT_DOCUMENT
from otdist.util.errors import InputError

# The keywords that name an input, beside those of a distance. A list of images holds paths, but a
# list of labels holds plain text, even where a folder has the name of a class.
_IMAGES = ("against", "reference")
_ONE_FILE = ("labels", "against_labels", "names", "cluster")


def input_files(sources: Iterable[object], keywords: Mapping[str, object]) -> Iterator[str]:
    """Every file and folder that a job with these images and keywords reads."""
    for images in *sources, *map(keywords.get, _IMAGES):
        yield from files_of_images(images)
    for named in *map(keywords.get, _ONE_FILE), *files_in(keywords):
        yield from files_behind(named)


def guard_file(path: Path, inputs: Iterable[str]) -> None:
    """Refuse a file that is an input, lies in an input's Zarr, or is a part of any store."""
    real = path.resolve()
    _refuse_inside_store(path, real)
    at_risk = _identities([real, *_zarrs_around(real)])
    for name in inputs if at_risk else ():  # a new file needs no listing
        if identity(name) in at_risk:
            _refuse(path, name)


def guard_store(address: str, inputs: Collection[str], *, overwrite: bool) -> None:
    """Refuse a store that lies in an input's Zarr, or that has an input among its own files."""
    if address.startswith("s3://"):
        _guard_bucket(address, inputs, overwrite)
        return
    store = Path(address)
    _refuse_inside_store(store, store)
    around = _identities(_zarrs_around(store))
    if not (around or store.exists()):
        return
    for name in inputs:
        if (around and identity(name) in around) or _is_at_risk_in(store, name, overwrite):
            _refuse(address, name)


def _is_at_risk_in(store: Path, name: str, overwrite: bool) -> bool:
    """A user may keep inputs in a store's folder, and a resume may read the store itself."""
    real = os.path.realpath(name)
    for spelling in name, real:
        if spelling.startswith(f"{store}{os.sep}") and _is_part_of(store, Path(spelling)):
            return True
    return overwrite and real == str(store) and InputFile(real).is_otdist_store


def _guard_bucket(address: str, inputs: Iterable[str], overwrite: bool) -> None:
    store = PurePath(address)
    for name in inputs:
        given = PurePath(name)
        if given.is_relative_to(store) and given != store:
            at_risk = _is_own_name(given.relative_to(store).parts[0])
        # Only an address that begins as the store's does is worth a request. It may be FILE:KEY.
        elif name.startswith("s3://") and store.is_relative_to(":".join(name.split(":")[:2])):
            file = find_file(name)
            at_risk = bool(file and file.is_zarr and (overwrite or PurePath(file.address) != store))
        else:
            continue
        if at_risk:
            _refuse(address, name)


def _refuse(output: object, name: str) -> NoReturn:
    raise InputError(
        f"Cannot write {output}: that would replace an input, or a part of one: {name}. "
        "Choose another name."
    )


def _refuse_inside_store(output: Path, real: Path) -> None:
    for folder in real.parents:
        if InputFile(str(folder)).is_otdist_store and _is_part_of(folder, real):
            raise InputError(
                f"Cannot write {output}: it lies among the files of the store {folder}, which "
                "otdist rewrites and deletes. Choose a place beside the store."
            )


def _is_part_of(store: Path, path: Path) -> bool:
    """Whether `path`, which lies in the store's folder, is otdist's and not the user's."""
    top = path.relative_to(store).parts[0]
    member = InputFile(str(store / top))
    # A product's field can have any name, and is known by the checksum that otdist gives it.
    is_array = b'"crc32c"' in (member.read_inside(ROOT_DOCUMENT) or b"")
    return _is_own_name(top) or (is_array and not member.is_otdist_store)


def _is_own_name(name: str) -> bool:
    return name in (*layout.PUBLIC_FOLDERS, layout.INTERNAL, ROOT_DOCUMENT)


def _zarrs_around(path: Path) -> list[Path]:
    """The Zarr folders above `path`. A store is left out, as users may keep files in its folder."""
    folders = {folder: InputFile(str(folder)) for folder in path.parents}
    return [folder for folder, it in folders.items() if it.is_zarr and not it.is_otdist_store]


def _identities(paths: Iterable[Path]) -> set[tuple[int, int]]:
    return set(filter(None, map(identity, paths)))
