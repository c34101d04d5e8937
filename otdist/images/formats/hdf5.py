"""HDF5 files, by h5py."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import h5py
import numpy as np

from otdist.images import limits
from otdist.images.files import InputFile
from otdist.images.formats.lazy import LazyArray, Slices
from otdist.images.problems import Unreadable


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    arrays = {}

    def visit(name: str, node: h5py.HLObject) -> None:
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            arrays[name] = _lazy(node)

    with file.on_disk() as path, h5py.File(path, "r") as root:
        root.visititems(visit)
        yield arrays


def _lazy(dataset: h5py.Dataset) -> LazyArray:
    def read(index: Slices) -> np.ndarray:
        if not dataset.is_virtual and not dataset.id.get_storage_size():
            raise Unreadable(f"declares the array {dataset.name}, but holds no data for it")
        limits.check_unpacked(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize)
        return dataset[index]

    return LazyArray(dataset.shape, read, dataset.chunks)
