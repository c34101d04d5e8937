"""Checking that an export or a report will not replace a file that its store was made from."""

import io
import math
import zipfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from otdist.images.sources.named_files import files_of_images
from otdist.results.output import Destination, checked_output
from otdist.results.writers import require_parquet, write_csv
from otdist.store.input_record import is_local, recorded_files
from otdist.store.manifest import AXES
from otdist.store.store import Store
from otdist.util.errors import InputError

_CSV_HEADERS = (b"name,rank,neighbor,distance,", b"name,feature_0", b"name,label,feature_0")


def checked_export(store: Store, output: Destination, suffixes: Collection[str]) -> Path:
    """Call `checked_output`, with the files that the store was made from as the inputs."""
    if (recorded := recorded_files(store)) is not None:
        return checked_output(output, suffixes, recorded)
    path = checked_output(output, suffixes, _likely_sources(store))
    if path.exists() and path.stat().st_size and not _is_an_export(path.resolve(), store):
        raise InputError(
            f"Cannot write {path}: that might replace an input. The file is no export of "
            f"{store.address}, and an earlier otdist made that store without a record of the "
            "files that it read. Choose another name, or delete the file first."
        )
    return path


def _likely_sources(store: Store) -> Iterator[str]:
    """Guess the input files of a store that has no record of them.

    Such a store has only the input's name as it was typed, relative to an unknown folder.
    """
    folders = [Path(), *Path(store.address).parents] if is_local(store.address) else [Path()]
    for source in {store.manifest.side(axis).source for axis in AXES}:
        yield from files_of_images({folder / source for folder in folders})


def _is_an_export(path: Path, store: Store) -> bool:
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile):
        match path.suffix.lower():
            case ".html" | ".htm":
                return True  # no page is ever an input
            case ".csv":
                empty_export = io.BytesIO()
                write_csv(empty_export, ["name", *store.column_names], [], quote_headings=True)
                header = empty_export.getvalue()
                with path.open("rb") as file:
                    return file.read(len(header) + 64).startswith((header, *_CSV_HEADERS))
            case ".npy":
                return np.lib.format.open_memmap(path, "r").shape in _shapes_of_exports(store)
            case ".npz":
                with zipfile.ZipFile(path) as archive:
                    return {"index.npy", "neighbor_names.npy"} <= set(archive.namelist())
            case ".parquet":
                columns = require_parquet().read_schema(path).names[:3]
                return columns in (["row", "column", "distance"], ["name", "rank", "neighbor"])
    return False


def _shapes_of_exports(store: Store) -> set[tuple[int, ...]]:
    """The shapes that a .npy export can have and that no input of the store can have too."""
    manifest = store.manifest
    inputs = {tuple(kept.shape) for kept in manifest.kept.values()}
    for side in map(manifest.side, AXES):
        inputs |= {(side.count,), (side.count, math.prod(side.shape))}
    return {store.tiling.array_shape, (math.comb(store.shape[0], 2),)} - inputs
