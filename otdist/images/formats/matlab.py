"""MATLAB files: up to version 7 by SciPy, and 7.3, which is HDF5 with the axes reversed."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import io, sparse

from otdist.images import limits
from otdist.images.files import Contents, InputFile
from otdist.images.formats import hdf5
from otdist.images.formats.lazy import LazyArray, Slices

_HEADER_BYTES = 128
_COMPRESSED = 15


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    if file.head(10) == b"MATLAB 7.3":
        with hdf5.open_arrays(file) as arrays:
            yield {name: each.transposed() for name, each in arrays.items() if name[0] != "#"}
        return
    with file.open_unpacked() as contents:
        _check_sizes(contents)
        yield dict(_variables(contents))


def _check_sizes(contents: Contents) -> None:
    """SciPy trusts what each variable says of its size, so compare that with the file first."""
    stream = contents.stream
    order = {b"IM": "<", b"MI": ">"}.get(stream.read(_HEADER_BYTES)[-2:])
    while order and (tag := stream.read(8)):  # version 4 has no header, and no compression
        limits.check_claim(8, len(tag))
        kind, size = struct.unpack(f"{order}II", tag)
        end = stream.tell() + size
        limits.check_claim(end, contents.size)
        if kind == _COMPRESSED:
            inner_tag = zlib.decompressobj().decompress(stream.read(min(size, 4096)), 8)
            unpacked = struct.unpack(f"{order}II", inner_tag)[1]
            limits.check_claim(unpacked, size * limits.DEFLATE_RATIO)
            limits.check_unpacked(unpacked)
        stream.seek(end)


def _variables(contents: Contents) -> Iterator[tuple[str, LazyArray]]:
    @cache
    def load(name: str) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return io.loadmat(contents.stream, variable_names=[name])[name]

    def read(name: str, dtype: np.dtype, index: Slices) -> np.ndarray:
        value = load(name)[index]
        value = value.toarray() if sparse.issparse(value) else value
        # MATLAB saves whole doubles in a smaller type, whose range must not pass for white.
        return value.astype(dtype) if value.dtype.kind in "iu" else value

    for name, shape, kind in io.whosmat(contents.stream):
        if kind in ("cell", "struct", "char"):
            limits.check_claim(math.prod(shape), contents.size * limits.DEFLATE_RATIO)
            yield from _unwrapped(name, load(name))
        elif kind in _TYPES:
            dtype = np.dtype(_TYPES[kind])
            yield name, LazyArray(shape, dtype, partial(read, name, dtype), rereadable=True)


def _unwrapped(name: str, value: Any) -> Iterator[tuple[str, LazyArray]]:
    """A struct's fields as NAME/FIELD, and a cell array of like items as one array."""
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for field in value.dtype.names:
            items = value[field]
            yield from _unwrapped(f"{name}/{field}", items.item() if items.size == 1 else items)
        return
    if value.dtype == object:
        items = [np.squeeze(item) for item in value.ravel("F")]
        if len({item.shape for item in items}) == 1:
            value = np.stack(items)
    yield name, LazyArray(value.shape, value.dtype, value.__getitem__, rereadable=True)


_TYPES = {"double": "f8", "single": "f4", "logical": "?", "sparse": "f8"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
