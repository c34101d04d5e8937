"""Zarr arrays and groups of format 2 or 3, in a folder or a .zarr.zip file."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import zarr
from zarr.abc.store import Store

from otdist.images import limits
from otdist.images.files import InputFile
from otdist.images.formats.lazy import LazyArray, Slices
from otdist.images.problems import Unreadable


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    with file.zarr_store() as store:
        yield _arrays_in(store)


def _arrays_in(store: Store) -> dict[str, LazyArray]:
    with warnings.catch_warnings(action="ignore"):  # of stray files, and of types without a spec
        root = zarr.open(store, mode="r")
        nodes = [("", root)] if isinstance(root, zarr.Array) else root.members(max_depth=None)
    return {name: _lazy(node) for name, node in sorted(nodes) if isinstance(node, zarr.Array)}


def _lazy(array: zarr.Array) -> LazyArray:
    def read(index: Slices) -> np.ndarray:
        if "pickle" in repr([array.filters, array.serializer, array.compressors]).lower():
            raise Unreadable("is pickled, and otdist never unpickles because that can run code")
        limits.check_unpacked(math.prod(array.chunks) * array.dtype.itemsize)
        return np.asarray(array[index])

    return LazyArray(array.shape, read, array.chunks)
