"""NumPy's .npy files. Nothing is ever unpickled."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from otdist.images.files import InputFile
from otdist.images.formats.lazy import LazyArray
from otdist.images.formats.raw import open_raw
from otdist.images.options import Shape
from otdist.images.problems import Unreadable


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    with file.open() as contents:
        shape, fortran_order, dtype = read_header(contents.stream)
        if dtype.hasobject:
            raise Unreadable(
                "holds pickled Python objects, which otdist never loads because they can run "
                "code; save an array of numbers or of str, or one file an image"
            )
        with open_raw(contents, shape[::-1] if fortran_order else shape, dtype) as array:
            if fortran_order and not contents.packed and 0 not in shape:
                # Each image is spread over the whole file.
                mapped = np.memmap(file.path, dtype, "r", contents.stream.tell(), shape, "F")
                yield {"": LazyArray(shape, dtype, mapped.__getitem__, rereadable=True)}
            else:
                yield {"": array.transposed() if fortran_order else array}


def read_header(stream: IO[bytes]) -> tuple[Shape, bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type."""
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)
