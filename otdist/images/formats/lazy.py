"""What `open_arrays` hands over."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from otdist.images.options import Shape

Slices = tuple[slice, ...]


@dataclass
class LazyArray:
    """An array in an open file. Nothing is read, or found wrong, until a slice is asked for."""

    shape: Shape
    dtype: np.dtype
    read: Callable[[Slices], Any]  # slices of step 1, for the first axes or for all
    rereadable: bool = False  # reading a slice again is cheap
    chunks: Sequence[int] | None = None

    def __getitem__(self, index: Slices) -> np.ndarray:
        return np.asarray(self.read(index))

    def transposed(self) -> "LazyArray":
        def read(index: Slices) -> np.ndarray:
            return self[(*index, *[slice(None)] * (len(self.shape) - len(index)))[::-1]].T

        chunks = self.chunks and self.chunks[::-1]
        return LazyArray(self.shape[::-1], self.dtype, read, self.rereadable, chunks)
