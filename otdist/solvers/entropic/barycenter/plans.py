"""The iterates of each image's plan. They stay in memory if they are small, else in a file."""

import tempfile
from collections.abc import Callable, Iterator

import numpy as np

from otdist.distance.mass.balanced import Balanced
from otdist.solvers.entropic.potentials import logarithms

Read = Callable[[int, int], np.ndarray]  # the images from a start to a stop, (count, *shape)

_BLOCK_PIXELS = 2**15  # so that a block stays in the processor's cache
_MOST_BYTES_IN_MEMORY = 2**22
_ARRAYS = 3


class PlanIterates:
    """For each image, the logarithms of its masses and its last two iterates, which start at 0."""

    def __init__(self, weights: np.ndarray, pixels: int) -> None:
        self._weights, self._latest = weights, 1
        self._step = min(max(_BLOCK_PIXELS // pixels, 1), len(weights))
        self._buffer = np.empty((_ARRAYS * self._step, pixels))
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self.close = self._file.close
        if _ARRAYS * len(weights) * self._buffer[0].nbytes > _MOST_BYTES_IN_MEMORY:
            self._file.rollover()

    def load(self, read: Read) -> None:
        for start, _, block in self._blocks():
            block[:] = 0.0
            block[0] = logarithms(Balanced().masses(read(start, start + block.shape[1])))
            self._file.write(block.data)

    def each(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield, for each block, the weights, the masses' logarithms, and the latest and former
        iterates.

        Whatever the caller writes over the former iterates is the latest from then on.
        """
        latest, former = self._latest, _ARRAYS - self._latest
        stored = self._step < len(self._weights)  # a single block stays in the buffer
        for start, weights, block in self._blocks():
            position = start * _ARRAYS * block[0, 0].nbytes
            if stored:
                self._file.seek(position)
                self._file.readinto(block.data)
            yield weights, block[0], block[latest], block[former]
            if stored:
                self._file.seek(position + former * block[0].nbytes)
                self._file.write(block[former].data)
        self._latest = former

    def _blocks(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        for start in range(0, len(self._weights), self._step):
            weights = self._weights[start : start + self._step]
            room = self._buffer[: _ARRAYS * len(weights)]
            yield start, weights, room.reshape(_ARRAYS, len(weights), -1)
