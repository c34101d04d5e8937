"""An array in an open file. Nothing is read, or found wrong, until a slice is asked for."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import IO, Literal, NamedTuple

import numpy as np

from otdist.images import limits
from otdist.images.frame import CellsOnGlobe, DeclaredAxis
from otdist.images.options import Shape
from otdist.images.problems import Unreadable

Slices = tuple[slice, ...]


class NamedCells(NamedTuple):
    """A curvilinear or unstructured grid, with the names of the axes along which it is given."""

    dimensions: tuple[str, ...]
    on_globe: CellsOnGlobe


@dataclass
class LazyArray:
    shape: Shape
    read: Callable[[Slices], np.ndarray]  # slices of step 1, for the first axes or for all
    chunks: Sequence[int] | None = None
    # What its file says of it.
    axes: tuple[DeclaredAxis, ...] = ()  # none, or all
    units: str | None = None
    cells: NamedCells | None = None
    world: str | None = None  # as in `Stack`
    unplaced: str | None = None  # why the positions that its file gives cannot be applied
    date: np.ndarray | None = None  # one, of the whole array
    step: float = 0.0  # between the values that its packing can hold
    is_unpacked: bool = False  # a scale or an offset is applied to the stored numbers
    choices: Sequence[str] = ()  # how the stored numbers are decoded, in words
    is_auxiliary: bool = False  # a coordinate, a smaller copy or a second name: read only by key
    fault: str | None = None  # why it cannot be read

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> "LazyArray":
        return replace(self, read=lambda index: function(self.read(index)))

    def transposed(self, order: Sequence[int]) -> "LazyArray":
        def read(index: Slices) -> np.ndarray:
            whole = self.completed(index)
            return self.read(tuple(whole[place] for place in np.argsort(order))).transpose(order)

        return self if list(order) == sorted(order) else self._with(order, read)

    def at(self, axis: int, position: int) -> "LazyArray":
        """Without this axis."""

        def read(index: Slices) -> np.ndarray:
            whole = (*self.completed(index)[:axis], slice(position, position + 1), *index[axis:])
            return self.read(whole).squeeze(axis)

        return self._with([place for place in range(len(self.shape)) if place != axis], read)

    def completed(self, index: Slices) -> Slices:
        return (*index, *[slice(None)] * (len(self.shape) - len(index)))

    def _with(self, places: Sequence[int], read: Callable[[Slices], np.ndarray]) -> "LazyArray":
        shape = tuple(self.shape[place] for place in places)
        chunks = self.chunks and [self.chunks[place] for place in places]
        axes = self.axes and tuple(self.axes[place] for place in places)
        return replace(self, shape=shape, read=read, chunks=chunks, axes=axes)


def with_gaps(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """With NaN in `gaps`. It is floats even without any, so that all pieces have one type."""
    return np.where(gaps, np.nan, values.astype(np.result_type(values, np.float32), copy=False))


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
