"""Zarr arrays and groups of format 2 or 3, in a folder or a .zarr.zip file."""

import math
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np
import zarr
from zarr.storage import LocalStore, ZipStore

from otdist.images import limits
from otdist.images.files import InputFile
from otdist.images.formats.lazy import LazyArray, Slices
from otdist.images.problems import Unreadable


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    is_folder = file.path.is_dir()
    store = LocalStore(file.path, read_only=True) if is_folder else ZipStore(file.path, mode="r")
    with warnings.catch_warnings(action="ignore"):  # of stray files, and of types without a spec
        root = zarr.open(store, mode="r")
        nodes = [("", root)] if isinstance(root, zarr.Array) else root.members(max_depth=None)
    with closing(store):
        yield {name: _lazy(node) for name, node in sorted(nodes) if isinstance(node, zarr.Array)}


def _lazy(array: zarr.Array) -> LazyArray:
    def read(index: Slices) -> np.ndarray:
        if "pickle" in repr([array.filters, array.serializer, array.compressors]).lower():
            raise Unreadable("is pickled, and otdist never unpickles because that can run code")
        limits.check_unpacked(math.prod(array.chunks) * array.dtype.itemsize)
        return np.asarray(array[index])

    return LazyArray(array.shape, read, array.chunks)
