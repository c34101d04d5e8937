"""An array in an open file. Nothing is read, or found wrong, until a slice is asked for."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import IO, Literal

import numpy as np

from otdist.images import limits
from otdist.images.options import Shape
from otdist.images.problems import Unreadable

Slices = tuple[slice, ...]


@dataclass
class LazyArray:
    shape: Shape
    read: Callable[[Slices], np.ndarray]  # slices of step 1, for the first axes or for all
    chunks: Sequence[int] | None = None

    def transposed(self) -> "LazyArray":
        def read(index: Slices) -> np.ndarray:
            return self.read((*index, *[slice(None)] * (len(self.shape) - len(index)))[::-1]).T

        return LazyArray(self.shape[::-1], read, self.chunks and self.chunks[::-1])


def bare_array(
    stream: IO[bytes], offset: int, shape: Shape, dtype: np.dtype, order: Literal["C", "F"] = "C"
) -> LazyArray:
    """The array that runs from `offset` to the end of a file."""
    size, held = math.prod(shape) * dtype.itemsize, os.fstat(stream.fileno()).st_size - offset
    limits.check_claim(size, held)
    if size < held:
        raise Unreadable(
            f"is damaged, or is several files joined: it goes on past the {size:,} bytes of data "
            "that its header describes"
        )
    # Mapped anew for each slice, so that what has been read does not count as our memory.
    return LazyArray(
        shape, lambda index: np.array(np.memmap(stream, dtype, "r", offset, shape, order)[index])
    )
