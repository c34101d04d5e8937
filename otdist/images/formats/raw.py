"""An array stored as bare bytes after a header, as in .npy, IDX, NIfTI and MRC files."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from otdist.images import limits
from otdist.images.files import Contents
from otdist.images.formats.lazy import LazyArray, Slices
from otdist.images.options import Shape
from otdist.images.problems import Unreadable

_MOST_BYTES_VERIFIED_UNREAD = 2**28  # about a second of unpacking


@contextmanager
def open_raw(contents: Contents, shape: Shape, dtype: np.dtype) -> Iterator[LazyArray]:
    """The array, in C order, that runs from where `contents` stands to its end."""
    data = _RawData(contents, shape, dtype)
    yield LazyArray(shape, dtype, data.read, rereadable=not contents.packed)
    data.verify_rest()


class _RawData:
    def __init__(self, contents: Contents, shape: Shape, dtype: np.dtype) -> None:
        self._shape, self._dtype = shape, dtype
        self._stream = contents.stream
        self._offset = contents.stream.tell()
        self._size = math.prod(shape) * dtype.itemsize
        self._is_verified = not contents.packed
        self._lock = threading.Lock()
        self._kept: tuple[int, int, bytes] = (0, 0, b"")
        if min(shape, default=0) < 0:
            raise Unreadable(f"is damaged: its header gives the shape {shape}")
        limits.check_claim(self._size, contents.size - self._offset)
        if contents.packed:
            limits.check_unpacked(self._size, limits.MAX_STREAMED_BYTES)
        if contents.exact and self._size < contents.size - self._offset:
            raise self._too_long()

    def read(self, index: Slices) -> np.ndarray:
        """Read the one run of bytes that holds the slice."""
        start, step, lengths = 0, self._size, []
        for part, length in zip(index, self._shape, strict=False):
            first, last, _ = part.indices(length)
            step //= length
            start += first * step
            lengths.append(last - first)
            if last - first > 1:
                break
        depth = len(lengths)
        with self._lock:
            # Slices along a later axis all lie in the same run.
            if self._kept[:2] != (start, lengths[-1] * step):
                self._kept = start, lengths[-1] * step, self._bytes(start, lengths[-1] * step)
            data = self._kept[2]
        block = np.frombuffer(data, self._dtype).reshape(*lengths, *self._shape[depth:])
        return block[(slice(None),) * depth + index[depth:]]

    def verify_rest(self) -> None:
        """Under `limit` the end is never reached, and only there is the checksum compared."""
        if not self._is_verified and 0 < self._size <= _MOST_BYTES_VERIFIED_UNREAD:
            self._bytes(self._size - 1, 1)

    def _bytes(self, start: int, size: int) -> bytes:
        limits.check_unpacked(size)
        self._stream.seek(self._offset + start)
        data = self._stream.read(size)
        if len(data) < size:
            limits.check_claim(self._size, self._stream.tell() - self._offset)
        if start + size == self._size:
            if self._stream.read(1):  # this also makes gzip and zip compare their checksums
                raise self._too_long()
            self._is_verified = True
        return data

    def _too_long(self) -> Unreadable:
        return Unreadable(
            f"is damaged, or is several files joined: it goes on past the {self._size:,} bytes of "
            "data that its header describes"
        )
