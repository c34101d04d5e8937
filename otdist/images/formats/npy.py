"""NumPy's .npy files. Nothing is ever unpickled."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from otdist.images import limits
from otdist.images.files import InputFile
from otdist.images.formats.raw import RawArray
from otdist.images.options import Shape
from otdist.images.problems import Unreadable


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, Any]]:
    with open_array(file) as array:
        yield {"": array}


@contextmanager
def open_array(file: InputFile) -> Iterator[Any]:
    with file.open() as contents:
        shape, fortran_order, dtype = read_header(contents.stream)
        if dtype.hasobject:
            raise Unreadable(
                "holds pickled Python objects, which otdist never loads because they can run "
                "code; save an array of numbers, or one file an image"
            )
        if not fortran_order or not math.prod(shape):
            yield RawArray(contents, shape, dtype)
        elif contents.packed:
            yield RawArray(contents, shape[::-1], dtype)[:].T
        else:
            offset = contents.stream.tell()
            limits.check_claim(math.prod(shape) * dtype.itemsize, contents.size - offset)
            yield np.memmap(file.path, dtype, "r", offset, shape, "F")


def read_header(stream: IO[bytes]) -> tuple[Shape, bool, np.dtype]:
    if np.lib.format.read_magic(stream) == (1, 0):
        header = np.lib.format.read_array_header_1_0(stream)
    else:
        header = np.lib.format.read_array_header_2_0(stream)
    if min(header[0], default=0) < 0:
        raise Unreadable(f"is damaged: its header gives the shape {header[0]}")
    return header
