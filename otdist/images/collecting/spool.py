"""Where prepared images wait: in memory while they are few, then in a temporary file."""

import bisect
import shutil
import tempfile
import threading
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from otdist.distance.images import Images
from otdist.distance.support import Support
from otdist.images.options import Shape
from otdist.images.problems import size_text, temporary_space
from otdist.util.errors import InputError
from otdist.util.memory import require_memory
from otdist.util.progress import format_bytes

_MOST_BYTES_IN_MEMORY = 2**25


class _Run(NamedTuple):
    """Images of one type and support. Each run keeps its type, so nothing is written twice."""

    start: int
    offset: int
    image_bytes: int
    dtype: np.dtype
    support: Support

    def offset_of(self, image: int) -> int:
        return self.offset + (image - self.start) * self.image_bytes


class Spool:
    """A buffer of prepared images. All are appended before any is read."""

    def __init__(self) -> None:
        self.count = 0
        self.bare_shapes: set[Shape] = set()  # Of the images that declare no coordinates.
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()
        self._runs: list[_Run] = []
        self.close = self._file.close

    def append(self, images: np.ndarray, support: Support) -> None:
        kind = images.dtype, support
        if not self._runs or self._runs[-1][3:] != kind:
            self._runs.append(_Run(self.count, self._file.tell(), images[0].nbytes, *kind))
            if support.counts_pixels:
                self.bare_shapes.add(support.shape)
        self._write(images)
        self.count += len(images)

    def append_sets(self, weights: np.ndarray, supports: Iterable[Support]) -> None:
        """Append one point set for each support. Their weights follow each other in one array."""
        offset = self._file.tell()
        for support in supports:
            set_bytes = support.size * weights.itemsize
            self._runs.append(_Run(self.count, offset, set_bytes, weights.dtype, support))
            offset += set_bytes
            self.count += 1
        self._write(weights)

    def _write(self, values: np.ndarray) -> None:
        with temporary_space():
            self._file.write(values.tobytes())
            self._file.flush()

    def truncate(self, count: int) -> None:
        self._runs = self._runs[: self._runs_before(count)]
        self._file.seek(self._runs[-1].offset_of(count) if self._runs else 0)
        self.count = count

    def move_to(self, support: Support) -> None:
        """Let all images lie on this support, whose shape they have."""
        self._runs = [run._replace(support=support) for run in self._runs]

    def dtype(self) -> np.dtype:
        """The type that holds every image."""
        return np.result_type(*{run.dtype for run in self._runs})

    def read(self, start: int, stop: int, dtype: np.dtype) -> Images:
        runs = self._runs[self._runs_before(start + 1) - 1 : self._runs_before(stop)]
        first, last = runs[0], runs[-1]
        require_memory(
            last.offset_of(stop) - first.offset_of(start),
            f"Holding {stop - start:,} images of {size_text(first.support.shape)} pixels",
            "Make them smaller with --resize.",
        )
        parts = []
        with self._lock:
            self._file.seek(first.offset_of(start))  # The runs follow each other without gaps.
            for run, end in zip(runs, [*(later.start for later in runs[1:]), stop], strict=True):
                values = np.empty((end - max(run.start, start), *run.support.shape), run.dtype)
                self._file.readinto(values.data)
                parts.append(Images.on(run.support, values.astype(dtype, copy=False)))
        return Images.joined(parts)

    def _runs_before(self, image: int) -> int:
        """How many runs start before this image."""
        return bisect.bisect_left(self._runs, (image,))


def check_room(count: int, image: np.ndarray) -> None:
    """Refuse now if `count` images like this one would fill the temporary folder later."""
    size = count * image.nbytes
    if size <= _MOST_BYTES_IN_MEMORY:
        return
    folder = tempfile.gettempdir()
    if 0 < (free := shutil.disk_usage(folder).free) < size:  # some file systems always say 0
        raise InputError(
            f"{count:,} images of {size_text(image.shape)} pixels need {format_bytes(size)} in "
            f"{folder} while they are read, and {format_bytes(free)} is free. Make them smaller "
            "with --resize, or set TMPDIR to a folder with more room."
        )
