"""HDF5 files, by h5py."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from otdist.extras import require
from otdist.images import limits
from otdist.images.files import InputFile
from otdist.images.formats.lazy import LazyArray, Slices
from otdist.images.problems import Unreadable


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    h5py = require("h5py", extra="hdf5", purpose=f"Reading {file.path.name}")
    arrays = {}

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            arrays[name] = _lazy(node)

    with file.open() as contents:
        packed = contents.packed
    # By path where possible: a virtual data set finds its parts relative to it.
    with (
        file.open_unpacked() as contents,
        h5py.File(contents.stream if packed else file.path, "r") as root,
    ):
        root.visititems(visit)
        yield arrays


def _lazy(dataset: Any) -> LazyArray:
    def read(index: Slices) -> Any:
        if not dataset.is_virtual and not dataset.id.get_storage_size():
            raise Unreadable(f"declares the array {dataset.name}, but holds no data for it")
        limits.check_unpacked(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize)
        return dataset[index]

    return LazyArray(dataset.shape, dataset.dtype, read, rereadable=True, chunks=dataset.chunks)
