"""NumPy's .npy and .npz files, of which nothing is ever unpickled, and MNIST's IDX."""

import struct
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import IO

import numpy as np

from otdist.images.arrays.lazy import LazyArray, bare_array
from otdist.images.input_file import InputFile
from otdist.images.options import Shape
from otdist.images.problems import Unreadable

_IDX_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}


@contextmanager
def open_idx(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    with file.on_disk() as path, path.open("rb") as stream:
        code, rank = struct.unpack("xxBB", stream.read(4))
        shape = struct.unpack(f">{rank}I", stream.read(4 * rank))
        yield {"": bare_array(stream, stream.tell(), shape, np.dtype(_IDX_TYPES[code]))}


@contextmanager
def open_npy(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    with file.on_disk() as path, path.open("rb") as stream:
        shape, is_fortran, dtype = _npy_header(stream)
        if dtype.hasobject:
            raise Unreadable(
                "holds pickled Python objects, which otdist never loads because they can run "
                "code; save an array of numbers or of str, or one file an image"
            )
        yield {"": bare_array(stream, stream.tell(), shape, dtype, "F" if is_fortran else "C")}


@contextmanager
def open_npz(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    def lazy(member: zipfile.ZipInfo) -> LazyArray:
        """Opened on first use, so that a pickled or huge member is not in another's way."""
        inner = InputFile(member.filename, archive, member)
        array = cache(lambda: opened.enter_context(open_npy(inner))[""])
        with archive.open(member) as stream:
            return LazyArray(_npy_header(stream)[0], lambda index: array().read(index))

    with file.on_disk() as path, zipfile.ZipFile(path) as archive, ExitStack() as opened:
        members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
        yield {member.filename.removesuffix(".npy"): lazy(member) for member in members}


def _npy_header(stream: IO[bytes]) -> tuple[Shape, bool, np.dtype]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)
