"""Where prepared images wait: in memory while they are few, then in a temporary file."""

import bisect
import tempfile
import threading
from typing import NamedTuple

import numpy as np

from otdist.images.options import Shape
from otdist.images.problems import temporary_space

_MOST_BYTES_IN_MEMORY = 2**25


class _Run(NamedTuple):
    """Images of one type and shape. Each run keeps its type, so nothing is written twice."""

    start: int
    offset: int
    image_bytes: int
    dtype: np.dtype
    shape: Shape

    def offset_of(self, image: int) -> int:
        return self.offset + (image - self.start) * self.image_bytes


class Spool:
    """It is written first, and read once all its images have one shape."""

    def __init__(self) -> None:
        self.count = 0
        self.shapes: set[Shape] = set()
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()
        self._runs: list[_Run] = []
        self.close = self._file.close

    def append(self, images: np.ndarray) -> None:
        kind = images.dtype, images.shape[1:]
        if not self._runs or self._runs[-1][3:] != kind:
            self._runs.append(_Run(self.count, self._file.tell(), images[0].nbytes, *kind))
            self.shapes.add(images.shape[1:])
        with temporary_space():
            self._file.write(images.tobytes())
            self._file.flush()
        self.count += len(images)

    def truncate(self, count: int) -> None:
        self._runs = self._runs[: bisect.bisect_left(self._runs, (count,))]
        self._file.seek(self._runs[-1].offset_of(count) if self._runs else 0)
        self.count = count

    def dtype(self) -> np.dtype:
        """The type that holds every image."""
        return np.result_type(*{run.dtype for run in self._runs})

    def read(self, start: int, stop: int) -> np.ndarray:
        parts = []
        while start < stop:
            following = bisect.bisect_left(self._runs, (start + 1,))
            run = self._runs[following - 1]
            end = min([stop, *(later.start for later in self._runs[following : following + 1])])
            parts.append(np.empty((end - start, *run.shape), run.dtype))
            with self._lock:
                self._file.seek(run.offset_of(start))
                self._file.readinto(parts[-1].data)
            start = end
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
