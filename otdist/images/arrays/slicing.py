"""The images of an array, taken a slice at a time."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from otdist.images import limits
from otdist.images.arrays.lazy import LazyArray
from otdist.images.options import Shape
from otdist.images.stack import ReadRange, Stack

_MOST_PIXELS_IN_BLOCK = 2**25


@dataclass(frozen=True)
class ArrayLayout:
    """Which axes of an array count its images, and which hold their pixels and channels."""

    counting: tuple[int, ...]  # The axes that count images, slowest first. There may be none.
    shape: Shape  # The shape of an image, to which the remaining axes are reshaped.
    channel: int | None = None
    by_columns: bool = False  # A flat image is stored column after column.

    def arrange(self, block: np.ndarray) -> np.ndarray:
        """A slice of the array as (count, *shape), then channels if it has any."""
        front = range(len(self.counting))
        if self.channel is None:
            block, tail = np.moveaxis(block, self.counting, front), []
        else:
            block = np.moveaxis(block, (*self.counting, self.channel), (*front, -1))
            tail = [block.shape[-1]]
        if self.by_columns:
            return block.reshape(-1, *self.shape[::-1], *tail).swapaxes(1, len(self.shape))
        return block.reshape(-1, *self.shape, *tail)


def stack_of(array: LazyArray, axes: ArrayLayout) -> Stack:
    lengths = [array.shape[axis] for axis in axes.counting]

    def read(start: int, stop: int) -> np.ndarray:
        if not lengths:
            return axes.arrange(array.read((slice(None),)))
        index, runs = [slice(None)] * (max(axes.counting) + 1), []
        while start < stop:
            places = list(map(int, np.unravel_index(start, lengths)))
            run = min(stop - start, lengths[-1] - places[-1])
            for axis, place in zip(axes.counting, places, strict=True):
                index[axis] = slice(place, place + (run if axis == axes.counting[-1] else 1))
            runs.append(axes.arrange(array.read(tuple(index))))
            start += run
        return _joined(runs)

    stack = Stack(math.prod(lengths), axes.shape, read, channels=axes.channel is not None)
    stack.numbered, stack.rereadable = bool(lengths), True
    stack.was_flat = len(array.shape) - len(lengths) == 1 < len(axes.shape)
    stack.units, stack.choices = array.units, array.choices
    if array.chunks and len(lengths) == 1:
        length = _block_length(array.chunks[axes.counting[0]], axes.shape)
        stack.read = _in_blocks(read, stack.count, length)
    return stack


def _block_length(chunk: int, shape: Shape) -> int:
    whole_chunks = max(1, limits.images_per_piece(shape) // chunk) * chunk
    return min(whole_chunks, max(1, _MOST_PIXELS_IN_BLOCK // math.prod(shape)))


def _in_blocks(read: ReadRange, count: int, length: int) -> ReadRange:
    """Keep the last block, so that a large chunk is not unpacked or computed for every piece."""
    block_at = lru_cache(1)(lambda first: read(first, min(first + length, count)))

    def read_through_block(start: int, stop: int) -> np.ndarray:
        firsts = range(start - start % length, stop, length)
        return _joined([block_at(at)[max(start - at, 0) : stop - at].copy() for at in firsts])

    return read_through_block


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
