"""Where prepared images wait: in memory while they are few, then in a temporary file."""

import bisect
import math
import tempfile
import threading

import numpy as np

from otdist.errors import InputError
from otdist.images.options import Shape

_MOST_BYTES_IN_MEMORY = 2**25


class Spool:
    """Images of one shape. Each run of one type keeps that type, so nothing is written twice."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.count = 0
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()
        self._run_starts: list[int] = []
        self._runs: list[tuple[int, np.dtype]] = []  # offset in the file, type

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*{dtype for _, dtype in self._runs})

    def append(self, images: np.ndarray) -> None:
        if not self._runs or self._runs[-1][1] != images.dtype:
            self._run_starts.append(self.count)
            self._runs.append((self._file.tell(), images.dtype))
        try:
            self._file.write(images.tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"The prepared images cannot be written to {tempfile.gettempdir()} "
                f"({error.strerror}). Set TMPDIR to a folder with more room."
            ) from error
        self.count += len(images)

    def read(self, start: int, stop: int) -> np.ndarray:
        images = np.empty((stop - start, *self.shape), self.dtype)
        run = bisect.bisect_right(self._run_starts, start) - 1
        first = start
        while first < stop:
            last = min(stop, self._run_starts[run + 1]) if run + 1 < len(self._runs) else stop
            offset, dtype = self._runs[run]
            image_bytes = math.prod(self.shape) * dtype.itemsize
            with self._lock:
                self._file.seek(offset + (first - self._run_starts[run]) * image_bytes)
                data = self._file.read((last - first) * image_bytes)
            images[first - start : last - start] = np.frombuffer(data, dtype).reshape(
                -1, *self.shape
            )
            first, run = last, run + 1
        return images

    def close(self) -> None:
        self._file.close()
