"""IDX, the format of MNIST: two zero bytes, a type, a rank, the lengths, then big-endian data."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from otdist.images.files import InputFile
from otdist.images.formats.lazy import LazyArray
from otdist.images.formats.raw import open_raw
from otdist.images.problems import Unreadable

_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}


@contextmanager
def open_arrays(file: InputFile) -> Iterator[dict[str, LazyArray]]:
    with file.open() as contents:
        magic = contents.stream.read(4)
        if len(magic) < 4 or magic[:2] != b"\0\0" or magic[2] not in _TYPES:
            raise Unreadable("does not start as an IDX file does")
        rank = magic[3]
        lengths = contents.stream.read(4 * rank)
        if len(lengths) < 4 * rank:
            raise Unreadable("is truncated: it ends inside its header")
        shape = struct.unpack(f">{rank}I", lengths)
        with open_raw(contents, shape, np.dtype(_TYPES[magic[2]])) as array:
            yield {"": array}
