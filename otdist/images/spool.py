"""Where prepared images wait: in memory while they are few, then in a temporary file."""

import bisect
import math
import tempfile
import threading
from typing import NamedTuple

import numpy as np

from otdist.errors import InputError
from otdist.images.options import Shape

_MOST_BYTES_IN_MEMORY = 2**25


class _Run(NamedTuple):
    """Images of one type and shape. Each run keeps its type, so nothing is written twice."""

    start: int
    offset: int
    dtype: np.dtype
    shape: Shape

    def offset_of(self, image: int) -> int:
        return self.offset + (image - self.start) * math.prod(self.shape) * self.dtype.itemsize


class Spool:
    """It is written first, and read once all its images have one shape."""

    def __init__(self) -> None:
        self.count = 0
        self.dtype = np.dtype(np.uint8)  # that holds every image
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()
        self._runs: list[_Run] = []

    def append(self, images: np.ndarray) -> None:
        kind = images.dtype, images.shape[1:]
        if not self._runs or self._runs[-1][2:] != kind:
            self.dtype = np.result_type(self.dtype, images.dtype) if self._runs else images.dtype
            self._runs.append(_Run(self.count, self._file.tell(), *kind))
        try:
            self._file.write(images.tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"The prepared images cannot be written to {tempfile.gettempdir()} "
                f"({error.strerror}). Set TMPDIR to a folder with more room."
            ) from error
        self.count += len(images)

    def truncate(self, count: int) -> None:
        while self._runs and self._runs[-1].start >= count:
            self._runs.pop()
        self._file.seek(self._runs[-1].offset_of(count) if self._runs else 0)
        self.count = count

    def read(self, start: int, stop: int) -> np.ndarray:
        shape = self._runs[0].shape
        images = np.empty((stop - start, *shape), self.dtype)
        number = bisect.bisect_right(self._runs, start, key=lambda run: run.start) - 1
        first = start
        while first < stop:
            run, number = self._runs[number], number + 1
            last = min(stop, self._runs[number].start) if number < len(self._runs) else stop
            with self._lock:
                self._file.seek(run.offset_of(first))
                data = self._file.read(run.offset_of(last) - run.offset_of(first))
            images[first - start : last - start] = np.frombuffer(data, run.dtype).reshape(
                -1, *shape
            )
            first = last
        return images

    def close(self) -> None:
        self._file.close()
