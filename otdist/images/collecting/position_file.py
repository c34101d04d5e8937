"""Where the positions of point sets wait, so that a data set need not fit in memory."""

import mmap
import tempfile
from typing import IO

import numpy as np

from otdist.images.problems import temporary_space

_MOST_BYTES_IN_MEMORY = 2**25
_BYTES_OF_A_FILE = 2**30  # A file takes room on the disk only as it is filled.


class PositionFile:
    """Keeps the first positions in memory, and maps the later ones from temporary files.

    An array stays valid after `close`. Its file is deleted once no array uses it.
    """

    def __init__(self) -> None:
        self._bytes_in_all = 0
        self._file: IO[bytes] | None = None
        self._mapped = np.empty(0)  # The part of the file that is still free.

    def keep(self, positions: np.ndarray) -> np.ndarray:
        """An array that equals these C-ordered float64 positions."""
        self._bytes_in_all += positions.nbytes
        if self._bytes_in_all <= _MOST_BYTES_IN_MEMORY or not positions.size:
            return positions
        with temporary_space():
            if self._file is None or positions.size > len(self._mapped):
                self._file = self._new_file(max(positions.nbytes, _BYTES_OF_A_FILE))
            # Writing through the map would kill the process if the disk were full.
            self._file.write(positions.data)
            self._file.flush()
        kept, self._mapped = self._mapped[: positions.size], self._mapped[positions.size :]
        return kept.reshape(positions.shape)

    def _new_file(self, size: int) -> IO[bytes]:
        self.close()
        file = tempfile.TemporaryFile()  # noqa: SIM115
        file.truncate(size)
        self._mapped = np.frombuffer(mmap.mmap(file.fileno(), size))
        return file

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
