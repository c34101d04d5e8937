"""MATLAB files: up to version 7 by SciPy, and 7.3, which is HDF5 with the axes reversed."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy import io, sparse

from otdist.images import limits
from otdist.images.arrays.lazy import LazyArray, Slices
from otdist.images.formats.registry import HDF5
from otdist.images.input_file import InputFile

_TYPES = {"double": "f8", "single": "f4", "logical": "?", "sparse": "f8"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    if file.head(10) == b"MATLAB 7.3":
        with HDF5.open_arrays(file) as arrays:
            own = {name: each for name, each in arrays.items() if name[0] != "#"}
            yield {name: it.transposed(range(len(it.shape))[::-1]) for name, it in own.items()}
    else:
        with file.on_disk(limits.MAX_LOADED_BYTES) as path:
            yield dict(_variables(path))


def _variables(path: Path) -> Iterator[tuple[str, LazyArray]]:
    @cache
    def load(name: str, size: int) -> np.ndarray | sparse.csc_array:
        limits.check_unpacked(size)
        with warnings.catch_warnings(action="ignore"):
            return io.loadmat(path, appendmat=False, variable_names=[name])[name]

    def read(name: str, size: int, dtype: np.dtype, index: Slices) -> np.ndarray:
        part = load(name, size)[index]
        values = part if isinstance(part, np.ndarray) else part.toarray()
        # MATLAB saves whole doubles in a smaller type, whose range must not pass for white.
        return values.astype(dtype) if values.dtype.kind in "iu" else values

    for name, shape, kind in io.whosmat(path, appendmat=False):
        if kind in ("cell", "struct", "char"):
            yield from _unwrapped(name, load(name, 8 * math.prod(shape)))
        elif kind in _TYPES:
            size = 0 if kind == "sparse" else math.prod(shape)
            yield name, LazyArray(shape, partial(read, name, size, np.dtype(_TYPES[kind])))


def _unwrapped(name: str, value: object) -> Iterator[tuple[str, LazyArray]]:
    """A struct's fields as NAME/FIELD, and a cell array of like items as one array."""
    if not isinstance(value, np.ndarray):
        return
    for field in value.dtype.names or ():
        items = value[field]
        yield from _unwrapped(f"{name}/{field}", items.item() if items.size == 1 else items)
    if value.dtype == object:
        cells = [np.squeeze(item) for item in value.ravel("F")]
        if len({cell.shape for cell in cells}) == 1:
            value = np.stack(cells)
    if not value.dtype.names:
        yield name, LazyArray(value.shape, value.__getitem__)
