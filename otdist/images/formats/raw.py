"""An array stored as bare bytes after a header, as in .npy and IDX files."""

import math
import threading
from typing import Any

import numpy as np

from otdist.images import limits
from otdist.images.files import Contents
from otdist.images.options import Shape
from otdist.images.problems import Unreadable


class RawArray:
    """The array, in C order, that starts where `contents` stands. Only slices are ever read."""

    def __init__(self, contents: Contents, shape: Shape, dtype: np.dtype) -> None:
        self.shape = shape
        self.dtype = dtype
        self.rereadable = not contents.packed
        self._stream = contents.stream
        self._offset = contents.stream.tell()
        self._size = math.prod(shape) * dtype.itemsize
        self._lock = threading.Lock()
        limits.check_claim(self._size, contents.size - self._offset)
        if contents.packed:
            limits.check_unpacked(self._size, limits.MAX_STREAMED_BYTES)
        if contents.exact and self._size < contents.size - self._offset:
            raise self._too_long()

    def __getitem__(self, index: Any) -> np.ndarray:
        first, *rest = index if isinstance(index, tuple) else (index,)
        start, stop, _ = first.indices(self.shape[0])
        row_bytes = self._size // self.shape[0]
        size = (stop - start) * row_bytes
        limits.check_unpacked(size)
        with self._lock:
            self._stream.seek(self._offset + start * row_bytes)
            data = self._stream.read(size)
            limits.check_claim(self._size if len(data) < size else 0, start * row_bytes + len(data))
            # Reading past the end also makes gzip and zip verify their checksums.
            if stop == self.shape[0] and self._stream.read(1):
                raise self._too_long()
        return np.frombuffer(data, self.dtype).reshape(-1, *self.shape[1:])[(slice(None), *rest)]

    def _too_long(self) -> Unreadable:
        return Unreadable(
            f"is damaged, or is several files joined: it goes on past the {self._size:,} bytes of "
            "data that its header describes"
        )
