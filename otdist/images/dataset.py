"""A checked data set."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from otdist.cached import cached_property
from otdist.images.frame import NO_FRAME, Frame
from otdist.images.limits import images_per_piece
from otdist.images.options import DEFAULTS, ReadOptions, Shape
from otdist.images.pixels import digest_each
from otdist.images.stack import ReadRange


@dataclass(eq=False)
class ImageSet:
    """Images of one shape, each of which keeps the rule that it was read under.

    It may rest on an open or temporary file, so use it in a `with` block. What `pixels` returns
    may be a view of the caller's own array: never write to it.
    """

    source: str
    count: int
    shape: Shape
    dtype: np.dtype
    read: ReadRange
    own_names: list[str] | None = None
    labels: list[str] | None = None
    skipped: Sequence[tuple[str, str]] = ()  # each bad image's name and fault
    frame: Frame = NO_FRAME
    options: ReadOptions = DEFAULTS  # that it was read under
    choices: Sequence[str] = ()  # how it was read, a few words each
    notes: Sequence[str] = ()  # the readers' guesses
    close: Callable[[], object] = lambda: None

    def __len__(self) -> int:
        return self.count

    @cached_property
    def names(self) -> list[str]:
        return self.own_names or list(map(str, range(self.count)))

    @cached_property
    def digests(self) -> np.ndarray:
        step = images_per_piece(self.shape)
        starts = range(0, self.count, step)
        return np.concatenate([digest_each(self.pixels(start, start + step)) for start in starts])

    def pixels(self, start: int, stop: int) -> np.ndarray:
        """Images `start` to `stop`, as (count, *shape). As in a slice, `stop` may pass the end."""
        stop = min(stop, self.count)
        if start >= stop:
            return np.empty((0, *self.shape), self.dtype)
        return self.read(start, stop).astype(self.dtype, copy=False)

    def take(self, indices: Sequence[int] | np.ndarray) -> np.ndarray:
        """The images at `indices`, in that order, as a new array."""
        wanted = np.asarray(indices, np.int64)
        taken = np.empty((len(wanted), *self.shape), self.dtype)
        if not len(wanted):
            return taken
        if wanted.min() < 0 or wanted.max() >= self.count:
            raise IndexError(f"an index is outside the {self.count} images of {self.source}")
        breaks = [0, *(np.flatnonzero(np.diff(wanted) != 1) + 1).tolist(), len(wanted)]
        for first, last in itertools.pairwise(breaks):
            start = int(wanted[first])
            taken[first:last] = self.read(start, start + last - first)
        return taken

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
